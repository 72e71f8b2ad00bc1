"""Fixtures for the tests and for the examples in docstrings."""

import gc
from itertools import count

import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

import bayesits as bi

# No deadline, because the first call of a kernel compiles it. `make test` takes the quick profile.
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.register_profile("quick", settings.get_profile("seeded"), max_examples=10)
settings.load_profile("seeded")

FAMILIES = ["series", "changepoint", "counterfactual", "transfer", "regression", "mrt", "drift"]


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A family's tests share a worker, so that its kernels compile once. The others run last."""
    for item in items:
        folder = item.path.parent.name
        folder = "series" if folder in ("kernels", "engines", "trials", "nested") else folder
        if folder in FAMILIES:
            item.add_marker(pytest.mark.xdist_group(folder))


def pytest_collection_finish():
    """The libraries' million objects stay for good, so the collector need not walk them again."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(autouse=True, scope="session")
def _one_core_for_each_worker():
    """Further threads, of BLAS or of NUTS, would only take time from the other worker."""
    import scipy.linalg  # noqa: F401  (which has a BLAS of its own)

    with threadpool_limits(1), pytest.MonkeyPatch.context() as patch:
        patch.setattr("bayesits.sampling.nuts.available_cores", lambda: 1)
        yield


@pytest.fixture(autouse=True, scope="session")
def _no_progress_unless_asked_for():
    """So that stderr is the same whether or not the kernels have been compiled yet."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("BAYESITS_PROGRESS", "0")
        yield


@pytest.fixture(autouse=True)
def _names_for_doctests(doctest_namespace, tmp_path):
    doctest_namespace.update(bi=bi, folder=tmp_path)


@pytest.fixture(autouse=True)
def _repeatable_without_a_seed(monkeypatch):
    """Calls with no `rng` still differ from one another, but not from run to run."""
    monkeypatch.setattr("bayesits.sampling.seeds.fresh_seed", count(1).__next__)


@pytest.fixture
def steps():
    return bi.example("steps")


@pytest.fixture
def steps_study(steps):
    return bi.NOf1(steps, outcome="steps", time="day", phase="phase")


@pytest.fixture
def beaver_study():
    return bi.NOf1(bi.example("beaver"), outcome="temperature", time="reading", phase="active")


@pytest.fixture
def seatbelts_study():
    model = {"season": 12, "covariates": ["petrol_price"]}
    data = bi.example("seatbelts")
    return bi.ITS(data, outcome="drivers", time="month", intervention="1983-02", **model)
