"""A prior comes from scipy.stats or from PyMC. This is its form that prints, saves and hashes."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np

from bayesits.errors import DataError, choices

NORMAL_MIXTURES = ("norm", "t", "cauchy", "laplace")
TRUNCATED = "truncated_"  # before a family's name; its last two shapes are then its limits


def is_distribution(value: object) -> bool:
    """Whether this is a frozen scipy.stats distribution."""
    return all(hasattr(value, name) for name in ("dist", "args", "kwds", "rvs"))


def is_pymc(value: object) -> bool:
    """Whether this is a PyMC distribution, or any other expression of PyTensor's."""
    return type(value).__module__.startswith("pytensor.") and hasattr(value, "owner")


def by_term(priors: Mapping[str, Any] | None, known: Collection[str]) -> Mapping[str, Any]:
    """Check that `priors=` is a dict of names that the model knows."""
    priors = {} if priors is None else priors
    if not isinstance(priors, Mapping):
        raise DataError("priors: give a dict, such as {'level_change': scipy.stats.norm(0, 2)}.")
    for name in priors:
        if name not in known:
            raise DataError(f"priors: the model has no term {name!r}. {choices(name, known)}")
    return priors


@dataclass(frozen=True)
class Prior:
    """loc + scale times the standard member of a scipy.stats family."""

    family: str
    shapes: tuple[float, ...]
    loc: float
    scale: float

    @classmethod
    def of(cls, term: str, frozen: Any, low: float = -np.inf, high: float = np.inf) -> "Prior":
        """Check a user's prior for a term that lies between `low` and `high`."""
        from scipy import stats

        from bayesits.sampling.truncated import Truncated

        if is_pymc(frozen):
            from bayesits.sampling.from_pymc import scipy_form

            frozen = scipy_form(term, frozen)
        if isinstance(frozen, Truncated):
            whole = cls.of(term, frozen.whole, max(low, frozen.a), min(high, frozen.b))
            limits = (float(limit - whole.loc) / whole.scale for limit in (frozen.a, frozen.b))
            return cls(TRUNCATED + whole.family, (*whole.shapes, *limits), whole.loc, whole.scale)
        family = getattr(frozen.dist, "name", "") if is_distribution(frozen) else ""
        if not isinstance(getattr(stats, family, None), stats.rv_continuous):
            raise DataError(
                f"priors: got a {type(frozen).__name__} for {term!r}. Give a named, continuous, "
                "frozen scipy.stats distribution, such as scipy.stats.norm(0, 2), or one of "
                "PyMC's, such as pm.Normal.dist(0, 2)."
            )
        names = [*(frozen.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
        given = {"loc": 0, "scale": 1, **dict(zip(names, frozen.args, strict=False)), **frozen.kwds}
        single = all(np.ndim(value) == 0 for value in given.values())
        if not single or not np.isfinite([given["loc"], given["scale"], frozen.median()]).all():
            raise DataError(
                f"priors: the {family} prior for {term!r} has invalid parameters {given}. Give "
                "one finite number for each, with a positive scale."
            )
        if not frozen.cdf(high) - frozen.cdf(low) > 1e-3:
            raise DataError(
                f"priors: the prior for {term!r} has next to no mass between {low:g} and "
                f"{high:g}, where {term} must lie. Give one that has."
            )
        *shapes, loc, scale = (float(given[name]) for name in names)
        return cls(family, tuple(shapes), loc, scale)

    @property
    def whole(self) -> "Prior":
        """The prior before any truncation."""
        if not self.family.startswith(TRUNCATED):
            return self
        return Prior(self.family.removeprefix(TRUNCATED), self.shapes[:-2], self.loc, self.scale)

    @property
    def frozen(self) -> Any:
        """The scipy.stats distribution."""
        from scipy import stats

        from bayesits.sampling.truncated import Truncated

        if self.whole is not self:
            limits = (self.loc + self.scale * limit for limit in self.shapes[-2:])
            return Truncated(self.whole.frozen, *limits)
        return getattr(stats, self.family)(*self.shapes, loc=self.loc, scale=self.scale)

    def draw(self, size: int, low: float, high: float, rng: np.random.Generator) -> np.ndarray:
        """Draws, cut off at `low` and `high`."""
        frozen = self.frozen
        return np.asarray(frozen.ppf(rng.uniform(frozen.cdf(low), frozen.cdf(high), size)))

    def __str__(self) -> str:
        if self.whole is not self:
            return "{} within ({:.4g}, {:.4g})".format(self.whole, *self.frozen.support())
        shapes = [f"{shape:.4g}" for shape in self.shapes]
        loc = [f"loc={self.loc:.4g}"] if self.loc or self.family == "norm" else []
        return f"{self.family}({', '.join([*shapes, *loc, f'scale={self.scale:.4g}'])})"


def saved_priors(given: Mapping[str, Prior]) -> dict[str, tuple[Any, ...]]:
    """Priors by term, as a file holds them."""
    return {name: astuple(prior) for name, prior in given.items()}


def restored_priors(saved: Mapping[str, Sequence[Any]]) -> dict[str, Prior]:
    """The inverse of `saved_priors`."""
    return {
        name: Prior(family, tuple(shapes), loc, scale)
        for name, (family, shapes, loc, scale) in saved.items()
    }
