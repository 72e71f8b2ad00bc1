"""The kinds of outcome: how each scatters around the mean and the noise."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy.special import expit, gammaln, log_expit, logit

from bayesits.common.algebra import centre_of
from bayesits.errors import DataError, choices
from bayesits.kernels.jit import Floats, Ints
from bayesits.kernels.series import latent, quasi
from bayesits.model.mean import Scale
from bayesits.model.timeline import Timeline
from bayesits.results.terms import POSITIVE, Term
from bayesits.sampling.priors import Prior

MOST_MEAN = 1e15  # of a simulated count
WIDTH = 5.0  # of a coefficient's prior, in outcome SDs per SD of its column
LEVEL_WIDTH = 20.0  # wider, since at high rho the true mean can lie far outside the data
LINK_WIDTH, LINK_LEVEL_WIDTH = 1.25, 2.5  # the same on a link scale, which has no unit


@dataclass(frozen=True)
class Family:
    """A normal outcome, which is the mean plus the noise; and the base of the other kinds.

    Throughout, `eta` is that sum, and `values` has the family's own terms by name.
    """

    name: ClassVar[str] = "normal"
    code: ClassVar[int] = latent.NORMAL  # by which the kernels know it
    link: ClassVar[int] = quasi.IDENTITY
    terms: ClassVar[tuple[Term, ...]] = ()
    default_priors: ClassVar[Mapping[str, Prior]] = {}
    size: ClassVar[str | None] = None  # the argument that says what each outcome is out of
    ratio: ClassVar[str | None] = None  # what the exponential of an effect is

    @property
    def discrete(self) -> bool:
        """Whether the noise is latent, on the scale of a link."""
        return self.link != quasi.IDENTITY

    @property
    def usual_size(self) -> int:
        """What each outcome is out of, where the user does not say."""
        return 1

    def scale(self, ys: Sequence[Floats], sizes: Sequence[Floats], column_sd: Any) -> Scale:
        """What default priors are measured in, from each unit's outcomes (n,) or a batch (n, L)."""
        y = np.concatenate(ys)
        sd = y.std(axis=0)
        return Scale(y.mean(axis=0), LEVEL_WIDTH * sd, WIDTH * sd, sd, sd, column_sd)

    def linked(self, share: Any) -> Any:
        """A mean for one unit of size, on the link scale."""
        return np.asarray(share)

    def rough_share(self, y: Any, size: Any) -> Any:
        """Counts or successes for one unit of size, moved off the ends so that a link is finite."""
        return (y + 0.5) / (size + (self.link == quasi.LOGIT))

    def mean(self, eta: Floats, sd: Any = 0.0) -> Floats:
        """The inverse of `linked`, averaged over normal noise of an SD on the link scale."""
        return eta

    def innovations(self, values: Any, shape: tuple[int, int], rng: np.random.Generator) -> Floats:
        """Draws (n, S) of the noise's z."""
        return rng.standard_normal(shape)

    def simulate(self, eta: Floats, size: Any, values: Any, rng: np.random.Generator) -> Floats:
        """Outcomes (n, S), given eta."""
        return eta

    def degrees_of_freedom(self, values: Any) -> tuple[Any, ...]:
        """Those of the noise's z, if it is Student's t; else nothing."""
        return ()

    def formula(self, size_name: str | None) -> list[str]:
        """Its line in the equations that a study prints, if it needs one."""
        return []

    @property
    def innovations_formula(self) -> str:
        """The distribution of the noise's z, as a study prints it."""
        return "Normal(0, sigma)"

    def in_words(self, noise: str) -> str:
        """A sentence for a methods paragraph, given an adjective for the noise."""
        return f"The Bayesian model's errors were {noise}."


class StudentT(Family):
    """A continuous outcome whose noise has heavy-tailed innovations."""

    name, code = "student_t", latent.STUDENT
    terms = (Term("df", "noise", bounds=POSITIVE),)
    default_priors: ClassVar = {"df": Prior("gamma", (2.0,), 1.0, 10.0)}

    def innovations(self, values: Any, shape: tuple[int, int], rng: np.random.Generator) -> Floats:
        """Draws (n, S) of Student's t."""
        return rng.standard_t(values["df"], shape)

    def degrees_of_freedom(self, values: Any) -> tuple[Any, ...]:
        """The term df."""
        return (values["df"],)

    @property
    def innovations_formula(self) -> str:
        """Student's t, of which sigma is the scale."""
        return "StudentT(df, 0, sigma)"

    def in_words(self, noise: str) -> str:
        """The normal family's sentence, with the innovations named."""
        return super().in_words(f"{noise}, with Student's t innovations")


class DiscreteFamily(Family, ABC):
    """Outcomes that are drawn given eta, which is then latent, on the scale of a link."""

    def scale(self, ys: Sequence[Floats], sizes: Sequence[Floats], column_sd: Any) -> Scale:
        """On the link scale, from each unit's overall rate."""
        levels = [
            self.linked(self.rough_share(y.sum(axis=0), size.sum()))
            for y, size in zip(ys, sizes, strict=True)
        ]
        apart = np.std(levels, axis=0)
        return Scale(
            np.mean(levels, axis=0), LINK_LEVEL_WIDTH + apart, LINK_WIDTH, 1.0, 1 + apart, column_sd
        )

    @abstractmethod
    def log_likelihood(self, y: Floats, size: Floats, eta: Floats, values: Any) -> Floats:
        """The log probability of outcomes, given eta."""

    @abstractmethod
    def in_pymc(self, eta: Any, size: Floats, values: Any) -> tuple[Any, dict[str, Any]]:
        """PyMC's class for the outcomes, and its arguments."""

    def variable(self, eta: Any, size: Floats, values: Any, **options: Any) -> Any:
        """Add the outcomes to the current PyMC model. `options` has their name and their data."""
        kind, arguments = self.in_pymc(eta, size, values)
        return kind(**arguments, **options)

    def in_words(self, noise: str) -> str:
        """A sentence that names the distribution, and the noise on the link scale."""
        name = self.name.replace("_", " ").replace("poisson", "Poisson")
        return f"The Bayesian model was {name}, with {noise} noise on the link scale."


class Poisson(DiscreteFamily):
    """Counts, with a log link."""

    name, code, link, size, ratio = "poisson", latent.POISSON, quasi.LOG, "exposure", "rate ratio"

    def linked(self, share: Any) -> Any:
        """The logarithm of a rate."""
        return np.log(share)

    def mean(self, eta: Floats, sd: Any = 0.0) -> Floats:
        """The mean of a log-normal rate."""
        return np.exp((eta + sd**2 / 2).clip(None, 600))

    def simulate(self, eta: Floats, size: Any, values: Any, rng: np.random.Generator) -> Floats:
        """Counts (n, S) at the rates exp(eta)."""
        return rng.poisson((size * self.mean(eta)).clip(0, MOST_MEAN)).astype(float)

    def log_likelihood(self, y: Floats, size: Floats, eta: Floats, values: Any) -> Floats:
        """The log probability of outcomes, given eta."""
        return y * (eta + np.log(size)) - size * self.mean(eta) - gammaln(y + 1)

    def in_pymc(self, eta: Any, size: Floats, values: Any) -> tuple[Any, dict[str, Any]]:
        """PyMC's class for the outcomes, and its arguments."""
        from bayesits.sampling.libraries import pm

        return pm.Poisson, {"mu": _pymc_mean(eta, size)}

    def formula(self, size_name: str | None) -> list[str]:
        """The counts' distribution."""
        return [f"y_t ~ Poisson({_times(size_name)}exp(eta_t))"]


class NegativeBinomial(Poisson):
    """Counts whose variance at a mean m is m + overdispersion * m**2."""

    name, code = "negative_binomial", latent.NEGATIVE_BINOMIAL
    terms = (Term("overdispersion", "noise", bounds=POSITIVE),)
    default_priors: ClassVar = {"overdispersion": Prior("gamma", (0.5,), 0.0, 1.0)}

    def simulate(self, eta: Floats, size: Any, values: Any, rng: np.random.Generator) -> Floats:
        """Poisson counts (n, S) whose rates have a gamma factor each."""
        scatter = np.maximum(values["overdispersion"], 1e-12)
        mean = size * self.mean(eta) * rng.gamma(1 / scatter, scatter, eta.shape)
        return rng.poisson(mean.clip(0, MOST_MEAN)).astype(float)

    def log_likelihood(self, y: Floats, size: Floats, eta: Floats, values: Any) -> Floats:
        """The log probability of outcomes, given eta."""
        k = 1 / np.maximum(values["overdispersion"], 1e-8)  # beyond which gammaln loses its digits
        odds = eta + np.log(size / k)
        ways = gammaln(y + k) - gammaln(k) - gammaln(y + 1)
        return ways + y * log_expit(odds) + k * log_expit(-odds)

    def in_pymc(self, eta: Any, size: Floats, values: Any) -> tuple[Any, dict[str, Any]]:
        """PyMC's class for the outcomes, and its arguments."""
        from bayesits.sampling.libraries import pm

        alpha = 1 / values["overdispersion"]
        return pm.NegativeBinomial, {"mu": _pymc_mean(eta, size), "alpha": alpha}

    def formula(self, size_name: str | None) -> list[str]:
        """The counts' distribution, by its mean and its variance."""
        mean = f"{_times(size_name)}exp(eta_t)"
        return [f"y_t ~ NegativeBinomial: mean m = {mean}, variance m + overdispersion*m^2"]


class Binomial(DiscreteFamily):
    """Successes out of some trials, with a logit link."""

    name, code, link, size, ratio = "binomial", latent.BINOMIAL, quasi.LOGIT, "trials", "odds ratio"

    def linked(self, share: Any) -> Any:
        """The log odds of a chance."""
        return logit(share)

    def mean(self, eta: Floats, sd: Any = 0.0) -> Floats:
        """The mean of a logit-normal chance."""
        return logit_normal_mean(eta, sd)

    def simulate(self, eta: Floats, size: Any, values: Any, rng: np.random.Generator) -> Floats:
        """Successes (n, S) at the log odds eta."""
        return rng.binomial(np.asarray(size, np.int64), expit(eta)).astype(float)

    def log_likelihood(self, y: Floats, size: Floats, eta: Floats, values: Any) -> Floats:
        """The log probability of outcomes, given eta."""
        ways = gammaln(size + 1) - gammaln(y + 1) - gammaln(size - y + 1)
        return ways + y * log_expit(eta) + (size - y) * log_expit(-eta)

    def in_pymc(self, eta: Any, size: Floats, values: Any) -> tuple[Any, dict[str, Any]]:
        """PyMC's class for the outcomes, and its arguments."""
        from bayesits.sampling.libraries import pm

        return pm.Binomial, {"n": size.astype(np.int64), "logit_p": eta}

    def formula(self, size_name: str | None) -> list[str]:
        """The successes' distribution."""
        return [f"y_t ~ Binomial({size_name or 1}, 1/(1 + exp(-eta_t)))"]


def logit_normal_mean(eta: Floats, sd: Any) -> Floats:
    """The mean of a chance whose log odds are normal around eta."""
    if not np.any(sd):
        return expit(eta)
    # The trapezoid rule, unlike Gauss's, stays accurate where a large SD makes this a step.
    nodes = np.linspace(-6, 6, 49)
    weights = np.exp(-(nodes**2) / 2) / np.exp(-(nodes**2) / 2).sum()
    return np.asarray(sum(w * expit(eta + sd * z) for z, w in zip(nodes, weights, strict=True)))


def _pymc_mean(eta: Any, size: Floats) -> Any:
    """A count's mean, held where NumPy can still draw from it, as a wide prior needs."""
    from bayesits.sampling.libraries import pt

    return pt.minimum(size * pt.exp(eta), MOST_MEAN)


def _times(size_name: str | None) -> str:
    return "" if size_name is None else f"{size_name}*"


FAMILIES = {kind.name: kind() for kind in (Family, StudentT, Poisson, NegativeBinomial, Binomial)}
NORMAL = FAMILIES["normal"]


def family_of(name: object, exposure: object, trials: object) -> tuple[Family, Any]:
    """Check `family=`, and give it with whichever of `exposure=` and `trials=` it takes."""
    if name == "ordinal":  # which NOf1 and ITS make from their ratings
        raise DataError("family: only NOf1 and ITS take 'ordinal'. For numbers, use 'normal'.")
    if not isinstance(name, str) or name not in FAMILIES:
        raise DataError(f"family: got {name!r}. {choices(name, FAMILIES)}")
    given = {"exposure": exposure, "trials": trials}
    for argument, value in given.items():
        if value is not None and argument != FAMILIES[name].size:
            takers = " or ".join(repr(f.name) for f in FAMILIES.values() if f.size == argument)
            raise DataError(f"{argument}: family {name!r} has none. Use it with family={takers}.")
    return FAMILIES[name], given.get(str(FAMILIES[name].size))


def takes_logarithm(transform: object, family: Family) -> bool:
    """Check `transform=`."""
    if transform is not None and (not isinstance(transform, str) or transform != "log"):
        raise DataError(f"transform: got {transform!r}. {choices(transform, ['log', None])}")
    if transform is not None and family.discrete:
        raise DataError(
            f"transform: family {family.name!r} has its own link, and its effects are ratios "
            "already. Leave transform out."
        )
    return transform is not None


class Observations(NamedTuple):
    """One unit's observed rows, as a regression. A control's follow, after an endless gap."""

    family: Family
    x: Floats
    ticks: Ints
    y: Floats
    size: Floats  # the exposure or the trials, or 1
    offset: Floats  # a known part of the mean, under a link

    @classmethod
    def of(cls, family: Family, rows: Timeline) -> "Observations":
        """Those of a unit's rows that have an outcome."""
        own = rows.observed
        x = np.ascontiguousarray(own.x)
        return cls(family, x, own.ticks, own.y, own.size, np.zeros(own.y.size))

    def take(self, rows: Any) -> "Observations":
        """Some of the rows."""
        return Observations(self.family, *(np.ascontiguousarray(part[rows]) for part in self[1:]))

    def with_columns(self, x: Floats) -> "Observations":
        """The same rows with other regressors."""
        return self._replace(x=np.ascontiguousarray(x))

    def centred(self) -> "Observations":
        """With every regressor but the first less its mean."""
        return self.with_columns(self.x - centre_of(self.x))

    def glm(self, offset: Floats | float = 0.0) -> quasi.Glm:
        """The fit that takes the rows as independent, with any further known part of the mean."""
        return quasi.fit(self.family.link, self.x, self.y, self.size, self.offset + offset)
