"""One method's answer for one study."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesits.errors import warn
from bayesits.interrupts import interruptible
from bayesits.kernels.jit import Floats
from bayesits.results import checks, estimates, text
from bayesits.results.study import Study
from bayesits.results.terms import Term, as_variables, variable_name
from bayesits.sampling import compat

LIBRARIES = ["bayesits", "numpy", "scipy", "pandas", "xarray", "numba", "pymc", "nutpie", "arviz"]
OUTCOME_GROUPS = ["prior_predictive", "posterior_predictive", "log_likelihood"]
POSTERIOR = {"bayesian": True, "interval": "credible intervals (equal-tailed)"}
NOT_A_POSTERIOR = "Draws whose quantiles are this method's confidence limits; not a posterior."


@cache
def versions() -> dict[str, str]:
    """The versions of the libraries that numbers depend on."""
    return {name: version(name) for name in LIBRARIES}


def versions_text() -> str:
    """The same in one line, for a Dataset's attributes."""
    return ", ".join(f"{name} {number}" for name, number in versions().items())


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """One method's answer for one study, in the layout that all methods share.

    A fit comes from ``study.fit()`` or ``bi.load()``. Printing it gives its table and conclusion.

    Attributes
    ----------
    study
        The study that was fitted.

    Examples
    --------
    >>> study = bi.NOf1(bi.example("beaver"), outcome="temperature", time="reading", phase="active")
    >>> fit = study.fit("wald")
    >>> round(fit.summary().estimate.sel(term="level_change").item(), 3)
    0.545
    """

    study: Study
    _tree: xr.DataTree

    @property
    def method(self) -> str:
        """The method that ran: "bayes" resolves to "exact" or "nuts"."""
        return str(self._tree.attrs["method"])

    @property
    def bayesian(self) -> bool:
        """Whether the draws are a posterior."""
        return bool(self._tree.attrs["bayesian"])

    @property
    def attrs(self) -> dict[str, Any]:
        """The seed, options, kind of interval, warnings and library versions of this fit."""
        return {str(name): value for name, value in copy.deepcopy(self._tree.attrs).items()}

    def summary(self, prob: float = 0.95) -> xr.Dataset:
        """Estimates and intervals.

        Parameters
        ----------
        prob : float
            The level of the intervals.

        Returns
        -------
        xarray.Dataset
            Over ``term``: ``estimate, se, lower, upper, p_value, prob_positive``, NaN where the
            method has no such thing. For a posterior: the median, SD and equal-tailed limits.
        """
        return estimates.at_level(self._group("estimates"), prob).assign_attrs(
            kind="summary",
            method=self.method,
            prob=prob,
            interval=self._tree.attrs["interval"],
            **self.study._summary_attrs(),
        )

    def conclusion(self, prob: float = 0.95) -> str:
        """The finding in one plain sentence."""
        return self.study._conclusion(self, prob)

    def draws(self) -> xr.Dataset:
        """Joint draws: a variable for each term, over ``sample``.

        For a frequentist fit they are not a posterior: their quantiles are its confidence limits.
        """
        values = self._group("samples")["value"].to_numpy()
        flat = values.reshape(-1, values.shape[-1])
        variables = {
            term.name: ("sample", flat[:, column].copy(), {"role": term.role} | term.place)
            for column, term in enumerate(self._terms())
        }
        return xr.Dataset(variables, attrs={"kind": "draws", **self._draw_attrs()})

    @property
    def idata(self) -> Any:
        """The fit as the installed ArviZ takes it: a DataTree, or before 1.0 an InferenceData.

        So that ``to_netcdf`` can write it, a period stands as its first moment, and a time with a
        zone as UTC. The coordinate's ``period`` or ``time_zone`` attribute says so.
        """
        observed, terms = _with_plain_times(self.study._observed()), self._terms()
        name = variable_name(str(observed.name))
        posterior = as_variables(self._group("samples")["value"], terms)
        groups = {"posterior": posterior.assign_attrs(self._draw_attrs())}
        if "sample_stats" in self._tree:
            groups["sample_stats"] = self._group("sample_stats").copy(deep=True)
        if "prior" in self._tree:
            groups["prior"] = as_variables(self._group("prior")["value"], terms)
        for group in OUTCOME_GROUPS:
            if group in self._tree:
                values = self._group(group)["value"].copy().rename(row=observed.dims[0])
                groups[group] = values.assign_coords(observed.coords).to_dataset(name=name)
        return compat.inference_data(groups | {"observed_data": observed.to_dataset(name=name)})

    def impact(self, prob: float = 0.95) -> xr.Dataset:
        """The effect over time.

        Returns
        -------
        xarray.Dataset
            Over ``time``: ``observed``; the ``fitted`` mean; the ``counterfactual`` mean, without
            the intervention; their difference, ``pointwise``; and its sum over the observed
            times, ``cumulative``. All but the first have a ``_lower`` and an ``_upper``. An
            `MRT` has the ``risk_ratio`` in place of ``fitted``.
        """
        with interruptible():
            found = self.study._impact(self, prob)
        return found.assign_attrs(kind="impact", method=self.method, prob=prob)

    def check(self) -> xr.Dataset:
        """Convergence, autocorrelation left in the residuals, and predictive checks.

        Returns
        -------
        xarray.Dataset
            Over ``check``: a ``value``, a ``verdict`` ("ok", "warning" or "not run") and a
            ``message``.
        """
        with interruptible():
            return checks.collect([*self._convergence(), *self.study._checks(self)])

    def _terms(self) -> list[Term]:
        """Those of the study's terms that this method gives."""
        own = set(self._group("estimates")["term"].values)
        return [term for term in self.study._terms() if term.name in own]

    def _group(self, name: str) -> xr.Dataset:
        return self._tree[name].to_dataset()

    def _convergence(self) -> list[checks.Check]:
        if "sample_stats" not in self._tree:
            return []
        return checks.convergence(self._group("estimates"), self._group("sample_stats"))

    def _draw_attrs(self) -> dict[str, str]:
        return {"method": self.method} | ({} if self.bayesian else {"note": NOT_A_POSTERIOR})

    def _parts(self) -> tuple[list[str], Any, list[str]]:
        """The lines above the table, the table as text, and the lines below it."""
        attrs = self._tree.attrs
        above = [self.study._headline(), f"Method: {self.method}, with 95% {attrs['interval']}."]
        below = [self.conclusion(), *(f"Warning: {message}" for message in attrs["warnings"])]
        return above, self._formatted(0.95), below

    def _formatted(self, prob: float) -> Any:
        table = self.summary(prob).to_dataframe()
        unsigned = [term.name for term in self._terms() if not term.signed]
        table.loc[unsigned, "prob_positive"] = np.nan
        return text.formatted(table)

    def __repr__(self) -> str:
        above, table, below = self._parts()
        table = table.rename_axis(None).to_string()
        return "\n\n".join([text.paragraphs(above), table, text.paragraphs(below)])

    def _repr_html_(self) -> str:
        above, table, below = self._parts()
        before, after = ("<br>".join(map(text.escaped, lines)) for lines in (above, below))
        return f"<div><p>{before}</p>{text.html_table(table)}<p>{after}</p></div>"


def _with_plain_times(observed: xr.DataArray) -> xr.DataArray:
    """With times of a kind that netCDF has."""
    for name, coord in observed.coords.items():
        times = pd.Index(coord.variable.to_index())
        if isinstance(times, pd.PeriodIndex):
            plain, attrs = times.start_time, {"period": times.freqstr}
        elif getattr(times, "tz", None) is not None:
            plain, attrs = times.tz_convert(None), {"time_zone": f"UTC, from {times.tz}"}
        else:
            continue
        observed = observed.assign_coords({name: (coord.dims, plain.to_numpy(), attrs)})
    return observed


def over_draws(values: Floats, dim: str, labels: Any = None) -> xr.Dataset:
    """Label an array (chain, draw, dim) as a group of a fit."""
    coords = {"chain": np.arange(values.shape[0]), "draw": np.arange(values.shape[1])}
    labelled = {} if labels is None else {dim: np.array(labels, dtype=object)}
    return xr.Dataset({"value": (("chain", "draw", dim), values)}, coords=coords | labelled)


def assemble(
    study: Study,
    table: xr.Dataset,
    samples: Floats,
    groups: Mapping[str, xr.Dataset],
    cautions: list[str],
    **attrs: Any,
) -> Fit:
    """Put a method's results together, and warn of what the user should not have to ask about.

    `attrs` must hold `method`, `bayesian`, `seed`, `interval` and `options`.
    """
    cautions = [*cautions, *study._cautions_of_every_fit()]
    if "sample_stats" in groups:
        r_hat, size = compat.mixing(samples)
        table = table.assign(r_hat=("term", r_hat), ess=("term", size))
        failed = checks.failures(checks.convergence(table, groups["sample_stats"]))
        cautions = [*cautions, *([" ".join(["NUTS did not converge.", *failed])] if failed else [])]
    for message in cautions:
        warn(message)
    said = {"warnings": cautions, "data_warnings": list(study._remarks)}
    root = xr.Dataset(attrs=attrs | said | {"versions": dict(versions())})
    draws = over_draws(samples, "term", table["term"].values)
    nodes = {"estimates": table, "samples": draws, **groups}
    return study._fit_of(xr.DataTree.from_dict({"/": root, **nodes}))
