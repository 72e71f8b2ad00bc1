"""The differences between ArviZ 0.23 (with PyMC 5) and ArviZ 1 (with PyMC 6)."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib.metadata import version
from typing import Any

import numpy as np
import xarray as xr

from bayesits.kernels.jit import Floats


@contextmanager
def quiet() -> Iterator[None]:
    """Hide the libraries' notices to one another, which a user of this package cannot act on."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
        warnings.filterwarnings("ignore", "PyTensor could not link to a BLAS")
        warnings.filterwarnings("ignore", "Cannot cache compiled function")
        warnings.filterwarnings("ignore", r".* is faster on contiguous arrays")
        try:
            yield
        except OSError as error:
            if ".pytensor" not in str(error.filename):
                raise
            remedy = "PyMC needs a folder to write to. Set PYTENSOR_FLAGS=base_compiledir=FOLDER"
            raise OSError(error.errno, f"{error.strerror}. {remedy}", error.filename) from None


def inference_data(groups: Mapping[str, xr.Dataset]) -> Any:
    """What the installed ArviZ takes: a DataTree from version 1, an InferenceData before."""
    if not version("arviz").startswith("0."):
        return xr.DataTree.from_dict(dict(groups))
    with quiet():
        import arviz
    return arviz.InferenceData(**groups)


def group(trace: Any, name: str) -> xr.Dataset:
    """One group of a DataTree or an InferenceData."""
    found = trace[name]
    return found.to_dataset() if isinstance(found, xr.DataTree) else found


def mixing(samples: Floats) -> tuple[Floats, Floats]:
    """Rank-normalised R-hat, and the lesser of bulk and tail effective size, for each last index.

    `samples` is (chain, draw, term). A single chain is judged by its two halves.
    """
    with quiet():
        import arviz
    if len(samples) == 1:
        samples = np.stack(np.split(samples[0, samples.shape[1] % 2 :], 2))
    data = xr.Dataset({"x": (("chain", "draw", "term"), samples)})
    with np.errstate(invalid="ignore", divide="ignore"):
        bulk = arviz.ess(data, method="bulk")["x"].to_numpy()
        tail = arviz.ess(data, method="tail", prob=(0.05, 0.95))["x"].to_numpy()
        r_hat = arviz.rhat(data)["x"].to_numpy()
    # A discrete term that all but never moves has no tails to measure, and nothing to mix.
    middle = np.median(samples, axis=(0, 1))
    settled = ((samples == middle).mean(axis=1) > 0.95).all(axis=0)
    return np.where(settled, 1, r_hat), np.where(settled, samples[..., 0].size, np.fmin(bulk, tail))
