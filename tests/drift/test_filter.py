"""Kalman's filter and the drift's paths, against dense matrices."""

import numpy as np
import pytest
from dense_drift import covariance, level_covariance
from graphs import jacobian
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag

from bayesits.kernels.drift import gradient, kalman, regression
from bayesits.model.drift import DriftNoise
from bayesits.model.timeline import APART, gaps_of

TICKS = st.lists(st.integers(1, 5), min_size=2, max_size=12).map(np.cumsum)
NOISE = st.tuples(st.floats(-0.95, 0.95), st.floats(0.01, 100), st.floats(0, 3), st.floats(0, 1))


@given(TICKS, TICKS, NOISE, st.floats(0, 2))
def test_the_filter_is_the_cholesky_factor_of_a_series_and_its_control(one, other, noise, white):
    gaps = gaps_of(np.r_[one, other + APART]).astype(float)
    dense = block_diag(covariance(one, *noise), covariance(other, *noise))
    system, eye = kalman.system_of(gaps, *noise), np.eye(gaps.size)
    system[:, kalman.WHITE] = white * noise[1] ** 2 * np.linspace(0, 1, gaps.size)
    dense += np.diag(system[:, kalman.WHITE])
    gains, lower = kalman.gains_of(system), np.linalg.cholesky(dense)
    np.testing.assert_allclose(kalman.whiten(system, gains, lower), eye, atol=1e-7)
    solved = kalman.whiten_transposed(system, gains, kalman.whiten(system, gains, dense))
    np.testing.assert_allclose(solved, eye, atol=1e-6)
    assert kalman.log_determinant(gains) == pytest.approx(np.linalg.slogdet(dense)[1], abs=1e-7)
    np.testing.assert_allclose(
        kalman.precision_diagonal(system, gains), np.diag(np.linalg.inv(dense)), rtol=1e-6
    )
    np.testing.assert_allclose(gradient.run(system, eye, True)[:, :-1], lower, atol=1e-6 * noise[1])


@pytest.mark.parametrize("n", [regression.ROWS, regression.ROWS + 1, 2 * regression.ROWS + 90])
def test_products_summed_in_blocks_of_rows_are_those_of_the_dense_matrix(n):
    rng, nodes = np.random.default_rng(0), np.array([[0.6, 1, 0.3, 0.01], [0.1, 1, 0, 0]])
    ticks, columns = rng.integers(1, 3, n).cumsum(), rng.normal(size=(n, 5))
    columns[3:, 0] = 0  # its states fade to nothing
    found = regression.products(gaps_of(ticks).astype(float), columns, 3, nodes)
    for node, sums, squares, log_det in zip(nodes, *found, strict=True):
        dense = covariance(ticks, *node)
        expected = columns.T @ np.linalg.solve(dense, columns)
        np.testing.assert_allclose(sums, expected[:3], atol=1e-6)
        np.testing.assert_allclose(squares, np.diag(expected)[3:])
        assert log_det == pytest.approx(np.linalg.slogdet(dense)[1])


@pytest.mark.parametrize("colouring", [False, True])
def test_the_gradient_is_that_of_finite_differences(colouring):
    rng, gaps = np.random.default_rng(0), np.array([0.0, 1, 3, 1, 0, 2, 1])
    system = kalman.system_of(gaps, 0.6, 1.3, 0.5, 0.3)
    system[:, kalman.WHITE] = 0.2
    both, weights = np.c_[system, rng.normal(size=(7, 2))], rng.normal(size=(7, 3))

    def value(free):
        own = np.c_[gaps, free.reshape(7, -1)]
        return np.sum(weights * gradient.run(own[:, :6].copy(), own[:, 6:].copy(), colouring))

    found = gradient.pullback(system, both[:, 6:].copy(), colouring, weights)
    expected = jacobian(value, both[:, 1:].ravel()).reshape(7, -1)
    expected[gaps == 0, kalman.KEPT - 1] = found[gaps == 0, kalman.KEPT] = 0  # it is no variable
    np.testing.assert_allclose(found[:, 1:], expected, atol=1e-6)


@given(TICKS, NOISE)
def test_simulated_drift_has_the_covariance_of_its_equations(ticks, noise):
    n, drift, gaps = ticks.size, DriftNoise(sloped=True), gaps_of(ticks)
    names = ["rho", "sigma", "level_drift", "slope_drift"]
    expected = noise[1] ** 2 * level_covariance(ticks, *noise[2:])

    def values(count):
        return {name: np.full(count, own) for name, own in zip(names, noise, strict=True)}

    root = drift.simulate_drift(values(2 * n), gaps, np.eye(2 * n).reshape(2, n, -1))
    room = {"atol": 1e-9 * noise[1] ** 2}
    np.testing.assert_allclose(root @ root.T, expected, **room)
    np.testing.assert_allclose(drift.covariance_times(values(n), gaps, np.eye(n)), expected, **room)
