import io

import arima_cases
import dense
import dense_change
import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
from matplotlib import dates

import bayesits as bi


def drawn(result, **options):
    figure = bi.plot(result, **options)
    figure.savefig(io.BytesIO(), dpi=40)
    return figure


def test_a_fit_is_drawn_on_the_users_own_axis(seatbelts_study):
    fit, settings = seatbelts_study.fit("wald"), dict(mpl.rcParams)
    data, fitted, _, _, counterfactual = drawn(fit).axes[0].lines
    impact = fit.impact()
    np.testing.assert_array_equal(
        data.get_xydata().T, [dates.date2num(impact.time), impact.observed]
    )
    assert np.isin(impact.fitted, fitted.get_ydata()).all()
    np.testing.assert_array_equal(counterfactual.get_ydata()[1:-2], impact.counterfactual[-23:])
    assert dict(mpl.rcParams) == settings


def test_a_line_never_bridges_a_gap(steps_study):
    x, y = drawn(steps_study.fit("wald")).axes[0].lines[0].get_xydata().T
    joined = np.isfinite(y[1:] + y[:-1])
    assert set(np.diff(x)[joined]) == {1}


@pytest.mark.slow
def test_names_are_not_taken_as_formulas():
    data = dense.frame(pd.period_range("2020-01", periods=30, freq="M")).assign(
        phase=np.repeat(["A", "$x^$", "$y^$"], 10)
    )
    fit = bi.NOf1(data.rename(columns={"y": "$^$"}), outcome="$^$", time="t", phase="phase").fit()
    assert drawn(fit).axes[0].get_ylabel() == "$^$"
    for result in (fit.impact(), fit.check(), fit.summary(), bi.compare(fit, labels=["$_$"])):
        assert drawn(result)._repr_png_().startswith(b"\x89PNG")


def test_a_forest_plot_has_each_interval(seatbelts_study):
    both = bi.compare(seatbelts_study.fit("wald"), seatbelts_study.fit("exact"))
    assert [a.get_title("left") for a in drawn(both).axes] == ["level_change", "slope_change"]
    row, lines = both.sel(term="rho", method="exact"), drawn(both, terms="rho").axes[0].lines
    assert list(lines[2].get_xdata()) == [row.lower, row.upper]
    with pytest.raises(bi.DataError, match="Did you mean 'rho'"):
        bi.plot(both, terms=["rh"])


def test_power_curves_have_a_panel_a_line_and_a_band_each():
    designs = {"ABAB": bi.PhaseDesign("ABAB", 7), "AB": bi.PhaseDesign("AB", 14)}
    truth = {"rho": [0, 0.2, 0.5], "level_change": [1, 0]}
    found = bi.power(designs, truth, ["wald", "exact"], n_sim=50, rng=1)
    panels = drawn(found).axes
    cell = found.sel(design="AB", rho=0.5, method="exact").sortby("level_change")
    assert (len(panels), panels[-1].get_title("left")) == (6, "AB, rho = 0.5")
    np.testing.assert_array_equal(panels[-1].lines[1].get_xydata().T, [[0, 1], cell.power])
    top = panels[-1].collections[1].get_paths()[0].vertices[:, 1].max()
    assert top == pytest.approx((cell.power + 1.96 * cell.mcse).max().item())
    assert drawn(found, x="rho", variable="width").axes[-1].get_xlabel() == "rho"
    assert drawn(cell.sel(level_change=1)).axes[0].lines[0].get_ydata() == cell.power[1].item()


@pytest.mark.slow
@pytest.mark.parametrize("method", ["exact", "wald", "bootstrap"])
def test_a_change_point_has_a_panel_for_each_unit_and_one_for_the_time(method):
    data = dense_change.panel(change=4, missing=0.1)
    fit = dense_change.study(data, intervention=20).fit(method, rng=1)
    *panels, below = drawn(fit).axes
    assert [axes.get_title("left") for axes in panels] == ["a", "b", "c"]
    x, y = panels[1].lines[0].get_xydata().T
    np.testing.assert_array_equal(y[np.isfinite(y)], data.y[data.unit == "b"])
    if fit.bayesian:
        assert [
            bar.get_height() for bar in below.patches
        ] == fit.candidates.probability.values.tolist()
    else:
        x, y = below.lines[0].get_xydata().T
        assert x[y.argmax()] == fit.change_point
    assert len(drawn(fit, units="b").axes) == len(drawn(fit.impact(), units=["c"]).axes) == 2
    assert len(drawn(fit.candidates).axes) == 1
    with pytest.raises(bi.DataError, match="no unit 'z'"):
        bi.plot(fit, units=["z"])


@pytest.mark.slow
def test_a_transfer_function_has_a_panel_for_each_effect():
    fit = arima_cases.patient(3).fit("gls")
    top, *panels = drawn(fit).axes
    np.testing.assert_array_equal(top.lines[1].get_ydata(), fit.impact().counterfactual[60:])
    for axes, own in zip(panels, fit.curves().estimate, strict=True):
        np.testing.assert_array_equal(axes.lines[-1].get_ydata(), own)
    others = [fit.curves(), fit.impact(), fit.check(), fit.study.rank_shapes(), bi.effect_shapes()]
    assert [len(drawn(each).axes) for each in others] == [3, 2, 4, 1, 9]
