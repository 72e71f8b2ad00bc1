"""Ratings: ordered categories, which a latent variable falls into between cut points."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy.special import log_expit, logit

from bayesits.errors import DataError, choices, listing, whole_number
from bayesits.kernels.jit import Floats
from bayesits.kernels.series import latent, quasi
from bayesits.kernels.series.shapes import FAR
from bayesits.model.mean import Scale
from bayesits.model.outcomes import FAMILIES, DiscreteFamily, Family, family_of, logit_normal_mean
from bayesits.results.terms import POSITIVE, Term
from bayesits.sampling.priors import Prior
from bayesits.tables.phases import label

ORDINAL = "ordinal"
SPACING = Prior("expon", (), 0.0, 2.0)  # nearly flat where the data can tell: a rare rating is thin
MOST_RATINGS = 30


@dataclass(frozen=True)
class Ordinal(DiscreteFamily):
    """The cumulative logit: P(rating above the k-th) = expit(eta - cut_k).

    Outcomes are the ratings' places, from 0. The middle of the scale lies at 0, so that the
    intercept is free, and each inner rating's `spacing` is the distance between its two cut points.
    """

    name: ClassVar[str] = ORDINAL
    code, link, ratio = latent.ORDINAL, quasi.LOGIT, "odds ratio"
    ratings: tuple[str, ...] = ()  # from the lowest

    @cached_property
    def terms(self) -> tuple[Term, ...]:  # type: ignore[override]
        """The spacing of each rating but the lowest and the highest."""
        inner = self.ratings[1:-1]
        return tuple(Term("spacing", "shape", "rating", own, bounds=POSITIVE) for own in inner)

    @property
    def default_priors(self) -> Mapping[str, Prior]:  # type: ignore[override]
        """The same for each spacing."""
        return {term.name: SPACING for term in self.terms}

    @property
    def usual_size(self) -> int:
        """The highest place. Rough fits and checks take a place as successes out of so many."""
        return len(self.ratings) - 1

    @cached_property
    def scores(self) -> Floats:
        """What a mean rating is taken of: the ratings, if they are numbers; else 1, 2..."""
        try:
            return np.array(self.ratings, float)
        except ValueError:
            return np.arange(1, len(self.ratings) + 1, dtype=float)

    @cached_property
    def from_spacings(self) -> Floats:
        """The matrix (K - 1, K - 2) that takes the spacings to the cut points."""
        sums = np.tri(self.usual_size, len(self.terms), -1)
        return np.asarray(sums - self.middle @ sums)

    @cached_property
    def middle(self) -> Floats:
        """The weights (K - 1,) that give the middle cut point, or the mean of the middle two."""
        count = self.usual_size
        return np.bincount([(count - 1) // 2, count // 2], minlength=count) / 2

    def cut_points(self, values: Any) -> Floats:
        """The cut points (K - 1, S), for S values of the spacings. Two ratings have one, at 0."""
        if not self.terms:
            return np.zeros((1, 1))
        return self.from_spacings @ np.array([values[term.name] for term in self.terms])

    def rough_cut_points(self, y: Floats) -> Floats:
        """Those (K - 1,) of the ratings' shares, widened since effects and noise blur them."""
        counts = np.bincount(y.astype(int), minlength=len(self.ratings)) + 0.5
        cuts = 1.4 * logit(counts.cumsum()[:-1] / counts.sum())
        return np.asarray(cuts - self.middle @ cuts)

    def rough_outcomes(self, y: Floats, cuts: Floats) -> tuple[Floats, Floats]:
        """Normal outcomes on the latent scale that stand in for ratings, and their variances."""
        edges, places = np.r_[cuts[0] - 3, cuts, cuts[-1] + 3], y.astype(int)
        return (edges[places] + edges[places + 1]) / 2, np.full(y.size, 3.5)

    def scale(self, ys: Sequence[Floats], sizes: Sequence[Floats], column_sd: Any) -> Scale:
        """From each unit's share of ratings above the middle of the scale."""
        above = [(np.sign(y - self.usual_size / 2) + 1) / 2 for y in ys]
        return super().scale(above, [np.ones(len(y)) for y in ys], column_sd)

    def linked(self, share: Any) -> Any:
        """The log odds of a chance."""
        return logit(share)

    def above(self, eta: Floats, sd: Any, values: Any) -> Floats:
        """The chance (K - 1, n, S) of a rating above each, averaged over latent noise of an SD."""
        return np.array([logit_normal_mean(eta - cut, sd) for cut in self.cut_points(values)])

    def expected(self, eta: Floats, sd: Any, values: Any) -> Floats:
        """The mean of the ratings' `scores`."""
        return self.scores[0] + np.tensordot(np.diff(self.scores), self.above(eta, sd, values), 1)

    def simulate(self, eta: Floats, size: Any, values: Any, rng: np.random.Generator) -> Floats:
        """Places (n, S): how many cut points a logistic variable around eta lies above."""
        felt = eta + rng.logistic(size=eta.shape)
        return np.asarray(sum(felt > cut for cut in self.cut_points(values)), float)

    def log_likelihood(self, y: Floats, size: Floats, eta: Floats, values: Any) -> Floats:
        """The log probability of places (n, 1), given eta (..., n, S)."""
        edges = np.pad(self.cut_points(values), [(1, 1), (0, 0)], constant_values=(-FAR, FAR))
        low, high = (edges[y[:, 0].astype(int) + side] for side in (0, 1))
        return log_expit(eta - low) + log_expit(high - eta) + np.log(-np.expm1(low - high))

    def in_pymc(self, eta: Any, size: Floats, values: Any) -> tuple[Any, dict[str, Any]]:
        """PyMC's class for the outcomes, and its arguments."""
        from bayesits.sampling.libraries import pm, pt

        each = zip(self.terms, self.from_spacings.T, strict=True)
        cuts = sum((values[term.name] * own for term, own in each), pt.zeros(self.usual_size))
        return pm.OrderedLogistic, {"eta": eta, "cutpoints": cuts, "compute_p": False}

    def formula(self, size_name: str | None) -> list[str]:
        """The chances of the ratings."""
        return [
            f"P(y_t above a rating) = 1/(1 + exp(its cut point - eta_t)), for "
            f"{' < '.join(self.ratings)}",
            "The cut points lie a rating's spacing apart, with 0 in the middle of the scale.",
        ]

    def in_words(self, noise: str) -> str:
        """A sentence that names the model, and the noise on the latent scale."""
        return f"The Bayesian model had proportional odds, with {noise} noise on the latent scale."


def ordinal(ratings: Sequence[str]) -> Ordinal:
    """The family of these ratings, from the lowest, once they are checked."""
    if len(set(ratings)) < len(ratings) or not 2 <= len(ratings) <= MOST_RATINGS:
        raise DataError(
            f"ratings: got {len(ratings)}, of which {len(set(ratings))} differ. Give 2 to "
            f"{MOST_RATINGS} different ones; for a finer scale, use family='normal'."
        )
    numbers = pd.to_numeric(pd.Series(ratings), errors="coerce")
    if numbers.notna().all() and not numbers.is_monotonic_increasing:
        raise DataError(
            f"ratings: the numbers {listing(ratings, 8)} do not rise. List them from the lowest; "
            "if low is good, an improvement is then a negative effect."
        )
    return Ordinal(tuple(ratings))


def _listed(ratings: Any) -> list[str]:
    """Check `ratings=`: a list from the lowest, or how many there are from 1 up."""
    if isinstance(ratings, str | set | Mapping):
        raise DataError(
            f"ratings: got {ratings!r}. List them from the lowest, as ['none', 'mild', 'severe']."
        )
    count = None if isinstance(ratings, Iterable) else whole_number("ratings", ratings, 2)
    return [label(own) for own in (ratings if count is None else range(1, count + 1))]


def refuse_beside_ratings(**given: object) -> None:
    """Refuse the arguments that ratings do not go with."""
    for argument, value in given.items():
        if value is not None and value is not False:
            raise DataError(f"{argument}: it does not go with family 'ordinal'. Leave it out.")


def series_family(name: object, ratings: Any, exposure: Any, trials: Any) -> tuple[Family, Any]:
    """`family_of` for a series, which may be of ratings too. A study's data may yet name those."""
    if name == ORDINAL:
        refuse_beside_ratings(exposure=exposure, trials=trials)
        return Ordinal() if ratings is None else ordinal(_listed(ratings)), None
    if not isinstance(name, str) or name not in FAMILIES:
        raise DataError(f"family: got {name!r}. {choices(name, [*FAMILIES, ORDINAL])}")
    if ratings is not None:
        raise DataError(f"ratings: family {name!r} has none. Use them with family='ordinal'.")
    return family_of(name, exposure, trials)
