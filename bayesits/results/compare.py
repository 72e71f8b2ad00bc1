"""Results side by side, and any result as a DataFrame."""

from collections.abc import Sequence

import pandas as pd
import xarray as xr

from bayesits.errors import DataError
from bayesits.results.by_method import MethodDataset
from bayesits.results.fit import Fit


def compare(*fits: Fit, labels: Sequence[str] | None = None, prob: float = 0.95) -> xr.Dataset:
    """Lay fits side by side.

    Parameters
    ----------
    *fits : Fit
    labels : sequence of str, optional
        A name for each fit. By default its method, numbered where a method occurs again.
    prob : float
        The level of the intervals.

    Returns
    -------
    xarray.Dataset
        The summaries over ``method`` and ``term``; NaN where a fit lacks a term.

    Examples
    --------
    >>> study = bi.NOf1(bi.example("steps"), outcome="steps", time="day", phase="phase")
    >>> both = bi.compare(study.fit("exact"), study.fit("wald"))
    >>> both.method.values.tolist()
    ['exact', 'wald']
    """
    if not fits or not all(isinstance(fit, Fit) for fit in fits):
        raise DataError("compare: give one or more fits, as compare(a, b) or compare(*fits).")
    if labels is None:
        methods = [fit.method for fit in fits]
        seen = [methods[:position].count(name) for position, name in enumerate(methods)]
        labels = [f"{name} ({n + 1})" if n else name for name, n in zip(methods, seen, strict=True)]
    if isinstance(labels, str) or not len(labels) == len(set(labels)) == len(fits):
        raise DataError(f"labels: got {labels!r}. Give {len(fits)} different names, one per fit.")
    summaries = [fit.summary(prob) for fit in fits]
    terms = pd.Index(dict.fromkeys(t for fit in fits for t in fit.study.terms), dtype=object)
    joined = xr.concat(
        [summary.reindex(term=terms) for summary in summaries],
        pd.Index(labels, name="method", dtype=object),
        combine_attrs="drop",
    )
    effects = list(dict.fromkeys(term for each in summaries for term in each.attrs["effects"]))
    return MethodDataset.of(joined).assign_attrs(kind="comparison", prob=prob, effects=effects)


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
