"""What a report says of each study, and of each other result."""

import base64
import io
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
import pandas as pd
import xarray as xr

from bayesits.comparison import compare
from bayesits.errors import DataError, listing
from bayesits.planning import sentences
from bayesits.plots import plot
from bayesits.reports import methods
from bayesits.results import text
from bayesits.results.compare import disagreements, side_by_side
from bayesits.results.export import flat_table
from bayesits.results.fit import Fit
from bayesits.results.outcomes import OutcomeFits
from bayesits.tables.axis import show

MOST_PANELS, MOST_RANKED = 8, 12
PLANS = ("power", "sample_size", "detectable_effect")
HEADINGS = {
    "p_value": "p",
    "prob_positive": "P(above 0)",
    "se": "SE",
    "mcse": "Monte Carlo SE",
}


class Table(NamedTuple):
    """Text in rows, of which the first columns are labels."""

    caption: str
    columns: list[str]
    rows: list[list[str]]
    labels: int


class Picture(NamedTuple):
    """An image inside the page."""

    address: str
    caption: str


@dataclass
class Section:
    """One study with its fits, or one other result."""

    heading: str
    lead: str = ""
    conclusions: list[tuple[str, str]] = field(default_factory=list)  # a label, and the sentence
    cautions: list[str] = field(default_factory=list)
    pictures: list[Picture] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    checks: list[tuple[str, list[tuple[str, str, str]]]] = field(default_factory=list)
    models: list[tuple[str, str]] = field(default_factory=list)
    methods: str = ""
    seeds: list[str] = field(default_factory=list)


def of_results(results: Sequence[Fit | xr.Dataset], prob: float) -> list[Section]:
    """In the order given, with each fit joined to the first of its study."""
    groups: list[list[Any]] = []
    for result in results:
        group = next((own for own in groups if _one_study(own[0], result)), None)
        groups.append([result]) if group is None else group.append(result)
    return [_study(own, prob) if isinstance(own[0], Fit) else _other(own[0]) for own in groups]


def of_outcomes(fits: OutcomeFits, prob: float) -> Section:
    """All outcomes' effects, to stand above their own sections."""
    section = Section("All outcomes", cautions=fits._notes(prob))
    section.conclusions = [("", line) for line in fits.conclusion(prob).splitlines()]
    section.pictures = [_picture(fits, "The effects on each outcome.", prob=prob)]
    caption = f"Effects, with {text.percent(prob)} intervals"
    section.tables = [_table(caption, fits._effects(prob).reset_index(), 2)]
    return section


def _one_study(one: object, other: object) -> bool:
    """The same data and model, whatever the priors."""
    if not isinstance(one, Fit) or not isinstance(other, Fit):
        return False
    a, b = one.study, other.study
    alike = type(a) is type(b) and a.terms == b.terms and a._headline() == b._headline()
    return a is b or (alike and a._state().equals(b._state()))


def _picture(result: Any, caption: str, **options: Any) -> Picture:
    """As PNG; but as SVG, whose text the browser draws, if matplotlib's font lacks a letter."""
    buffer = io.BytesIO()
    with warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", "Glyph")
        figure, kind = plot(result, **options), "png"
        figure.savefig(buffer, format="png", dpi=150)
        if any("Glyph" in str(each.message) for each in caught):
            buffer, kind = io.BytesIO(), "svg+xml"
            with mpl.rc_context({"svg.fonttype": "none"}):
                figure.savefig(buffer, format="svg", metadata={"Date": None})
    content = base64.b64encode(buffer.getvalue()).decode()
    return Picture(f"data:image/{kind};base64,{content}", caption)


def _table(caption: str, cells: pd.DataFrame, labels: int) -> Table:
    names = [HEADINGS.get(str(name), str(name)) for name in cells.columns]
    return Table(caption, names, cells.astype(str).to_numpy().tolist(), labels)


def _study(fits: Sequence[Fit], prob: float) -> Section:
    first, both = fits[0], compare(*fits, prob=prob)
    names, effects = both["method"].values.tolist(), both.attrs["effects"]
    heading, _, lead = first.study._headline().rpartition(": ")
    section = Section(heading, lead[:1].upper() + lead[1:])
    section.conclusions = [(n, fit.conclusion(prob)) for n, fit in zip(names, fits, strict=True)]
    said = [*first.study._remarks, *(message for fit in fits for message in fit.attrs["warnings"])]
    section.pictures = [_picture(first, f"The fit by {first.method}.", prob=prob)]
    if (len(fits) > 1 or "by_unit" in both.attrs) and effects:
        which = "" if len(effects) <= MOST_PANELS else f"first {MOST_PANELS} "
        caption = f"The {which}effects by each method."
        section.pictures.append(_picture(both, caption, terms=effects[:MOST_PANELS]))
    cells = side_by_side(fits, prob, both["term"].values.tolist())
    cells = cells[(cells != "").any(axis=1)].reset_index()
    main = cells["term"].isin(effects)
    cells["term"] = cells["term"].mask(cells["term"].duplicated(), "")
    for caption, rows in [("Effects", main), ("Other terms" if main.any() else "Terms", ~main)]:
        if rows.any():
            caption = f"{caption}{first.study._scale}, with {text.percent(prob)} intervals"
            section.tables.append(_table(caption, cells[rows], 2))
    for result in first._tables(prob):
        caption = _caption_of(result)
        section.pictures.append(_picture(result, f"{caption}."))
        ranked = result.sortby("rank") if "rank" in result else result
        rows = ranked.head(dict.fromkeys({"control", "placebo"} & set(ranked.dims), MOST_RANKED))
        if "control" in rows.dims:  # the plot has the weights' limits, and the page no room
            rows = rows.drop_vars(["lower", "upper", "share"])
        count = f": the first {MOST_RANKED}" * (rows.sizes != ranked.sizes)
        section.tables.append(_figures(rows, caption + count))
    for name, fit in zip(names, fits, strict=True):
        found = fit.check()[["verdict", "message"]].to_dataframe()
        section.checks.append((name, list(found.itertuples(name=None))))
        libraries = ", ".join(f"{k} {v}" for k, v in fit.attrs["versions"].items())
        section.seeds.append(f"{name}: seed {fit.attrs['seed']}; {libraries}")
    failed = [message for _, verdict, message in section.checks[0][1] if verdict == "warning"]
    section.cautions = list(dict.fromkeys([*disagreements(both), *said, *failed]))
    models: dict[str, list[str]] = {}
    bayesian = [pair for pair in zip(names, fits, strict=True) if pair[1].bayesian]
    for name, fit in bayesian or [(names[0], first)]:
        added = text.paragraphs(fit._answer.added_notes)
        models.setdefault("\n\n".join(filter(None, [repr(fit.study), added])), []).append(name)
    section.models = [(listing(own) * (len(models) > 1), model) for model, own in models.items()]
    section.methods = methods.of_fits(fits, prob)
    return section


def _caption_of(result: xr.Dataset) -> str:
    """Of a result that a fit brings along."""
    kinds = {"controls": "The controls, and the average effect without each"}
    kinds |= {"event_study": "The effect by the time since the start"}
    kinds |= {"chances": "The chances by condition", "contrasts": "Each condition against another"}
    where = "across units" if result.attrs.get("over") == "units" else "in time"
    return kinds.get(result.attrs["kind"], f"Placebos {where}, by least squares")


def _figures(result: xr.Dataset, caption: str) -> Table:
    cells = flat_table(result).dropna(axis="columns", how="all")
    shown = {name: [_cell(str(name), value) for value in cells[name]] for name in cells}
    return _table(caption, pd.DataFrame(shown), len(set(cells.columns) & set(result.dims)))


def _cell(name: str, value: Any) -> str:
    if isinstance(value, bool | np.bool_ | int | float):
        return "" if value != value else sentences.figure_format(name)(value)
    return show(value)


def _other(result: xr.Dataset) -> Section:
    attrs, kind = result.attrs, str(result.attrs.get("kind", "result"))
    section = Section(kind.replace("_", " ").capitalize(), attrs.get("pilot", ""))
    section.cautions = list(attrs.get("notes", []))
    if kind in PLANS:
        section.lead = f"{sentences.plan_heading(result)} {section.lead}".strip()
        lines = [*sentences.plan_findings(result), *attrs.get("protocol", [])]
        section.conclusions = [("", line) for line in lines]
        section.cautions = list(attrs.get("warnings", []))
        section.models = [("", "\n".join(sentences.designs(result)))] if "designs" in attrs else []
        section.methods = methods.of_plan(result)
    if kind == "each":
        section.heading = "Each series by itself"
        section.cautions = [*attrs["warnings"], *section.cautions]
        result = result.assign({name: result[name].astype(str) for name in {"seed"} & set(result)})
    if kind == "interim":
        section.conclusions = [("", attrs["conclusion"])]
    try:
        section.pictures = [_picture(result, f"{section.heading}.")] if kind != "interim" else []
    except DataError as error:
        section.cautions.append(f"There is no plot. {error}")
    if kind == "draws":  # thousands of rows, of which nobody reads one
        levels = result.quantile([0.025, 0.5, 0.975]).to_dataarray("term")
        result = levels.assign_coords(quantile=["2.5%", "median", "97.5%"]).to_dataset("quantile")
    if kind == "placebos":  # their errors over time are in the plot
        result = result.drop_dims("time", errors="ignore")
    by_dims: dict[frozenset[Any], list[Any]] = {}
    for name, values in result.data_vars.items():
        by_dims.setdefault(frozenset(values.dims), []).append(name)
    for names in by_dims.values():
        if result[names].to_dataarray().notnull().any() if kind in PLANS else True:
            level = f", with {text.percent(attrs['prob'])} intervals" if "prob" in attrs else ""
            caption = "The smallest n" if "n_required" in names else section.heading + level
            section.tables.append(_figures(result[names].drop_attrs(), caption))
    if "seed" in attrs:
        section.seeds = [f"seed {attrs['seed']}; {attrs.get('versions', '')}"]
    return section
