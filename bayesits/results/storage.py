"""Results in netCDF files, without pickle. docs/results.md describes the format."""

import importlib
import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesits.errors import DataError
from bayesits.results.answer import Answer
from bayesits.results.atomic import replacing
from bayesits.results.by_method import MethodDataset
from bayesits.results.checks import Checks
from bayesits.results.compare import not_a_result
from bayesits.results.fit import Fit, versions
from bayesits.results.outcomes import OutcomeFits
from bayesits.results.study import Study
from bayesits.tables.read import PathLike

FORMAT_VERSION = 2  # for a fit with what a reader of format 1 would pass over


def save(result: Fit | OutcomeFits | xr.Dataset, path: PathLike) -> None:
    """Save a result, with its data, seed and library versions, as one netCDF file.

    The file appears whole or not at all: a failure leaves any earlier file as it was.

    Parameters
    ----------
    result
        A fit, or any Dataset that this package returns.
    path : str or path
        The file to write, by custom with a name that ends in .nc.

    Examples
    --------
    >>> study = bi.NOf1(bi.example("steps"), outcome="steps", time="day", phase="phase")
    >>> bi.save(study.fit("wald"), folder / "steps.nc")
    >>> bi.load(folder / "steps.nc").method
    'wald'
    """
    if isinstance(result, OutcomeFits):
        header = {"holds": "outcomes", "outcomes": _to_json(list(result))}
        nodes = {"/": xr.Dataset(attrs=header | _stamp(FORMAT_VERSION))}
        for place, fit in enumerate(result.values()):
            nodes |= {f"/fit_{place}{name}".rstrip("/"): own for name, own in _nodes(fit).items()}
    else:
        nodes = _nodes(result)
    with replacing(path) as scratch:
        xr.DataTree.from_dict(nodes).to_netcdf(scratch, engine="h5netcdf")


def _nodes(result: Fit | xr.Dataset) -> dict[str, xr.Dataset]:
    """One result's header and groups, by their paths."""
    if isinstance(result, Fit):
        groups = {**result._answer.groups, "study": result.study._state()}
        public = importlib.import_module("bayesits").__all__
        own = (c for c in type(result.study).__mro__ if c.__module__.startswith("bayesits."))
        family = next(c for c in own if c.__name__ in public)
        header = {"holds": "fit", "study": family.__name__, "attrs": _to_json(result.attrs)}
    elif isinstance(result, xr.Dataset):
        groups, header = {"result": result}, {"holds": "dataset"}
    else:
        raise not_a_result(result)
    with_options = "study" in groups and "options" in groups["study"].attrs
    newer = with_options or "added" in groups or "forecast" in groups
    nodes = {f"/{name}": _encode(group) for name, group in groups.items()}
    return {"/": xr.Dataset(attrs=header | _stamp(FORMAT_VERSION if newer else 1)), **nodes}


def _stamp(needed: int) -> dict[str, Any]:
    return {"bayesits_format": needed, "saved_with": _to_json(versions())}


def load(path: PathLike) -> Any:
    """Open what `save` wrote. A loaded fit does all that the original did.

    Parameters
    ----------
    path : str or path
        The file to read.

    Returns
    -------
    Fit, OutcomeFits or xarray.Dataset
    """
    file = Path(path).expanduser()
    if not file.is_file():
        raise DataError(f"path: there is no file '{path}'. Check the path.")
    try:
        with xr.open_datatree(file, engine="h5netcdf", decode_times=False) as tree:
            if int(tree.attrs["bayesits_format"]) <= FORMAT_VERSION:
                return _result(tree.load())
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, AttributeError) as error:
        raise DataError(
            f"path: '{path}' is damaged, or was not written by bayesits.save. Restore it from a "
            "copy, or run the analysis again."
        ) from error
    raise DataError(f"path: '{path}' was saved by a newer bayesits. Upgrade to open it.")


def _result(tree: xr.DataTree) -> Any:
    if tree.attrs["holds"] == "outcomes":
        names = enumerate(json.loads(tree.attrs["outcomes"]))
        return OutcomeFits({name: _result(tree.children[f"fit_{k}"]) for k, name in names})
    groups = {name: _decode(node.to_dataset()) for name, node in tree.children.items()}
    if tree.attrs["holds"] == "dataset":
        data = groups["result"]
        if "times" in data.attrs:  # the first release had one dated term, and did not name it
            data.attrs.setdefault("times_of", "change_point")
        if data.attrs.get("kind") == "check":
            return Checks(data.data_vars, data.coords, data.attrs)
        return MethodDataset.of(data) if "method" in data.coords else data
    family = getattr(importlib.import_module("bayesits"), tree.attrs["study"])
    if not issubclass(family, Study):
        raise TypeError(f"{family} is not a study")
    study = family._restore(groups.pop("study"))
    attrs = json.loads(tree.attrs["attrs"])
    study._remarks = attrs.get("data_warnings", [])
    return study._fit_class(study, Answer(groups, attrs))


def _to_json(value: Any) -> str:
    return json.dumps(value, default=lambda x: x.tolist() if hasattr(x, "tolist") else str(x))


def _encode(data: xr.Dataset) -> xr.Dataset:
    """Arrays under names that netCDF takes, with all that it cannot hold in one JSON attribute."""
    dims = {dim: _stored_name(dim, f"dim_{position}") for position, dim in enumerate(data.sizes)}
    arrays, entries = {}, []
    for position, (name, variable) in enumerate(data.variables.items()):
        stored = dims.get(name) or _stored_name(name, f"variable_{position}")
        values, entry = _encode_values(data[name])
        if values is not None:
            arrays[stored] = ([dims[dim] for dim in variable.dims], values)
        entry |= {"name": name, "stored": stored, "dims": variable.dims, "attrs": variable.attrs}
        entries.append(entry | {"coord": name in data.coords})
    layout = {"attrs": data.attrs, "variables": entries}
    return xr.Dataset(arrays, attrs={"layout": _to_json(layout)})


def _stored_name(name: object, fallback: str) -> str:
    plain = isinstance(name, str) and name.isascii() and name.isidentifier() and len(name) < 100
    return str(name) if plain and not str(name).startswith(("dim_", "variable_", "_")) else fallback


def _encode_values(array: xr.DataArray) -> tuple[np.ndarray | None, dict[str, Any]]:
    """Numbers stay as they are, times become counts, and labels go into the JSON."""
    index = array.to_index() if array.dims == (array.name,) else pd.Index(array.values.ravel())
    if array.dtype.kind in "biuf":
        return array.to_numpy(), {"type": "number"}
    if isinstance(index, pd.PeriodIndex):
        return index.asi8.reshape(array.shape), {"type": "period", "dtype": str(index.dtype)}
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        entry = {
            "type": "time",
            "dtype": f"{index.dtype.kind}8[{index.unit}]",
            "zone": _zone(index),
        }
        return index.asi8.reshape(array.shape), entry
    return None, {"type": "label", "values": array.to_numpy().tolist(), "shape": array.shape}


def _zone(index: pd.Index) -> str | None:
    zone = getattr(index, "tz", None)
    if zone is None:
        return None
    if (offset := zone.utcoffset(None)) is not None:
        return "UTC" if not offset else index[0].isoformat()[-6:]
    file = getattr(zone, "_filename", None)  # a dateutil zone has no other name
    return str(zone) if file is None else f"dateutil/{file.rpartition('zoneinfo/')[2]}"


def _decode(stored: xr.Dataset) -> xr.Dataset:
    layout = json.loads(stored.attrs["layout"])
    variables = {
        entry["name"]: (entry["dims"], _decode_values(stored, entry), entry["attrs"])
        for entry in layout["variables"]
    }
    coords = [entry["name"] for entry in layout["variables"] if entry["coord"]]
    return xr.Dataset(variables, attrs=layout["attrs"]).set_coords(coords)


def _decode_values(stored: xr.Dataset, entry: dict[str, Any]) -> Any:
    if entry["type"] == "label":
        return np.array(entry["values"], dtype=object).reshape(entry["shape"])
    values = stored[entry["stored"]].to_numpy()
    if entry["type"] == "number":
        return values
    if entry["type"] == "period":
        times = pd.Index(pd.arrays.PeriodArray(values.ravel(), dtype=entry["dtype"]))
    else:
        times = pd.Index(values.ravel().view(entry["dtype"]))
        times = times.tz_localize("UTC").tz_convert(entry["zone"]) if entry["zone"] else times
    return times if values.ndim == 1 else times.to_numpy().reshape(values.shape)
