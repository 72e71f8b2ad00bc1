"""One method's answer for one study."""

import copy
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesits.errors import warn
from bayesits.interrupts import interruptible
from bayesits.results import checks, text
from bayesits.results.answer import Answer
from bayesits.results.effect import Effect, Window
from bayesits.results.terms import Term, as_variables, by_variable, variable_name
from bayesits.sampling import compat

if TYPE_CHECKING:
    from bayesits.results.study import Study

LIBRARIES = ["bayesits", "numpy", "scipy", "pandas", "xarray", "numba", "pymc", "nutpie", "arviz"]
OUTCOME_GROUPS = ["prior_predictive", "posterior_predictive", "log_likelihood"]
NOT_A_POSTERIOR = "Draws whose quantiles are this method's confidence limits; not a posterior."
LONGEST_PRINTED = 12  # entries of a variable that was added to the model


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

    study: "Study"
    _answer: Answer

    @property
    def method(self) -> str:
        """The method that ran: "bayes" resolves to another, and ``fit_from`` gives "pymc"."""
        return self._answer.method

    @property
    def bayesian(self) -> bool:
        """Whether the draws are a posterior."""
        return self._answer.bayesian

    @property
    def attrs(self) -> dict[str, Any]:
        """The seed, options, kind of interval, warnings and library versions of this fit."""
        return copy.deepcopy(dict(self._answer.attrs))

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
        attrs = self.study._summary_attrs()
        added = [term.name for term in self._answer.added_terms if term.role == "effect"]
        attrs["effects"] = list(dict.fromkeys([*attrs["effects"], *added]))
        found = self._answer.summary(prob)
        found.attrs.update(attrs)
        return found

    def conclusion(self, prob: float = 0.95) -> str:
        """The finding in one plain sentence.

        Parameters
        ----------
        prob : float
            The level of its intervals.

        Returns
        -------
        str
        """
        return self.study._conclusion(self._answer, prob)

    def draws(self) -> xr.Dataset:
        """Joint draws of every term.

        For a frequentist fit they are not a posterior: their quantiles are its confidence limits.

        Returns
        -------
        xarray.Dataset
            A variable for each term, over ``sample``. It can be a plan's ``truth``.
        """
        draws, more = self._answer.draws, self.study._draw_attrs()
        variables = {
            term.name: (
                "sample",
                draws[term.name].copy(),
                {"role": term.role} | term.place | more.get(term.name, {}),
            )
            for term in self._terms()
        }
        return xr.Dataset(variables, attrs={"kind": "draws", **self._origin()})

    @property
    def idata(self) -> Any:
        """The fit as the installed ArviZ takes it: a DataTree, or before 1.0 an InferenceData.

        So that ``to_netcdf`` can write it, a period stands as its first moment, and a time with a
        zone as UTC. The coordinate's ``period`` or ``time_zone`` attribute says so.
        """
        observed, terms = _with_plain_times(self.study._observed()), self._terms()
        name = variable_name(str(observed.name))
        saved = self._answer.groups
        posterior = as_variables(saved["samples"]["value"], terms)
        groups = {"posterior": posterior.assign_attrs(self._origin())}
        if "sample_stats" in saved:
            groups["sample_stats"] = saved["sample_stats"].copy(deep=True)
        if "prior" in saved:
            groups["prior"] = as_variables(saved["prior"]["value"], terms)
        for group in OUTCOME_GROUPS:
            if group in saved:
                values = saved[group]["value"].copy().rename(row=observed.dims[0])
                groups[group] = values.assign_coords(observed.coords).to_dataset(name=name)
        return compat.inference_data(groups | {"observed_data": observed.to_dataset(name=name)})

    def impact(self, prob: float = 0.95) -> xr.Dataset:
        """The effect over time.

        Parameters
        ----------
        prob : float
            The level of the intervals.

        Returns
        -------
        xarray.Dataset
            Over ``time``: ``observed``; the ``fitted`` mean; the ``counterfactual`` mean, without
            the intervention; their difference, ``pointwise``; and its sum over the observed
            times, ``cumulative``. ``without_effect`` is what this very series would have been:
            ``observed`` less ``pointwise``. All but the first have a ``_lower`` and an ``_upper``.
        """
        with interruptible():
            found = self.study._impact(self._answer, prob)
        return found.assign_attrs(kind="impact", method=self.method, prob=prob)

    def effect(
        self,
        first: Any = None,
        last: Any = None,
        *,
        margin: float | None = None,
        prob: float = 0.95,
        unit: Any = None,
    ) -> xr.Dataset:
        """The average, total and relative effect over the treated times of a window.

        Parameters
        ----------
        first, last : optional
            The window's ends, as the data have times; both count. By default it is the whole
            series. For the effect at one time, give that time as both.
        margin : float, optional
            The smallest effect that matters. Each measure is compared with it in its own units, so
            for "5%" give 0.05 and read the relative effect.
        prob : float
            The level of the intervals.
        unit : optional
            Among several units, the one whose own effect is wanted.

        Returns
        -------
        xarray.Dataset
            A summary's variables over ``measure``: "average", "total" and "relative". The last is
            the total over what the outcomes would have summed to, so -0.14 is 14% lower; where
            that sum may be near 0 it is NaN, and a warning says so. Gaps count, at their fitted
            values. With a `margin`, a posterior adds ``prob_above``, ``prob_within`` and
            ``prob_below``.

        Examples
        --------
        >>> study = bi.ITS(bi.example("nile"), outcome="flow", time="year", intervention=1899)
        >>> found = study.fit("wald").effect(1899, 1908)
        >>> round(found.estimate.sel(measure="relative").item(), 2)
        -0.26
        """
        with interruptible():
            found = self.study._effect(self._answer, Window(first, last, prob, margin, unit))
        return self._effect_dataset(found, margin, prob)

    def _effect_dataset(self, found: Effect, margin: float | None, prob: float) -> xr.Dataset:
        data = found.to_dataset(margin)
        for note in data.attrs.get("notes", []):
            warn(note)
        return data.assign_attrs(kind="effect", method=self.method, prob=prob)

    def check(self) -> xr.Dataset:
        """Convergence, autocorrelation left in the residuals, and predictive checks.

        Returns
        -------
        xarray.Dataset
            Over ``check``: a ``value``, a ``verdict`` ("ok", "warning" or "not run") and a
            ``message``.
        """
        answer = self._answer
        with interruptible():
            return checks.collect([*answer.convergence(), *self.study._checks(answer)])

    def _terms(self) -> list[Term]:
        """The terms that this method gives: the study's, and any that were added to its model."""
        known = {term.name: term for term in [*self._answer.added_terms, *self.study._terms()]}
        return [known[name] for name in self._answer.names]

    def _tables(self, prob: float) -> list[xr.Dataset]:
        """The further results that a report on this fit shows."""
        return []

    def _origin(self) -> dict[str, str]:
        """What a set of draws says of where it came from."""
        return {"method": self.method} | ({} if self.bayesian else {"note": NOT_A_POSTERIOR})

    def _is_printed(self, terms: list[Term]) -> list[bool]:
        """For each term, whether it has a row when the fit is printed."""
        added = by_variable(self._answer.added_terms)
        return [len(added.get(term.variable, ())) <= LONGEST_PRINTED for term in terms]

    def _parts(self) -> tuple[list[str], Any, list[str]]:
        """The lines above the table, the table as text, and the lines below it."""
        attrs, kept = self._answer.attrs, self._is_printed(self._terms())
        above = [self.study._headline(), f"Method: {self.method}, with 95% {attrs['interval']}."]
        above += self._answer.added_notes
        if not all(kept):
            above.append(f"This shows {sum(kept)} of the {len(kept)} terms; bi.table(fit) has all.")
        below = [self.conclusion(), *(f"Warning: {message}" for message in attrs["warnings"])]
        return above, self._formatted(0.95)[kept], below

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
