import contextlib

import numpy as np
import xarray as xr

from bayesits.results.datasets import dataset

LABELS = {"draw": range(3), "term": ("a", "b"), "level": (0.5, 0.9)}


def made(values):
    return dataset({"value": (tuple(LABELS), values)}, LABELS)


def expected(values):
    coords = {"draw": np.arange(3), "term": np.array(["a", "b"], object), "level": [0.5, 0.9]}
    return xr.Dataset({"value": (tuple(LABELS), values)}, coords)


def test_it_is_the_dataset_that_xarray_makes():
    values = np.arange(12.0).reshape(3, 2, 2)
    xr.testing.assert_identical(made(values), expected(values))
    assert [own.dtype for own in made(values).variables.values()] == [
        own.dtype for own in expected(values).variables.values()
    ]


def test_changing_one_leaves_the_next_alone():
    first = made(np.zeros((3, 2, 2)))
    for own in (first, *first.variables.values()):
        own.attrs["note"] = "changed"
    for name, value in {"draw": 7, "term": "z", "level": 0.1}.items():
        with contextlib.suppress(ValueError):  # some versions of pandas forbid it
            first[name].values[0] = value
    xr.testing.assert_identical(made(np.ones((3, 2, 2))), expected(np.ones((3, 2, 2))))
