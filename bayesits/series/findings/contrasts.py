"""One condition against another."""

from itertools import combinations

import numpy as np
import xarray as xr

from bayesits.errors import DataError, choices
from bayesits.kernels.jit import Floats
from bayesits.model.series import SeriesModel
from bayesits.results import text
from bayesits.results.answer import Answer
from bayesits.results.estimates import VARIABLES
from bayesits.series.data.group import Data
from bayesits.series.findings import sums
from bayesits.tables.cells import folded
from bayesits.tables.phases import label


def contrasts(
    data: Data, model: SeriesModel, answer: Answer, pair: tuple[object, object], prob: float
) -> xr.Dataset:
    """See `SeriesFit.contrasts`."""
    first, names = data.units[0], data.units[0].conditions
    if first.phase is None:
        raise DataError("contrasts: they compare the conditions of an NOf1. See summary().")
    one, other = (
        _code(names, *given) for given in zip(["condition", "against"], pair, strict=True)
    )
    pairs = [(b, a) for a, b in combinations(range(len(names)), 2)]
    if (one, other) != (None, None):
        pairs = [(b, a) for own in pairs for b, a in (own, own[::-1])]
        pairs = [(b, a) for b, a in pairs if one in (None, b) and other in (None, a)]
    if not pairs:
        raise DataError(f"against: it is {pair[1]!r} too. Name two different conditions.")
    weights = _weights(data)
    rows = [sums.of_sum(data, model, answer, weights[b] - weights[a], prob) for b, a in pairs]
    variables = dict(
        zip(VARIABLES, np.array([row[: len(VARIABLES)] for row in rows]).T, strict=True)
    )
    if first.ratio is not None:
        ends = {"": "estimate", "_lower": "lower", "_upper": "upper"}
        variables |= {f"ratio{end}": text.exp(variables[name]) for end, name in ends.items()}
    return xr.Dataset(
        {name: ("contrast", values) for name, values in variables.items()},
        {"contrast": np.array([f"{names[b]} - {names[a]}" for b, a in pairs], object)},
        {"kind": "contrasts", "method": answer.method, "prob": prob},
    )


def _code(names: tuple[str, ...], argument: str, given: object) -> int | None:
    known = [folded(name) for name in names]
    if given is not None and folded(label(given)) not in known:
        raise DataError(f"{argument}: there is no condition {given!r}. {choices(given, names)}")
    return None if given is None else known.index(folded(label(given)))


def _weights(data: Data) -> Floats:
    """Each condition's effect as a sum of the coefficients; with a slope, at its own mean time."""
    rows, is_effect = data.timeline.observed, data.units[0].is_effect
    codes = range(1, len(data.units[0].conditions))
    if not any(term.variable == "slope_change" for term in rows.coefficients):
        return np.vstack([0 * is_effect, np.eye(is_effect.size)[is_effect]])
    means = [rows.x[rows.condition == code].mean(axis=0) * is_effect for code in codes]
    return np.vstack([0 * is_effect, *means])
