"""How a PyMC model draws back the tau that it sums out. Importing this module imports PyMC.

Which values tau is drawn back from matters under `pm.do`. If a term was set before sampling, they
are the set ones. If it is set afterwards, to simulate, tau must stay as it was drawn. The graph is
the same in both cases, so the draws themselves record which it was, in the variable `WAS_SET`.
"""

from typing import Any

from bayesits.changepoint.data.record import BasePanel
from bayesits.common.pymc_names import RAW
from bayesits.common.pymc_terms import depends_on
from bayesits.errors import DataError
from bayesits.kernels.jit import Floats
from bayesits.sampling.libraries import pm, pt

RANK = f"{RAW}change_point_rank"
WAS_SET = f"{RAW}was_set"  # a standard normal, which is moved by FAR if a term is set in sampling
FAR = 16.0


class DrawnBack:
    """Keeps track of whether `pm.do` has set any of a model's named variables."""

    def __init__(self) -> None:
        self.is_set: list[Any] = []

    def watched(self, named: Any, value: Any) -> Any:
        """Note where a named variable is no longer what it was made from, and give it back."""
        self.is_set.append(pt.abs(named - value) > 1e-10 * pt.abs(value))
        return named

    def follows_names(self, rank: Any) -> Any:
        """Add `WAS_SET`. Tells whether tau follows the named variables, and not the raw ones."""
        self._was_set = pm.Normal(WAS_SET)
        return (self._was_set > FAR / 2) | (rank < 0)

    def log_factor(self) -> Any:
        """What moves `WAS_SET`, for the likelihood to add."""
        any_set = pt.stack([each.any() for each in self.is_set]).any()
        return FAR * (self._was_set - FAR / 2) * any_set


def rank(name: str = RANK) -> Any:
    """The uniform variable that picks tau. Drawn from the prior it is negated, to say so."""
    return pm.CustomDist(
        name,
        dist=lambda size: -pm.Uniform.dist(0, 1, size=size),
        logp=lambda value: pt.zeros_like(value),
        support_point=lambda rv, size: pt.full_like(rv, 0.5),
        default_transform=pm.distributions.transforms.logodds,
    )


def chosen(chance: Any, weights: Floats, rank: Any) -> Any:
    """The candidate at a rank: of its distribution given the data, or in a prior draw its prior."""
    below = pt.cumsum(pt.switch(rank < 0, weights, chance))[:-1]
    return (below < pt.abs(rank)).sum()


def name_time(panel: BasePanel, chance: Any, weights: Floats, rank: Any) -> Any:
    """Name each candidate's `probability`, the change point and any lag. Gives the change point."""
    pm.modelcontext(None).add_coord("candidate", panel.times)
    place = chosen(pm.Deterministic("probability", chance, dims="candidate"), weights, rank)
    each = zip(panel.common_terms, panel.numbers, strict=True)
    time, *_ = [pm.Deterministic(term.name, pt.as_tensor(numbers)[place]) for term, numbers in each]
    return time


def require_summed_out(time: Any) -> None:
    """Refuse to sample a model in which `pm.do` has set a time of change."""
    if not depends_on(time, RANK):
        raise DataError(
            "change_point: the likelihood sums it out, so pm.do can set it for simulating, but "
            "not for sampling. To fit at one time, give the study candidates=(time, time)."
        )
