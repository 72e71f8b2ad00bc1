"""`bayesits changepoint`."""

from typing import Annotated, Any

import typer

import bayesits as bi
from bayesits.cli import analysis, flags, output, series
from bayesits.cli.each import Each

Pooled = Annotated[bool, typer.Option(help="Ask whether the population of units changed.")]
SharedShocks = Annotated[
    bool | None,
    typer.Option(
        help="Let the units move together.  [default: with the other options of the model]"
    ),
]
UnitTimes = Annotated[bool, typer.Option(help="Give each unit its own time, around a shared one.")]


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
    noise: Annotated[
        str, typer.Option(help="by_phase, shared for one AR(1), or drift for real series.")
    ] = "by_phase",
    pooled: Pooled = False,
    shared_shocks: SharedShocks = None,
    unit_times: UnitTimes = False,
    family: Annotated[
        str, typer.Option(help="normal, poisson, negative_binomial or binomial.")
    ] = "normal",
    exposure: series.Exposure = None,
    trials: series.Trials = None,
    covariates: series.Covariates = None,
    trend: series.Trend = True,
    slope_change: series.SlopeChange = True,
    season: series.Seasons = None,
    harmonics: analysis.Harmonics = 2,
    step: analysis.Step = None,
    methods: Annotated[
        list[str] | None, analysis.methods("bayes, nuts, exact, laplace, wald or bootstrap")
    ] = None,
    effect_window: analysis.EffectWindow = None,
    margin: analysis.Margin = None,
    prob: analysis.Prob = 0.95,
    seed: output.Seed = None,
    each: Each | None = None,
) -> output.Results:
    """Find when several units changed, and whether they did."""
    options: dict[str, Any] = {
        "outcome": outcome,
        "time": time,
        "unit": unit,
        "candidates": candidates,
        "intervention": intervention,
        **({"noise": noise} if flags.was_given("--noise") else {}),
        "pooled": pooled,
        "shared_shocks": shared_shocks,
        "unit_times": unit_times,
        "family": family,
        "exposure": analysis.number_or_text(exposure),
        "trials": analysis.number_or_text(trials),
        "covariates": covariates,
        "trend": trend,
        "slope_change": slope_change,
        "season": series.seasons(season),
        "harmonics": harmonics,
        "step": analysis.number_or_text(step),
    }
    if each:
        return each.analyse(bi.ChangePoint, file, options)
    study = bi.ChangePoint(file, **options)
    fits = analysis.analyse(study, methods or ["bayes"] * unit_times, prob, seed, _print_fits)
    analysis.print_effects(fits, effect_window, margin, prob)
    return fits


def _print_fits(fits: list["bi.ChangePointFit"], prob: float) -> None:
    """The change point and the effects side by side, and each method's conclusion."""
    from bayesits.results import text

    shown = ("location", "effect", "spread", "unit")
    terms = [t.name for t in fits[0]._panel.terms if t.role in shown or t.name == "lag"]
    output.print_each(fits, prob, terms)
    print(text.paragraphs(line for fit in fits for line in fit._on_priors()))
