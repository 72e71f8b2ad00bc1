"""What is said of a run over many series as a whole."""

import re
from collections import Counter
from collections.abc import Mapping

import xarray as xr

from bayesits.errors import listing
from bayesits.many.split import UNNAMED
from bayesits.results import text

MOST_REASONS = 3  # in a warning


def none_fitted(failures: Mapping[str, str]) -> str:
    """The error when every series failed, led by the commonest reason."""
    reason, count = Counter(failures.values()).most_common(1)[0]
    if count == len(failures):
        return f"{reason} This holds for every series." if count > 1 else reason
    name = next(name for name, own in failures.items() if own == reason)
    return f"{reason} This is for series {name!r}; none of the {len(failures):,} could be analysed."


def failures_of(result: xr.Dataset) -> dict[str, str]:
    """Each failure's reason, by its series."""
    each = zip(result["series"].values, result["failure"].values, strict=True)
    return {name: reason for name, reason in each if reason}


def tally(result: xr.Dataset) -> str:
    """How many series there were, and how they fared."""
    counts = Counter(result["verdict"].values[result["series"].values != UNNAMED])
    done = counts["ok"] + counts["warning"]
    return (
        f"Of {counts.total():,} series, {done:,} {'was' if done == 1 else 'were'} analysed "
        f"({counts['warning']:,} with cautions) and {counts['failed']:,} failed."
    )


def warning(result: xr.Dataset) -> str:
    """All that deserves a look, as one message; empty if nothing does."""
    failures, lines = failures_of(result), []
    unnamed = failures.pop(UNNAMED, "")
    if failures:
        lines += [f"{name!r} failed: {why}" for name, why in [*failures.items()][:MOST_REASONS]]
        lines += ["The column 'failure' has every reason."] * (len(failures) > MOST_REASONS)
    if (result["verdict"] == "warning").any():
        checks = Counter(k for own in result["failed_checks"].values for k in own.split(", ") if k)
        failed = listing(f"{name} ({count:,})" for name, count in checks.most_common())
        which = f" The checks that failed are {failed}." if checks else ""
        lines.append(f"The column 'cautions' has each series' own.{which}")
    lines += filter(None, [unnamed, _unlike_steps(result)])
    return "\n".join([tally(result), *lines]) if lines else ""


def _unlike_steps(result: xr.Dataset) -> str:
    found = (re.search(r"\bstep (.+?)(;|\.$)", own) for own in result["data"].values)
    steps = Counter(match[1] for match in found if match)
    if len(steps) < 2:
        return ""
    each = listing((f"{step} ({count:,})" for step, count in steps.most_common()), 5)
    return (
        f"The series have steps of {each}, so their trends, slopes and seasons are not in one "
        "unit. The column 'data' has each one's; give step= to set it for all."
    )


def multiplicity(result: xr.Dataset) -> list[str]:
    """What so many analyses would find by chance."""
    fitted, prob = int((result["verdict"] != "failed").sum()), result.attrs["prob"]
    if fitted < 2:
        return []
    if "q_value" in result:
        remedy = (
            "q_value is the p-value under Benjamini and Hochberg's control of false discoveries."
        )
    elif result["p_value"].notnull().any():
        remedy = "fdr=True adds q-values, which control the share of false discoveries."
    else:
        remedy = "To rank the series, pool them with unit=, which shrinks the extreme ones."
    return [
        f"Each of the {fitted:,} series is analysed by itself, with no interval adjusted for that. "
        f"If nothing had changed, each effect's {text.percent(prob)} interval would still leave "
        f"out 0 in about {float(f'{fitted * (1 - prob):.2g}'):,g} of them, and in more where the "
        f"model does not fit. {remedy}"
    ]
