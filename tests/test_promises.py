"""What a release offered must keep working: its calls, its flags and its saved files."""

import inspect
import json
import runpy
from importlib import import_module
from pathlib import Path

import pytest
import typer

import bayesits as bi
from bayesits.cli import app
from bayesits.series.methods import permutation, table

HERE = Path(__file__).parent
RECORD, REFERENCE = HERE / "public_api.json", runpy.run_path(HERE.parent / "docs" / "reference.py")
BAYESIAN = {
    "bayes",
    "nuts",
    "latent",
    "exact",
    "laplace",
}  # whose `priors` the study takes for them
METHODS = {
    "series": table.ROUTINES | {"permutation": permutation.randomization},
    "pooled": table.POOLED,
    **{name: getattr(bi, name)._methods for name in ("ChangePoint", "TransferFunction", "MRT")},
    "series design": import_module("bayesits.series.plan.power_methods").ROUTINES,
    **{
        f"{room.removesuffix('.plan')} design": import_module(
            f"bayesits.{room}.power_methods"
        ).METHODS
        for room in ("changepoint.plan", "transfer.plan", "mrt")
    },
}


def arguments(function):
    parameters = inspect.signature(function).parameters.values()
    marks = {inspect.Parameter.KEYWORD_ONLY: "keyword "}
    return [marks.get(p.kind, "") + str(p.replace(annotation=p.empty)) for p in parameters]


def public_api():
    """Run this file to record it anew, after adding to it."""
    found = {}
    for name in bi.__all__:
        thing = getattr(bi, name)
        for own, member in {"": thing, **REFERENCE["members"](thing)}.items():
            found[f"{name}.{own}".rstrip(".")] = (
                arguments(member) if REFERENCE["signature"](member) else []
            )
    for name, command in typer.main.get_command(app).commands.items():
        found[f"bayesits {name}"] = sorted(
            f"keyword {flag}" + ("" if p.required else f"={p.default}")
            for p in command.params
            for flag in [*p.opts, *p.secondary_opts]
        )
    for owner, methods in METHODS.items():
        for name, function in methods.items():
            own = [a for a in arguments(function) if a.startswith("keyword")]
            has_priors = name in BAYESIAN and owner != "MRT" and "design" not in owner
            found[f"{owner} {name}"] = ["keyword priors=None"] * has_priors + own
    return found


def test_every_recorded_call_still_works():
    now = public_api()
    for name, old in json.loads(RECORD.read_text()).items():
        assert set(old) <= set(now[name]), name
        before, after = (
            [a for a in own if not a.startswith("keyword")] for own in (old, now[name])
        )
        assert after[: len(before)] == before, name
        assert all("=" in new or "*" in new for new in set(now[name]) - set(old)), name


def test_all_that_is_public_is_recorded_and_in_the_reference():
    assert public_api() == json.loads(RECORD.read_text()), "run this file"
    assert sorted(" ".join(REFERENCE["GROUPS"].values()).split()) == sorted(bi.__all__)
    assert REFERENCE["PAGE"].read_text(encoding="utf-8") == REFERENCE["page"](), "make docs"


@pytest.fixture(
    scope="module", params=sorted(HERE.glob("results/format_*/*.nc")), ids=lambda p: p.stem
)
def result(request):
    return bi.load(request.param)


def test_every_kind_of_saved_result_opens(result):
    assert bi.table(result).notna().any(axis=None)


def test_a_saved_term_of_the_users_is_still_in_the_counterfactual():
    fit = bi.load(HERE / "results" / "format_2" / "own_term.nc")
    draws, counterfactual = fit.idata["posterior"], fit.impact().counterfactual
    weekend = (draws["intercept"] + draws["weekend"]).median().item()
    assert counterfactual.max().item() == pytest.approx(weekend)


@pytest.mark.slow
def test_every_kind_of_saved_result_is_taken_by_every_function(tmp_path, result):
    bi.save(result, tmp_path / "a.nc")
    assert bi.table(bi.load(tmp_path / "a.nc")).equals(bi.table(result))
    bi.report(result, path=tmp_path / "a.html")
    page = (tmp_path / "a.html").read_text(encoding="utf-8")
    assert "<img" in page
    assert "<table>" in page
    assert "None" not in "".join(page.split("Methods, for a paper")[1:]).replace("=None", "")
    bi.export(result, tmp_path / "a.json")
    assert len(json.loads((tmp_path / "a.json").read_text("utf-8"))) == len(bi.table(result))


if __name__ == "__main__":
    lines = (f" {json.dumps(name)}: {json.dumps(own)}" for name, own in public_api().items())
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n")
