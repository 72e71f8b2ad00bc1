"""Fits side by side, and any result as a DataFrame."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from bayesits.errors import DataError
from bayesits.results.by_method import MethodDataset
from bayesits.results.estimates import VARIABLES
from bayesits.results.fit import Fit
from bayesits.results.outcomes import OutcomeFits

RAGGED = ("outcomes", "schedule", "period_means")  # whose outcomes or units differ in their rows


def labels_for(methods: list[str], labels: Sequence[str] | None) -> pd.Index:
    """Check `labels=`. By default they are the methods, numbered where one occurs again."""
    if labels is None:
        seen = [methods[:position].count(name) for position, name in enumerate(methods)]
        labels = [f"{name} ({n + 1})" if n else name for name, n in zip(methods, seen, strict=True)]
    if isinstance(labels, str) or not len(labels) == len(set(labels)) == len(methods):
        raise DataError(f"labels: got {labels!r}. Give {len(methods)} different names, one each.")
    return pd.Index(labels, name="method", dtype=object)


def compare_fits(fits: Sequence[Fit], labels: pd.Index, prob: float) -> xr.Dataset:
    """The fits' summaries over `method` and `term`, with what their studies say of them all."""
    summaries = [fit.summary(prob) for fit in fits]
    terms = pd.Index(
        dict.fromkeys(name for fit in fits for name in [*fit.study.terms, *fit._answer.names]),
        dtype=object,
    )
    joined = xr.concat(
        [summary.reindex(term=terms) for summary in summaries],
        labels,
        combine_attrs="drop",
    )
    effects = list(dict.fromkeys(term for each in summaries for term in each.attrs["effects"]))
    attrs = {"kind": "comparison", "prob": prob, "effects": effects}
    answers = [fit._answer for fit in fits]
    if notes := list(dict.fromkeys(n for fit in fits for n in fit.study._notes_beside(answers))):
        attrs["notes"] = notes
    for fit in fits:
        attrs |= fit.study._attrs_beside(summaries)
    return MethodDataset.of(joined).assign_attrs(attrs)


def disagreements(both: xr.Dataset) -> Iterator[str]:
    """Why the methods may differ, and the effects whose interval leaves out 0 by some only."""
    yield from both.attrs.get("notes", [])
    for term in both.attrs["effects"]:
        rows = both.sel(term=term).dropna("method", subset=["lower"])
        clear = ((rows["lower"] > 0) | (rows["upper"] < 0)).to_numpy()
        if clear.any() and not clear.all():
            names = [", ".join(rows["method"].values[side]) for side in (clear, ~clear)]
            yield (
                f"The methods differ on {term}: its interval leaves out 0 by {names[0]}, but not "
                f"by {names[1]}. The evidence is borderline."
            )


def side_by_side(fits: Sequence[Fit], prob: float, terms: Sequence[str]) -> pd.DataFrame:
    """Some terms of several fits as text, as each fit would print them."""
    labels = labels_for([fit.method for fit in fits], None).tolist()
    cells = pd.concat([fit._formatted(prob) for fit in fits], keys=labels).swaplevel()
    index = pd.MultiIndex.from_product([terms, labels], names=["term", "method"])
    order = [*VARIABLES, *(name for name in cells if name not in VARIABLES)]
    return cells.reindex(index).filter(order).fillna("")


def table(result: Fit | OutcomeFits | xr.Dataset | xr.DataArray) -> pd.DataFrame:
    """Any result as a DataFrame, with its values unrounded.

    Parameters
    ----------
    result
        A fit, a comparison, or any other Dataset that this package returns.

    Returns
    -------
    pandas.DataFrame
        A row for each combination of the result's dims, and a column for each variable.

    Examples
    --------
    >>> study = bi.NOf1(bi.example("steps"), outcome="steps", time="day", phase="phase")
    >>> bi.table(study.fit("wald")).index.tolist()
    ['intercept', 'level_change', 'rho', 'sigma']
    """
    if isinstance(result, Fit | OutcomeFits):
        result = result.summary()
    if isinstance(result, xr.DataArray):
        result = result.to_dataset(name=result.name or "value")
    if not isinstance(result, xr.Dataset):
        raise not_a_result(result)
    if result.attrs.get("kind") == "check" and "check" in result.dims:
        result = result.drop_dims("lag", errors="ignore")
    if result.attrs.get("kind") == "placebos" and {"placebo", "ratio"} <= set(result.variables):
        result = result.drop_dims("time", errors="ignore")
    if not result.dims:
        return pd.DataFrame({name: [result[name].item()] for name in result.variables})
    if result.attrs.get("kind") == "comparison" and set(result.dims) == {"method", "term"}:
        return result.to_dataframe(["term", "method"]).dropna(how="all")
    if result.attrs.get("kind") == "each" and set(result.dims) == {"series", "term"}:
        return _of_each(result)
    if result.attrs.get("kind") in RAGGED:
        return result.to_dataframe().dropna(how="all")
    return result.to_dataframe()


def _of_each(result: xr.Dataset) -> pd.DataFrame:
    """The terms that each series has, from `fit_each`.

    A series with none gets empty rows for the effects and the usual terms, so that whoever picks
    one term's rows still sees that it failed.
    """
    figures = [own for own in result.values() if own.ndim == 2 and own.dtype.kind == "f"]
    if not figures:
        return result.to_dataframe(["series", "term"])
    has = np.any([own.transpose("series", "term").notnull() for own in figures], axis=0)
    fitted = has.any(axis=1)
    counts = has.sum(axis=0)
    has[~fitted] = (2 * counts >= counts.max()) | np.isin(result["term"], result.attrs["effects"])
    has |= [str(term).startswith("effect[") for term in result["term"].values]  # even if NaN
    series, terms = (xr.DataArray(places, dims="row") for places in np.nonzero(has))
    rows = result.isel(series=series, term=terms).to_dataframe().set_index(["series", "term"])
    return rows[[*(name for name in rows if name not in result.data_vars), *result.data_vars]]


def not_a_result(given: object) -> DataError:
    """The error for a function that was handed something else."""
    hint = " Call its fit() first." if hasattr(given, "fit") else ""
    return DataError(
        f"result: got a {type(given).__name__}. Give a fit, or a Dataset from this package.{hint}"
    )
