"""What commands print and write. Heavy imports wait until a command runs, so --help is instant."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import bayesits as bi

if TYPE_CHECKING:
    from bayesits.results.fit import Fit

Plot = Annotated[Path | None, typer.Option(help="Write the plot here (.png, .pdf or .svg).")]
Results = list[Any]  # what a command gives; the first is plotted and saved
Seed = Annotated[int | None, typer.Option(min=0, help="Make the run repeatable.")]
Alpha = Annotated[float, typer.Option(help="The level of the test.")]
Simulations = Annotated[int, typer.Option(help="Simulated studies for each figure.")]
Jobs = Annotated[int, typer.Option(help="Workers; -1 for every core.")]
Checkpoint = Annotated[Path | None, typer.Option(help="Keep progress here, to resume.")]
Target = Annotated[float, typer.Option(help="The power that a search aims at.")]
PICTURES = (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg", ".tif", ".tiff")


def check_picture(flag: str, path: Path | None) -> None:
    """Refuse a name that says no format of picture."""
    if path is not None and path.suffix.lower() not in PICTURES:
        raise bi.DataError(f"{flag}: got '{path}'. End the name in one of {', '.join(PICTURES)}.")


def draw(result: Any, path: Path, **options: Any) -> None:
    """Write a plot, whole or not at all."""
    from bayesits.results.atomic import replacing

    with replacing(path) as scratch:
        bi.plot(result, **options).savefig(scratch)


def print_table(fits: Sequence["Fit"], prob: float, terms: Sequence[str]) -> None:
    """Some terms of several fits, side by side, as each fit would print them."""
    from bayesits.results import text
    from bayesits.results.compare import side_by_side

    scale = fits[0].study._scale
    print(f"\nEstimates{scale}{',' * bool(scale)} with {text.percent(prob)} intervals:\n")
    print(side_by_side(fits, prob, terms).to_string(), end="\n\n")


def print_each(fits: Sequence["Fit"], prob: float, terms: Sequence[str] | None = None) -> None:
    """Some terms, by default all, side by side; and each method's conclusion."""
    from bayesits.results import text

    print_table(fits, prob, terms or bi.compare(*fits)["term"].values.tolist())
    print(text.paragraphs(f"Conclusion ({fit.method}): {fit.conclusion(prob)}" for fit in fits))


def print_fits(fits: Sequence["Fit"], prob: float = 0.95) -> None:
    """One side-by-side table, the first fit's conclusion, and where the others differ."""
    from bayesits.results import text
    from bayesits.results.compare import disagreements

    both = bi.compare(*fits, prob=prob)
    print_table(fits, prob, list(dict.fromkeys(t for fit in fits for t in fit._parts()[1].index)))
    lines = [f"Conclusion ({fits[0].method}): {fits[0].conclusion(prob)}"]
    print(text.paragraphs([*lines, *disagreements(both)]))


def print_figures(table: Any) -> None:
    """A DataFrame of a planning result, without the columns that are empty throughout."""
    from bayesits.planning import sentences

    table = table.dropna(axis="columns", how="all")
    formats = {name: sentences.figure_format(name) for name in table}
    print(table.to_string(formatters=formats, na_rep=""), end="\n\n")


def print_head(heading: str, result: Any, most: int) -> None:
    """The first rows of a result's table, to three digits."""
    table = bi.table(result).dropna(axis="columns", how="all")
    cut = f", the first {most} of {len(table)}" * (len(table) > most)
    shown = table.head(most).to_string(float_format=lambda x: f"{float(f'{x:.3g}'):g}", na_rep="")
    print(f"\n{heading}{cut}:\n{shown}")


def print_plan(result: Any) -> None:
    """A planning result's table, with what it assumed and how each method decides."""
    from bayesits.planning import sentences
    from bayesits.results import text

    attrs = result.attrs
    print(text.paragraphs([sentences.plan_heading(result), ""]))
    print_figures(bi.table(result))
    print(
        text.paragraphs(
            [
                "Each method rejects when:",
                *attrs["rules"],
                *attrs.get("protocol", []),
                f"Seed: {attrs['seed']}",
            ]
        )
    )
