import csv
import re

import pytest

import bayesits as bi

NASTY = "=<b>é/t</b> $x^$ [red]"


@pytest.fixture
def nasty():
    data = bi.example("beaver").rename(columns={"temperature": NASTY})
    data["active"] = ["A"] * 38 + ["$y^$<i>"] * 30 + ["=1+1"] * 32
    data["@cmd|' /C $_^$"] = data.reading * 3 % 7
    return bi.NOf1(data, outcome=NASTY, phase="active", covariates=[data.columns[-1]])


def test_a_report_has_every_part_and_loads_nothing(tmp_path, beaver_study):
    fits = [beaver_study.fit(method, rng=7) for method in ("exact", "wald")]
    plan = bi.sample_size(
        bi.PhaseDesign("AB", 7), {"level_change": 1}, "exact", vary="length", rng=1
    )
    bi.report(fits[0], plan, fits[1], path=tmp_path / "a.html", prob=0.9)
    page = (tmp_path / "a.html").read_text(encoding="utf-8")
    assert page.count("<section>") == 2
    assert page.count('src="data:image/png') == page.count("src=") == 3
    assert not re.search("<script|<link|http:|https:", page)
    assert fits[1].conclusion(0.9).replace("<", "&lt;") in page
    for part in ["with 90% intervals", "Ljung-Box", "beta(0.5, 0.5", "by REML", "seed 7", "numba"]:
        assert part in page
    assert f"required size (length) is {plan.n.item()}." in page


def test_text_stays_text(tmp_path, nasty):
    fit = nasty.fit("wald")
    both = bi.compare(fit, fit, labels=["$a^$", "-2+3"])
    bi.report(fit, fit, both, fit.impact(), fit.check(), path=tmp_path / "a.html", title=NASTY)
    page = (tmp_path / "a.html").read_text(encoding="utf-8")
    assert not re.search("<b>|<i>", page)
    assert "<title>=&lt;b&gt;é/t" in page
    bi.export(both, tmp_path / "a.csv")
    rows = list(csv.reader((tmp_path / "a.csv").read_text(encoding="utf-8-sig").splitlines()))
    assert {row[1] for row in rows[1:]} == {"$a^$", "'-2+3"}
    assert "'@cmd|' /C $_^$" in [row[0] for row in rows]
    assert [float(row[2]) for row in rows[1:]] == bi.table(both).estimate.tolist()
    bi.save(fit, tmp_path / "a.nc")
    assert repr(bi.load(tmp_path / "a.nc")) == repr(fit)


def test_letters_that_the_font_lacks_are_left_to_the_browser(tmp_path):
    data = bi.example("beaver").rename(columns={"temperature": "体温"})
    bi.report(bi.NOf1(data, outcome="体温", phase="active").fit("wald"), path=tmp_path / "a.html")
    assert "data:image/svg+xml" in (tmp_path / "a.html").read_text(encoding="utf-8")


def test_a_failure_leaves_the_earlier_file(tmp_path, steps_study, monkeypatch):
    fit = steps_study.fit("wald")
    for name in ("a.html", "a.csv"):
        (tmp_path / name).write_text("earlier")

    def full(_):
        raise OSError("the disk is full")

    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(OSError, match="full"):
        bi.report(fit, path=tmp_path / "a.html")
    with pytest.raises(OSError, match="full"):
        bi.export(fit, tmp_path / "a.csv")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"] * 2
    with pytest.raises(bi.DataError, match=r"Call its fit\(\) first"):
        bi.report(steps_study, path=tmp_path / "a.html")


def test_a_report_says_what_reading_left_out(tmp_path, steps):
    (tmp_path / "a.csv").write_text(steps.to_csv(index=False) + "Total,9,9\n")
    with pytest.warns(bi.BayesitsWarning, match="left out"):
        table = bi.read_table(tmp_path / "a.csv")
    bi.save(
        bi.NOf1(table, outcome="steps", time="day", phase="phase").fit("wald"), tmp_path / "a.nc"
    )
    bi.report(bi.load(tmp_path / "a.nc"), path=tmp_path / "a.html")
    assert "Total, 9, 9" in (tmp_path / "a.html").read_text(encoding="utf-8")


def test_a_check_that_was_not_run_counts_as_neither_passed_nor_failed(tmp_path, steps_study):
    bi.report(steps_study.fit(rng=1), path=tmp_path / "a.html")
    assert "11 of 11 passed, 1 not run<" in (tmp_path / "a.html").read_text(encoding="utf-8")
