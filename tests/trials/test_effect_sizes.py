"""Effect sizes on request, against nlme, enumeration and their definitions."""

from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from gradual import COLUMNS, quietly
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, stats

import bayesits as bi
from bayesits.series.methods import overlap

Y = "3 5 4 8 9 7 9 10 8 9  7 6 8 7 12 11 13 12 10 12  2 1 3 4 3 6 8 7 7 9  5 7 6 4 5 6 8 11 10 9"


@pytest.fixture
def cases():
    """Made up."""
    data = pd.DataFrame({"case": np.repeat([1, 2, 3, 4], 10), "time": np.tile(range(1, 11), 4)})
    data = data.assign(phase=1 * (data.time > 2 + data.case), outcome=np.array(Y.split(), float))
    return data.drop([5, 16])


def test_bc_smd_is_nlmes_fit_with_its_expected_information(cases):
    study = quietly(bi.NOf1, cases, unit="case", **COLUMNS)
    # R: lme(y ~ b, random = ~ 1 | case, correlation = corAR1(form = ~ t | case))
    effect, se, between, within, rho = (
        4.517992584,
        0.2827083395,
        3.0624821386,
        0.9318073475,
        -0.1735029716,
    )
    apart = [np.abs(own.values[:, None] - own.values) for _, own in cases.groupby("case").time]
    slopes = [
        linalg.block_diag(*map(each, apart))
        for each in (np.ones_like, lambda d: rho**d, lambda d: within * d * rho ** (d - 1.0))
    ]
    x, precision = (
        np.c_[np.ones(38), cases.phase],
        np.linalg.inv(between * slopes[0] + within * slopes[1]),
    )
    p = precision - precision @ x @ np.linalg.solve(x.T @ precision @ x, x.T @ precision)
    information = [[np.trace(p @ a @ p @ b) / 2 for a in slopes] for b in slopes]
    total = between + within
    df = 2 * total**2 / np.linalg.inv(information)[:2, :2].sum()
    j = 1 - 3 / (4 * df - 1)
    g = j * effect / total**0.5
    g_se = j * np.sqrt(df * se**2 / total / (df - 2) + g**2 * (df / (df - 2) - 1 / j**2))
    half = stats.t(df).ppf(0.975) * g_se
    found = study.effect_sizes(measures=["BC-SMD"])
    assert set(found.dims) == {"measure"}
    np.testing.assert_allclose(bi.table(found).iloc[0], [g, g_se, g - half, g + half], rtol=2e-4)
    beside = study.effect_sizes(measures=["NAP", "bc-smd"], improvement="decrease")
    assert beside.upper.sel(unit="all units", measure="BC-SMD") == pytest.approx(half - g, rel=1e-3)


def test_bc_smd_needs_cases(cases):
    with pytest.raises(bi.DataError, match="needs unit=, with 3 cases or more"):
        quietly(bi.NOf1, cases[cases.case == 4], **COLUMNS).effect_sizes(measures="BC-SMD")


@given(st.lists(st.integers(0, 3), min_size=5, max_size=6), st.integers(1, 4))
def test_the_se_of_tau_u_is_its_sd_over_all_orders(values, m):
    orders = np.array(list(permutations(values)), float)
    signs = np.sign(orders[:, None, :] - orders[:, :, None])  # the later less the earlier
    s = signs[:, :m, m:].sum(axis=(1, 2)) - np.triu(signs[:, :m, :m]).sum(axis=(1, 2))
    expected = s.std() / (m * (len(values) - m))
    assert overlap.tau_u_se(orders[0, :m], orders[0, m:]) == pytest.approx(expected, abs=1e-12)


def test_each_adjacent_pair_is_the_treatment_against_the_baseline():
    y = [5, 7, 6, 8, 4, 2, 3, 6, 1, 2, 9, 6, 7, 7, 8]
    data = pd.DataFrame({"time": range(15), "phase": np.repeat([*"ABA"], 5), "outcome": y})
    study = bi.NOf1(data, **COLUMNS)
    found = study.effect_sizes(measures=["PND", "SMD", "Tau-U"], pairs=True, improvement="decrease")
    assert found.pair.values.tolist() == ["A1-B1", "B1-A2"]
    assert found.estimate.sel(measure="PND").values.tolist() == [0.8, 0.8]
    expected = [0.8 * (6 - 2.8) / np.std(y[:5], ddof=1), 0.8 * (7.4 - 2.8) / np.std(y[10:], ddof=1)]
    np.testing.assert_allclose(found.estimate.sel(measure="SMD"), expected)
    # B1 against A2: 24 pairs rise and one ties, and B1's own trend is S = -1.
    assert found.estimate.sel(measure="Tau-U", pair="B1-A2") == pytest.approx((24 + 1) / 25)
    assert np.isnan(study.effect_sizes().se.sel(measure="Tau-U"))
    with pytest.raises(bi.DataError, match="Did you mean 'PND'"):
        study.effect_sizes(measures=["PDN"])
