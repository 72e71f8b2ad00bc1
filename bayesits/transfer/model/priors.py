"""The priors of a transfer function: the user's own where given, and otherwise from the data."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from bayesits.common.noise import RHO, SIGMA
from bayesits.kernels.jit import Floats
from bayesits.kernels.transfer import response
from bayesits.sampling.priors import Prior, by_term
from bayesits.transfer.model.structure import Structure

WIDTH = 5.0  # of an omega's or the drift's prior, in outcome SDs per SD of its column
LEVEL_WIDTH = 20.0
# For a polynomial of order 1. A negative delta would make an effect zigzag, which is seldom meant.
SINGLE = {"ar": RHO, "ma": Prior("uniform", (), -1.0, 2.0), "delta": Prior("uniform", (), 0.0, 1.0)}


def checked(structure: Structure, priors: Mapping[str, Any] | None) -> dict[str, Prior]:
    """`priors=` by full name. A bare name, such as `omega`, covers all of its brackets."""
    bare = {name: name.partition("[")[0] for name in structure.free}
    priors = by_term(priors, dict.fromkeys(key for name in bare for key in (bare[name], name)))
    return {
        name: Prior.of(name, priors[key], *structure.bounds(name))
        for name in bare
        if (key := name if name in priors else bare[name]) in priors
    }


class TransferPriors(NamedTuple):
    """Every prior, for one series."""

    linear: list[Prior]
    partials: list[Prior]  # of each partial autocorrelation
    sigma: Prior
    further: dict[int, Prior]  # on coefficients of longer polynomials, by their place
    pull: Floats  # (p, k): a linear term's prior is 1 - pull @ coefficients times as wide

    @classmethod
    def of(cls, structure: Structure, y: Floats, given: Mapping[str, Prior]) -> "TransferPriors":
        """Scale the defaults from the outcomes (T,)."""
        seen, k = structure.seen, len(structure.shaping)
        x = response.columns(structure.model, y, np.zeros(k), 0)[:-1, seen]
        spread, varying = y[seen].std(), x.std(axis=1)
        scales = WIDTH * spread / np.where(varying > 0, varying, 1)
        linear = [
            given.get(name, Prior("norm", (), 0.0, float(scale)))
            for name, scale in zip(structure.linear, scales, strict=True)
        ]
        if structure.linear[0] == "intercept" and "intercept" not in given:
            # Wide enough for whatever the effects add to the mean of the series.
            added = np.linalg.norm(scales[1:] * x[1:].mean(axis=1))
            linear[0] = Prior(
                "norm", (), float(y[seen].mean()), float(np.hypot(LEVEL_WIDTH * spread, added))
            )
        partials = [prior for block in structure.blocks for prior in _partials(block, given)]
        further = {
            place: given[name]
            for place, name in enumerate(structure.shaping)
            if name in given and [name] not in structure.blocks
        }
        sigma = Prior(SIGMA.family, SIGMA.shapes, 0.0, _differenced_spread(structure, y))
        return cls(linear, partials, given.get("sigma", sigma), further, _pull(structure, given))


def _pull(structure: Structure, given: Mapping[str, Prior]) -> Floats:
    """Narrow a default omega's prior by about delta(1) where its input lasts, so it is on the gain.

    A prior as wide at every delta would expect ever larger effects as delta nears 1, and so count
    against any gradual one. The narrowing stops at 1 over the input's duration.
    """
    pull = np.zeros((len(structure.linear), len(structure.shaping)))
    for effect in structure.effects:
        omegas, deltas = structure.places(effect)
        duration = effect.filtered.sum() ** 2 / np.sum(effect.filtered**2)
        default = [place for place in omegas if structure.linear[place] not in given]
        pull[np.ix_(default, deltas)] = 1 - 1 / max(duration, 1)
    return pull


def _partials(block: list[str], given: Mapping[str, Prior]) -> list[Prior]:
    """Beta priors under which the coefficients are uniform over the stable region (Jones 1987)."""
    if len(block) == 1:
        return [given.get(block[0], SINGLE[block[0].removeprefix("s").partition("1")[0]])]
    shapes = [((k + 1) // 2 * 1.0, k // 2 + 1.0) for k in range(1, len(block) + 1)]
    return [
        Prior("beta", own[::-1] if block[0] in ("ma1", "sma1") else own, -1.0, 2.0)
        for own in shapes
    ]


def _differenced_spread(structure: Structure, y: Floats) -> float:
    """The SD of the differences that gaps leave whole, or failing that of the outcomes."""
    polynomial = structure.order.differencing
    whole = np.convolve(~structure.seen, polynomial != 0, "valid") == 0
    changes = np.convolve(y, polynomial, "valid")[whole]
    return float((changes.std() if changes.size > 2 else 0) or y[structure.seen].std())
