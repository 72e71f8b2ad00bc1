"""`compare`, for fits and for plans alike."""

from collections.abc import Sequence
from typing import cast

import xarray as xr

from bayesits.errors import DataError
from bayesits.planning.compare import compare_upstraps, is_upstrap
from bayesits.results.compare import compare_fits, labels_for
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
    if fits and all(map(is_upstrap, fits)):
        curves = cast(Sequence[xr.Dataset], fits)
        return compare_upstraps(
            curves, labels_for([str(c["method"].item()) for c in curves], labels)
        )
    given = [each for each in fits if isinstance(each, Fit)]
    if not fits or len(given) < len(fits):
        raise DataError(
            "compare: give one or more fits, as compare(a, b) or compare(*fits); or give results "
            "of upstrap."
        )
    return compare_fits(given, labels_for([fit.method for fit in given], labels), prob)
