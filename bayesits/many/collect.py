"""The records of all series as one Dataset."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from scipy.stats import false_discovery_control

from bayesits.many.one import TIMES, Record
from bayesits.many.split import Split
from bayesits.results.estimates import VARIABLES


def collected(records: Mapping[str, Record], split: Split, fdr: bool) -> xr.Dataset:
    """Over `series` and `term`, with NaN where a series failed or lacks a term."""
    each = list(records.values())
    terms = _all(each, "terms")
    found = xr.Dataset(coords={"series": _text(list(records)), "term": _text(terms)})
    for name, values in _figures(each, terms).items():
        found[name] = (("series", "term"), values)
        if name == "p_value" and fdr:
            found["q_value"] = (("series", "term"), _q_values(values))
    for name, values in _facts(each).items():
        found[name] = ("series", values)
    for place, column in enumerate(split.columns if len(split.columns) > 1 else []):
        labels = [split.labels[name][place] if name in split.labels else "" for name in records]
        found.coords[f"by_{column}" if column in found else column] = ("series", _text(labels))
    intervals = {record["interval"] for record in each if "interval" in record}
    if len(intervals) > 1:  # as by their degrees of freedom
        intervals = {own.partition(" (")[0] for own in intervals}
    return found.assign_attrs(
        kind="each",
        by=list(split.columns),
        effects=_all(each, "effects"),
        located=_all(each, "located"),
        interval=" or ".join(sorted(intervals)),
    )


def _all(records: Sequence[Record], key: str) -> list[str]:
    """The names that any record lists under a key, in the order in which they come."""
    return list(dict.fromkeys(name for record in records for name in record.get(key, ())))


def _text(values: Sequence[str]) -> np.ndarray:
    return np.array(values, dtype=object)


def _figures(records: Sequence[Record], terms: Sequence[str]) -> dict[str, np.ndarray]:
    """Each variable of a summary (series, term), and any that these fits add."""
    shape, places = (len(records), len(terms)), {term: k for k, term in enumerate(terms)}
    found: dict[str, np.ndarray] = {name: np.full(shape, np.nan) for name in VARIABLES}
    for row, record in enumerate(records):
        for term, figures in record.get("terms", {}).items():
            for name, value in figures.items():
                if name not in found:
                    found[name] = np.full(
                        shape, *(("", object) if name in TIMES else (np.nan, float))
                    )
                found[name][row, places[term]] = value
    return found


def _facts(records: Sequence[Record]) -> dict[str, Any]:
    """What is known of each series as a whole."""

    def words(key: str) -> np.ndarray:
        return _text([record.get(key, "") for record in records])

    def joined(key: str, joint: str) -> np.ndarray:
        return _text([joint.join(record.get(key, ())) for record in records])

    found: dict[str, Any] = {}
    if any("prob_change" in record for record in records):
        found["prob_change"] = [record.get("prob_change", np.nan) for record in records]
    return found | {
        "verdict": _text([_verdict(record) for record in records]),
        "n": [record.get("n", 0) for record in records],
        "method": words("method"),
        "seed": [record["seed"] for record in records],
        "failure": words("failure"),
        "failed_checks": joined("failed_checks", ", "),
        "cautions": joined("cautions", " | "),
        "data": words("data"),
        "conclusion": words("conclusion"),
    }


def _verdict(record: Record) -> str:
    if "failure" in record:
        return "failed"
    return "warning" if record["cautions"] else "ok"


def _q_values(p_values: np.ndarray) -> np.ndarray:
    """Benjamini and Hochberg's adjustment of each term, over the series that have a p-value."""
    found = np.full(p_values.shape, np.nan)
    for column, values in enumerate(p_values.T):
        if (known := ~np.isnan(values)).any():
            found[known, column] = false_discovery_control(values[known])
    return found
