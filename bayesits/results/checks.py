"""Checks of a fit, each with a plain verdict."""

import textwrap
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import xarray as xr

from bayesits.results import text

MOST_R_HAT = 1.01
LEAST_EFFECTIVE = 400


class Check(NamedTuple):
    """What was looked at, the figure found, whether it is acceptable, and what that means."""

    name: str
    value: float
    ok: bool | None  # None if it could not be run
    message: str

    @classmethod
    def not_run(cls, name: str, reason: str) -> "Check":
        """A check that these data do not allow. It has neither passed nor failed."""
        return cls(name, np.nan, None, reason)

    @property
    def verdict(self) -> str:
        """The word for it: "ok", "warning" or "not run"."""
        return "not run" if self.ok is None else "ok" if self.ok else "warning"


def failures(checks: Iterable[Check]) -> list[str]:
    """The messages of the checks that ran and failed."""
    return [check.message for check in checks if check.verdict == "warning"]


class Checks(xr.Dataset):  # type: ignore[no-untyped-call,unused-ignore]
    """A Dataset over `check`, with `value`, `verdict` and `message`, that prints in full."""

    __slots__ = ()

    def _whole(self) -> bool:
        return {"verdict", "message"} <= set(self.data_vars) and self["verdict"].dims == ("check",)

    def __repr__(self) -> str:
        if not self._whole():
            return super().__repr__()
        rows = self[["verdict", "message"]].to_dataframe()
        return "\n".join(
            textwrap.fill(f"{verdict:8}{name}: {message}", text.WIDTH, subsequent_indent=" " * 8)
            for name, verdict, message in zip(rows.index, rows.verdict, rows.message, strict=True)
        )

    def _repr_html_(self) -> str:
        if not self._whole():
            return super()._repr_html_()
        return text.html_table(self[["verdict", "message"]].to_dataframe(), align="left")


def collect(checks: Iterable[Check]) -> Checks:
    """Lay checks out as a Dataset."""
    rows = [(check.name, check.value, check.verdict, check.message) for check in checks]
    names, values, verdicts, messages = zip(*rows, strict=True)
    return Checks(
        {
            "value": ("check", np.array(values, dtype=float)),
            "verdict": ("check", np.array(verdicts, dtype=object)),
            "message": ("check", np.array(messages, dtype=object)),
        },
        coords={"check": np.array(names, dtype=object)},
        attrs={"kind": "check"},
    )


def _divergences(statistics: xr.Dataset) -> Check:
    if "diverging" not in statistics:
        return Check.not_run("divergences", "The draws come with no record of divergences.")
    diverged = int(statistics["diverging"].sum())
    trouble = f"{diverged} draws diverged, so the posterior may be biased. Raise target_accept."
    return Check(
        "divergences", diverged, not diverged, trouble if diverged else "No draw diverged."
    )


def convergence(estimates: xr.Dataset, statistics: xr.Dataset) -> list[Check]:
    """Whether a sampler explored the posterior, from its divergences, R-hat and effective size."""
    r_hat, size = float(np.max(estimates["r_hat"].values)), float(np.min(estimates["ess"].values))
    mixed, enough = r_hat < MOST_R_HAT, size >= LEAST_EFFECTIVE
    return [
        _divergences(statistics),
        Check(
            "r_hat",
            r_hat,
            mixed,
            f"The chains {'agree' if mixed else 'disagree'} (largest R-hat {r_hat:.3f})."
            + ("" if mixed else " Raise tune and draws."),
        ),
        Check(
            "effective draws",
            size,
            enough,
            f"Every term has at least {size:.0f} effective draws."
            if enough
            else f"A term has only {size:.0f} effective draws of the {LEAST_EFFECTIVE} that "
            "steady limits need. Raise draws.",
        ),
    ]
