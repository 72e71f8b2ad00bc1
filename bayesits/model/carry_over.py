"""An effect that comes on and wears off gradually, and wash-outs that leave that time out."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesits.kernels.jit import Bools, Floats, Ints
from bayesits.kernels.series import carry_over as kernel
from bayesits.kernels.series.carry_over import NEW, OLD, TICK, UNIT
from bayesits.kernels.single import carry_over as single_kernel
from bayesits.model.mean import MeanPart, Scale
from bayesits.model.timeline import Timeline
from bayesits.results.terms import POSITIVE, Term
from bayesits.sampling.priors import Prior

HALF_LIFE = Term("half_life", "shape", bounds=POSITIVE)
# In steps. 95% of it lies between 0.09, which is as good as immediate, and 12.
HALF_LIFE_PRIOR = Prior("lognorm", (1.25,), 0.0, 1.0)
BESIDE_SLOPE = (
    "carry_over: it and slope_change both describe an effect that grows, and cannot be told apart. "
    "Leave one of them out."
)
BLOCK = 2**22  # lags held at once


def switches_of(ticks: Ints, codes: Ints) -> Ints:
    """One series' table of switches. It begins at baseline, and a gap keeps the last condition."""
    ticks, codes = ticks[codes >= 0], codes[codes >= 0].astype(np.int64)
    before = np.r_[0, codes[:-1]]
    return np.c_[0 * ticks, ticks, before, codes][codes != before]


def washing_out(ticks: Ints, codes: Ints, steps: int) -> Bools:
    """The rows in the first steps after a change of condition. The series' start is no change."""
    changes = ticks[codes >= 0][1:][np.diff(codes[codes >= 0]) != 0]
    latest = np.r_[ticks[0] - steps, changes][np.searchsorted(changes, ticks, "right")]
    return np.asarray(ticks - latest < steps)


def kept_share(half_life: Any) -> Floats:
    """The share d of the lag that is left after one step; 0 for a half-life of 0."""
    return np.asarray(0.5 ** (1 / np.maximum(half_life, 1e-4)), float)


def effect_columns(rows: Timeline) -> Ints:
    """The places of the changes in level among the columns, in the order of their conditions."""
    return np.flatnonzero([term.role == "effect" for term in rows.coefficients])


def lags(rows: Timeline, kept: Floats, *, single: bool = False) -> Floats:
    """What carry-over adds (S, rows, effects) to the effects' columns, at S values of d.

    A `single` call is worth no compiling.
    """
    assert rows.switches is not None
    unit, ticks, count = rows.unit.copy(), rows.ticks.copy(), effect_columns(rows).size
    function = single_kernel.lags if single else kernel.lags
    return function(rows.switches, unit, ticks, count, np.array(kept, float, ndmin=1))


def at_half_life(rows: Timeline, half_life: float) -> Timeline:
    """The rows of the linear model that a known half-life leaves."""
    x = rows.x.copy()
    x[:, effect_columns(rows)] += lags(rows, kept_share(half_life))[0]
    return replace(rows, x=x, switches=None)


def lagging_effect(rows: Timeline, values: Any) -> Floats:
    """What carry-over adds (rows, S) to one unit's mean, for S values of the terms."""
    names = [rows.coefficients[place].name for place in effect_columns(rows)]
    effects = np.column_stack([values[name] for name in names])
    kept, size = kept_share(values[HALF_LIFE.name]), max(1, BLOCK // max(1, rows.x.size))
    blocks = (slice(start, start + size) for start in range(0, kept.size, size))
    return np.hstack([np.einsum("snc,sc->ns", lags(rows, kept[b]), effects[b]) for b in blocks])


@dataclass(frozen=True)
class CarryOver(MeanPart):
    """With it, a change in level is the effect in the steady state. Units share the half-life."""

    terms: tuple[Term, ...] = (HALF_LIFE,)

    def default_priors(self, scale: Scale) -> dict[str, Prior]:
        """The half-life is in steps, whatever the outcome's scale."""
        return {HALF_LIFE.name: HALF_LIFE_PRIOR}

    def expression(self, values: Mapping[str, Any], rows: Timeline) -> Any:
        """Each change in level times its lag, which is a recursion over the rows."""
        from bayesits.sampling.libraries import pt
        from bayesits.sampling.recursion import forwards

        assert rows.switches is not None
        rate, switches = np.log(0.5) / values[HALF_LIFE.name], rows.switches
        span = int(rows.ticks.max()) + 1
        first_rows = np.searchsorted(
            rows.unit * span + rows.ticks, switches[:, UNIT] * span + switches[:, TICK]
        )
        left = pt.exp(rate * (rows.ticks[first_rows] - switches[:, TICK] + 1))
        carried, total = pt.exp(rate * rows.gaps) * (rows.gaps > 0), 0
        for code, column in enumerate(effect_columns(rows), 1):
            jumps = 1.0 * (switches[:, OLD] == code) - (switches[:, NEW] == code)
            added = pt.inc_subtensor(pt.zeros(rows.y.size, "float64")[first_rows], jumps * left)
            total += values[rows.coefficients[column].name] * forwards(carried, added)
        return total

    def formula(self) -> list[str]:
        """No summand of its own: `equation` says what x_t becomes."""
        return []

    @property
    def equation(self) -> str:
        """Its line among the equations that a study prints."""
        return "x_t = d*x_(t-1) + (1 - d)*[under the condition at t],  d = 0.5^(1/half_life)"

    def in_words(self) -> list[str]:
        """Its entry in a methods paragraph."""
        return ["an exponential onset and decay of that change, whose half-life was estimated"]
