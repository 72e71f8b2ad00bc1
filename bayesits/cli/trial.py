"""`bayesits schedule`, and the flags with which other commands say how a trial is run."""

from pathlib import Path
from typing import Annotated, Any

import typer

import bayesits as bi
from bayesits.cli import output

Washout = Annotated[int | None, typer.Option(help="Steps to leave out after each switch.")]
CarryOver = Annotated[bool | None, typer.Option(help="Model a gradual effect, with a half-life.")]
Ratings = Annotated[
    str | None,
    typer.Option(help="--family ordinal: the scale, as none,mild,severe; or its top, from 1."),
]
Stagger = Annotated[
    str | None, typer.Option(help="Steps between people's starts; or each one's delay, as 0,3,6.")
]
Randomize = Annotated[
    str | None, typer.Option(help="What is drawn at random: blocks, days, start or order.")
]
Cycle = Annotated[int | None, typer.Option(help="Shuffle within each so many phases, or steps.")]
StartWindow = Annotated[
    tuple[int, int] | None,
    typer.Option(metavar="FIRST LAST", help="The steps at which a random start can fall."),
]
Looks = Annotated[
    list[float] | None,
    typer.Option("--look", help="An interim look, at a step or a share of the length; repeat."),
]
Futility = Annotated[
    float | None, typer.Option(help="At a look, stop if the claim is less probable than this.")
]
Alternative = Annotated[
    str | None, typer.Option(help="Which effect counts: greater or less.  [default: two-sided]")
]
Threshold = Annotated[
    float | None, typer.Option(help="The posterior probability that counts as a clear answer.")
]
PATTERN = "PATTERN:LENGTH, as ABAB:7, AB:10,20 or placebo,drug:14."


def listed(given: str | None) -> Any:
    """A flag that is one whole number, or a list with commas."""
    if given is None or given.strip().isdecimal():
        return given and int(given)
    return [int(own) if own.isdecimal() else own for own in map(str.strip, given.split(","))]


def design_options(given: dict[str, Any]) -> dict[str, Any]:
    """The keywords of a design, from those of these flags that were given."""
    found = {k: given.get(k) for k in ("washout", "carry_over", "randomize", "cycle", "readings")}
    found |= {name: listed(given.get(name)) for name in ("stagger", "ratings")}
    return {k: v for k, v in (found | {"window": given.get("window")}).items() if v is not None}


def rule_options(given: dict[str, Any]) -> dict[str, Any]:
    """The same for a `Method`."""
    names = ("looks", "futility", "alternative", "threshold")
    return {name: given[name] for name in names if given[name] not in (None, [])}


def pattern_of(given: str) -> str | list[str]:
    """Letters, or labels with commas."""
    return [own.strip() for own in given.split(",")] if "," in given else given


def phases_of(table: Any, given: str) -> Any:
    """`phase=`, from a column's name, a schedule's file, times, or a column for each person."""
    from bayesits.tables.columns import find

    if find(table, given) in table.columns:
        return given
    if Path(given).is_file():
        return bi.load(given) if given.endswith(".nc") else bi.read_table(given)
    if ";" in given:
        people = [own.partition(":") for own in given.split(";") if own.strip()]
        return {name.strip(): _times_of(times) for name, _, times in people}
    return _times_of(given) if given[:1].isdecimal() or "," in given else given


def _times_of(given: str) -> list[Any]:
    entries = [[part.strip() for part in own.split("=")] for own in given.split(",") if own.strip()]
    return [own[0] if len(own) == 1 else tuple(own) for own in entries]


def schedule(
    designs: Annotated[str, typer.Option("--design", help=PATTERN)],
    randomize: Randomize = None,
    cycle: Cycle = None,
    window: StartWindow = None,
    washout: Washout = None,
    people: Annotated[
        list[str] | None, typer.Option("--person", help="A person's name; repeat for each.")
    ] = None,
    units: Annotated[int | None, typer.Option(help="So many people, numbered from 1.")] = None,
    stagger: Stagger = None,
    baseline: Annotated[str | None, typer.Option(help="The baseline's label.")] = None,
    start: Annotated[
        list[str] | None, typer.Option(help="The first day, as 2026-01-05; or repeat for each.")
    ] = None,
    step: Annotated[str, typer.Option(help="day, weekday or week.")] = "day",
    seed: output.Seed = None,
) -> output.Results:
    """Draw a trial's schedule, with its dates and wash-outs.

    Write it with --table. `bayesits nof1` takes that sheet once it has a column of outcomes, or
    takes its file as --phase.
    """
    options, (pattern, _, lengths) = design_options(locals()), designs.partition(":")
    if not all(own.strip().isdecimal() for own in lengths.split(",")):
        raise bi.DataError(f"--design: got {designs!r}. Give {PATTERN}")
    options |= {"units": units or (len(people) if people else None), "baseline": baseline}
    design = bi.PhaseDesign(pattern_of(pattern), listed(lengths), **options)
    first = start[0] if start and len(start) == 1 else start or None
    drawn = bi.schedule(design, start=first, step=step, people=people or None, rng=seed)
    rows, when = bi.table(drawn).reset_index(), "date" if first else "time"
    rows["period"], rows["left_out"] = rows["period"].astype(int), rows["washout"] == "yes"
    by = ["unit", "period"] if design.units else ["period"]
    ends = {"first": (when, "first"), "last": (when, "last"), "washout": ("left_out", "sum")}
    print(design, end="\n\n")
    print(rows.groupby(by, sort=False).agg(phase=("phase", "first"), **ends).to_string())
    print(f"\nSeed: {drawn.attrs['seed']}")
    return [drawn]
