"""One series' analysis as a line of JSON: all that a worker sends and a checkpoint keeps."""

import hashlib
import json
import threading
import warnings
from collections.abc import Mapping
from typing import Any

import pandas as pd
import xarray as xr

from bayesits.errors import DataError, choices
from bayesits.many.question import Question
from bayesits.many.split import plain
from bayesits.results.export import flat_table
from bayesits.results.fit import Fit
from bayesits.results.study import Study
from bayesits.sampling.seeds import stream

Record = dict[str, Any]
TIMES = ["estimate_time", "lower_time", "upper_time"]  # of a term that stands for a date

# Python has one list of warnings for all threads, so threads must take turns to keep theirs apart.
_listening = threading.RLock()


def seed_of(name: str, seed: int) -> int:
    """A series' own seed, from the run's and from its name alone. A spreadsheet keeps it whole."""
    key = hashlib.sha256(plain(name).encode(errors="replace")).digest()[:8]
    return int(stream(seed, int.from_bytes(key)).integers(2**31))


def analysed(
    question: Question, rows: pd.DataFrame, arguments: Mapping[str, Any], seed: int
) -> bytes:
    """The record of one series, which has a `failure` in place of any error."""
    with _listening, warnings.catch_warnings(record=True, action="ignore") as caught:
        for kind in (UserWarning, RuntimeWarning):
            warnings.simplefilter("always", kind)
        try:
            record = _findings(question, _fitted(question, rows, arguments, seed))
        except DataError as error:
            record = {"failure": str(error)}
        except Exception as error:  # whatever one series runs into, the others go on
            record = {"failure": f"{type(error).__name__}: {error}"}
    said = list(dict.fromkeys(str(each.message) for each in caught))
    said += [own for own in record.get("cautions", []) if not any(own in other for other in said)]
    return as_line(record | {"seed": seed, "cautions": said})


def as_line(record: Record) -> bytes:
    """JSON, in which every float keeps all of its bits."""
    return json.dumps(record).encode() + b"\n"


def _fitted(question: Question, rows: pd.DataFrame, arguments: Mapping[str, Any], seed: int) -> Fit:
    study, method = question.make(rows, **arguments), question.method
    if isinstance(study, Mapping):
        raise DataError(
            "outcome: got several, and one table holds one. Give one at a time; or if they are "
            "stacked, add the column that names them to by=."
        )
    if not isinstance(study, Study):
        raise DataError(f"study: got a function that returns a {type(study).__name__}, no study.")
    if (method := method or next(iter(study._methods))) in study._methods:
        known = [*question.takes, *study._options(method)]
        for name in (name for name in question.options if name not in known):
            raise DataError(
                f"{name}: got this argument, which neither {type(study).__name__} nor its method "
                f"{method!r} takes here. {choices(name, known)}"
            )
    return study.fit(method, rng=seed, **question.options)


def _findings(question: Question, fit: Fit) -> Record:
    summary = fit.summary(question.prob)
    terms, effects = _by_label(summary, "term", "{}"), list(summary.attrs["effects"])
    if "times" in summary.attrs:
        dated = flat_table(summary).set_index("term").loc[summary.attrs["times_of"]]
        terms[summary.attrs["times_of"]] |= dated.filter(TIMES).dropna().to_dict()
    if question.window is not None:
        found = fit.effect(*question.window, margin=question.margin, prob=question.prob)
        if shared := set(terms) & set(over := _by_label(found, "measure", "effect[{}]")):
            raise DataError(f"effect_window: a term is called {min(shared)!r}. Rename its column.")
        terms, effects = terms | over, [*effects, *over]
    record = {
        "terms": terms,
        "effects": effects,
        "located": [term.name for term in fit._terms() if term.role == "location"],
        "method": fit.method,
        "interval": fit.attrs["interval"],
        "n": int(fit.study._observed().count()),
        "data": fit.study._headline().rpartition(": ")[2],
        "conclusion": fit.conclusion(question.prob),
    }
    if hasattr(fit, "prob_change"):
        record["prob_change"] = float(fit.prob_change)
    if question.check:
        checks = fit.check()
        failed = checks["verdict"].to_numpy() == "warning"
        record["failed_checks"] = checks["check"].to_numpy()[failed].tolist()
        record["cautions"] = checks["message"].to_numpy()[failed].tolist()
    return record


def _by_label(found: xr.Dataset, dim: str, form: str) -> dict[str, dict[str, Any]]:
    """A summary's variables, for each of its rows."""
    columns = {str(name): values.to_numpy().tolist() for name, values in found.items()}
    return {
        form.format(label): {name: values[place] for name, values in columns.items()}
        for place, label in enumerate(found[dim].to_numpy())
    }
