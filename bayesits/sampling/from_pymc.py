"""A PyMC distribution as the same one in scipy.stats, which every engine takes and a file holds.

Importing this module imports PyMC.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import stats

from bayesits.errors import DataError, listing
from bayesits.kernels.jit import Floats
from bayesits.sampling.libraries import pm, pt, pytensor
from bayesits.sampling.truncated import Truncated

# By the name of its random variable: PyMC's name for it, and from its parameters to scipy's shapes,
# loc and scale.
_EQUIVALENTS: dict[str, tuple[str, Any, Callable[..., tuple[float, ...]]]] = {
    "beta": ("Beta", stats.beta, lambda a, b: (a, b, 0, 1)),
    "cauchy": ("Cauchy", stats.cauchy, lambda loc, scale: (loc, scale)),
    "exgaussian": ("ExGaussian", stats.exponnorm, lambda loc, sd, nu: (nu / sd, loc, sd)),
    "exponential": ("Exponential", stats.expon, lambda scale: (0, scale)),
    "gamma": ("Gamma", stats.gamma, lambda a, scale: (a, 0, scale)),
    "gumbel": ("Gumbel", stats.gumbel_r, lambda loc, scale: (loc, scale)),
    "halfcauchy": ("HalfCauchy", stats.halfcauchy, lambda scale: (0, scale)),
    "halfnormal": ("HalfNormal", stats.halfnorm, lambda loc, scale: (loc, scale)),
    "halfstudentt": ("HalfStudentT", stats.t, lambda df, scale: (df, 0, scale)),
    "invgamma": ("InverseGamma", stats.invgamma, lambda a, scale: (a, 0, scale)),
    "laplace": ("Laplace", stats.laplace, lambda loc, scale: (loc, scale)),
    "logistic": ("Logistic", stats.logistic, lambda loc, scale: (loc, scale)),
    "lognormal": ("LogNormal", stats.lognorm, lambda mu, sigma: (sigma, 0, np.exp(mu))),
    "moyal": ("Moyal", stats.moyal, lambda loc, scale: (loc, scale)),
    "normal": ("Normal", stats.norm, lambda loc, scale: (loc, scale)),
    "pareto": ("Pareto", stats.pareto, lambda b, scale: (b, 0, scale)),
    "skewnormal": ("SkewNormal", stats.skewnorm, lambda loc, scale, a: (a, loc, scale)),
    "skewstudentt": ("SkewStudentT", stats.jf_skew_t, lambda a, b, loc, scale: (a, b, loc, scale)),
    "t": ("StudentT", stats.t, lambda df, loc, scale: (df, loc, scale)),
    "triangular": ("Triangular", stats.triang, lambda a, c, b: ((c - a) / (b - a), a, b - a)),
    "truncated_normal": (
        "TruncatedNormal",
        stats.truncnorm,
        lambda loc, scale, a, b: ((a - loc) / scale, (b - loc) / scale, loc, scale),
    ),
    "uniform": ("Uniform", stats.uniform, lambda a, b: (a, b - a)),
    "weibull": ("Weibull", stats.weibull_min, lambda c, scale: (c, 0, scale)),
}


def scipy_form(term: str, variable: Any) -> Any:
    """The frozen equivalent of `pm.X.dist(...)`, which may be truncated, shifted and stretched."""
    if variable.ndim:
        raise DataError(
            f"priors: the distribution for {term!r} is a vector. Give one number for each of its "
            "parameters. A bare name covers all of its brackets, and a full name sets one."
        )
    variable, shift, factor = _unwrapped(term, variable)
    op = variable.owner.op
    base = getattr(op, "base_rv_op", op)  # which pm.Truncated has
    if getattr(base, "name", None) not in _EQUIVALENTS or not factor > 0:
        raise _unknown(term)
    if base is op:
        given, limits = op.dist_params(variable.owner), [-np.inf, np.inf]
    else:
        *given, lower, upper = (each for each in variable.owner.inputs if _is_scalar(each))
        limits = [_number(term, lower), _number(term, upper)]
    if base.name == "halfstudentt":
        limits[0] = max(limits[0], 0)
    _, family, converted = _EQUIVALENTS[base.name]
    with np.errstate(all="ignore"):  # invalid parameters are refused with scipy's own
        *shapes, loc, scale = converted(*(np.float64(_number(term, each)) for each in given))
    frozen = family(*shapes, loc=shift + factor * loc, scale=factor * scale)
    if np.isinf(limits).all() or np.isnan(frozen.median()):
        return frozen
    return Truncated(frozen, *(shift + factor * limit for limit in limits))


def densities(term: str, variable: Any, values: Floats) -> Floats:
    """The density, or the probability, of any PyMC distribution of one number at some values."""
    try:
        return np.exp(pm.logp(variable, values).eval(mode="FAST_COMPILE"))
    except (NotImplementedError, ValueError, TypeError) as error:
        raise DataError(
            f"priors: PyMC finds no density for the prior of {term!r} ({error}). Give a "
            "distribution of one number, such as pm.Normal.dist(0, 3)."
        ) from None


def is_random(variable: Any, given: Sequence[Any] = ()) -> bool:
    """Whether an expression has a random variable in it, other than those given."""
    inputs = pytensor.graph.graph_inputs([variable], given)
    return any(isinstance(each.type, pt.random.type.RandomType) for each in inputs)


def _unwrapped(term: str, variable: Any) -> tuple[Any, float, float]:
    """The random variable in `shift + factor * variable`, with that shift and that factor."""
    if not is_random(variable):
        raise _unknown(term)
    node = variable.owner
    operation = type(getattr(node.op, "scalar_op", None)).__name__
    if operation not in ("Add", "Sub", "Mul", "TrueDiv") or len(node.inputs) != 2:
        return variable, 0.0, 1.0
    first, second = node.inputs
    if operation in ("Add", "Mul") and is_random(second):
        first, second = second, first
    (inner, shift, factor), number = _unwrapped(term, first), _number(term, second)
    if operation in ("Add", "Sub"):
        return inner, shift + (number if operation == "Add" else -number), factor
    number = number if operation == "Mul" else 1 / number
    return inner, shift * number, factor * number


def _is_scalar(variable: Any) -> bool:
    return isinstance(variable.type, pt.TensorType) and variable.ndim == 0


def _number(term: str, parameter: Any) -> float:
    if is_random(parameter):
        raise _unknown(term)
    return float(parameter.eval(mode="FAST_COMPILE"))


def _unknown(term: str) -> DataError:
    names = listing([name for name, _, _ in _EQUIVALENTS.values()], 30)
    return DataError(
        f"priors: this PyMC distribution cannot be the prior of {term!r}. Give one of {names}, "
        "with fixed numbers as its parameters; it may be truncated, shifted, or multiplied by a "
        "positive number. For any other, add your own variable to study.to_pymc(), put it in the "
        "term's place with pm.do, and pass the draws to fit_from."
    )
