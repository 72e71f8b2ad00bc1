"""Files that another program holds, as on Windows."""

from pathlib import Path

import pytest

import bayesits as bi
from bayesits.results import atomic


@pytest.fixture
def hold(monkeypatch):
    """Make a method of Path refuse the file `a.csv` so many times."""
    monkeypatch.setattr(atomic, "WAITS", (0,) * len(atomic.WAITS))

    def held(method, times):
        real, left = getattr(Path, method), [times]

        def refusing(self, *arguments, **options):
            if left[0] and any(str(own).endswith("a.csv") for own in (self, *arguments)):
                left[0] -= 1
                raise PermissionError(13, "The process cannot access the file")
            return real(self, *arguments, **options)

        monkeypatch.setattr(Path, method, refusing)

    return held


def test_a_rename_waits_for_a_scanner_but_not_for_ever(hold, tmp_path):
    def write(content):
        with atomic.replacing(tmp_path / "a.csv") as scratch:
            scratch.write_text(content)

    hold("replace", 3)
    write("first")
    hold("replace", 99)
    with pytest.raises(PermissionError, match=r"such as Excel, may have it open.*a\.csv"):
        write("second")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["first"]


def test_trying_a_file_finds_it_held_and_changes_nothing(hold, tmp_path):
    (path := tmp_path / "a.csv").write_text("mine")
    hold("open", 2)
    assert atomic.writable(path) == path
    hold("open", len(atomic.WAITS) + 1)
    with pytest.raises(bi.DataError, match="such as Excel"):
        atomic.writable(path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
