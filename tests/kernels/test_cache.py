import importlib
import sys
from pathlib import Path

import numba
import pytest

from bayesits.kernels import cache
from bayesits.kernels.series import bootstrap

SOURCE = """
from bayesits.kernels.jit import kernel

@kernel
def answer(x):
    return x + {}
"""


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """Import a kernel as a new process would, with its source as given."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))

    def imported(constant):
        (tmp_path / "toy_kernel.py").write_text(SOURCE.format(constant))
        cache.fingerprint.cache_clear()
        importlib.invalidate_caches()
        sys.modules.pop("toy_kernel", None)
        return importlib.import_module("toy_kernel").answer

    yield imported
    sys.modules.pop("toy_kernel", None)


def files(folder):
    return sorted((folder / "cache").glob("*/*"))


def test_a_kernels_files_are_named_for_the_source_of_all_that_it_calls(monkeypatch):
    own, read = cache.fingerprint(bootstrap.__file__), Path.read_text
    assert own[:12] in bootstrap.resample._cache._cache_file.path("key").name
    called_by_it = {"special": True, "reml": True, "jit": True, "mrt": False, "latent": False}
    for name, called in called_by_it.items():
        cache.fingerprint.cache_clear()
        with monkeypatch.context() as patch:
            patch.setattr(
                Path, "read_text", lambda p, name=name, **o: read(p, **o) + "#" * (p.stem == name)
            )
            assert (cache.fingerprint(bootstrap.__file__) != own) == called, name
    cache.fingerprint.cache_clear()


def test_a_kernel_comes_from_disk_and_never_from_other_source(fresh, tmp_path):
    assert (fresh(1)(1), fresh(1)(0.5)) == (2, 1.5)
    again = fresh(1)
    assert (again(1), again(0.5), len(again.stats.cache_hits)) == (2, 1.5, 2)
    old = {path: path.read_bytes() for path in files(tmp_path)}
    assert fresh(2)(1) == 3
    assert len(old) == 2
    (new,) = files(tmp_path)
    new.unlink()  # as if an interrupt had left the old ones, and no new one
    for path, content in old.items():
        path.write_bytes(content)
    assert fresh(2)(1) == 3


@pytest.mark.parametrize(
    "spoil", [lambda _: b"", lambda own: own[:999], lambda own: own[:-900] + bytes(900)]
)
def test_a_damaged_file_is_a_miss_and_is_mended(fresh, tmp_path, spoil):
    fresh(1)(1)
    (path,) = files(tmp_path)
    path.write_bytes(spoil(path.read_bytes()))
    for hits in (0, 1):
        kernel = fresh(1)
        assert (kernel(1), len(kernel.stats.cache_hits)) == (2, hits)


def test_a_cache_that_cannot_be_written_costs_only_time(fresh, tmp_path, monkeypatch):
    def full(self, content):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", full)
    assert fresh(1)(1) == 2
    assert not files(tmp_path)
