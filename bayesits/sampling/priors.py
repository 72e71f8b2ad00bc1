"""A prior is a frozen scipy.stats distribution. This is its form that prints, saves and hashes."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesits.errors import DataError, choices

NORMAL_MIXTURES = ("norm", "t", "cauchy", "laplace")


def is_distribution(value: object) -> bool:
    """Whether this is a frozen scipy.stats distribution."""
    return all(hasattr(value, name) for name in ("dist", "args", "kwds", "rvs"))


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

        family = getattr(frozen.dist, "name", "") if is_distribution(frozen) else ""
        if not isinstance(getattr(stats, family, None), stats.rv_continuous):
            raise DataError(
                f"priors: got a {type(frozen).__name__} for {term!r}. Give a named, continuous, "
                "frozen scipy.stats distribution, such as scipy.stats.norm(0, 2)."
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

    @classmethod
    def restored(cls, saved: Sequence[Any]) -> "Prior":
        """From the list of its fields that a file holds."""
        family, shapes, loc, scale = saved
        return cls(family, tuple(shapes), loc, scale)

    @property
    def frozen(self) -> Any:
        """The scipy.stats distribution."""
        from scipy import stats

        return getattr(stats, self.family)(*self.shapes, loc=self.loc, scale=self.scale)

    def draw(self, size: int, low: float, high: float, rng: np.random.Generator) -> np.ndarray:
        """Draws, cut off at `low` and `high`."""
        frozen = self.frozen
        return np.asarray(frozen.ppf(rng.uniform(frozen.cdf(low), frozen.cdf(high), size)))

    def __str__(self) -> str:
        shapes = [f"{shape:.4g}" for shape in self.shapes]
        loc = [f"loc={self.loc:.4g}"] if self.loc or self.family == "norm" else []
        return f"{self.family}({', '.join([*shapes, *loc, f'scale={self.scale:.4g}'])})"
