"""Several outcomes of one trial, each with a study of its own."""

import warnings
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesits.errors import BayesitsWarning, DataError, choices, listing, warn
from bayesits.model.ratings import ORDINAL
from bayesits.results.outcomes import OutcomeFits
from bayesits.sampling.seeds import Seed, resolve_seed
from bayesits.series.base import SeriesStudy
from bayesits.series.sheets.cells import with_columns
from bayesits.tables.cells import folded
from bayesits.tables.columns import Column, find
from bayesits.tables.phases import code_labels
from bayesits.tables.read import PathLike, as_table

BY_OUTCOME = (
    "family",
    "transform",
    "exposure",
    "trials",
    "ratings",
    "aggregate",
    "washout",
    "carry_over",
)


class Outcomes(Mapping[str, SeriesStudy]):
    """A study for each of several outcomes, by name.

    ``NOf1`` gives this for a list of outcomes, or with ``measure=``. Its ``family``, ``transform``,
    ``exposure``, ``trials``, ``ratings``, ``aggregate``, ``washout``, ``carry_over`` and ``priors``
    may then be dicts by outcome, in which an outcome that is left out has the default.

    Parameters
    ----------
    studies : dict
        Each outcome's study, by its name.

    Examples
    --------
    >>> data = bi.example("steps").assign(km=lambda d: d.steps / 1300)
    >>> list(bi.NOf1(data, outcome=["steps", "km"], time="day", phase="phase"))
    ['steps', 'km']
    """

    def __init__(self, studies: Mapping[str, SeriesStudy]) -> None:
        self._studies = dict(studies)

    def fit(self, method: str | None = None, *, rng: Seed = None, **options: Any) -> OutcomeFits:
        """Fit each outcome by one method.

        Parameters
        ----------
        method, rng, **options
            As for one study.

        Returns
        -------
        OutcomeFits
        """
        seed, fits = resolve_seed(rng), {}
        for name, study in self.items():
            with _naming(name):
                fits[name] = study.fit(method, rng=seed, **options)
        return OutcomeFits(fits)

    def period_means(self) -> xr.Dataset:
        """Each outcome's means by period, with no model.

        Returns
        -------
        xarray.Dataset
            As for one study, with the further dim ``outcome``.
        """
        each = [study.period_means() for study in self.values()]
        names = pd.Index(self, name="outcome", dtype=object)
        return xr.concat(each, names, join="outer", combine_attrs="drop")

    def __getitem__(self, name: str) -> SeriesStudy:
        return self._studies[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._studies)

    def __len__(self) -> int:
        return len(self._studies)

    def __repr__(self) -> str:
        return "\n\n".join(map(repr, self.values()))


def outcomes_of(
    kind: Callable[..., SeriesStudy],
    data: pd.DataFrame | PathLike,
    *,
    outcome: Any,
    measure: Hashable = None,
    **options: Any,
) -> Outcomes:
    """From a study's arguments, where the outcomes are in columns or stacked."""
    table = as_table(data)
    if isinstance(options.get("unit"), list) and measure is None:
        raise DataError(
            "outcome: a column for each person holds one outcome. Give one name; or stack the "
            "outcomes, and name their column with measure=."
        )
    if measure is None:
        tables = dict.fromkeys(outcome, table)
        if not outcome or len(tables) < len(outcome):
            raise DataError(f"outcome: got {outcome!r}. Give each outcome's column once.")
    elif isinstance(outcome, list):
        raise DataError("measure: it names the outcomes in one column. Give that one as outcome=.")
    else:
        tables = _unstacked(table, outcome, measure)
    studies = {}
    for name, own in tables.items():
        given = _for_outcome(options, name, list(tables))
        with _naming(str(name)):
            studies[str(name)] = kind(own, outcome=name, **given)
    steps = {str(study._data.units[0].axis.step) for study in studies.values()}
    if len(steps) > 1 and options.get("washout") and not isinstance(options["washout"], Mapping):
        warn(
            f"washout: the outcomes have steps of {listing(sorted(steps))}, so it is longer for "
            "some. Give one step=, or a dict by outcome."
        )
    return Outcomes(studies)


def _unstacked(table: pd.DataFrame, outcome: Hashable, measure: Hashable) -> dict[Any, Any]:
    """Each outcome's rows, with its values in a column of its own name."""
    values, column = Column.of(table, "outcome", outcome), Column.of(table, "measure", measure)
    column.require(values.values.notna(), "Name the outcome in each row that has a value.")
    codes, names = code_labels(column, "outcome")
    for name in names:
        if find(table, name) in table.columns.drop(find(table, outcome), errors="ignore"):
            raise column.error(f"has {name!r}, which is another column's name. Rename that column.")
    if not names:
        raise column.error("has no labels. Check that this is the right column.")
    raw = table.get(find(table, outcome), values.values)
    rows = {name: np.flatnonzero(codes == code) for code, name in enumerate(names)}
    return {k: with_columns(table.iloc[own], {k: raw.iloc[own]}) for k, own in rows.items()}


def _for_outcome(options: Mapping[str, Any], name: Hashable, every: list[Any]) -> dict[str, Any]:
    """The options of one outcome, where some are dicts by outcome."""
    found = dict(options)
    for option, given in options.items():
        if not isinstance(given, Mapping):
            continue
        nested = option == "priors" and any(isinstance(own, Mapping) for own in given.values())
        if option in BY_OUTCOME or nested:
            for key in given:
                if folded(key) not in map(folded, every):
                    raise DataError(f"{option}: there is no outcome {key!r}. {choices(key, every)}")
            del found[option]
            found |= ((option, own) for key, own in given.items() if folded(key) == folded(name))
    families, ratings = options.get("family"), options.get("ratings")
    some_rated = isinstance(families, Mapping) and ORDINAL in families.values()
    if some_rated and found.get("family") != ORDINAL and not isinstance(ratings, Mapping):
        found.pop("ratings", None)
    return found


@contextmanager
def _naming(outcome: str) -> Iterator[None]:
    """Say in an error or a warning which outcome it is about."""
    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            yield
    except DataError as error:
        raise DataError(f"{error} This is for outcome {outcome!r}.") from None
    for each in caught:
        if each.category is BayesitsWarning:
            warn(f"{each.message} This is for outcome {outcome!r}.")
        else:
            warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)
