"""Results side by side, and any result as a DataFrame."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from bayesits.errors import DataError, listing
from bayesits.results.by_method import MethodDataset
from bayesits.results.estimates import VARIABLES
from bayesits.results.fit import Fit


def compare(
    *fits: Fit | xr.Dataset, labels: Sequence[str] | None = None, prob: float = 0.95
) -> xr.Dataset:
    """Lay fits side by side, or results of `upstrap`.

    Parameters
    ----------
    *fits
        Fits, or Datasets from `upstrap`.
    labels : sequence of str, optional
        A name for each. By default its method, numbered where a method occurs again.
    prob : float
        The level of the intervals.

    Returns
    -------
    xarray.Dataset
        The summaries over ``method`` and ``term``; NaN where a fit lacks a term. For the upstrap,
        its variables with ``method`` as a dim, and the least ``n_sim``.

    Examples
    --------
    >>> study = bi.NOf1(bi.example("steps"), outcome="steps", time="day", phase="phase")
    >>> both = bi.compare(study.fit("exact"), study.fit("wald"))
    >>> both.method.values.tolist()
    ['exact', 'wald']
    """
    curves = [each for each in fits if isinstance(each, xr.Dataset) and "pilot" in each.attrs]
    if curves and len(curves) == len(fits) and not any("method" in each.dims for each in curves):
        return _curves(curves, _labels([str(each["method"].item()) for each in curves], labels))
    given = [each for each in fits if isinstance(each, Fit)]
    if not fits or len(given) < len(fits):
        raise DataError(
            "compare: give one or more fits, as compare(a, b) or compare(*fits); or give results "
            "of upstrap."
        )
    return _summaries(given, _labels([fit.method for fit in given], labels), prob)


def _labels(methods: list[str], labels: Sequence[str] | None) -> pd.Index:
    if labels is None:
        seen = [methods[:position].count(name) for position, name in enumerate(methods)]
        labels = [f"{name} ({n + 1})" if n else name for name, n in zip(methods, seen, strict=True)]
    if isinstance(labels, str) or not len(labels) == len(set(labels)) == len(methods):
        raise DataError(f"labels: got {labels!r}. Give {len(methods)} different names, one each.")
    return pd.Index(labels, name="method", dtype=object)


def _curves(curves: Sequence[xr.Dataset], labels: pd.Index) -> xr.Dataset:
    """Upstraps of one question; what only some of them have is NaN in the others."""
    facts = {
        "alpha": {each.attrs["alpha"] for each in curves},
        "target power": {each.attrs["target"] for each in curves if "target" in each.attrs},
        "meaning of n": {"stratum" in each["n"].attrs.get("long_name", "") for each in curves},
        "dims": {frozenset(each.dims) for each in curves},
    }
    for name, found in facts.items():
        if len(found) > 1:
            raise DataError(f"compare: these results differ in their {name}. Run them alike.")
    parts = [each.drop_vars("method") for each in curves]
    if any("effect" in each.coords for each in parts):
        parts = [p if "effect" in p.coords else p.assign_coords(effect=np.nan) for p in parts]
    known = {name: each[name] for each in parts for name in each.data_vars}
    parts = [
        part.assign(
            {
                k: xr.full_like(v, np.nan, float).reindex_like(part).reset_coords(drop=True)
                for k, v in known.items()
                if k not in part
            }
        )
        for part in parts
    ]
    joined = xr.concat(
        parts, labels, data_vars="all", coords="different", compat="equals", join="outer"
    )
    attrs = {name: value for each in curves[::-1] for name, value in each.attrs.items()}
    attrs["term"] = listing(dict.fromkeys(each.attrs["term"] for each in curves))
    attrs["pilot"] = " ".join(dict.fromkeys(each.attrs["pilot"] for each in curves))
    for name in ("observed_effect", "seed"):
        own = [each.attrs[name] for each in curves]
        attrs[name] = own[0] if len(set(map(repr, own))) == 1 else own
    attrs["n_sim"] = min(each.attrs["n_sim"] for each in curves)
    for name in ("rules", "warnings"):
        attrs[name] = list(dict.fromkeys(line for each in curves for line in each.attrs[name]))
    return MethodDataset.of(joined.transpose(..., "method")).assign_attrs(attrs)


def _summaries(fits: Sequence[Fit], labels: pd.Index, prob: float) -> xr.Dataset:
    summaries = [fit.summary(prob) for fit in fits]
    terms = pd.Index(dict.fromkeys(t for fit in fits for t in fit.study.terms), dtype=object)
    joined = xr.concat(
        [summary.reindex(term=terms) for summary in summaries],
        labels,
        combine_attrs="drop",
    )
    effects = list(dict.fromkeys(term for each in summaries for term in each.attrs["effects"]))
    attrs = {"kind": "comparison", "prob": prob, "effects": effects}
    units = {k: v for each in summaries for k, v in each.attrs.get("by_unit", {}).items()}
    notes = dict.fromkeys(note for fit in fits for note in fit.study._notes_beside(fits))
    times = [each.attrs.get("times") for each in summaries]
    shared = {
        "by_unit": units,
        "notes": list(notes),
        "times": times.count(times[0]) == len(times) and times[0],
    }
    attrs |= {name: own for name, own in shared.items() if own}
    return MethodDataset.of(joined).assign_attrs(attrs)


def side_by_side(fits: Sequence[Fit], prob: float, terms: Sequence[str]) -> pd.DataFrame:
    """Some terms of several fits as text, as each fit would print them."""
    labels = _labels([fit.method for fit in fits], None).tolist()
    cells = pd.concat([fit._formatted(prob) for fit in fits], keys=labels).swaplevel()
    index = pd.MultiIndex.from_product([terms, labels], names=["term", "method"])
    order = [*VARIABLES, *(name for name in cells if name not in VARIABLES)]
    return cells.reindex(index).filter(order).fillna("")


def table(result: Fit | xr.Dataset | xr.DataArray) -> pd.DataFrame:
    """Any result as a DataFrame, with its values unrounded.

    Parameters
    ----------
    result
        A fit, a comparison, or any other Dataset that this package returns.

    Examples
    --------
    >>> study = bi.NOf1(bi.example("steps"), outcome="steps", time="day", phase="phase")
    >>> bi.table(study.fit("wald")).index.tolist()
    ['intercept', 'level_change', 'rho', 'sigma']
    """
    if isinstance(result, Fit):
        result = result.summary()
    if isinstance(result, xr.DataArray):
        result = result.to_dataset(name=result.name or "value")
    if not isinstance(result, xr.Dataset):
        raise not_a_result(result)
    if result.attrs.get("kind") == "check" and "check" in result.dims:
        result = result.drop_dims("lag", errors="ignore")
    if not result.dims:
        return pd.DataFrame({name: [result[name].item()] for name in result.variables})
    if result.attrs.get("kind") == "comparison" and set(result.dims) == {"method", "term"}:
        return result.to_dataframe(["term", "method"]).dropna(how="all")
    return result.to_dataframe()


def not_a_result(given: object) -> DataError:
    """The error for a function that was handed something else."""
    hint = " Call its fit() first." if hasattr(given, "fit") else ""
    return DataError(
        f"result: got a {type(given).__name__}. Give a fit, or a Dataset from this package.{hint}"
    )
