"""Control series as a part of the mean. Their weights have one joint prior, of two kinds."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from scipy.special import softmax

from bayesits.common.pymc_names import RAW
from bayesits.errors import counted
from bayesits.kernels.jit import Floats
from bayesits.model.mean import LinearPart
from bayesits.results.terms import Term

EXPECTED = 2.0  # how many controls are included, under the prior
MOST_CHANCE = 0.8  # that any one of them is
SLAB = 1.0  # the largest prior SD of a weight, in SDs of the outcome for one of the control


class Controls(LinearPart):
    """The sum of each control times its weight.

    Where a method takes `unit` (P,), that is the outcome's SD over each control's, in the baseline.
    """

    name: ClassVar[str]

    @classmethod
    def named(cls, names: Sequence[str]) -> "Controls":
        """With a weight for each of these controls."""
        return cls(tuple(Term("weight", "control", "control", name) for name in names))

    def formula(self) -> list[str]:
        """One summand for all."""
        return ["sum of weight[j]*control[j]_t"] if self.terms else []

    @property
    @abstractmethod
    def shape(self) -> float:
        """The one number that the prior depends on, beside `unit`."""

    @abstractmethod
    def prior_in_words(self) -> str:
        """As a study prints it."""

    @abstractmethod
    def draw(self, unit: Floats, count: int, rng: np.random.Generator) -> Floats:
        """Weights (count, P) from the prior."""

    @abstractmethod
    def in_pymc(self, unit: Floats) -> tuple[Any, Any]:
        """Add the prior's variables to the model. Given them, the weights' means and SDs."""


class SparseControls(Controls):
    """A spike and a slab: most weights are 0, and the others are normal with an SD of their own.

    That SD is `SLAB` times a squared uniform, so a control may carry much or little.
    """

    name = "shrunk"

    @property
    def shape(self) -> float:
        """Each control's chance of being included."""
        return min(MOST_CHANCE, EXPECTED / max(len(self.terms), 1))

    def in_words(self) -> list[str]:
        """Their number, and their prior."""
        found = f"{counted(len(self.terms), 'control')} under a spike-and-slab prior"
        return [found] if self.terms else []

    def prior_in_words(self) -> str:
        """The spike's mass, and the slab."""
        return (
            f"0 with probability {1 - self.shape:.3g}; else norm(loc=0, scale={SLAB:g}*u^2*"
            "SD(y)/SD(control)), u ~ uniform"
        )

    def draw(self, unit: Floats, count: int, rng: np.random.Generator) -> Floats:
        """Weights (count, P) from the prior."""
        size = (1 - rng.random((count, unit.size)) / self.shape).clip(0) ** 2
        return SLAB * unit * size * rng.standard_normal(size.shape)

    def in_pymc(self, unit: Floats) -> tuple[Any, Any]:
        """The SD rises smoothly from 0 as a normal score passes a threshold, so NUTS can move."""
        from bayesits.sampling.libraries import pm, pt

        beyond = pt.erfc(pm.Normal(f"{RAW}inclusion", shape=unit.size) / np.sqrt(2)) / 2
        return np.zeros(unit.size), SLAB * unit * pt.maximum(1 - beyond / self.shape, 0) ** 2


class SimplexControls(Controls):
    """Weights that are positive and sum to 1: the softmax of normal scores.

    The scores' spread grows with the number of controls, so that a few always carry most.
    """

    name = "simplex"

    @property
    def shape(self) -> float:
        """The SD of the scores."""
        return 1 + float(np.log(len(self.terms))) / 2

    def in_words(self) -> list[str]:
        """Their number, and their constraint."""
        return [f"{counted(len(self.terms), 'control')} with positive weights that sum to 1"]

    def prior_in_words(self) -> str:
        """The softmax."""
        return f"exp(z[j])/sum(exp(z)), z[j] ~ norm(loc=0, scale={self.shape:.3g})"

    def draw(self, unit: Floats, count: int, rng: np.random.Generator) -> Floats:
        """Weights (count, P) from the prior."""
        return softmax(self.shape * rng.standard_normal((count, unit.size)), axis=1)

    def in_pymc(self, unit: Floats) -> tuple[Any, Any]:
        """Given the scores the weights are known, so they have no SD."""
        from bayesits.sampling.libraries import pm, pt

        parts = pt.exp(self.shape * pm.Normal(f"{RAW}weight_scores", shape=unit.size))
        return parts / parts.sum(), None


KINDS: dict[str, type[Controls]] = {"shrunk": SparseControls, "simplex": SimplexControls}
