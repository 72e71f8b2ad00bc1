"""A planning question, checked whole before any work starts, and the layout of its answer."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesits.errors import DataError, choices, listing, probability, warn, whole_number
from bayesits.planning.looks import Sequential
from bayesits.planning.methods import MethodLike, analysis_for, as_methods
from bayesits.planning.simulation import Cell, calibration_size
from bayesits.planning.truth import Grid, TruthLike
from bayesits.protocol import Design, Formula, Method
from bayesits.results.by_method import MethodDataset
from bayesits.results.fit import versions_text

DesignLike = Design | Mapping[Any, Design]
MOST_FAILED = 0.01


@dataclass(frozen=True)
class Request:
    """Designs by truths by methods. A design given alone has the key None."""

    designs: Mapping[Hashable, Design]
    grid: Grid
    methods: Sequence[Method]
    term: str | None
    alpha: float
    n_sim: int

    @classmethod
    def of(
        cls,
        design: DesignLike,
        truth: TruthLike,
        methods: MethodLike | Iterable[MethodLike],
        term: str | None,
        alpha: float,
        n_sim: int,
    ) -> "Request":
        """Check the arguments that all planning functions share."""
        designs: dict[Any, Any] = dict(design) if isinstance(design, Mapping) else {None: design}
        for given in designs.values() or [design]:
            if not isinstance(given, Design):
                hint = " Use study.design()." if hasattr(given, "design") else ""
                raise DataError(
                    f"design: got a {type(given).__name__}. Give a design, such as "
                    f"bi.PhaseDesign('ABAB', length=7), or a dict of them by name.{hint}"
                )
        alpha, n_sim = probability("alpha", alpha), whole_number("n_sim", n_sim)
        request = cls(designs, Grid.of(truth), as_methods(methods), term, alpha, n_sim)
        for method in request.methods:
            if method.calibrate:
                calibration_size(method, n_sim, alpha)
        lost = [name for name in request.passed_over if not request.grid.is_incidental(name)]
        if lost:
            warn(
                f"truth: the fit has {listing(lost)}, which a design lacks, so the simulated "
                "studies are without. study.design() gives the nearest design that there is."
            )
        return request

    @property
    def passed_over(self) -> list[str]:
        """The terms among a fit's draws that some design does not simulate."""
        return list(dict.fromkeys(n for d in self.designs.values() for n in self.grid.unused(d)))

    def tested(self, design: Design) -> str:
        """The term that is tested in a design."""
        if self.term is not None and self.term not in design.testable:
            raise DataError(
                f"term: {type(design).__name__} cannot test {self.term!r}. "
                f"{choices(self.term, design.testable)}"
            )
        return design.testable[0] if self.term is None else self.term

    def warn_of(self, cells: Sequence[Cell]) -> None:
        """Give the designs' cautions, and say if the truth has effects but never the one tested."""
        for message in dict.fromkeys(message for cell in cells for message in cell.review()):
            warn(message)
        formulas = [(c, a.run) for c in cells for a in c.analyses if isinstance(a.run, Formula)]
        ignored = {
            key: 1 for cell, run in formulas for key in run.ignores if not cell.truth.is_zero(key)
        }
        if ignored and len(formulas) == sum(len(cell.analyses) for cell in cells):
            warn(f"truth: the formula ignores {listing(ignored)}. To allow for that, use 'wald'.")
        if self.term is None and all(cell.truth.is_zero(cell.term) for cell in cells):
            rivals = [n for c in cells for n in c.design._rivals(c.term) if not c.truth.is_zero(n)]
            if rivals:
                warn(
                    f"term: {cells[0].term} is tested, which the truth leaves at 0, so its power "
                    f"is a false-alarm rate. Give term={rivals[0]!r} to test that, or "
                    f"term={cells[0].term!r} to confirm."
                )

    def places(self) -> list[tuple[Hashable, dict[str, float]]]:
        """Each design's key with each point of the truth, in the order of the result."""
        return [(key, point) for key in self.designs for point in self.grid.points()]

    def cell(
        self,
        key: Hashable,
        point: Mapping[str, float],
        methods: Sequence[Method],
        design: Design | None = None,
    ) -> Cell:
        """What to simulate at one place; `design` stands in for that of the key."""
        design = self.designs[key] if design is None else design
        moved = design._moved(self.designs[key])
        term, truth = self.tested(design), self.grid.truth(design, point, moved)
        analyses = [analysis_for(design, method, term, self.alpha) for method in methods]
        thresholds = np.array([[analysis.threshold] * 3 for analysis in analyses], dtype=float)
        where = [f"design {key!r}"] * (key is not None) + [f"{k} = {v:g}" for k, v in point.items()]
        name = f" at {', '.join(where)}" if where else ""
        return Cell(name, design, truth, term, methods, analyses, thresholds)

    def _for_sentences(self, cell: Cell) -> dict[str, str]:
        """What the truth left to its defaults, and the list whose 0 is no effect."""
        design, given, defaults = cell.design, [*cell.truth.typed], []
        for key in design._stated_defaults(cell.term):
            own = [s for name, s in cell.truth.sources.items() if key in design._keys(name)]
            if own and not any(source.key in given for source in own):
                defaults.append(f"{key} = {own[0].limits.default:g}")
        bare = {name.partition("[")[0] for name in design._effects(cell.term)}
        effects = [key for key in given if key.partition("[")[0] in bare]
        varied = effects[0] if len(effects) == 1 and effects[0] in self.grid.lists else ""
        found = {"defaults": listing(defaults) if defaults else "", "varied_effect": varied}
        return {name: words for name, words in found.items() if words}

    def result(
        self,
        variables: Mapping[str, Any],
        descriptions: Mapping[str, str],
        first: Cell,
        **attrs: Any,
    ) -> xr.Dataset:
        """Label arrays that run over places and then methods, and warn of failed fits."""
        coords: dict[str, Any] = {} if None in self.designs else {"design": _index(self.designs)}
        coords |= {**self.grid.lists, "method": _index(m.label for m in self.methods)}
        shape = [len(labels) for labels in coords.values()]
        rules = [
            f"{method.label}: "
            + (f"calibrated to reject {self.alpha:g} of nulls" if method.calibrate else each.rule)
            + (
                f", at any of the steps {listing(each.run.looks, 30)}"
                if isinstance(each.run, Sequential)
                else ""
            )
            for method, each in zip(self.methods, first.analyses, strict=True)
        ]
        result = MethodDataset(
            {
                name: (list(coords), np.reshape(values, shape), {"long_name": descriptions[name]})
                for name, values in variables.items()
            },
            coords=coords,
            attrs=attrs
            | {"term": listing(dict.fromkeys(map(self.tested, self.designs.values())))}
            | {"alpha": self.alpha, "n_sim": self.n_sim, "rules": rules}
            | {"designs": [repr(design) for design in self.designs.values()]}
            | {
                "truth": self.grid.without(self.passed_over).describe(),
                "passed_over": self.passed_over,
            }
            | self._for_sentences(first)
            | ({"simulated": 0} if all(isinstance(a.run, Formula) for a in first.analyses) else {})
            | {"versions": versions_text()},
        )
        failed = result["n_failed"].max([dim for dim in coords if dim != "method"]) / self.n_sim
        for label, share in zip(coords["method"], failed.to_numpy(), strict=True):
            if share > MOST_FAILED:
                warn(
                    f"Up to {share:.1%} of the fits by {label!r} failed, and count as not "
                    "rejecting. n_failed shows where."
                )
        return result


def _index(labels: Iterable[Any]) -> pd.Index:
    """Numbers stay numbers, so that they can be an axis; anything else becomes text."""
    given = list(labels)
    numeric = all(isinstance(label, int | float | np.number) for label in given)
    return pd.Index(given) if numeric else pd.Index([str(label) for label in given], dtype=object)
