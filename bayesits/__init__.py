"""Did an intervention work, and how long must the next study be? For one series at a time.

Names are imported on first use, so that `import bayesits` and `bayesits --help` are instant.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bayesits.changepoint.fit import ChangePointFit
    from bayesits.changepoint.plan.design import ChangePointDesign
    from bayesits.changepoint.study import ChangePoint
    from bayesits.comparison import compare
    from bayesits.counterfactual.design import CounterfactualDesign
    from bayesits.counterfactual.fit import CounterfactualFit
    from bayesits.counterfactual.study import Counterfactual
    from bayesits.errors import BayesitsWarning, DataError
    from bayesits.history import plan_from_history
    from bayesits.many.run import fit_each
    from bayesits.mrt.design import MRTDesign
    from bayesits.mrt.fit import MRTFit
    from bayesits.mrt.study import MRT
    from bayesits.planning.power import power, simulate, truth_curves
    from bayesits.planning.search import detectable_effect, sample_size
    from bayesits.planning.upstrap import upstrap
    from bayesits.plots import plot
    from bayesits.protocol import Analysis, Design, Method, Parameter, Verdicts
    from bayesits.regression.study import GEE, Regression, TTest
    from bayesits.reports import report
    from bayesits.results.compare import table
    from bayesits.results.export import export
    from bayesits.results.fit import Fit
    from bayesits.results.outcomes import OutcomeFits
    from bayesits.results.storage import load, save
    from bayesits.series.fit import SeriesFit
    from bayesits.series.outcomes import Outcomes
    from bayesits.series.plan.design import ITSDesign, PhaseDesign
    from bayesits.series.study import ITS, NOf1
    from bayesits.tables.examples import example
    from bayesits.tables.read import read_table
    from bayesits.transfer.fit import TransferFit
    from bayesits.transfer.model.effects import Input, Pulse, Ramp, Step, effect_shapes
    from bayesits.transfer.model.polynomials import psi_weights
    from bayesits.transfer.plan.design import TransferDesign
    from bayesits.transfer.study import TransferFunction
    from bayesits.trial import interim, schedule

__version__ = "0.1.0"
__all__ = [
    "GEE",
    "ITS",
    "MRT",
    "Analysis",
    "BayesitsWarning",
    "ChangePoint",
    "ChangePointDesign",
    "ChangePointFit",
    "Counterfactual",
    "CounterfactualDesign",
    "CounterfactualFit",
    "DataError",
    "Design",
    "Fit",
    "ITSDesign",
    "Input",
    "MRTDesign",
    "MRTFit",
    "Method",
    "NOf1",
    "OutcomeFits",
    "Outcomes",
    "Parameter",
    "PhaseDesign",
    "Pulse",
    "Ramp",
    "Regression",
    "SeriesFit",
    "Step",
    "TTest",
    "TransferDesign",
    "TransferFit",
    "TransferFunction",
    "Verdicts",
    "compare",
    "detectable_effect",
    "effect_shapes",
    "example",
    "export",
    "fit_each",
    "interim",
    "load",
    "plan_from_history",
    "plot",
    "power",
    "psi_weights",
    "read_table",
    "report",
    "sample_size",
    "save",
    "schedule",
    "simulate",
    "table",
    "truth_curves",
    "upstrap",
]

_MODULES = {
    "changepoint.plan.design": ["ChangePointDesign"],
    "changepoint.fit": ["ChangePointFit"],
    "changepoint.study": ["ChangePoint"],
    "comparison": ["compare"],
    "counterfactual.design": ["CounterfactualDesign"],
    "counterfactual.fit": ["CounterfactualFit"],
    "counterfactual.study": ["Counterfactual"],
    "errors": ["BayesitsWarning", "DataError"],
    "history": ["plan_from_history"],
    "many.run": ["fit_each"],
    "mrt.design": ["MRTDesign"],
    "mrt.fit": ["MRTFit"],
    "mrt.study": ["MRT"],
    "planning.power": ["power", "simulate", "truth_curves"],
    "planning.search": ["detectable_effect", "sample_size"],
    "planning.upstrap": ["upstrap"],
    "plots": ["plot"],
    "protocol": ["Analysis", "Design", "Method", "Parameter", "Verdicts"],
    "regression.study": ["GEE", "Regression", "TTest"],
    "reports": ["report"],
    "results.export": ["export"],
    "results.compare": ["table"],
    "results.fit": ["Fit"],
    "results.storage": ["load", "save"],
    "series.plan.design": ["ITSDesign", "PhaseDesign"],
    "results.outcomes": ["OutcomeFits"],
    "series.outcomes": ["Outcomes"],
    "trial": ["interim", "schedule"],
    "series.fit": ["SeriesFit"],
    "series.study": ["ITS", "NOf1"],
    "tables.examples": ["example"],
    "tables.read": ["read_table"],
    "transfer.plan.design": ["TransferDesign"],
    "transfer.model.effects": ["Input", "Pulse", "Ramp", "Step", "effect_shapes"],
    "transfer.fit": ["TransferFit"],
    "transfer.model.polynomials": ["psi_weights"],
    "transfer.study": ["TransferFunction"],
}


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(f"bayesits.{module}"), name)
    raise AttributeError(f"module 'bayesits' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
