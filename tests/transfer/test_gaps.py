"""ARIMA noise with gaps, against dense matrices in which each gap is a regressor."""

import numpy as np
import pytest
from arima_cases import response, series, study
from dense import value
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy.linalg import solve_triangular, toeplitz
from scipy.signal import lfilter

import bayesits as bi
from bayesits.kernels.transfer import arima, banded, gaps, sparse
from bayesits.transfer.model.polynomials import differencing, one_less


def noise(rng, order, seasonal):
    """Random stable polynomials from lag 0: the AR part, the MA part and the differences."""
    (p, d, q), (seasonal_p, seasonal_d, seasonal_q, period) = order, seasonal

    def part(near, far):
        factors = [
            one_less(rng.uniform(-0.9, 0.9, count) / max(count, 1), spacing)
            for count, spacing in [(near, 1), (far, period)]
        ]
        return np.convolve(*factors)

    return part(p, seasonal_p), part(q, seasonal_q), differencing(d, seasonal_d, period)


def arguments(ar, ma, summed):
    """phi, theta and the differences, as `arima` takes them."""
    r = max(ar.size - 1, ma.size)
    return np.pad(-ar[1:], (0, r + 1 - ar.size)), np.pad(ma, (0, r - ma.size)), -summed[1:]


def dense(ar, ma, summed, seen, z):
    """z V^-1 z' and log det V, for the outcomes' covariance V; None if the start is not pinned."""
    count, lost = seen.size, summed.size - 1
    psi = lfilter(ma, ar, np.arange(40_000) == 0)
    root = np.linalg.cholesky(
        toeplitz([psi[k:] @ psi[: psi.size - k] for k in range(count - lost)])
    )
    changes = lfilter(summed, 1, np.eye(count), axis=0)[lost:]
    if (~seen).any() and np.linalg.matrix_rank(changes[:, ~seen]) < (~seen).sum():
        return None
    white = solve_triangular(root, changes, lower=True)
    basis, upper = np.linalg.qr(white[:, ~seen])
    left = white[:, seen] @ z[:, seen].T
    left -= basis @ (basis.T @ left)
    return left.T @ left, 2 * np.log(np.abs(np.r_[np.diag(root), np.diag(upper)])).sum()


def pattern(rng, kind, count, period):
    """Which times have an outcome."""
    t, start = np.arange(count), rng.integers(count // 2)
    lost = {
        "a few": np.isin(t, rng.choice(count, 3)),
        "a tenth": rng.random(count) < 0.1,
        "a third": rng.random(count) < 1 / 3,
        "a run": (t >= start) & (t < start + count // 3),
        "at first": (t < 2 * period + 3) & (rng.random(count) < 0.6),
        "at both ends": (t < start // 2) | (t > count - 5) | (t == count // 2),
    }
    return ~lost[kind]


KINDS = ["a few", "a tenth", "a third", "a run", "at first", "at both ends"]
UP_TO_TWO = st.integers(0, 2)
CASES = {
    "order": st.tuples(UP_TO_TWO, UP_TO_TWO, UP_TO_TWO),
    "seasonal": st.tuples(UP_TO_TWO, st.integers(0, 1), UP_TO_TWO, st.sampled_from([2, 7, 12, 52])),
    "kind": st.sampled_from(KINDS),
    "seed": st.integers(0, 2**32),
}


def by_filter(which, phi, theta, differences, seen, z):
    """`arima.whiten` by one filter, whichever is the quicker for this model."""
    column = arima._first_column(phi, theta)
    phi, theta = arima._trimmed(phi), arima._trimmed(theta)
    unknowns = gaps.unknowns(phi, differences, seen)
    gaps.through_ar(phi, differences, seen, unknowns.start, z)
    return which.whiten(phi, theta, column, unknowns, z) - unknowns.diffuse[unknowns.kinds]


@given(**CASES)
def test_the_innovations_are_those_of_dense_matrices(order, seasonal, kind, seed):
    rng = np.random.default_rng(seed)
    polynomials, count = noise(rng, order, seasonal), 60 + 6 * seasonal[3]
    seen, z = pattern(rng, kind, count, seasonal[3]), np.eye(count)
    expected = dense(*polynomials, seen, z)
    assume(expected is not None)
    variance = arima.whiten(*arguments(*polynomials), seen, z)
    # A triangular root of the precision is unique, so these are the one-step errors themselves.
    assert not np.tril(z, -1).any()
    np.testing.assert_allclose(z @ z.T, expected[0], atol=1e-7 * expected[0].max())
    assert np.log(np.abs(variance[seen])).sum() == pytest.approx(expected[1], abs=1e-6)
    assert not variance[~seen].any()
    assert np.sum(variance < 0) == polynomials[2].size - 1


@given(**CASES)
def test_either_filter_serves_any_model(order, seasonal, kind, seed):
    rng = np.random.default_rng(seed)
    ar, ma, summed = noise(rng, order, seasonal)
    seen = pattern(rng, kind, 60 + 6 * seasonal[3], seasonal[3])
    z = lfilter(ma, np.convolve(ar, summed), rng.normal(size=(rng.integers(1, 10), seen.size)))
    one, other = z.copy(), z.copy()
    np.testing.assert_allclose(
        by_filter(banded, *arguments(ar, ma, summed), seen, one),
        by_filter(sparse, *arguments(ar, ma, summed), seen, other),
        rtol=1e-6,
    )
    np.testing.assert_allclose(one, other, atol=1e-6)


@pytest.mark.parametrize("which", [banded, sparse])
@pytest.mark.parametrize("kind", KINDS)
def test_a_long_series_gathers_no_rounding(which, kind):
    rng = np.random.default_rng(1)
    ar, ma, summed = (
        np.array([1, -0.5]),
        np.convolve([1, -0.4], one_less([0.6], 12)),
        differencing(1, 1, 12),
    )
    seen = pattern(rng, kind, 1200, 12)
    z = lfilter(ma, np.convolve(ar, summed), rng.normal(size=(2, seen.size)))
    products, log_det = dense(ar, ma, summed, seen, z)
    variance = by_filter(which, *arguments(ar, ma, summed), seen, z)
    np.testing.assert_allclose(z @ z.T, products, atol=1e-6)
    assert np.log(np.abs(variance[seen])).sum() == pytest.approx(log_det, abs=1e-6)


@pytest.mark.parametrize("which", [banded, sparse])
@pytest.mark.parametrize("first_gap", [0, 1, 20])
def test_an_explosive_ar_part_has_no_likelihood(which, first_gap):
    seen = ~np.isin(np.arange(40), [first_gap, 30])
    explosive = arguments(np.array([1, -1.01]), np.ones(1), differencing(1, 0, 1))
    assert np.isnan(by_filter(which, *explosive, seen, np.ones((1, 40)))[-1])


def test_empty_rows_before_the_first_outcome_change_nothing():
    arrays = arguments(np.ones(1), np.array([1, -0.5]), differencing(2, 1, 4))
    rng = np.random.default_rng(1)
    seen, z = rng.random(80) > 0.2, rng.normal(size=(1, 80))
    later = np.pad(z, [(0, 0), (5000, 0)])
    variance = arima.whiten(*arrays, np.pad(seen, (5000, 0)), later)
    np.testing.assert_array_equal(variance[5000:], arima.whiten(*arrays, seen, z))
    np.testing.assert_array_equal(later[:, 5000:], z)


def test_a_point_of_the_cycle_with_no_outcome_is_refused_at_any_length():
    data = series(response(3, length=5000), length=5000, missing=0.3)
    with pytest.raises(bi.DataError, match="no outcome at some point of the cycle"):
        study(data[data.t % 7 != 3], order=(0, 2, 1), seasonal_order=(0, 1, 1, 7), step=1)


def test_standard_errors_hold_across_a_very_long_gap():
    effects, model = {"a": bi.Step(800)}, {"order": (0, 1, 1), "seasonal_order": (0, 1, 1, 12)}
    truth = {"omega": 5, "ma1": -0.4, "sma1": -0.6}
    data = bi.simulate(bi.TransferDesign(4000, effects, **model), truth, rng=1)
    data = data.assign(t=data.time, y=data.outcome.mask(data.time.between(1001, 3500)))
    fit = study(data, effects, **model).fit("wald")
    for term in ("ma1", "sma1"):  # Box and Jenkins' variance in a long series
        expected = np.sqrt((1 - value(fit, term) ** 2) / 1500)
        assert value(fit, term, "se") == pytest.approx(expected, rel=0.1)


def test_outcomes_at_every_second_step_cannot_tell_the_noises_sign():
    data = series(response(3))
    with pytest.warns(bi.BayesitsWarning, match="multiple of 2 steps apart"):
        study(data[data.t % 2 == 0], order=(1, 0, 0), step=1).fit("wald")
