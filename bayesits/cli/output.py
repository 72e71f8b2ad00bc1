"""What commands print and write. Heavy imports wait until a command runs, so --help is instant."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import bayesits as bi

if TYPE_CHECKING:
    from bayesits.results.fit import Fit

Plot = Annotated[Path | None, typer.Option(help="Write the plot here (.png, .pdf or .svg).")]
Save = Annotated[Path | None, typer.Option(help="Save the result here, for bayesits.load.")]
Seed = Annotated[int | None, typer.Option(min=0, help="Make the run repeatable.")]
Alpha = Annotated[float, typer.Option(help="The level of the test.")]
Simulations = Annotated[int, typer.Option(help="Simulated studies for each figure.")]
Jobs = Annotated[int, typer.Option(help="Workers; -1 for every core.")]
Checkpoint = Annotated[Path | None, typer.Option(help="Keep progress here, to resume.")]
Target = Annotated[float, typer.Option(help="The power that a search aims at.")]
PICTURES = (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg", ".tif", ".tiff")


def check_targets(plot: Path | None, save: Path | None, *sources: Path | None) -> None:
    """Refuse, before any work, an output that cannot be written or would replace another file."""
    from bayesits.results.atomic import writable

    if plot is not None and plot.suffix.lower() not in PICTURES:
        raise bi.DataError(f"--plot: got '{plot}'. End the name in one of {', '.join(PICTURES)}.")
    taken = [source.resolve() for source in sources if source is not None]
    for path in filter(None, (plot, save)):
        if writable(path) in taken:
            raise bi.DataError(f"'{path}' is already read or written by this command. Rename it.")
        taken.append(writable(path))


def write(result: Any, plot: Path | None, save: Path | None) -> None:
    """Write what was asked for, each file whole or not at all."""
    from bayesits.results.atomic import replacing

    if plot is not None:
        with replacing(plot) as scratch:
            bi.plot(result).savefig(scratch)
        print(f"Wrote {plot}")
    if save is not None:
        bi.save(result, save)
        print(f"Wrote {save}")


def print_table(fits: Sequence["Fit"], prob: float, terms: Sequence[str]) -> None:
    """Some terms of several fits, side by side, as each fit would print them."""
    import pandas as pd

    from bayesits.results import estimates, text

    labels = bi.compare(*fits, prob=prob)["method"].values.tolist()
    table = pd.concat([fit._formatted(prob) for fit in fits], keys=labels, names=["method", "term"])
    table = table.swaplevel().reindex(
        pd.MultiIndex.from_product([terms, labels], names=["term", "method"])
    )
    print(f"\nEstimates with {text.percent(prob)} intervals:\n")
    print(table.filter(estimates.VARIABLES).fillna("").to_string(), end="\n\n")


def print_each(fits: Sequence["Fit"], prob: float, terms: Sequence[str] | None = None) -> None:
    """Some terms, by default all, side by side; and each method's conclusion."""
    from bayesits.results import text

    print_table(fits, prob, terms or bi.compare(*fits)["term"].values.tolist())
    print(text.paragraphs(f"Conclusion ({fit.method}): {fit.conclusion(prob)}" for fit in fits))


def print_fits(fits: Sequence["Fit"], prob: float = 0.95) -> None:
    """One side-by-side table, the first fit's conclusion, and where the others differ."""
    from bayesits.results import text

    both = bi.compare(*fits, prob=prob)
    print_table(fits, prob, both["term"].values.tolist())
    lines = [f"Conclusion ({fits[0].method}): {fits[0].conclusion(prob)}"]
    for term in both.attrs["effects"]:
        rows = both.sel(term=term)
        clear = ((rows["lower"] > 0) | (rows["upper"] < 0)).to_numpy()
        if clear.any() and not clear.all():
            names = [", ".join(both["method"].values[side]) for side in (clear, ~clear)]
            lines.append(
                f"The methods differ on {term}: its interval leaves out 0 by {names[0]}, but not "
                f"by {names[1]}. The evidence is borderline."
            )
    print(text.paragraphs(lines))


def print_figures(table: Any) -> None:
    """A DataFrame of a planning result, without the columns that are empty throughout."""
    table = table.dropna(axis="columns", how="all")
    shares = ("power", "mcse", "coverage", "wrong_sign", "ceiling", "false_alarms", "located")
    formats: Any = {
        name: (
            "{:.3f}"
            if name.startswith(shares)
            else "{:.0f}"
            if name.partition("_")[0] == "n"
            else "{:.4g}"
        ).format
        for name in table
    }
    formats["reached"] = lambda reached: "yes" if reached else "no"
    print(table.to_string(formatters=formats, na_rep=""), end="\n\n")


def print_plan(result: Any) -> None:
    """A planning result's table, with what it assumed and how each method decides."""
    from bayesits.results import text

    attrs, table = result.attrs, bi.table(result)
    target = f"for a power of {attrs.get('target', 0):g} to find {attrs['term']}"
    heading = {
        "power": f"Power to find {attrs['term']}",
        "sample_size": f"The smallest {attrs.get('vary')}, n, {target}",
        "detectable_effect": f"The smallest effect ({attrs.get('effect')}) {target}",
    }[attrs["kind"]]
    assumed = f" Assumed: {attrs['truth']}." if attrs["truth"] else ""
    source = f", from {attrs['n_sim']:,} simulated studies" * attrs.get("simulated", 1)
    print(text.paragraphs([f"{heading}{source}.{assumed}", ""]))
    print_figures(table)
    print(text.paragraphs(["Each method rejects when:", *attrs["rules"], f"Seed: {attrs['seed']}"]))
