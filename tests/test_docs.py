"""Every page's links lead somewhere, and its Python and its commands run."""

import re
import shlex
from pathlib import Path

import pytest

import bayesits as bi
from bayesits.cli import main

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BUNDLED = {"wards": "hospital", "roads": "seatbelts", "prompts": "prompts", "sleep": "sleep"}


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), flags=re.S)


def commands(page):
    lines = "".join(blocks(page, "sh")).replace("\\\n", " ").splitlines()
    words = [shlex.split(line, comments=True) for line in lines if line.startswith("bayesits ")]
    return [own[1:] for own in words if own[1] != "demo"]  # which has a test of its own


@pytest.fixture
def files(tmp_path, monkeypatch, steps_study):
    """Those that the pages' commands name. All but the bundled ones are simulated."""
    monkeypatch.chdir(tmp_path)
    for name, source in BUNDLED.items():
        bi.example(source).to_csv(f"{name}.csv", index=False)
    bi.save(steps_study.fit(rng=1), "fit.nc")
    names = {"outcome": "pain", "phase": "drug", "time": "day", "unit": "person"}
    trials = bi.simulate(bi.PhaseDesign("ABAB", 5, units=3), {}, rng=1).rename(columns=names)
    trials.to_csv("trials.csv", index=False)
    diary = trials[trials.person == trials.person.iloc[0]]
    diary.assign(date=[f"2024-03-{day:02}" for day in diary.day]).to_csv("diary.csv", index=False)
    sites = bi.simulate(bi.ITSDesign(8, 8, family="poisson", units=3), {"intercept": 3}, rng=1)
    names = {"outcome": "falls", "time": "month", "unit": "ward"}
    sites.rename(columns=names).assign(start=9).to_csv("sites.csv", index=False)


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_a_page_has_no_dead_link(page):
    for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists(), target


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Of .* series, .* were analysed")  # as its page explains
@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_a_pages_python_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": __name__}
    for block in blocks(page, "python"):
        exec(block, names)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayesits.BayesitsWarning")
@pytest.mark.parametrize("page", [*filter(commands, PAGES)], ids=lambda p: p.name)
def test_a_pages_commands_run(page, files, capsys):
    for words in commands(page):
        with pytest.raises(SystemExit) as stopped:
            main(words)
        assert not stopped.value.code, (words, capsys.readouterr().err)
