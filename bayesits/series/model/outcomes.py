"""The kinds of outcome, and the arrays that every method of one series works on."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy.special import expit, logit

from bayesits.errors import DataError, choices
from bayesits.kernels.jit import Floats, Ints
from bayesits.kernels.series import ar1, latent, quasi
from bayesits.results.terms import Term
from bayesits.series.model import regressors

MOST_MEAN = 1e15  # of a simulated count

Routine = TypeVar("Routine")


@dataclass(frozen=True)
class Family:
    """How outcomes scatter around the model's line."""

    name: str
    code: int
    link: int = quasi.IDENTITY
    shape: str | None = None  # its term beyond rho and sigma
    size: str | None = None  # the argument that says what each outcome is out of
    ratio: str | None = None  # what the exponential of an effect is

    @property
    def discrete(self) -> bool:
        """Whether the AR(1) noise is latent, on the scale of a link."""
        return self.link != quasi.IDENTITY

    @property
    def noise(self) -> tuple[Term, ...]:
        """The terms that follow the coefficients."""
        return (*regressors.NOISE, *([Term(self.shape, "noise")] if self.shape else []))

    def methods(self, routines: Mapping[str, Routine], pooled: bool) -> dict[str, Routine]:
        """Each method's routine, the default first: the one table for studies and designs."""
        names = {"bayes": "latent", "nuts": "latent"}
        if self.code == latent.NORMAL and not pooled:
            names = {"bayes": "bayes", "nuts": "nuts", "exact": "exact"}
        names["wald"] = "quasi" if self.discrete else "wald"
        if not pooled and self.discrete:
            names["bootstrap"] = "scores"
        elif not pooled:
            names["bootstrap"] = "parametric" if self.code == latent.NORMAL else "semiparametric"
            names["semiparametric"] = "semiparametric"
        names |= {"quasi": "quasi", "hac": "hac"}
        return {name: routines[routine] for name, routine in names.items()}

    def linked(self, share: Any) -> Any:
        """A mean for one unit of size, on the link scale."""
        return {quasi.LOG: np.log, quasi.LOGIT: logit}.get(self.link, np.asarray)(share)

    def mean(self, eta: Floats, sd: Any = 0.0) -> Floats:
        """The inverse of `linked`, averaged over normal noise of an SD on the link scale."""
        if self.link != quasi.LOGIT:
            return np.exp((eta + sd**2 / 2).clip(None, 600)) if self.discrete else eta
        if not np.any(sd):
            return expit(eta)
        # The trapezoid rule, unlike Gauss's, stays accurate where a large SD makes this a step.
        nodes = np.linspace(-6, 6, 49)
        weights = np.exp(-(nodes**2) / 2) / np.exp(-(nodes**2) / 2).sum()
        return np.asarray(sum(w * expit(eta + sd * z) for z, w in zip(nodes, weights, strict=True)))

    def outcomes(self, eta: Floats, size: Any, shape: Any, rng: np.random.Generator) -> Floats:
        """Draws (n, L) around a linear predictor that has its AR(1) noise."""
        if self.link == quasi.LOGIT:
            return rng.binomial(np.asarray(size, np.int64), expit(eta)).astype(float)
        if not self.discrete:
            return eta
        mean = size * self.mean(eta)
        if self.shape is not None:
            mean *= rng.gamma(1 / np.maximum(shape, 1e-12), np.maximum(shape, 1e-12), eta.shape)
        return rng.poisson(mean.clip(0, MOST_MEAN)).astype(float)


FAMILIES = {
    family.name: family
    for family in [
        Family("normal", latent.NORMAL),
        Family("student_t", latent.STUDENT, shape="df"),
        Family("poisson", latent.POISSON, quasi.LOG, None, "exposure", "rate ratio"),
        Family(
            "negative_binomial",
            latent.NEGATIVE_BINOMIAL,
            quasi.LOG,
            "overdispersion",
            "exposure",
            "rate ratio",
        ),
        Family("binomial", latent.BINOMIAL, quasi.LOGIT, None, "trials", "odds ratio"),
    ]
}
NORMAL = FAMILIES["normal"]


def family_of(name: object, exposure: object, trials: object) -> tuple[Family, Any]:
    """Check `family=`, and give it with whichever of `exposure=` and `trials=` it takes."""
    if not isinstance(name, str) or name not in FAMILIES:
        raise DataError(f"family: got {name!r}. {choices(name, FAMILIES)}")
    given = {"exposure": exposure, "trials": trials}
    for argument, value in given.items():
        if value is not None and argument != FAMILIES[name].size:
            takers = " or ".join(repr(f.name) for f in FAMILIES.values() if f.size == argument)
            raise DataError(f"{argument}: family {name!r} has none. Use it with family={takers}.")
    return FAMILIES[name], given.get(str(FAMILIES[name].size))


class Observations(NamedTuple):
    """The observed rows of a series. A control's follow, after an endless gap."""

    family: Family
    x: Floats
    ticks: Ints
    y: Floats
    size: Floats  # the exposure or the trials, or 1

    def take(self, rows: Any) -> "Observations":
        """Some of the rows."""
        return Observations(self.family, *(np.ascontiguousarray(part[rows]) for part in self[1:]))

    def with_columns(self, x: Floats) -> "Observations":
        """The same rows with other regressors."""
        return self._replace(x=np.ascontiguousarray(x))

    def centred(self) -> "Observations":
        """With every regressor but the first less its mean."""
        return self.with_columns(self.x - regressors.centre_of(self.x))

    def glm(self, offset: Floats | None = None) -> quasi.Glm:
        """The fit that takes the rows as independent."""
        offset = np.zeros(self.y.size) if offset is None else offset
        return quasi.fit(self.family.link, self.x, self.y, self.size, offset)

    def simulate(self, draws: Floats, rng: np.random.Generator) -> Floats:
        """A whole new series (draw, n) for each of the draws of the coefficients and the noise."""
        (n, p), layout = self.x.shape, ar1.lay_out(np.ones((self.y.size, 1)), self.ticks)
        student, size = self.family.shape == "df", (n, len(draws))
        shocks = rng.standard_t(draws[:, -1], size) if student else rng.standard_normal(size)
        noise, rho = np.empty_like(shocks), draws[:, p].clip(-1 + 1e-15, 1 - 1e-15)
        ar1.colour(layout, rho, shocks, noise)
        eta = (draws[:, :p] @ self.x.T).T + draws[:, p + 1] * noise
        return self.family.outcomes(eta, self.size[:, None], draws[:, -1], rng).T
