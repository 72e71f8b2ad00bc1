"""Ctrl-C, as the signal that a terminal sends."""

import signal
import threading
import time
from contextlib import suppress

import numpy as np
import pytest
import xarray as xr
from toy import Mean

import bayesits as bi
from bayesits.interrupts import interruptible
from bayesits.kernels.series import ar1
from bayesits.planning import checkpoint
from bayesits.sampling import nuts


@pytest.fixture(autouse=True)
def _as_in_a_terminal():
    """A job in the background starts with the signal ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler


def press():
    signal.raise_signal(signal.SIGINT)


def test_nuts_stops_and_gives_no_partial_draws():
    calls = []

    def density(position):
        calls.append(None)
        if len(calls) == 500:
            press()
        return -position @ position / 2, -position

    settings, rng = nuts.Settings(draws=10**6, tune=50, chains=1), np.random.default_rng(1)
    with pytest.raises(KeyboardInterrupt):
        nuts.sample(density, lambda own: own.normal(size=2), 2, settings, rng)
    count = len(calls)
    time.sleep(0.1)
    assert len(calls) == count < 10**6


@pytest.mark.parametrize("disguise", [None, SystemError], ids=["swallowed", "turned into an error"])
def test_a_run_stops_and_resumes_to_the_whole_result(tmp_path, monkeypatch, disguise):
    def method(mean):
        calls.append(None)
        if len(calls) == 1200:
            with suppress(KeyboardInterrupt):  # as a library might
                press()
            if disguise:
                raise disguise
            return np.nan
        return float(mean < 1)

    monkeypatch.setattr(checkpoint, "INTERVAL", 0)
    monkeypatch.setattr(checkpoint, "fingerprint", lambda value: "")  # the calls would be in it
    calls, call = [], {"methods": method, "n_sim": 2000, "rng": 1, "n_jobs": 1}
    with pytest.raises(KeyboardInterrupt):
        bi.power(Mean(4), {"mean": 1}, checkpoint=tmp_path / "run.ckpt", **call)
    stopped_at = len(calls)
    resumed = bi.power(Mean(4), {"mean": 1}, checkpoint=tmp_path / "run.ckpt", **call)
    assert len(calls) - stopped_at < 2000
    assert resumed.n_failed == 0
    xr.testing.assert_identical(resumed, bi.power(Mean(4), {"mean": 1}, **call))


def test_an_interrupt_inside_a_kernel_is_one_when_it_returns():
    """Numba unpickles a result's type on the way out, where Python would raise."""
    x, ticks = np.random.default_rng(1).normal(size=(20_000, 8)), np.arange(20_000)
    ar1.lay_out(x, ticks)

    def work():
        with interruptible():
            threading.Timer(0.02, press).start()
            for _ in range(10_000):
                ar1.lay_out(x, ticks)

    for _ in range(10):
        with pytest.raises(KeyboardInterrupt):
            work()


def test_a_programs_own_handler_is_left_alone():
    pressed = []
    before = signal.signal(signal.SIGINT, lambda *_: pressed.append(None))
    with interruptible():
        press()
    signal.signal(signal.SIGINT, before)
    assert pressed == [None]
