"""Columns of a design matrix: their rank, and a basis in which no digits are lost."""

import numpy as np
from scipy.linalg import solve_triangular

from bayesits.kernels.jit import Floats, Ints

COLLINEAR = 1e-9


def dependent_column(x: Floats) -> int | None:
    """The first column that the earlier ones determine."""
    own = np.zeros(x.shape[1])
    own[: min(x.shape)] = np.abs(np.diagonal(np.linalg.qr(x, mode="r")))
    lost = np.flatnonzero(own <= COLLINEAR * np.linalg.norm(x, axis=0))
    return int(lost[0]) if lost.size else None


def orthogonal(x: Floats) -> tuple[Floats, Floats]:
    """Columns that are orthogonal with a mean square of 1, and `back`: x @ back gives them."""
    q, r = np.linalg.qr(x)
    root = np.sqrt(len(x))
    return np.ascontiguousarray(q * root), solve_triangular(r, np.eye(len(r))) * root


def in_terms_of(x: Floats, columns: Floats) -> Floats | None:
    """The matrix that turns x into the columns, or None if x does not span them."""
    basis, back = orthogonal(x)
    found = basis.T @ columns / len(x)
    left = np.linalg.norm(columns - basis @ found, axis=0)
    return back @ found if np.all(left <= 1e-6 * np.linalg.norm(columns, axis=0)) else None


def centre_of(x: Floats) -> Floats:
    """What to take from each column so that the intercept is the level at the columns' means."""
    centre: Floats = x.mean(axis=0)
    centre[0] = 0
    return centre


def uncentring(centre: Floats) -> Floats:
    """The matrix that takes coefficients of centred columns to those of the columns as given."""
    matrix = np.eye(centre.size)
    matrix[0] -= centre
    return matrix


def with_last(count: int, column: int) -> Ints:
    """The order of columns that puts one last, where the kernels report on it."""
    return np.array([*range(column), *range(column + 1, count), column])


def root_of(covariance: Floats) -> Floats:
    """Cholesky's factors of matrices that rounding may have left a little short of positive."""
    sd = np.sqrt(np.diagonal(covariance, 0, -2, -1).clip(1e-200))
    correlation = np.nan_to_num(covariance / sd[..., None] / sd[..., None, :]).clip(-1, 1)
    unit = np.eye(sd.shape[-1])
    try:
        return np.asarray(sd[..., None] * np.linalg.cholesky(correlation + 1e-12 * unit))
    except np.linalg.LinAlgError:
        short = np.linalg.eigvalsh(correlation)[..., :1, None].clip(None, 0)
        return np.asarray(sd[..., None] * np.linalg.cholesky(correlation + (1e-9 - short) * unit))
