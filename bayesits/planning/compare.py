"""Results of the upstrap, side by side."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from bayesits.errors import DataError, listing
from bayesits.results.by_method import MethodDataset


def is_upstrap(result: object) -> bool:
    """Whether this is the result of one upstrap, and not already a comparison of several."""
    return (
        isinstance(result, xr.Dataset) and "pilot" in result.attrs and "method" not in result.dims
    )


def compare_upstraps(curves: Sequence[xr.Dataset], labels: pd.Index) -> xr.Dataset:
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
