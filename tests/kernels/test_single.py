"""NumPy's forms for a single analysis against the kernels, which are held to dense matrices."""

import os
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal
from threadpoolctl import threadpool_limits

import bayesits as bi
from bayesits.common.noise import RHO, SIGMA, tabulated
from bayesits.kernels import single
from bayesits.kernels.drift import regression
from bayesits.kernels.series import ar1, bootstrap, carry_over, posterior, reml
from bayesits.kernels.single import ar1 as single_ar1
from bayesits.kernels.single import bootstrap as single_bootstrap
from bayesits.kernels.single import carry_over as single_carry_over
from bayesits.kernels.single import drift as single_drift
from bayesits.kernels.single import posterior as single_posterior
from bayesits.kernels.single import reml as single_reml
from bayesits.sampling.priors import Prior

STEPS = {"even": [1], "gaps": [1, 1, 1, 2, 3, 7], "no neighbours": [2, 3], "far": [1, 1, 1, 301]}


@pytest.fixture(params=STEPS)
def rows(request):
    """Regressors (40, 3), and their times."""
    times = np.random.default_rng(1).choice(STEPS[request.param], 40).cumsum()
    return np.c_[np.ones(40), (times - times.mean()) / 50, np.arange(40) >= 22], times


def noise(times, rho, count):
    shocks = np.random.default_rng(2).standard_normal((times[-1] + 1, count))
    return signal.lfilter([1], [1, -rho], shocks, axis=0)[times]


def test_the_sums_and_their_weights_are_the_kernels(rows):
    ours, theirs, y = single_ar1.lay_out(*rows), ar1.lay_out(*rows), noise(rows[1], 0.5, 5)
    for own, expected in zip(ours, theirs, strict=True):
        assert own.dtype == expected.dtype
        assert own.flags.c_contiguous  # or a kernel that is handed it would compile again
        assert_allclose(own, expected, rtol=1e-12, atol=1e-11)
    assert_allclose(single_ar1.sums(ours, y), ar1.sums(theirs, y), rtol=1e-12, atol=1e-11)
    rho = np.array([-0.999, -0.4, 0, 0.7, 0.999])
    for own, expected in zip(single_ar1.weights(ours, rho), ar1.weights(theirs, rho), strict=True):
        assert_allclose(own, expected, rtol=1e-12, atol=1e-12)
    assert_allclose(single_ar1.whiten(ours, rho, y), ar1.whiten(theirs, rho, y), atol=1e-11)


def test_regressors_that_lack_rank_have_no_projector(rows):
    x, times = rows
    assert np.isnan(single_ar1.lay_out(np.c_[x, x[:, 1] + x[:, 2]], times).projector).all()


@pytest.mark.parametrize("effort", [reml.REPORTING, reml.SIMULATING])
@pytest.mark.parametrize("rho", [-0.8, 0.3, 0.9])
def test_reml_stops_where_the_kernel_does(rows, rho, effort):
    (x, times), y = rows, noise(rows[1], rho, 1) + 100
    layouts = [ar1.lay_out(np.c_[x[:, :2], np.arange(40) >= at], times) for at in (10, 22, 31)]
    expected = np.hstack([reml.regress(reml.prepare(own, effort), y)[0] for own in layouts])
    alone = np.hstack([single_reml.regress(own, y[:, 0], effort) for own in layouts])
    each = np.array([own.x for own in layouts])
    for found in (alone, single_reml.regress_each(layouts[0], each, y[:, 0], effort)):
        assert_allclose(found, expected, rtol=1e-7, atol=1e-15)  # rho may be 0


def test_only_the_set_of_regressors_that_lacks_rank_has_no_fit(rows):
    (x, times), y = rows, noise(rows[1], 0.3, 1)[:, 0]
    each = np.array([x, np.c_[x[:, :2], 3 * x[:, 1] + 1]])
    found = single_reml.regress_each(ar1.lay_out(x, times), each, y, reml.SIMULATING)
    assert_array_equal(np.isnan(found), [[False, True]] * 4)


@pytest.mark.parametrize("effort", [reml.REPORTING, reml.SIMULATING])
@pytest.mark.parametrize("rho", [0.3, 0.8])
@pytest.mark.parametrize("steps", [[2], [2, 4, 6], [2] * 20 + [301]])
def test_rho_is_the_positive_root_where_its_sign_does_not_show(steps, rho, effort):
    times, x = np.resize(steps, 40).cumsum(), np.c_[np.ones(40), np.arange(40) >= 22]
    layout, y = single_ar1.lay_out(x, times), noise(times, rho, 50)
    assert single_ar1.in_numpy(layout)
    expected = reml.regress(reml.prepare(layout, effort), y)[0].rho
    inside = abs(expected) < 0.98  # further out, even the longest gap shows the sign
    assert inside.mean() > 0.9
    assert (expected[inside] > -1e-6).all()
    alone = [single_reml.regress(layout, own, effort).rho[0] for own in y.T]
    for found in (alone, single_reml.Fitter(layout, effort)(y).rho):
        assert_allclose(found, expected, atol=1e-6)


def test_a_series_with_no_noise_has_no_fit(rows):
    found = single_reml.regress(ar1.lay_out(*rows), np.zeros(40), reml.REPORTING)
    assert np.isnan(found).all()


@pytest.mark.parametrize("count", [19, 999, 2300])
def test_resamples_are_the_kernels_and_use_up_the_same_random_numbers(rows, count):
    layout, nulls = ar1.lay_out(*rows), bootstrap.Nulls(np.array([-0.5, 0.4]), np.empty((2, 0)))
    one, other = np.random.default_rng(3), np.random.default_rng(3)
    ours = single_bootstrap.resample(layout, nulls, count, one)
    theirs = bootstrap.resample(reml.prepare(layout, reml.SIMULATING), nulls, count, other)
    assert one.random() == other.random()
    # At rho's bound the profile is flat to the last digits, and rounding moves either search.
    inside = abs(theirs[1]) < 0.999
    assert inside.mean() > 0.9
    assert_allclose(ours[:, inside], theirs[:, inside], rtol=1e-6, atol=1e-8)
    assert (abs(ours[1, ~inside]) > 0.998).all()


@pytest.mark.parametrize("pooled", [False, True])
def test_a_placebos_p_value_is_that_of_a_power_run(rows, pooled):
    (x, times), y = rows, noise(rows[1], 0.3, 1)
    layouts = [ar1.lay_out(np.ascontiguousarray(own), times) for own in (x, x[:, :-1])]
    searches, rng = (
        [reml.prepare(own, reml.SIMULATING) for own in layouts],
        np.random.default_rng(4),
    )
    untested = np.full(1, np.nan), np.zeros(1, bool), 1
    expected = bootstrap.run_tests(*searches, y, *untested, 999, pooled, rng, rng)[[2, 0], 0]
    rng = np.random.default_rng(4)
    found = single_bootstrap.p_value_of_last(*layouts, y[:, 0], 999, pooled, rng)
    assert_allclose(found, expected, rtol=1e-9)


@pytest.mark.parametrize(
    ("priors", "sd"),
    [
        ((RHO, SIGMA), 10.0),
        ((RHO, SIGMA), 1e-7),
        ((Prior("uniform", (), 0.0, 0.6), Prior("uniform", (), 0.0, 1.1)), 0.3),
    ],
)
def test_the_posteriors_grid_is_the_kernels(rows, priors, sd):
    layout, y, table = ar1.lay_out(*rows), noise(rows[1], 0.5, 1), tabulated(*priors)
    mean, sd = np.array([0, 0, 2.0]), np.array([10, 10, sd])
    rough, xy = single_posterior.recentre(layout, y[:, 0], mean, sd)
    expected = posterior.recentre(layout, y, mean[:, None].copy(), sd[:, None].copy())
    assert_allclose(rough, expected[0][..., 0], rtol=1e-10)
    assert_allclose(xy, expected[1][..., 0], rtol=1e-10, atol=1e-10)
    given, box = (layout, xy, posterior.prior_form(mean - rough, sd), table, 0.1), [-1.0, 1, -5, 6]
    ours = single_posterior.locate(*given, np.array(box))
    theirs = posterior.locate(*given, np.array(box), posterior.REPORTING)
    assert_array_equal(ours.box, theirs.box)
    held = theirs.log_weight > theirs.log_weight.max() - 20
    for own, expected in zip(ours[1:], theirs[1:], strict=True):
        assert_allclose(own[held], expected[held], rtol=1e-6, atol=1e-9)


def test_lags_are_the_kernels_for_several_units_and_conditions():
    switches = np.array([[0, 4, 0, 1], [0, 6, 1, 2], [0, 11, 2, 0], [2, 1, 0, 2], [2, 9, 2, 1]])
    unit, ticks = np.repeat([0, 1, 2], 8), np.tile([1, 2, 4, 5, 8, 9, 13, 20], 3)
    given = switches, unit, ticks, 2, np.array([0, 0.3, 0.95])
    assert_allclose(single_carry_over.lags(*given), carry_over.lags(*given), atol=1e-14)


@pytest.mark.parametrize(("shrunk", "slope"), [(0, 0), (0, 0.02), (6, 0.02)])
def test_the_filter_and_the_marginals_under_drift_are_the_kernels(rows, shrunk, slope):
    (x, times), rng, count = rows, np.random.default_rng(5), 3000  # nodes for several blocks
    gaps, k = np.diff(times, prepend=times[0]).astype(float), 3 + shrunk
    gaps[25] = 0  # a control starts
    columns = np.c_[rng.standard_normal((40, shrunk)), x, noise(times, 0.5, 1)]
    nodes = rng.uniform([-0.99, 0, 0, 0], [0.99, 1, 1, slope], (count, 4))
    expected = regression.products(gaps, columns, k, nodes)
    for own, theirs in zip(single_drift.products(gaps, columns, k, nodes), expected, strict=True):
        assert_allclose(own, theirs, rtol=1e-9, atol=1e-9)
    priors = np.array([[[1.0, -2, 3, 0]], [[0.01, 0.5, 1e12, 0.2]]])
    shrink, scores = rng.uniform(0.1, 9, (count, shrunk)), rng.standard_normal(count)
    given = *expected[:2], shrink, priors, scores, 37, np.empty((0, 3))
    assert_allclose(single_drift.marginals(*given), regression.marginals(*given), atol=1e-8)
    given = expected[0][..., :k] + np.eye(k), expected[0][..., k].copy()
    for own, theirs in zip(single_drift.normals(*given), regression.normals(*given), strict=True):
        assert_allclose(own, theirs, rtol=1e-9, atol=1e-11)


@pytest.mark.filterwarnings("ignore:The finding does not hold")
@pytest.mark.parametrize("method", ["exact", "wald", "bootstrap"])
def test_a_fit_is_the_same_on_either_side_of_the_limit_of_size(method, monkeypatch):
    data = bi.simulate(bi.PhaseDesign("ABAB", 15), {"level_change": 2, "missing_share": 0.1}, rng=1)

    def fit():
        return bi.NOf1(data, outcome="outcome", time="time", phase="phase").fit(method, rng=1)

    small = fit()
    checks = small.check()
    monkeypatch.setattr(single, "MOST_COLUMNS", 0)
    large = fit()
    assert_allclose(small.summary().to_dataarray(), large.summary().to_dataarray(), rtol=1e-6)
    assert_allclose(small.draws().to_dataarray(), large.draws().to_dataarray(), atol=1e-6)
    assert_array_equal(checks.message, large.check().message)


def test_a_bootstrap_has_the_same_bits_with_any_number_of_threads():
    data, found = bi.example("seatbelts").drop(index=[4, 9, 10]), []
    for threads in (1, 2):
        with threadpool_limits(threads):
            study = bi.ITS(data, outcome="drivers", time="month", intervention="1983-02", season=12)
            found.append(study.fit("bootstrap", rng=1, n_resamples=999).draws().to_dataarray())
    assert_array_equal(*found)


FIRST_RUN = """
from numba.core import event
import bayesits as bi
from bayesits.cli import main

COMMANDS = {
    "beaver": "nof1 --outcome temperature --phase active --time reading",
    "steps": "nof1 --outcome steps --phase phase --time day --method wald",
    "seatbelts": "its --outcome drivers --time month --intervention 1983-02 --season 12",
    "nile": "its --outcome flow --time year --intervention 1899 --report nile.html",
}
with event.install_recorder("numba:compile") as compiled:
    for name, command in COMMANDS.items():
        bi.example(name).drop(index=[5, 11, 12]).to_csv(f"{name}.csv", index=False)
        try:
            main([*command.split(), f"{name}.csv"])
        except SystemExit as end:
            assert not end.code
print("compiled:", [own.data["dispatcher"].__name__ for _, own in compiled.buffer])
"""


@pytest.mark.slow
def test_the_first_default_commands_compile_nothing(tmp_path):
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    command = [sys.executable, "-c", FIRST_RUN]
    output = subprocess.check_output(command, cwd=tmp_path, env=env, encoding="utf-8")
    assert output.count("Seed:") == 4
    assert "drift: The findings stand" in output  # so the trial of drift ran
    assert output.endswith("compiled: []\n")
