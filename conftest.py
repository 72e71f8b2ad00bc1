"""Fixtures for the tests and for the examples in docstrings."""

from itertools import count

import pytest
from hypothesis import settings

import bayesits as bi

# No deadline, because the first call of a kernel compiles it.
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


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
