"""Rival shapes of an effect, by information criterion."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from bayesits.errors import DataError, choices, listing, warn
from bayesits.transfer.data import build
from bayesits.transfer.data.record import Record
from bayesits.transfer.findings import cautions
from bayesits.transfer.methods.likelihood import Estimate
from bayesits.transfer.model import effects
from bayesits.transfer.model.effects import Effect, Pulse, Ramp, Response, Step

CRITERIA = ("aicc", "aic", "bic")


def ranked(
    record: Record, name: str | None, shapes: Mapping[str, Any] | None, criterion: str
) -> xr.Dataset:
    """See `TransferFunction.rank_shapes`."""
    own = {effect.name: effect for effect in record.structure.effects}
    name = next(iter(own)) if name is None else name
    if name not in own:
        raise DataError(f"effect: there is no effect {name!r}. {choices(name, own)}")
    if criterion not in CRITERIA:
        raise DataError(f"criterion: got {criterion!r}. {choices(criterion, CRITERIA)}")
    if not isinstance(shapes, Mapping | None) or shapes == {}:
        raise DataError(
            "shapes: give a dict of effects by label, such as {'slow': bi.Step(61, decay=1)}."
        )
    rivals = (
        _usual(own[name])
        if shapes is None
        else {str(k): _given(record, name, v) for k, v in shapes.items()}
    )
    rows, notes, refused = {}, {}, []
    for label, instead in rivals.items():
        trial = record.with_structure(
            effects=(*(e for e in own.values() if e.name != name), *instead), level=False
        )
        try:
            build.check(trial)
        except DataError as error:
            if shapes is not None:
                raise DataError(f"shapes[{label!r}]: {error}") from None
            refused.append(repr(label))
            continue
        found = Estimate.of(trial.structure, record.y)
        rows[label], notes[label] = found.criteria(), " ".join(cautions.of_estimate(found))
    if refused:
        warn(
            f"shapes: {listing(refused)} cannot be fitted beside the other effects or to these "
            "data, and are left out."
        )
    labels = sorted(rows, key=lambda label: rows[label][criterion])
    table = {key: np.array([rows[label][key] for label in labels]) for key in rows[labels[0]]}
    table["difference"] = table[criterion] - table[criterion][0]
    table["weight"] = np.exp(-table["difference"] / 2) / np.exp(-table["difference"] / 2).sum()
    table["warning"] = np.array([notes[label] for label in labels], object)
    return xr.Dataset(
        {key: ("shape", values) for key, values in table.items()},
        coords={"shape": np.array(labels, object)},
        attrs={
            "kind": "ranking",
            "effect": name,
            "criterion": criterion,
            "order": str(record.structure.order),
        },
    )


def _usual(effect: Response) -> dict[str, tuple[Response, ...]]:
    """The standard shapes at the effect's own time and delays; for an Input, its dynamics."""
    plain = dataclasses.replace(effect, lags=0, decay=0, delta=())
    if effect.at is None:
        changes: dict[str, Any] = {
            "immediate": {},
            "over two steps": {"lags": 1},
            "gradual": {"decay": 1},
        }
        changes["accumulating"] = {"delta": (1.0,)}
        return {"none": ()} | {
            label: (dataclasses.replace(plain, **own),) for label, own in changes.items()
        }

    def shaped(kind: type[Effect], decay: int = 0, suffix: str = "") -> Response:
        values = effects.timed(kind.__name__, effect.at or 0, effect.until, effect.values.size)
        return dataclasses.replace(
            plain, name=effect.name + suffix, kind=kind.__name__, values=values, decay=decay
        )

    lasting, endless = ("temporary", "while on") if effect.until else ("lasting", "without bound")
    return {
        "none": (),
        f"abrupt and {lasting}": (shaped(Step),),
        f"gradual and {lasting}": (shaped(Step, 1),),
        "abrupt and fading": (shaped(Pulse, 1),),
        "one odd point": (shaped(Pulse),),
        f"growing {endless}": (shaped(Ramp),),
        "abrupt, then growing": (shaped(Step), shaped(Ramp, suffix=" (ramp)")),
        "abrupt, fading in part": (shaped(Step), shaped(Pulse, 1, " (pulse)")),
    }


def _given(record: Record, name: str, given: Any) -> tuple[Response, ...]:
    """One effect, a list of them, or None. An Input can use the columns that the study has."""
    listed = [] if given is None else list(given) if isinstance(given, list | tuple) else [given]
    columns = {effect.column: effect.values for effect in record.structure.effects if effect.column}

    def input_of(where: str, column: Any) -> Any:
        if column not in columns:
            raise DataError(
                f"{where}: the study has no input {column!r}. {choices(column, columns)}"
            )
        return columns[column]

    named = {f"{name} ({place + 1})": effect for place, effect in enumerate(listed)}
    return build.resolved(named, record.axis, input_of) if named else ()
