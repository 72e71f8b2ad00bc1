"""The sums of a regression with AR(1) noise, as `kernels.series.ar1` defines them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bayesits.kernels.jit import Floats, Ints
from bayesits.kernels.series import ar1
from bayesits.kernels.series.ar1 import COLLINEAR, Layout
from bayesits.kernels.single import is_small

Numbers = NDArray[Any]  # real; or complex, with a derivative in the imaginary part
SHORT_GAP = 9  # steps


def suits_numpy(x: Floats, gaps: Ints) -> bool:
    """Whether NumPy is to take these regressors (n, p), with such gaps between their times.

    Without a short gap, a wide range of rho fits alike and rounding picks within it. That is left
    to the kernels, whose rounding does not depend on a library of linear algebra.
    """
    return is_small(x) and bool((gaps <= SHORT_GAP).any())


def in_numpy(layout: Layout) -> bool:
    """Whether regressors that are laid out are such as `suits_numpy`."""
    return suits_numpy(layout.x, layout.gaps[layout.counts > 0])


def lay_out(x: Floats, times: Ints) -> Layout:
    """Reduce regressors (n, p) at rising times (n,)."""
    x, steps = np.ascontiguousarray(x), times[1:] - times[:-1]
    if times.size > 1 and not suits_numpy(x, steps):
        return ar1.lay_out(x, times)
    slots = {1: 0}  # of the gap lengths, in the order in which they occur
    later = [slots.setdefault(gap, len(slots)) for gap in steps.tolist()]
    slot = np.array([0, *later][: times.size], np.int64)
    gaps, counts = np.array(list(slots), np.int64), np.bincount(slot[1:], minlength=len(slots))
    xx = _sums(x, slot, gaps.size, x)[:, :-1].copy()
    return Layout(x, slot, gaps, counts, xx, solve(xx[0], x.T))


@np.errstate(all="ignore")
def solve(matrix: Floats, right: Floats) -> Floats:
    """Solve a positive definite system (p, p) for columns (p, m); NaN where it is singular."""
    both = np.hstack([matrix, right])
    for k in range(len(matrix)):
        if not both[k, k] > COLLINEAR * matrix[k, k]:
            return np.full(right.shape, np.nan)
        row = both[k] / both[k, k]
        both -= both[:, k, None] * row
        both[k] = row
    return both[:, len(matrix) :].copy()


def sums(layout: Layout, y: Floats) -> Floats:
    """The K sums (K, p + 1, L) of series (n, L) with each regressor and, last, with themselves."""
    if not in_numpy(layout):
        return ar1.sums(layout, y)
    return _sums(layout.x, layout.slot, layout.gaps.size, y)


@np.errstate(all="ignore")
def _sums(x: Floats, slot: Ints, lengths: int, y: Floats) -> Floats:
    """`sums`, where the gaps have so many distinct lengths."""
    out = np.empty((1 + 2 * lengths, x.shape[1] + 1, y.shape[1]))
    near = slot[1:] == 0  # the pairs that are one step apart
    ends = np.zeros(len(x))  # of how many such pairs each row is an end
    ends[1:] = near
    ends[:-1] += near
    steps = y[1:] - y[:-1]
    steps[~near] = 0
    out[0, :-1], out[0, -1] = x.T @ y, np.einsum("tl,tl->l", y, y)
    out[1, :-1], out[1, -1] = (x[1:] - x[:-1]).T @ steps, np.einsum("tl,tl->l", steps, steps)
    # Most rows end equally many, so it is quickest to take away what the others lack.
    most = ends.max()
    others = (ends < most).nonzero()[0]
    lacking, own = most - ends[others], y[others]
    out[2, :-1] = most * out[0, :-1] - (x[others].T * lacking) @ own
    out[2, -1] = most * out[0, -1] - lacking @ own**2
    if lengths > 1:
        rows = np.flatnonzero(slot)  # the later ends of the other pairs
        pairs = 1.0 * (slot[rows] == np.arange(1, lengths)[:, None])

        def by_gap(own_x: Floats, own_y: Floats) -> Floats:
            squares = pairs @ own_y**2
            return np.concatenate([(pairs[:, None] * own_x.T) @ own_y, squares[:, None]], axis=1)

        now, before = (x[rows], y[rows]), (x[rows - 1], y[rows - 1])
        out[3::2] = by_gap(now[0] - before[0], now[1] - before[1])
        out[4::2] = by_gap(*now) + by_gap(*before)
    return out


@np.errstate(all="ignore")
def sums_of_each(layout: Layout, x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """For L sets of regressors (L, n, p) at a layout's times, and one series (n,).

    Gives the sums (K, p + 1, p + 1, L) of each set and, last, its least squares residuals; and its
    least squares coefficients (p, L). A set that lacks rank has NaN for both of those.
    """
    p, columns = x.shape[2], np.concatenate([x, y[None, :, None].repeat(len(x), axis=0)], axis=2)
    plain = (columns.swapaxes(1, 2) @ columns).transpose(1, 2, 0)
    matrix = plain.copy()
    eliminate(matrix)
    has_rank = (pivots(matrix) > COLLINEAR * pivots(plain))[:p].all(axis=0)
    rough = np.where(has_rank, substitute(matrix, matrix[:p, p]), np.nan)
    columns[..., p] -= np.einsum("lnp,pl->ln", x, rough)
    out = np.empty((len(layout.xx), len(x), p + 1, p + 1))
    out[0] = columns.swapaxes(1, 2) @ columns
    for g in range(layout.gaps.size):
        rows = np.flatnonzero(layout.slot[1:] == g)  # the earlier ends of the pairs so far apart
        now, before = columns.take(rows + 1, axis=1), columns.take(rows, axis=1)
        out[1 + 2 * g] = (now - before).swapaxes(1, 2) @ (now - before)
        out[2 + 2 * g] = now.swapaxes(1, 2) @ now + before.swapaxes(1, 2) @ before
    return np.ascontiguousarray(out.transpose(0, 2, 3, 1)), rough


def _power(base: Numbers, exponent: int) -> Numbers:
    """By squaring, which is quick, and keeps a tiny imaginary part exact."""
    found = base
    for bit in f"{exponent:b}"[1:]:
        found = found * found * base if bit == "1" else found * found
    return found


@np.errstate(all="ignore")
def weights(layout: Layout, rho: Numbers) -> tuple[Numbers, Numbers]:
    """What each sum is multiplied by at each rho (K, ...), and log det Q (...)."""
    out = np.empty((len(layout.xx), *rho.shape), rho.dtype)
    out[0], out[1], out[2] = (1 - rho) * (1 + rho), rho, -rho * (1 - rho)
    log_det = log(out[0])
    for g in range(1, layout.gaps.size):
        r = _power(rho, layout.gaps[g])
        w = out[0] / ((1 - r) * (1 + r))
        out[1 + 2 * g], out[2 + 2 * g] = w * r, -w * r * (1 - r)
        log_det += layout.counts[g] * log(w)
    return out, log_det


def log(values: Numbers) -> Numbers:
    """The logarithm, in a fraction of NumPy's time where there is a tiny imaginary part."""
    if values.dtype.kind != "c":
        return np.asarray(np.log(values))
    out = np.empty_like(values)
    out.real, out.imag = np.log(abs(values.real)), values.imag / values.real
    return out


def gram(xx: Floats, xy: Floats, weight: Numbers) -> Numbers:
    """[x y]'Q[x y] (p + 1, p + 1, ...), upper half, at `weights` (K, ...).

    The sums are `xx` (K, p, p) and `xy` (K, p + 1). With one more axis, they are each lane's own.
    """
    count, p, lanes = len(xx), xx.shape[1], weight.shape[1:]
    out = np.zeros((p + 1, p + 1, *lanes), weight.dtype)
    if xx.ndim == 3:  # real and imaginary parts lie side by side, so a real product serves both
        flat = np.ascontiguousarray(weight).reshape(count, -1).view(float)
        for a in range(p):
            np.matmul(xx[:, a, a:].T, flat, out=out[a, a:p].reshape(p - a, -1).view(float))
    else:
        out[:p, :p] = np.einsum("kab...,k...->ab...", xx, weight)
    if xy.ndim == 2:
        out[:, p] = (xy.T @ weight.reshape(count, -1)).reshape(p + 1, *lanes)
    else:
        out[:, p].real = np.einsum("ka...,k...->a...", xy, weight.real.copy())
        if weight.dtype.kind == "c":
            out[:, p].imag = np.einsum("ka...,k...->a...", xy, weight.imag.copy())
    return out


@np.errstate(all="ignore")
def eliminate(matrix: Numbers, count: int | None = None) -> None:
    """Gaussian elimination of symmetric matrices (m, m, ...), in place, in the upper half.

    It clears the first `count` columns, by default all. See `kernels.series.ar1.eliminate`.
    """
    m = len(matrix)
    for k in range(m - 1 if count is None else count):
        shares = matrix[k, k + 1 :] * (1 / matrix[k, k])
        for i in range(k + 1, m):
            matrix[i, i:] -= shares[i - k - 1] * matrix[k, i:]


def pivots(matrix: Numbers) -> Numbers:
    """The diagonals (m, ...) of matrices (m, m, ...)."""
    return matrix.reshape(-1, *matrix.shape[2:])[:: len(matrix) + 1]


def substitute(matrix: Floats, right: Floats) -> Floats:
    """Solve the upper halves of eliminated matrices (m, m, L) for `right` (p, ..., L); p <= m."""
    out = np.empty(right.shape)
    for a in range(len(right) - 1, -1, -1):
        known = np.einsum("bl,b...l->...l", matrix[a, a + 1 : len(right)], out[a + 1 :])
        out[a] = (right[a] - known) / matrix[a, a]
    return out


def normals(matrix: Floats) -> tuple[Floats, Floats]:
    """The means (p, L) of some coefficients, and roots (p, p, L) of their covariances.

    `matrix` (p + 1, p + 1, L) is eliminated. It had their precision, and beside it that times their
    mean. Each root is the inverse of the transpose of that precision's Cholesky factor.
    """
    p = len(matrix) - 1
    right = np.zeros((p, p + 1, matrix.shape[2]))
    right[:, p], right[range(p), range(p)] = matrix[:p, p], np.sqrt(pivots(matrix)[:p])
    found = substitute(matrix, right)
    return found[:, p], found[:, :p]


def _steps(layout: Layout, rho: Floats) -> tuple[Floats, Floats]:
    """For each gap length (G, ...): the share of the noise that is kept, and the SD of the rest."""
    kept = np.array([_power(rho, gap) for gap in layout.gaps])
    return kept, np.sqrt((1 - kept**2) / (1 - rho**2))


def colour(layout: Layout, rho: float, shocks: Floats, out: Floats) -> Floats:
    """The stationary AR(1) noise that innovations (n, L) give at one rho, written into `out`."""
    kept, spread = (part[layout.slot] for part in _steps(layout, np.array(rho)))
    spread[0] = 1 / np.sqrt(1 - rho**2)
    noise = np.multiply(shocks, spread[:, None], out=out)
    for share, before, now in zip(kept[1:], noise, noise[1:], strict=False):
        now += share * before
    return noise


def whiten(layout: Layout, rho: Floats, noise: Floats) -> Floats:
    """The innovations (n, L) behind noise (n, L) at rho (L,)."""
    if not is_small(layout.x):
        return ar1.whiten(layout, rho, noise)
    with np.errstate(divide="ignore", invalid="ignore"):
        kept, spread = (part[layout.slot[1:]] for part in _steps(layout, rho))
        return np.vstack([noise[0] * np.sqrt(1 - rho**2), (noise[1:] - kept * noise[:-1]) / spread])
