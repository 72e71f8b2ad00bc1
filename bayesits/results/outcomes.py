"""The fits of several outcomes of one study."""

from collections.abc import Iterator, Mapping

import pandas as pd
import xarray as xr

from bayesits.errors import counted
from bayesits.results import text
from bayesits.results.fit import Fit


class OutcomeFits(Mapping[str, Fit]):
    """A fit for each of several outcomes, by name. It prints their effects in one table.

    ``table``, ``export``, ``plot``, ``report`` and ``save`` take it as they take one fit.

    Parameters
    ----------
    fits : dict
        Each outcome's fit, by its name.

    Examples
    --------
    >>> data = bi.example("steps").assign(km=lambda d: d.steps / 1300)
    >>> fits = bi.NOf1(data, outcome=["steps", "km"], time="day", phase="phase").fit("wald")
    >>> effects = fits.summary().estimate.sel(term="level_change")
    >>> round(effects.sel(outcome="steps").item()), round(effects.sel(outcome="km").item(), 2)
    (491, 0.38)
    """

    def __init__(self, fits: Mapping[str, Fit]) -> None:
        self._fits = dict(fits)

    def summary(self, prob: float = 0.95) -> xr.Dataset:
        """Every outcome's estimates and intervals. None is adjusted for there being several.

        Parameters
        ----------
        prob : float
            The level of the intervals.

        Returns
        -------
        xarray.Dataset
            As `Fit.summary`, over ``outcome`` and ``term``; NaN where an outcome lacks a term.
        """
        each = [fit.summary(prob) for fit in self.values()]
        terms = pd.Index(dict.fromkeys(t for own in each for t in own["term"].values), dtype=object)
        names = pd.Index(self, name="outcome", dtype=object)
        found = xr.concat([own.reindex(term=terms) for own in each], names, combine_attrs="drop")
        effects = list(dict.fromkeys(term for own in each for term in own.attrs["effects"]))
        return found.assign_attrs(
            kind="outcomes", prob=prob, effects=effects, notes=self._notes(prob)
        )

    def conclusion(self, prob: float = 0.95) -> str:
        """Each outcome's finding, a line each.

        Parameters
        ----------
        prob : float
            The level of the intervals.

        Returns
        -------
        str
        """
        return "\n".join(fit.conclusion(prob) for fit in self.values())

    def _notes(self, prob: float) -> list[str]:
        if len(self) < 2:
            return []
        return [
            f"Each of the {counted(len(self), 'outcome')} is analysed by itself. If the treatment "
            f"did nothing, the chance that some {text.percent(prob)} interval leaves out 0 is up "
            f"to {min(1, len(self) * (1 - prob)):.0%}. Name a primary outcome beforehand, or give "
            f"prob={1 - (1 - prob) / len(self):.4g}."
        ]

    def _effects(self, prob: float) -> pd.DataFrame:
        """The effects as text, by outcome and term, as each fit would print them."""
        tables = [fit._formatted(prob).loc[fit.summary().attrs["effects"]] for fit in self.values()]
        return pd.concat(tables, keys=list(self), names=["outcome", "term"]).fillna("")

    def __getitem__(self, name: str) -> Fit:
        return self._fits[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    def __repr__(self) -> str:
        methods = ", ".join(dict.fromkeys(fit.method for fit in self.values()))
        above = f"Effects on {counted(len(self), 'outcome')} ({methods}), with 95% intervals."
        said = [f"Warning ({k}): {m}" for k, fit in self.items() for m in fit.attrs["warnings"]]
        below = text.paragraphs([*self.conclusion().splitlines(), *self._notes(0.95), *said])
        return "\n\n".join([above, self._effects(0.95).to_string(), below])
