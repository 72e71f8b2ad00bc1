"""`bayesits nof1` and `bayesits its`."""

from typing import Annotated, Any

import typer

import bayesits as bi
from bayesits.cli import analysis, output
from bayesits.cli.analysis import File, Harmonics, Outcome, Prob, Season, Step

Trend = Annotated[bool, typer.Option(help="Add a linear trend.")]
SlopeChange = Annotated[bool, typer.Option(help="Let the slope change with the intervention.")]
Covariates = Annotated[
    list[str] | None, typer.Option("--covariate", help="A column to adjust for; repeat for more.")
]
Methods = Annotated[
    list[str] | None, analysis.methods("bayes, nuts, exact, wald, bootstrap or semiparametric")
]


def nof1(
    file: File,
    outcome: Outcome,
    phase: Annotated[str, typer.Option(help="The column of condition labels.")],
    time: Annotated[str | None, typer.Option(help="The column of times, if any.")] = None,
    baseline: Annotated[str | None, typer.Option(help="The baseline's label.")] = None,
    trend: Trend = False,
    slope_change: SlopeChange = False,
    covariates: Covariates = None,
    season: Season = None,
    harmonics: Harmonics = 2,
    step: Step = None,
    methods: Methods = None,
    prob: Prob = 0.95,
    seed: output.Seed = None,
) -> output.Results:
    """Analyse an N-of-1 trial: one series under two or more conditions."""
    model = _model(trend, slope_change, covariates, season, harmonics, step)
    study = bi.NOf1(file, outcome=outcome, phase=phase, time=time, baseline=baseline, **model)
    return analysis.analyse(study, methods, prob, seed, output.print_fits)


def its(
    file: File,
    outcome: Outcome,
    time: Annotated[str, typer.Option(help="The column of times.")],
    intervention: Annotated[str, typer.Option(help="The new regime's first time: 61, 1983-02...")],
    trend: Trend = True,
    slope_change: SlopeChange = True,
    covariates: Covariates = None,
    season: Season = None,
    harmonics: Harmonics = 2,
    step: Step = None,
    methods: Methods = None,
    prob: Prob = 0.95,
    seed: output.Seed = None,
) -> output.Results:
    """Analyse an interrupted time series: one series, before and after an intervention."""
    model = _model(trend, slope_change, covariates, season, harmonics, step)
    study = bi.ITS(file, outcome=outcome, time=time, intervention=intervention, **model)
    return analysis.analyse(study, methods, prob, seed, output.print_fits)


def _model(
    trend: bool,
    slope_change: bool,
    covariates: list[str] | None,
    season: float | None,
    harmonics: int,
    step: str | None,
) -> dict[str, Any]:
    return {
        "trend": trend,
        "slope_change": slope_change,
        "covariates": covariates or (),
        "season": season,
        "harmonics": harmonics,
        "step": analysis.number_or_text(step),
    }
