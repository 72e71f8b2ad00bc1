"""Maximum likelihood for `response`: BFGS over the polynomials, and their curvature.

The search moves angles whose sines are the partial autocorrelations. So every polynomial stays
stable and invertible, and a root on the unit circle is a point that the search can reach.
"""

from typing import NamedTuple

import numpy as np

from bayesits.kernels.jit import Floats, kernel
from bayesits.kernels.transfer import response
from bayesits.kernels.transfer.response import DELTAS, ModelArrays

LIMIT = 1 - 1e-6  # of a partial autocorrelation
REPORTING, SIMULATING = 1e-9, 1e-4  # the gain in log likelihood at which a search may stop
NUDGE, LONGEST_STEP, MOST_STEPS = 1e-5, 0.5, 300
SCAN = tuple(np.arcsin([-0.95, -0.7, -0.3, 0.1, 0.45, 0.7, 0.85, 0.93, 0.97, 0.99, 0.998]))


class Maximum(NamedTuple):
    """The best fit that a search found."""

    angles: Floats
    delays: int  # which combination
    log_likelihood: Floats  # (C,) under each
    converged: bool


@kernel
def coefficients_at(model: ModelArrays, angles: Floats) -> Floats:
    """The polynomials at a point of the search."""
    partials = np.empty(angles.size)
    for i in range(angles.size):
        partials[i] = LIMIT * np.sin(angles[i])
    return response.from_partials(partials, model.starts)


@kernel
def _cost(model: ModelArrays, y: Floats, angles: Floats, delays: int) -> float:
    return response.profile(model, y, coefficients_at(model, angles), delays)[-1]


@kernel
def _descend(
    model: ModelArrays, y: Floats, x: Floats, delays: int, tolerance: float
) -> tuple[float, bool]:
    """Move x to a minimum; give the cost there, and whether the search settled."""
    k, cost = x.size, _cost(model, y, x, delays)
    gradient, last, step, trial = np.zeros(k), np.zeros(k), np.zeros(k), x.copy()
    inverse, bent, fresh = np.zeros((k, k)), np.empty(k), True
    for _ in range(MOST_STEPS):
        if not cost < np.inf:
            break
        for i in range(k):  # central differences at a fresh start, for the curvature too
            last[i], trial[i] = gradient[i], x[i] + NUDGE
            above, trial[i] = _cost(model, y, trial, delays), x[i] - NUDGE
            if fresh or tolerance < NUDGE**1.5:
                below = _cost(model, y, trial, delays)
                gradient[i], bent[i] = (
                    (above - below) / (2 * NUDGE),
                    (above + below - 2 * cost) / NUDGE**2,
                )
            else:
                gradient[i] = (above - cost) / NUDGE - NUDGE * bent[i] / 2
            trial[i] = x[i]
        if fresh:
            for i in range(k):
                for j in range(k):
                    inverse[i, j] = (i == j) / max(abs(bent[i]), 1.0)
        else:
            _update(inverse, step, gradient, last)
        gain = longest = 0.0
        for i in range(k):
            step[i] = 0.0
            for j in range(k):
                step[i] -= inverse[i, j] * gradient[j]
            gain, longest = gain - step[i] * gradient[i], max(longest, abs(step[i]))
        if gain < 2 * tolerance:
            return cost, True
        share, found = min(1.0, LONGEST_STEP / longest), np.inf
        for _ in range(25):
            for i in range(k):
                trial[i] = x[i] + share * step[i]
            found = _cost(model, y, trial, delays)
            if found <= cost - 1e-4 * share * gain:
                break
            share /= 3
        if not found < cost and fresh:
            return cost, gain < 1e-3  # rounding hides what little is left
        fresh = not found < cost
        for i in range(k):
            step[i] = 0.0 if fresh else share * step[i]
            x[i] += step[i]
            trial[i] = x[i]
        cost = min(cost, found)
    return cost, False


@kernel
def _update(inverse: Floats, step: Floats, gradient: Floats, last: Floats) -> None:
    """BFGS's update of the inverse curvature. Where the cost bends down, steps grow instead."""
    k, along, through = step.size, 0.0, 0.0
    image = np.zeros(k)
    for i in range(k):
        for j in range(k):
            image[i] += inverse[i, j] * (gradient[j] - last[j])
        along += step[i] * (gradient[i] - last[i])
        through += image[i] * (gradient[i] - last[i])
    for i in range(k):
        for j in range(k):
            if along > 0:
                both = step[i] * image[j] + image[i] * step[j]
                inverse[i, j] += ((1 + through / along) * step[i] * step[j] - both) / along
            else:
                inverse[i, j] *= 2


@kernel
def _scan(model: ModelArrays, y: Floats, x: Floats, delays: int, cost: float) -> float:
    """Move each effect's first delta to the best of SCAN, if that beats `cost`."""
    for block in range(DELTAS, model.starts.size - 1):
        i = model.starts[block]
        for angle in SCAN:
            if i < model.starts[block + 1]:
                before, x[i] = x[i], angle
                found = _cost(model, y, x, delays)
                cost, x[i] = (found, angle) if found < cost - 1e-3 else (cost, before)
    return cost


@kernel
def maximise(model: ModelArrays, y: Floats, starts: Floats, tolerance: float) -> Maximum:
    """The best fit from starting angles (S, k), under every combination of the delays.

    The likelihood often has several peaks in delta, so each search scans that, before and after.
    """
    best, chosen, settled = starts[0].copy(), 0, False
    found = np.full(model.lags.shape[0], -np.inf)
    for delays in range(found.size):
        for start in range(starts.shape[0]):
            x, cost, converged = starts[start].copy(), np.inf, False
            for attempt in range(4):
                if not _scan(model, y, x, delays, cost) < cost and attempt:
                    break
                cost, converged = _descend(model, y, x, delays, tolerance)
            if -cost > found.max() + (-10 if converged and not settled else 10) * tolerance:
                best, chosen, settled = x, delays, converged
            found[delays] = max(found[delays], -cost)
    return Maximum(best, chosen, found, settled)


@kernel
def curvature(
    model: ModelArrays, y: Floats, coefficients: Floats, delays: int
) -> tuple[Floats, Floats]:
    """The observed information (k, k) of the profile likelihood, by central differences.

    Also how the best omegas and log sigma move with each coefficient (p + 1, k).
    """
    k, centre = coefficients.size, response.profile(model, y, coefficients, delays)
    hessian, slopes, steps = np.empty((k, k)), np.empty((centre.size - 1, k)), np.empty(k)
    sums = np.empty(k)
    for i in range(k):
        for j in range(i, -1, -1):
            steps[i] = 1e-4 if i == j else steps[i]
            for _ in range(3):  # shorter steps where the peak is sharp, or a bound is near
                up, down = coefficients.copy(), coefficients.copy()
                up[i], down[i] = up[i] + steps[i], down[i] - steps[i]
                up[j], down[j] = coefficients[j] + steps[j], coefficients[j] - steps[j]
                above = response.profile(model, y, up, delays)
                below = response.profile(model, y, down, delays)
                rise = above[-1] + below[-1] - 2 * centre[-1]
                if i != j or rise < 1e-3 or steps[i] < 2e-6:
                    break
                steps[i] /= 10
            if i == j:
                sums[i], hessian[i, i] = rise, rise / steps[i] ** 2
                for a in range(slopes.shape[0]):
                    slopes[a, i] = (above[a] - below[a]) / (2 * steps[i])
            else:
                hessian[i, j] = hessian[j, i] = (rise - sums[i] - sums[j]) / (
                    2 * steps[i] * steps[j]
                )
    return hessian, slopes
