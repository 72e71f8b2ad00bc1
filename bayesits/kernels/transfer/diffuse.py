"""Which outcomes pin down the unknown start of differenced noise.

With D differences c(B), the first D values of c(B) N_t reach back before the series, so each has an
unknown added to it. An outcome that depends on an unknown says nothing of the noise: it is a pin,
and uses that unknown up. Without gaps the pins are the first D outcomes.
"""

import numpy as np

from bayesits.kernels.jit import Bools, Floats, Ints, kernel


@kernel
def pins(differences: Floats, seen: Bools) -> tuple[Ints, Floats]:
    """The times of the pins, D at most; and the course (D, D + 1) of the unknown each uses up.

    A course is what the unknown adds to c(B) N at the pin and the D times after it, where c(B)
    counts nothing before the pin. So it starts with what the unknown adds to the pin itself.

    The unknowns are recombined until only one bears on the pin. Euclid's algorithm does that in
    whole numbers, so no rounding can pass for an unknown, and their determinant stays 1.
    """
    count, size = differences.size, differences.size + 1
    times, courses = np.empty(count, np.int64), np.zeros((count, size))
    unknowns = np.zeros((count, size))  # the course of each, with time t at t % size
    for j in range(count):
        unknowns[j, j] = 1.0
    used = count - count  # the rows before it are used up; not a literal 0, so one copy compiles
    for t in range(seen.size):
        if used == count:
            break
        now, begun = t % size, min(t + 1, count)
        only = _isolate(unknowns, used, begun, now) if seen[t] else -1
        if only >= 0:
            for i in range(size):
                courses[used, i] = unknowns[only, now + i - (size if now + i >= size else 0)]
            for i in range(size):
                unknowns[only, i] = unknowns[used, i]
            times[used], used = t, used + 1
        for j in range(used, begun):
            level, unknowns[j, now] = unknowns[j, now], 0.0
            for i in range(1, size if level else 0):
                unknowns[j, now + i - (size if now + i >= size else 0)] += (
                    differences[i - 1] * level
                )
    return times[:used], courses


@kernel
def _isolate(rows: Floats, first: int, last: int, column: int) -> int:
    """Subtract these rows from each other until one alone is not 0 in a column; give it, or -1."""
    while True:
        least, count = -1, 0
        for j in range(first, last):
            if rows[j, column]:
                count += 1
                if least < 0 or abs(rows[j, column]) <= abs(rows[least, column]):
                    least = j
        if count < 2:
            return least
        for j in range(first, last):
            if j != least and rows[j, column]:
                multiple = np.rint(rows[j, column] / rows[least, column])
                for i in range(rows.shape[1]):
                    rows[j, i] -= multiple * rows[least, i]
