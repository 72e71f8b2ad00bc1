"""`bayesits changepoint`."""

from typing import Annotated, Any

import typer

import bayesits as bi
from bayesits.cli import analysis, output


def changepoint(
    file: Annotated[Any, typer.Argument(help="A table with one row for each unit and time.")],
    outcome: analysis.Outcome,
    time: Annotated[str, typer.Option(help="The column of times.")],
    unit: Annotated[str | None, typer.Option(help="The column that names the units.")] = None,
    candidates: Annotated[
        tuple[str, str] | None,
        typer.Option(metavar="FIRST LAST", help="The window to search, both ends included."),
    ] = None,
    intervention: Annotated[
        str | None, typer.Option(help="The formal start; the default window lies around it.")
    ] = None,
    noise: Annotated[str, typer.Option(help="by_phase, or shared for one AR(1).")] = "by_phase",
    season: analysis.Season = None,
    harmonics: analysis.Harmonics = 2,
    step: analysis.Step = None,
    methods: Annotated[
        list[str] | None, analysis.methods("bayes, nuts, exact, wald or bootstrap")
    ] = None,
    effect_window: analysis.EffectWindow = None,
    margin: analysis.Margin = None,
    prob: analysis.Prob = 0.95,
    seed: output.Seed = None,
) -> output.Results:
    """Find when several units changed, and whether they did."""
    study = bi.ChangePoint(
        file,
        outcome=outcome,
        time=time,
        unit=unit,
        candidates=candidates,
        intervention=intervention,
        noise=noise,
        season=season,
        harmonics=harmonics,
        step=analysis.number_or_text(step),
    )
    fits = analysis.analyse(study, methods, prob, seed, _print_fits)
    analysis.print_effects(fits, effect_window, margin, prob)
    return fits


def _print_fits(fits: list["bi.ChangePointFit"], prob: float) -> None:
    """The change point and the effects side by side, and each method's conclusion."""
    from bayesits.results import text

    terms = [*(t.name for t in fits[0]._panel.common_terms), *fits[0].summary().attrs["effects"]]
    output.print_each(fits, prob, terms)
    print(text.paragraphs(line for fit in fits for line in fit._on_priors()))
