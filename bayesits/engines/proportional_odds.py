"""Maximum likelihood for ratings that are taken as independent, as R's `ordinal::clm`."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from bayesits.errors import DataError
from bayesits.kernels.jit import Floats, Ints
from bayesits.kernels.series.quasi import Glm
from bayesits.model.outcomes import LINK_WIDTH, Observations
from bayesits.model.ratings import Ordinal

MOST_STEPS, LONGEST_STEP = 40, 3.0
UNSEEN = 20.0  # how far out the cut point of an end of the scale lies, if nobody gave that rating
NO_FIT = (
    "outcome: the ratings have no fit, since they are all alike or some terms cannot be told "
    "apart. Leave out covariates, the trend or the season, or use 'nuts'."
)


class Fitted(NamedTuple):
    """The coefficients for the columns as given, and after them the spacings."""

    terms: Floats
    covariance: Floats
    glm: Glm  # whose mean and weight are the mean and the variance of each rating's place


def fit(sample: Observations) -> Fitted:
    """Where the conditions' ratings do not overlap, the default priors give it a peak."""
    family, centre = sample.family, sample.x[:, 1:].mean(axis=0)
    assert isinstance(family, Ordinal)
    seen, places = np.unique(sample.y.astype(int), return_inverse=True)
    x, count = sample.x[:, 1:] - centre, seen.size - 1
    if not count or not x.std(axis=0).all():
        raise DataError(NO_FIT)
    found, penalised = _peak(x, places, np.zeros(centre.size)), False
    if found is None:
        found, penalised = _peak(x, places, (x.std(axis=0) / LINK_WIDTH) ** 2), True
    if found is None:
        raise DataError(NO_FIT)
    peak, inverse = found

    # A rating that nobody gave has no width, or at an end of the scale lies far out.
    below = np.searchsorted(seen, np.arange(family.usual_size), "right") - 1
    ends = (seen[0] - np.arange(family.usual_size)).clip(0) * -UNSEEN
    ends += (np.arange(family.usual_size) - seen[-1] + 1).clip(0) * UNSEEN
    of_cuts = np.eye(count, peak.size)[below.clip(0, count - 1)]
    of_slopes = np.eye(centre.size, peak.size, count)
    of_intercept = -family.middle @ of_cuts - centre @ of_slopes
    weights = np.vstack([of_intercept, of_slopes, np.diff(of_cuts, axis=0)])
    terms = weights @ peak + np.r_[-family.middle @ ends, 0 * centre, np.diff(ends)]

    above = expit(x @ peak[count:] - peak[:count, None])
    chances = -np.diff(above, axis=0, prepend=1, append=0)
    mean = seen @ chances
    variance = (seen**2 @ chances - mean**2).clip(1e-9)
    glm = Glm(terms[: 1 + centre.size], inverse, mean, variance, penalised)
    return Fitted(terms, weights @ inverse @ weights.T, glm)


def _peak(x: Floats, places: Ints, penalty: Floats) -> tuple[Floats, Floats] | None:
    """By Newton's method: the cut points and then the slopes, with their covariance."""
    count, shares = int(places.max()), np.bincount(places).cumsum() / places.size
    # Each row's distance from its lower cut point, and from its upper, is linear in the terms.
    low, high = (np.c_[np.eye(count + 2)[places + side, 1:-1], -x] for side in (0, 1))
    has_low, has_high = places > 0, places < count
    terms, prior = np.r_[logit(shares[:-1]), 0 * penalty], np.r_[np.zeros(count), penalty]
    for _ in range(MOST_STEPS):
        a, b = expit(low @ terms) * has_low, np.where(has_high, expit(high @ terms), 1)
        chance = (b - a).clip(1e-300)
        at_a, at_b = a * (1 - a) / chance, b * (1 - b) / chance
        scores = at_b[:, None] * high - at_a[:, None] * low
        information = scores.T @ scores + np.diag(prior)
        information += (low.T * at_a * (1 - 2 * a)) @ low - (high.T * at_b * (1 - 2 * b)) @ high
        size = np.sqrt(np.diag(information).clip(1e-300))
        if not np.linalg.cond(information / np.outer(size, size)) < 1e10:
            return None
        inverse = np.linalg.inv(information)
        step = inverse @ (scores.sum(axis=0) - prior * terms)
        moved = max(np.abs(low @ step).max(), np.abs(high @ step).max())
        if moved < 1e-9:
            return (terms, inverse) if np.abs(x @ terms[count:]).max() < UNSEEN / 2 else None
        step *= min(1, LONGEST_STEP / moved)
        while (np.diff((terms + step)[:count]) <= 0).any():
            step /= 2
        terms = terms + step
    return None
