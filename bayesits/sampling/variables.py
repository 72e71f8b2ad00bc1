"""Priors as PyMC variables. Importing this module imports PyMC."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from bayesits.errors import DataError, listing
from bayesits.sampling.libraries import pm, pt
from bayesits.sampling.priors import Prior

# The standard member of each scipy family, as a PyMC class and its arguments.
_STANDARD: dict[str, Callable[..., tuple[Any, dict[str, float]]]] = {
    "beta": lambda a, b: (pm.Beta, {"alpha": a, "beta": b}),
    "cauchy": lambda: (pm.Cauchy, {"alpha": 0, "beta": 1}),
    "expon": lambda: (pm.Exponential, {"lam": 1}),
    "exponnorm": lambda k: (pm.ExGaussian, {"mu": 0, "sigma": 1, "nu": k}),
    "gamma": lambda a: (pm.Gamma, {"alpha": a, "beta": 1}),
    "gumbel_r": lambda: (pm.Gumbel, {"mu": 0, "beta": 1}),
    "halfcauchy": lambda: (pm.HalfCauchy, {"beta": 1}),
    "halfnorm": lambda: (pm.HalfNormal, {"sigma": 1}),
    "invgamma": lambda a: (pm.InverseGamma, {"alpha": a, "beta": 1}),
    "jf_skew_t": lambda a, b: (pm.SkewStudentT, {"a": a, "b": b, "mu": 0, "sigma": 1}),
    "laplace": lambda: (pm.Laplace, {"mu": 0, "b": 1}),
    "logistic": lambda: (pm.Logistic, {"mu": 0, "s": 1}),
    "lognorm": lambda s: (pm.LogNormal, {"mu": 0, "sigma": s}),
    "moyal": lambda: (pm.Moyal, {"mu": 0, "sigma": 1}),
    "norm": lambda: (pm.Normal, {"mu": 0, "sigma": 1}),
    "pareto": lambda b: (pm.Pareto, {"alpha": b, "m": 1}),
    "skewnorm": lambda a: (pm.SkewNormal, {"mu": 0, "sigma": 1, "alpha": a}),
    "t": lambda df: (pm.StudentT, {"nu": df, "mu": 0, "sigma": 1}),
    "triang": lambda c: (pm.Triangular, {"lower": 0, "c": c, "upper": 1}),
    "truncnorm": lambda a, b: (pm.Normal, {"mu": 0, "sigma": 1}),  # cut off by `Shape`
    "uniform": lambda: (pm.Uniform, {"lower": 0, "upper": 1}),
    "weibull_min": lambda c: (pm.Weibull, {"alpha": c, "beta": 1}),
}


class Arcsine(pm.distributions.transforms.Transform):  # type: ignore[misc]
    """Sample a correlation, given on (0, 1), as its arcsine with softened ends.

    The information about a correlation is even in its arcsine. In the usual log odds a posterior
    near 1 has a long tail on one side and a cliff on the other, and NUTS mixes slowly or diverges.
    """

    name = "arcsine"
    ndim_supp = 0
    SOFT = 0.04  # the share of the range, at each end, over which the map turns logarithmic
    UNIT = 0.25  # so that initial values, jittered by 1, fall well inside the range

    def _ends(self, value: Any) -> tuple[Any, Any]:
        return (self.UNIT * value + 0.5) / self.SOFT, (self.UNIT * value - 0.5) / self.SOFT

    def _angle(self, value: Any) -> Any:
        low, high = self._ends(value)
        return np.pi * self.SOFT * (pt.softplus(low) - pt.softplus(high))

    def backward(self, value: Any, *inputs: Any) -> Any:
        """From the sampler's real line to (0, 1)."""
        return pt.sin(self._angle(value) / 2) ** 2

    def forward(self, value: Any, *inputs: Any) -> Any:
        """From (0, 1) to the sampler's real line."""
        share = 2 * pt.arcsin(pt.sqrt(value)) / np.pi
        odds = pt.expm1(share / self.SOFT) / -pt.expm1((share - 1) / self.SOFT)
        return (self.SOFT * pt.log(odds) - 0.5) / self.UNIT

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        """The log slope of `backward`."""
        low, high = self._ends(value)
        constant = np.log(np.pi * self.UNIT / 2 * -np.expm1(-1 / self.SOFT))
        sine = pt.sin(self._angle(-pt.abs(value)))
        return constant + pt.log(sine) - pt.softplus(-low) - pt.softplus(high)


def has_match(prior: Prior) -> bool:
    """Whether a prior can be made a PyMC variable."""
    return prior.whole.family in _STANDARD


class Shape(NamedTuple):
    """A prior without its loc and scale: what a compiled model is specific to."""

    family: str
    shapes: tuple[float, ...]
    cut: tuple[float | None, float | None] | None

    @classmethod
    def of(cls, term: str, prior: Prior, low: float = -np.inf, high: float = np.inf) -> "Shape":
        """The shape of a prior that is cut off at `low` and `high`."""
        whole = prior.whole
        if prior.family == "loguniform" and prior.loc >= low and high == np.inf:
            return cls(prior.family, prior.shapes, None)
        if not has_match(prior):
            raise DataError(
                f"priors: PyMC has no match here for the {prior.family} prior on {term!r}. "
                f"Choose from {listing(_STANDARD, 30)}."
            )
        start, end = prior.frozen.support()
        if start >= low and end <= high and whole is prior and prior.family != "truncnorm":
            return cls(prior.family, prior.shapes, None)
        lower, upper = ((x - prior.loc) / prior.scale for x in (max(start, low), min(end, high)))
        cut = (lower if lower > -np.inf else None, upper if upper < np.inf else None)
        return cls(whole.family, whole.shapes, cut)

    def variable(self, name: str, *, correlation: bool = False, **size: Any) -> Any:
        """Add the standard variable to the current model; `size` is its shape= or dims=."""
        if self.family == "loguniform":
            return pt.exp(pm.Uniform(name, *np.log(self.shapes), **size))
        kind, arguments = _STANDARD[self.family](*self.shapes)
        if correlation and self.cut is None and self.family in ("beta", "uniform", "triang"):
            return kind(name, **arguments, **size, default_transform=Arcsine())
        if self.cut is None:
            return kind(name, **arguments, **size)
        lower, upper = self.cut
        if kind is pm.Normal:
            return pm.Truncated(name, kind.dist(**arguments), lower=lower, upper=upper, **size)

        # pm.Truncated can start on a limit or outside the two, and cannot draw from a half t.
        whole = Prior(self.family, self.shapes, 0.0, 1.0)
        limits = (-np.inf if lower is None else lower, np.inf if upper is None else upper)
        below, above = whole.frozen.cdf(limits)
        median = whole.frozen.ppf((below + above) / 2)
        return pm.CustomDist(
            name,
            logp=lambda value: self.log_density(value) - np.log(above - below),
            random=lambda rng, size: whole.draw(size, *limits, rng),
            support_point=lambda rv, size: pt.full_like(rv, median),
            default_transform=pm.distributions.transforms.Interval(lower, upper),
            class_name="Truncated",
            **size,
        )

    def log_density(self, value: Any) -> Any:
        """Of the standard variable, up to a constant."""
        if self.family == "loguniform":
            return pm.logp(pm.Uniform.dist(*self.shapes), value) - pt.log(pt.abs(value))
        kind, arguments = _STANDARD[self.family](*self.shapes)
        lower, upper = self.cut or (None, None)
        inside = (value >= (-np.inf if lower is None else lower)) & (
            value <= (np.inf if upper is None else upper)
        )
        return pt.switch(inside, pm.logp(kind.dist(**arguments), value), -np.inf)

    def normal_spread(self, name: str, **size: Any) -> Any:
        """The random SD that makes a normal into this family, one of NORMAL_MIXTURES."""
        if self.family == "norm":
            return pt.ones(size.get("shape", ()))
        if self.family == "laplace":
            return pt.sqrt(pm.Exponential(name, lam=0.5, **size))
        df = self.shapes[0] if self.shapes else 1.0
        return 1 / pt.sqrt(pm.Gamma(name, alpha=df / 2, beta=df / 2, **size))


def scored(name: str, precision: Any, pull: Any, **shape: Any) -> Any:
    """A standard normal variable, sampled as its score under a rough normal likelihood.

    `pull` is that likelihood's precision times its mean.
    """
    spread = (1 + precision) ** -0.5
    centre = pull * spread**2
    return centre + spread * pm.Normal(name, -centre / spread, 1 / spread, **shape)


def by_shape(name: str, shapes: Sequence[Shape], make: Callable[..., Any], **options: Any) -> Any:
    """A vector with an entry for each shape, from one variable for each distinct shape.

    `make` is `Shape.variable` or `Shape.normal_spread`.
    """
    groups = {
        shape: np.flatnonzero([s == shape for s in shapes]) for shape in dict.fromkeys(shapes)
    }
    parts = [
        make(shape, f"{name}_{i}" if i else name, shape=own.size, **options)
        for i, (shape, own) in enumerate(groups.items())
    ]
    order = np.argsort(np.concatenate(list(groups.values())))
    return parts[0] if len(parts) == 1 else pt.concatenate(parts)[order]


def standard_vector(
    name: str,
    priors: Sequence[Prior],
    bounds: tuple[float, float] = (-np.inf, np.inf),
    **options: Any,
) -> Any:
    """A vector with the standard member of each prior, cut off at the bounds."""
    term = name.rpartition("::")[2]
    return by_shape(
        name, [Shape.of(term, prior, *bounds) for prior in priors], Shape.variable, **options
    )


def priors_vector(
    name: str, priors: Sequence[Prior], bounds: tuple[float, float], **options: Any
) -> Any:
    """A vector with these priors."""
    loc, scale = np.array([(prior.loc, prior.scale) for prior in priors]).T
    return loc + scale * standard_vector(name, priors, bounds, **options)
