"""Interventions and phases that are given in a dict by series."""

from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from bayesits.errors import DataError
from bayesits.many.split import Split, name_of, plain
from bayesits.tables.columns import Column


@dataclass(frozen=True)
class BySeries:
    """An argument's value for each series that has one."""

    argument: str
    values: Mapping[str, Any]

    def of(self, name: str) -> Any:
        """One series' value."""
        value = self.values.get(name)
        if pd.api.types.is_scalar(value) and pd.isna(value):
            raise DataError(
                f"{self.argument}: it has no time for this series. Give one, or remove its rows."
            )
        listed = isinstance(value, Collection) and not isinstance(value, str)
        return [value] if self.argument == "phase" and not listed else value


def marked(arguments: Mapping[str, Any], split: Split) -> dict[str, Any]:
    """A study's arguments, in which each dict by series has become a `BySeries`."""
    found, unit = dict(arguments), arguments.get("unit")
    given: Any = found.get("intervention")
    if _is_dict(given):
        found["intervention"] = _by_series("intervention", given, split, unit) or {
            name: (_is_dict(own) and _by_series("intervention", own, split, unit)) or own
            for name, own in given.items()
        }
    if isinstance(given := found.get("phase"), Mapping):
        # {1: "placebo", 15: "drug"} has times for keys, though series may be called 1 and 15.
        nested = any(isinstance(own, list | tuple | Mapping) for own in given.values())
        if nested or _matched(given, split).keys() == split.positions.keys():
            found["phase"] = _by_series("phase", given, split, unit) or given
    return found


def for_series(arguments: Mapping[str, Any], name: str) -> dict[str, Any]:
    """What `marked` gave, with one series' own values."""

    def own(value: Any) -> Any:
        if isinstance(value, dict) and any(isinstance(v, BySeries) for v in value.values()):
            return for_series(value, name)
        return value.of(name) if isinstance(value, BySeries) else value

    return {argument: own(value) for argument, value in arguments.items()}


def _is_dict(given: object) -> bool:
    return isinstance(given, Mapping | pd.Series)


def _by_series(argument: str, given: Any, split: Split, unit: Any) -> BySeries | None:
    """None if no key is a series. The keys then name interventions, or units."""
    if not (values := _matched(given, split)):
        return None
    if unit is not None and isinstance(unit, Hashable):
        units = Column.of(split.table, "unit", unit).values.dropna().unique()
        keys = {plain(name_of(key)) for key, _ in given.items()}
        if keys & {plain(name_of(own)) for own in units}:
            raise DataError(
                f"{argument}: its keys could be series or units, since some have the same names. "
                "Put the times in a column, and give that column's name."
            )
    return BySeries(argument, values)


def _matched(given: Any, split: Split) -> dict[str, Any]:
    """By the series that the keys name, as spelled or else apart from case and leading zeros."""
    alike: dict[str, list[str]] = {}
    for name in split.positions:
        alike.setdefault(plain(name), []).append(name)
    found: dict[str, Any] = {}
    for key, value in given.items():
        name = name_of(key)
        for series in [name] if name in split.positions else alike.get(plain(name), []):
            if series in found and repr(found[series]) != repr(value):
                raise DataError(f"by: series {series!r} is given two different times. Keep one.")
            found[series] = value
    return found
