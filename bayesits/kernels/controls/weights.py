"""Updates of the controls' weights, given the noise, in time that is linear in their number.

`left` (P + 1, m) has the `ridge.remainders` of the P controls and, last, of the outcome. So the
model is here a plain regression with standard normal noise.
"""

import numpy as np

from bayesits.kernels.drift.regression import factor
from bayesits.kernels.jit import Floats, Ints, inlined, kernel

MOST_INCLUDED = 64  # at once; the prior has next to no mass beyond
LARGE = 0.5  # over the root of the number of controls: a weight on the simplex that is so large
TRANSFERS = 16  # between large weights on the simplex, in each sweep


@inlined
def _keep_products(series: int, rows: Ints, known: Floats, used: int) -> int:
    """Give a series a row of `known`, if it lacks one and one is left. Tells how many are used."""
    if rows[series] >= 0 or used == known.shape[0]:
        return used
    rows[series] = used
    for j in range(known.shape[1]):
        known[used, j] = np.nan
    return used + 1


@kernel
def _evidence(
    left: Floats, members: Ints, sizes: Floats, rows: Ints, known: Floats, scratch: Floats
) -> float:
    """The log likelihood where these controls' weights are normal with the SDs `sizes`.

    The last member is the outcome. A series that has one of the `rows` of `known` keeps its
    products with the others there, as they are first needed.
    """
    k = members.size - 1
    for i in range(k + 1):
        for j in range(i + 1):
            a, b = (members[i], members[j]) if rows[members[i]] >= 0 else (members[j], members[i])
            product = known[rows[a], b] if rows[a] >= 0 else np.nan
            if np.isnan(product):
                product = np.dot(left[a], left[b])
                if rows[a] >= 0:
                    known[rows[a], b] = product
            scratch[i, j] = sizes[a] * sizes[b] * product + (i == j and i < k)
    log_det = factor(scratch[: k + 1, : k + 1])
    return -(log_det + scratch[k, k] ** 2) / 2 + np.log(scratch[k, k])


@inlined
def slab_size(share: float) -> float:
    """The SD of an included control's weight, at a quantile of its prior."""
    return max(share * share, 1e-12)


@kernel
def sweep_sparse(
    left: Floats, sizes: Floats, chance: float, known: Floats, rng: np.random.Generator
) -> None:
    """Update `sizes` (P + 1,): each weight's prior SD, which is 0 unless the control is included.

    The weights are integrated out. Each control is offered a move in or out, and a new SD; and
    as often one that is in may give its place to one that is out.

    `known` (rows, P + 1) is room to work in.
    """
    count, odds = sizes.size - 1, np.log(chance / (1 - chance))
    room = MOST_INCLUDED + 2
    members, scratch = np.empty(room, np.int64), np.empty((room, room))
    k, used, rows = 0, 0, np.full(count + 1, -1)
    for j in range(count + 1):
        if sizes[j] > 0:
            members[k], k, used = j, k + (j < count), _keep_products(j, rows, known, used)
    now = _evidence(left, members[: k + 1], sizes, rows, known, scratch)
    for j in range(count):
        was, place = sizes[j], 0
        if was > 0:
            while members[place] != j:
                place += 1
            members[place], members[k - 1] = members[k - 1], count
            new = _evidence(left, members[:k], sizes, rows, known, scratch)
            if rng.logistic(0.0, 1.0) < new - now - odds:
                sizes[j], now, k = 0.0, new, k - 1
            else:
                members[k - 1] = j
        elif k < MOST_INCLUDED:
            sizes[j], members[k], members[k + 1] = slab_size(rng.random()), j, count
            new = _evidence(left, members[: k + 2], sizes, rows, known, scratch)
            if rng.logistic(0.0, 1.0) < new - now + odds:
                now, k, used = new, k + 1, _keep_products(j, rows, known, used)
            else:
                sizes[j], members[k] = 0.0, count
        if sizes[j] > 0:
            was, sizes[j] = sizes[j], slab_size(rng.random())
            new = _evidence(left, members[: k + 1], sizes, rows, known, scratch)
            now, sizes[j] = (new, sizes[j]) if np.log(rng.random()) < new - now else (now, was)
        place, other = int(rng.random() * k), int(rng.random() * count)
        if k and sizes[other] == 0:
            leaving, members[place] = members[place], other
            sizes[other] = sizes[leaving]
            new = _evidence(left, members[: k + 1], sizes, rows, known, scratch)
            if np.log(rng.random()) < new - now:
                sizes[leaving], now, used = 0.0, new, _keep_products(other, rows, known, used)
            else:
                sizes[other], members[place] = 0.0, leaving


@kernel
def shares_of(scores: Floats) -> Floats:
    """The softmax: weights that are positive and sum to 1."""
    out, total = np.empty(scores.size), 0.0
    for j in range(scores.size):
        out[j] = np.exp(scores[j])
        total += out[j]
    for j in range(scores.size):
        out[j] /= total
    return out


@inlined
def _picked(parts: Floats, place: float) -> int:
    """The part in which a place lies, if they are laid end to end."""
    for j in range(parts.size):
        place -= parts[j]
        if place < 0:
            return j
    return parts.size - 1


@kernel
def sweep_simplex(left: Floats, scores: Floats, spread: float, rng: np.random.Generator) -> None:
    """Update `scores` (P,), whose softmax is the weights, and whose prior is Normal(0, spread).

    Each score takes a step that keeps its prior; as often, a large weight may swap places with any
    other; and some weight is moved between large ones.
    """
    (count, m), parts, whole = (scores.size, left.shape[1]), np.empty(scores.size), 0.0
    missed, outcome = np.zeros(m), left[count]  # the residuals, times `whole`
    for j in range(count):
        parts[j] = np.exp(scores[j])
        whole += parts[j]
        for t in range(m):
            missed[t] += parts[j] * (left[j, t] - outcome[t])
    now, tried = -np.dot(missed, missed) / (2 * whole**2), np.empty(m)
    large, slots, slot = np.empty(count + 1, np.int64), 0, 0
    for move in range(2 * count + TRANSFERS):
        step, against = 10.0 ** (-2.5 * rng.random() ** 2), 0.0
        if move < count:
            a, b = move, (move + 1) % count
            of_a = np.sqrt(1 - step**2) * scores[a] + step * spread * rng.standard_normal()
            of_b = scores[b]
        elif move < 2 * count:
            if move == count:  # swaps only reorder the weights, so as many stay large
                least = min(LARGE * whole / np.sqrt(count), parts.max())
                for j in range(count):
                    large[slots], slots = j, slots + (parts[j] >= least)
            slot = int(rng.random() * slots)
            a, b = large[slot], int(rng.random() * count)
            of_a, of_b = scores[b], scores[a]
        else:
            a, b = _picked(parts, whole * rng.random()), _picked(parts, whole * rng.random())
            apart = scores[a] - scores[b] + 2 * step * rng.standard_normal()
            of_b = np.log(parts[a] + parts[b]) - np.log1p(np.exp(apart))
            of_a = of_b + apart
            against = (of_a**2 + of_b**2 - scores[a] ** 2 - scores[b] ** 2) / (2 * spread**2)
            against += scores[a] + scores[b] - of_a - of_b  # the chances of picking this pair
        if a == b:
            continue
        more_a, more_b = np.exp(of_a) - parts[a], np.exp(of_b) - parts[b]
        more, first, second = more_a + more_b, left[a], left[b]
        for t in range(m):
            tried[t] = missed[t] + more_a * first[t] + more_b * second[t] - more * outcome[t]
        new = -np.dot(tried, tried) / (2 * (whole + more) ** 2)
        if np.log(rng.random()) < new - now - against:
            scores[a], scores[b], parts[a], parts[b] = of_a, of_b, np.exp(of_a), np.exp(of_b)
            missed, tried, whole, now = tried, missed, whole + more, new
            if count <= move < 2 * count:
                for other in range(slots):
                    large[other] = a if large[other] == b else large[other]
                large[slot] = b
