"""The first release as a peer, taken from this checkout's history."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from functools import cache
from pathlib import Path

COMMIT = "9b9c32e"
CHECKOUT = Path(__file__).parents[1]


@cache
def _unpacked() -> tempfile.TemporaryDirectory[str]:
    folder = tempfile.TemporaryDirectory()
    packed = subprocess.check_output(["git", "archive", COMMIT, "bayesits"], cwd=CHECKOUT)
    with tarfile.open(fileobj=io.BytesIO(packed)) as archive:
        archive.extractall(folder.name, filter="data")
    return folder


def seconds_printed(program: str, *, released: bool) -> float:
    """The last number that a program prints, in a fresh process with the release or this code."""
    place = _unpacked().name if released else str(CHECKOUT)
    output = subprocess.check_output(
        [sys.executable, "-W", "ignore", "-c", program],
        cwd=place,
        env=os.environ | {"PYTHONPATH": place},
        text=True,
    )
    return float(output.split()[-1])
