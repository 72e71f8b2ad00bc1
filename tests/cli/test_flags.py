"""No flag is dropped, and messages speak of flags."""

from pathlib import Path

import pandas as pd
import pytest

import bayesits as bi
from bayesits import cli

NOF1 = "nof1 steps.csv --outcome steps --phase phase --time day"
ITS = "its seatbelts.csv --outcome drivers --time month --intervention 1983-02"
TRANSFER = "transfer seatbelts.csv --outcome drivers --time month"


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"{NOF1} --time=steps", "--time: got both --time day and --time steps"),
        (f"{NOF1} --trend --no-trend", "got both --trend and --no-trend"),
        (f"{NOF1} --window 1 2 --window 1 3", "got both --window 1 2 and --window 1 3"),
        (f"{NOF1} --table a.csv --table b.json", "got both --table a.csv and --table b.json"),
        ("upstrap steps.csv --outcome a --outcome b", "got both --outcome a and --outcome b"),
        ("power --design AB:9 --truth trend=1 --truth trend=2", "trend is given twice"),
        ("power --design AB:9 --rho 0.1 --truth rho=0.2", "rho is given twice"),
        (f"{TRANSFER} --effect a=step:1983-02,decay=1,decay=2", "decay is given twice"),
    ],
)
def test_two_values_for_one_are_refused(run, line, message):
    assert message in run(line, 1)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"{NOF1} --covariate rain", "Error: --covariate: the data have no column 'rain'"),
        (f"{NOF1} --covariate unit=a", "no column 'unit=a'"),
        (
            f"{NOF1} --trials 3",
            "--trials: family 'normal' has none. Use it with --family binomial.",
        ),
        (f"{NOF1} --effect-sizes up", "--effect-sizes: got 'up'"),
        (f"{NOF1} --report none/a.html", "--report: the folder of 'none/a.html' does not exist"),
        (f"{NOF1} --table a.txt", "--table: got 'a.txt'"),
        ("nof1 none.csv --outcome y --phase p", "FILE: cannot open"),
        (f"{ITS[:-7]}1984-12", "or set --no-slope-change and --no-trend."),
        (
            "its hospital.csv --outcome satisfaction --time month --intervention 2010",
            "with --unit.",
        ),
        (f"{TRANSFER} --effect law=step:2030", "--effect 'law': 2030 is outside"),
        (f"{TRANSFER} --effect law=step:1983 --seasonal-order 0,1,1,1", "--seasonal-order: its"),
        ("power --design AB:9 --effect 1 --jobs 0", "--jobs: got 0"),
        ("power --design AB:9 --effect 1 --n-sim 0", "--n-sim: got 0"),
        (f"{TRANSFER} --effect law=step:1983,delay=-1", "--effect 'law', delay: got -1"),
        ("power --design AB:9 --effect 1 --rho 2", "--rho: "),
        ("power --design AB:9 --target 80", "--target: got 80"),
        ("power --design AB:1 --effect 1", "--design: phase 'A' is too short"),
    ],
)
def test_errors_name_flags(run, line, message):
    assert message in run(line, 1)


def test_warnings_and_checks_name_flags_too(run):
    assert "Give --season 12 and --harmonics" in run(f"{ITS} --method wald --time month")


def test_the_table_holds_the_effect_sizes(run, steps_study):
    run(f"{NOF1} --method wald --effect-sizes increase --table a.csv")
    table = pd.read_csv("a.csv").set_index(["method", "term"])
    assert table.estimate["wald", "level_change"] == pytest.approx(491, abs=1)
    expected = bi.table(steps_study.effect_sizes())
    pd.testing.assert_frame_equal(
        table.loc["effect size", list(expected)],
        expected,
        check_names=False,
        check_index_type=False,
    )


def test_effect_sizes_of_several_perfect_responses(run):
    rows = {"who": [*"pq"] * 12, "phase": ["A"] * 12 + ["B"] * 12, "y": [0] * 12 + [100] * 12}
    pd.DataFrame(rows).to_csv("a.csv", index=False)
    line = "nof1 a.csv --outcome y --phase phase --unit who"
    run(f"{line} --effect-sizes increase --table b.csv --report b.html --save b.nc --plot b.png")
    assert pd.read_csv("b.csv").query("measure == 'NAP'").estimate.tolist() == [1, 1]
    assert "--effect-sizes and the method 'permutation' need no model" in run(line, 1)


def test_a_held_output_stops_the_command_before_its_work_or_costs_only_itself(run, monkeypatch):
    def held(real):
        def refusing(self, *arguments, **options):
            if any(str(own).endswith("a.csv") for own in (self, *arguments)):
                raise PermissionError(13, "Permission denied")
            return real(self, *arguments, **options)

        return refusing

    monkeypatch.setattr("bayesits.results.atomic.WAITS", ())
    monkeypatch.setattr(Path, "replace", held(Path.replace))
    line = f"{NOF1} --method wald --table a.csv --plot a.png"
    assert "--table: [Errno 13] Permission denied. Another program" in run(line, 1)
    Path("a.png").unlink()
    Path("a.csv").touch()
    monkeypatch.setattr(Path, "open", held(Path.open))
    assert "--table: 'a.csv' cannot be written" in run(line, 1)
    assert not Path("a.png").exists()


def test_a_star_is_not_expanded_on_windows(monkeypatch):
    given = {}
    monkeypatch.setattr(cli, "app", lambda *_, **options: given.update(options))
    cli.main([])
    assert given["windows_expand_args"] is False
