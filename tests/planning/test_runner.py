import datetime as dt
import io
import json
import os
import subprocess
import sys
import tracemalloc
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
import toy
import xarray as xr
from distributed import Client, LocalCluster
from scipy import stats
from threadpoolctl import threadpool_info
from toy import Fragile, Mean

import bayesits as bi
from bayesits.planning import checkpoint
from bayesits.planning.fingerprint import fingerprint
from bayesits.progress import board

ABAB = bi.PhaseDesign("ABAB", 7)
METHODS = ["exact", bi.Method("semiparametric", n_resamples=19, calibrate=True)]
TRUTH = {"level_change": [0, 1], "rho": stats.uniform(0, 0.8), "outlier_share": 0.1}


@pytest.fixture(autouse=True)
def _workers_find_the_toy(monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(Path(toy.__file__).parent))


def chunks_run(folder):
    return (folder / "log").read_text().split()


@pytest.mark.slow
def test_the_number_of_workers_changes_nothing():
    one, two = (bi.power(ABAB, TRUTH, METHODS, n_sim=1300, rng=1, n_jobs=n) for n in (1, 2))
    xr.testing.assert_identical(one, two)


def test_workers_share_the_cores_without_oversubscribing_them():
    parent = os.getpid()

    def threads(mean):
        in_worker = os.getpid() != parent
        most = max(pool["num_threads"] for pool in threadpool_info()) if mean > 2.5 else 0
        return {"p_value": float(not in_worker), "estimate": most * in_worker}

    found = bi.power(Mean(1), {}, threads, n_sim=2000, rng=1, n_jobs=joblib.cpu_count() + 1)
    rare = bi.power(Mean(1), {}, lambda mean: float(mean <= 2.5), n_sim=2000, rng=1)
    assert found.power == 0.75  # all chunks but the first
    assert 0 < found.bias.item() <= rare.power.item()  # one thread each, where it was looked at


def test_memory_does_not_grow_with_the_number_of_studies():
    def peak(n_sim):
        tracemalloc.start()
        bi.power(ABAB, {"level_change": 1}, n_sim=n_sim, n_jobs=1)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    peak(10)
    assert peak(50_000) < 1.2 * peak(5000)


@pytest.mark.slow
@pytest.mark.parametrize(
    "call",
    [
        "bi.power(design, {'mean': [0, 1]}, bi.Method('z', calibrate=1500), **options)",
        "bi.sample_size(design, {'mean': 0.5}, 'z', vary='n', **options)",
    ],
)
def test_a_killed_run_resumes_to_the_identical_result(tmp_path, call):
    options = {"n_sim": 2000, "n_jobs": 1, "checkpoint": str(tmp_path / "run.ckpt")}
    program = f"""
import bayesits as bi, bayesits.planning.checkpoint, toy
bayesits.planning.checkpoint.INTERVAL = 0
design, options = toy.Fragile(4, {str(tmp_path)!r}), {options!r}
{call}
"""
    (tmp_path / "fuse").touch()
    assert subprocess.run([sys.executable, "-c", program], check=False).returncode == 9
    names = {"bi": bi, "design": Fragile(4, str(tmp_path))}
    resumed = eval(call, names | {"options": options})
    resumed_chunks = len(chunks_run(tmp_path)) - 6
    whole = eval(call, names | {"options": {"n_sim": 2000, "n_jobs": 1, "rng": resumed.seed}})
    xr.testing.assert_identical(resumed, whole)
    whole_chunks = len(chunks_run(tmp_path)) - 6 - resumed_chunks
    assert resumed_chunks == whole_chunks - 5 + 1  # five were kept, and the first is run as a probe


@pytest.mark.parametrize(
    "change",
    [
        {"rng": 2},
        {"n_sim": 101},
        {"alpha": 0.1},
        {"design": bi.PhaseDesign("ABAB", 8)},
        {"truth": {"level_change": [0, 2], "rho": stats.uniform(0, 0.8)}},
        {"truth": {"level_change": [0, 1], "rho": stats.uniform(0, 0.7)}},
        {"methods": bi.Method("exact", label="m", priors={"rho": stats.uniform(0, 1)})},
        {"methods": bi.Method(lambda data: 0.5, label="m")},
    ],
)
def test_a_checkpoint_of_a_different_run_is_refused_and_kept(tmp_path, change):
    path, truth = tmp_path / "run.ckpt", {"level_change": [0, 1], "rho": stats.uniform(0, 0.8)}
    call = {"design": ABAB, "truth": truth, "methods": bi.Method("exact", label="m")}
    call |= {"n_sim": 100, "rng": 1, "checkpoint": path}
    first, saved = bi.power(**call), path.read_bytes()
    with pytest.raises(bi.DataError, match="belongs to a different run"):
        bi.power(**call | change)
    assert path.read_bytes() == saved
    xr.testing.assert_identical(bi.power(**call), first)


def test_a_change_that_the_arguments_do_not_show_is_caught_too(tmp_path, monkeypatch):
    bi.power(Mean(4), {}, "z", checkpoint=tmp_path / "run.ckpt")
    monkeypatch.setattr(Mean, "simulate", lambda self, truth, size, rng: rng.random(size))
    with pytest.raises(bi.DataError, match="gave other numbers"):
        bi.power(Mean(4), {}, "z", checkpoint=tmp_path / "run.ckpt")


def test_functions_are_told_apart_by_their_code_and_what_they_close_over():
    def make(limit):
        return lambda data: data > limit

    prints = [fingerprint(f) for f in (make(1), make(1), make(2), lambda data: data)]
    assert prints[0] == prints[1]
    assert len(set(prints)) == 3


@pytest.mark.parametrize(
    "make",
    [
        lambda i: pd.Series([1.0, 2 + i]),
        lambda i: pd.Series([1.0, 2], index=["a", "bc"[i]]),
        lambda i: pd.Series(["a", "bc"[i]], dtype="category"),
        lambda i: pd.Index(["a", "bc"[i]]),
        lambda i: pd.RangeIndex(3 + i),
        lambda i: pd.date_range("2020-01-01", periods=3, freq="DW"[i], tz="Europe/Berlin"),
        lambda i: pd.period_range("2020", periods=3, freq="MQ"[i]),
        lambda i: pd.DataFrame({"y": [1, 2]}, index=[0, 1 + i]),
        lambda i: xr.DataArray([1, 2 + i]),
        lambda i: range(3 + i),
        lambda i: dt.date(2020, 1, 1 + i),
        lambda i: pd.Timedelta(days=i),
        lambda i: Path("ab"[i]),
        np.bool_,
        np.random.default_rng,
        lambda i: {"a": i}.values(),
        lambda i: [np.mean, np.median][i],
        lambda i: [np.log, np.exp][i],
        lambda i: [min, max][i],
        lambda i: Mean(4 + i).simulate,
    ],
)
def test_a_fingerprint_follows_a_values_contents(make):
    assert fingerprint({"x": make(0)}) == fingerprint({"x": make(0)})
    assert fingerprint({"x": make(0)}) != fingerprint({"x": make(1)})


def test_a_checkpoint_of_format_1_resumes(tmp_path):
    """Its fingerprint is the one that the first release gives."""
    request, path = ("power", Mean(4), range(3), {"mean": np.arange(2.0)}), tmp_path / "old.ckpt"
    header = {"format": 1, "version": bi.__version__, "seed": 7, "probe": None, "done": {"a": 3}}
    header["request"] = "894c66b48deeb05d551357916b0c3ddaf6803a93a5cb1db374ce51231a853931"
    with path.open("wb") as file:
        np.savez(file, np.arange(4.0), header=json.dumps(header))
    done, state = checkpoint.Checkpoint(path, request, 1, False).resume("a", np.zeros(4))
    assert (done, state.tolist()) == (3, [0, 1, 2, 3])


def test_a_design_keeps_its_released_fingerprint_until_a_later_option_is_used():
    released = {
        bi.PhaseDesign("ABAB", 7): "7d0f755968e2",
        bi.ITSDesign(12, 12, units=3): "aabe0d5eef7d",
        bi.ChangePointDesign(3, 60): "2d174573e704",
    }
    assert {design: fingerprint(design)[:12] for design in released} == released
    for option in ({"noise": "drift"}, {"season": 7}):
        assert fingerprint(bi.PhaseDesign("ABAB", 7, **option))[:12] not in released.values()


def test_a_checkpoint_that_cannot_be_written_warns_once_and_the_run_goes_on(tmp_path, monkeypatch):
    def held(self, target):
        raise PermissionError(13, "Access is denied")

    monkeypatch.setattr("bayesits.results.atomic.WAITS", ())
    monkeypatch.setattr(checkpoint, "INTERVAL", 0)
    monkeypatch.setattr(Path, "replace", held)
    with pytest.warns(bi.BayesitsWarning, match="could not be written.*goes on") as said:
        found = bi.power(Mean(4), {"mean": 1}, "z", rng=1, checkpoint=tmp_path / "run.ckpt")
    assert len(said) == 1
    assert not list(tmp_path.iterdir())
    xr.testing.assert_identical(found, bi.power(Mean(4), {"mean": 1}, "z", rng=1))


@pytest.mark.filterwarnings("ignore:.*use of fork.*:DeprecationWarning")
@pytest.mark.parametrize("backend", ["multiprocessing", "threading"])
def test_joblibs_other_backends_give_the_same_numbers(backend):
    call = {"design": Mean(4), "truth": {"mean": 1}, "n_sim": 6000, "rng": 1}
    call["methods"] = ["z", lambda mean: float(mean < 1)]
    with joblib.parallel_config(backend=backend):
        found = bi.power(**call, n_jobs=2)
    xr.testing.assert_identical(found, bi.power(**call, n_jobs=1))


def test_another_kind_of_file_is_not_overwritten(tmp_path):
    (tmp_path / "notes").write_text("mine")
    with pytest.raises(bi.DataError, match="is not a checkpoint"):
        bi.power(ABAB, {}, checkpoint=tmp_path / "notes")
    assert (tmp_path / "notes").read_text() == "mine"


# The killed worker's sockets are closed by the garbage collector.
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ResourceWarning")
def test_a_dask_cluster_that_loses_a_worker_gives_the_same_numbers(tmp_path):
    (tmp_path / "fuse").touch()
    where = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": str(tmp_path)}
    where["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **where) as cluster,
        Client(cluster),
        joblib.parallel_config(backend="dask"),
    ):
        fragile = bi.power(Fragile(4, str(tmp_path)), {"mean": 1}, "z", n_sim=20_000, rng=1)
        series = bi.power(ABAB, TRUTH, METHODS, n_sim=1300, rng=1)
    assert not (tmp_path / "fuse").exists()
    assert len(set(chunks_run(tmp_path)) - {str(os.getpid())}) >= 2
    xr.testing.assert_equal(fragile, bi.power(Mean(4), {"mean": 1}, "z", n_sim=20_000, rng=1))
    xr.testing.assert_identical(series, bi.power(ABAB, TRUTH, METHODS, n_sim=1300, rng=1, n_jobs=1))


def test_progress_is_shown_when_asked_for_and_otherwise_only_on_a_terminal(capsys, monkeypatch):
    bi.power(ABAB, {})  # which may compile
    monkeypatch.delenv("BAYESITS_PROGRESS")
    monkeypatch.setattr(board, "PATIENCE", 0)
    bi.power(ABAB, {})
    assert capsys.readouterr() == ("", "")
    bi.power(ABAB, {}, progress=True)
    assert "Simulating: 100%, 0:00:00 left" in capsys.readouterr().err
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    monkeypatch.setattr(sys, "stderr", terminal)
    monkeypatch.setenv("TERM", "xterm")
    bi.power(ABAB, {}, progress=False)
    assert not terminal.getvalue()
    bi.power(ABAB, {})
    assert "Simulating: 25%" in terminal.getvalue()
