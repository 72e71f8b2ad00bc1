"""What the figures were measured on."""

import os
import platform
import re
from pathlib import Path

from bayesits.results.fit import versions
from validation.pages import fill


def run() -> None:
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    libraries = ", ".join(f"{name} {versions()[name]}" for name in ("numba", "pymc", "nutpie"))
    processor = f"{named[1] if named else platform.processor()}, {os.cpu_count()} cores"
    fill(
        "performance.md",
        "machine",
        f"{processor}; Python {platform.python_version()}, {libraries}.",
    )
