import io
import re
import sys
import threading
import types

import joblib
import numba
import pytest
from toy import Mean

import bayesits as bi
from bayesits.cli import main
from bayesits.kernels.jit import kernel
from bayesits.progress import bar, board, compiling, wishes
from bayesits.progress.compiling import Subject

MODEL = Subject("a model", "function", "It is kept.")
LINE = "Compiling bayesits' kernels. Each is kept, so this happens once.\n"
SOURCE = "def twice(x):\n    return 2 * x\n"


@pytest.fixture(autouse=True)
def _impatient_and_new(monkeypatch):
    monkeypatch.delenv("BAYESITS_PROGRESS")
    monkeypatch.setattr(board, "PATIENCE", 0)
    monkeypatch.setattr(compiling, "_said", set())
    monkeypatch.setattr(compiling, "_waits", {})


@pytest.fixture
def twice(tmp_path, monkeypatch):
    """Makes a kernel that no cache has yet, as a new process would each time."""
    (path := tmp_path / "doubling.py").write_text(SOURCE)
    module = types.ModuleType("bayesits.kernels.doubling")
    monkeypatch.setitem(sys.modules, module.__name__, module)
    exec(compile(SOURCE, str(path), "exec"), vars(module))
    return lambda compiler=kernel: compiler(module.twice)


def as_terminal(monkeypatch):
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    monkeypatch.setattr(sys, "stderr", terminal)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", "120")
    return terminal


def test_a_log_gets_one_line_however_many_kernels_compile(twice, capsys):
    assert (twice()(2), twice()(2.5)) == (4, 5)
    assert capsys.readouterr() == ("", LINE)


def test_a_kernel_from_the_cache_is_silent(twice, capsys):
    with wishes.wishing(False):
        twice()(2)
    again = twice()
    assert again(2) == 4
    assert again.stats.cache_hits
    assert capsys.readouterr() == ("", "")


def test_a_moment_of_compiling_is_silent(twice, capsys, monkeypatch):
    monkeypatch.setattr(board, "PATIENCE", 1e6)
    twice()(2)
    assert capsys.readouterr() == ("", "")


def test_a_users_own_function_is_silent(capsys):
    assert numba.njit(lambda x: x + 1)(1) == 2
    assert capsys.readouterr() == ("", "")


def test_with_no_cache_it_does_not_promise_to_happen_once(twice, capsys):
    twice(numba.njit)(2)
    assert re.search("in every run.*NUMBA_CACHE_DIR", capsys.readouterr().err)


@pytest.mark.parametrize("value", ["0", "false", "Off"])
def test_the_environment_silences_it(twice, capsys, monkeypatch, value):
    monkeypatch.setenv("BAYESITS_PROGRESS", value)
    twice()(2)
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize(("progress", "said"), [(False, ""), (None, LINE)])
def test_a_runs_progress_argument_holds_for_what_it_compiles(twice, capsys, progress, said):
    doubled = twice()
    bi.power(Mean(4), {}, lambda mean: doubled(0.1), n_sim=5, n_jobs=1, progress=progress)
    assert capsys.readouterr() == ("", said)
    assert wishes.wanted() is None


@pytest.mark.parametrize(("flags", "said"), [(["--no-progress"], ""), ([], LINE)])
def test_so_does_a_commands_flag(twice, capsys, monkeypatch, flags, said):
    monkeypatch.setattr(bi, "schedule", lambda *_, **__: sys.exit(twice()(0)), raising=False)
    with pytest.raises(SystemExit):
        main(["schedule", "--design", "AB:7", *flags])
    assert capsys.readouterr().err == said


@pytest.mark.slow
def test_a_worker_is_silent():
    def shows():
        from bayesits.progress import compiling, wishes

        with wishes.wishing(True), compiling.compiling(MODEL):
            return bool(compiling._current)

    assert shows()
    assert joblib.Parallel(n_jobs=2)([joblib.delayed(shows)()]) == [False]


def test_a_terminal_sees_the_kernels_counted_and_then_nothing(twice, monkeypatch):
    terminal, threads = as_terminal(monkeypatch), threading.active_count()
    monkeypatch.setattr(compiling, "PAUSE", 1e6)
    for value in (2, 2.5, True):
        twice()(value)
    assert re.search(r"kernels: 2 kernels done, \d+ s so far\. Each is kept", terminal.getvalue())
    assert terminal.getvalue().endswith("\x1b[2K")  # the line is erased
    assert (sys.stderr, threading.active_count()) == (terminal, threads)


def test_a_kernel_inside_a_models_notice_adds_none_of_its_own(twice, capsys):
    with compiling.compiling(MODEL):
        twice()(2)
    assert capsys.readouterr().err == "Compiling a model. It is kept.\n"


def test_a_failure_takes_the_notice_away(twice, monkeypatch):
    terminal = as_terminal(monkeypatch)
    with pytest.raises(numba.TypingError):
        twice()(None)
    assert "Compiling" in terminal.getvalue()
    assert (sys.stderr, board._rows, compiling._current) == (terminal, {}, [])


def test_without_a_stderr_nothing_goes_to_stdout(twice, capsys, monkeypatch):
    monkeypatch.setattr(sys, "stderr", None)
    assert twice()(2) == 4
    assert not capsys.readouterr().out


def test_in_a_notebook_the_bar_and_the_notice_share_one_output(twice, monkeypatch):
    outputs, shown = [], []
    handle = types.SimpleNamespace(update=lambda content, raw=False: shown.append(content))
    display = types.SimpleNamespace(HTML=str, display=lambda html, **_: outputs.append(1) or handle)
    shell = types.SimpleNamespace(kernel=None, execution_count=1)
    module = types.SimpleNamespace(display=display, get_ipython=lambda: shell)
    monkeypatch.setitem(sys.modules, "IPython", module)
    monkeypatch.setattr(board, "_notebook", board._Notebook())
    with bar.track("Simulating", 4) as advance:
        advance(1)
        twice()(2)
    assert len(outputs) == 1
    assert re.fullmatch(r"<progress.*Simulating: 25%.*<br>Compiling .*", shown[0])
    assert "Compiling" not in shown[-2]
    assert shown[-1] == {}


@pytest.mark.parametrize("progress", [None, False])
def test_one_line_stands_for_all_workers_until_they_answer(monkeypatch, progress):
    terminal = as_terminal(monkeypatch)
    with joblib.parallel_config(backend="threading"):
        bi.power(Mean(4), {}, "z", n_sim=6000, n_jobs=2, progress=progress)
    assert ("Starting the workers" in terminal.getvalue()) == (progress is None)
    assert not board._rows
