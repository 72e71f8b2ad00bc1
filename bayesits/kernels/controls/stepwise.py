"""Forward selection of controls, for one series or for each in turn."""

import numpy as np

from bayesits.kernels.jit import Floats, Ints, kernel

ALIASED = 1e-9  # of a series' sum of squares: with less left, it has nothing new


@kernel
def select(
    left: Floats, targets: Ints, pool: int, df: int, penalty: float, most: int
) -> tuple[Floats, Ints]:
    """Each target's best score, and the series (targets, most) that reach it; -1 for none.

    `left` (U, m) has `ridge.remainders`, and the first `pool` of its rows can be chosen. The score
    is the profile log likelihood, -df/2 log(RSS), less a penalty for each series that is chosen.
    """
    scores, chosen = np.empty(targets.size), np.full((targets.size, most), -1)
    squares, factors = np.empty(left.shape[0]), np.empty((most, left.shape[0]))
    for j in range(squares.size):
        squares[j] = np.dot(left[j], left[j])
    for place, target in enumerate(targets):
        own, shared, kept = squares.copy(), np.dot(left, left[target]), 0
        least = ALIASED * squares[target] + 1e-300
        scores[place] = -df / 2 * np.log(max(own[target], least))
        for step in range(most):
            best, gain = -1, 0.0
            for j in range(pool):
                if j != target and own[j] > ALIASED * squares[j] and shared[j] ** 2 > gain * own[j]:
                    best, gain = j, shared[j] ** 2 / own[j]
            if best < 0 or step > kept + 1:  # one control that does not pay may lead to another
                break
            row, size = np.dot(left, left[best]), np.sqrt(own[best])
            for j in range(row.size):
                for earlier in range(step):
                    row[j] -= factors[earlier, j] * factors[earlier, best]
                factors[step, j] = row[j] / size
            for j in range(row.size):
                own[j] -= factors[step, j] ** 2
                shared[j] -= factors[step, j] * factors[step, target]
            chosen[place, step] = best
            score = -df / 2 * np.log(max(own[target], least)) - penalty * (step + 1)
            if score > scores[place]:
                scores[place], kept = score, step + 1
        for step in range(kept, most):
            chosen[place, step] = -1
    return scores, chosen
