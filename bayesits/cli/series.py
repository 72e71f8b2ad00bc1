"""`bayesits nof1` and `bayesits its`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import bayesits as bi
from bayesits.cli import output
from bayesits.errors import choices, probability

File = Annotated[Path, typer.Argument(help="A CSV file with one row for each time.")]
Outcome = Annotated[str, typer.Option(help="The column of the outcome.")]
Trend = Annotated[bool, typer.Option(help="Add a linear trend.")]
SlopeChange = Annotated[bool, typer.Option(help="Let the slope change with the intervention.")]
Covariates = Annotated[
    list[str] | None, typer.Option("--covariate", help="A column to adjust for; repeat for more.")
]
Season = Annotated[float | None, typer.Option(help="Steps in one cycle, such as 7 or 12.")]
Harmonics = Annotated[int, typer.Option(help="Sine and cosine pairs of the season.")]
Step = Annotated[str | None, typer.Option(help="The step, if not inferred: 1, day, week, month...")]
Methods = Annotated[
    list[str] | None,
    typer.Option(
        "--method",
        help="bayes, nuts, exact, wald, bootstrap or semiparametric; repeat for more. The first "
        "is concluded from, checked, plotted and saved.  [default: bayes, wald, bootstrap]",
    ),
]
Prob = Annotated[float, typer.Option(help="The level of the intervals.")]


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
    plot: output.Plot = None,
    save: output.Save = None,
) -> None:
    """Analyse an N-of-1 trial: one series under two or more conditions."""
    output.check_targets(plot, save, file)
    model = _model(trend, slope_change, covariates, season, harmonics, step)
    study = bi.NOf1(file, outcome=outcome, phase=phase, time=time, baseline=baseline, **model)
    output.write(_analyse(study, methods, prob, seed), plot, save)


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
    plot: output.Plot = None,
    save: output.Save = None,
) -> None:
    """Analyse an interrupted time series: one series, before and after an intervention."""
    output.check_targets(plot, save, file)
    model = _model(trend, slope_change, covariates, season, harmonics, step)
    study = bi.ITS(file, outcome=outcome, time=time, intervention=intervention, **model)
    output.write(_analyse(study, methods, prob, seed), plot, save)


def _model(
    trend: bool,
    slope_change: bool,
    covariates: list[str] | None,
    season: float | None,
    harmonics: int,
    step: str | None,
) -> dict[str, Any]:
    number = step is not None and step.replace(".", "", 1).isdecimal()
    return {
        "trend": trend,
        "slope_change": slope_change,
        "covariates": covariates or (),
        "season": season,
        "harmonics": harmonics,
        "step": float(str(step)) if number else step,
    }


def _analyse(study: Any, methods: list[str] | None, prob: float, seed: int | None) -> Any:
    """Print the study, the table, the conclusion and the checks; give the first fit."""
    methods = methods or ["bayes", "wald", "bootstrap"]
    probability("--prob", prob)
    for name in methods:
        if name not in study._methods:
            raise bi.DataError(f"--method: there is no {name!r}. {choices(name, study._methods)}")
    print(study)
    first = study.fit(methods[0], rng=seed)
    seed = first.attrs["seed"]
    output.print_fits([first, *(study.fit(name, rng=seed) for name in methods[1:])], prob)
    print(f"\nChecks ({first.method}):\n{first.check()}\n\nSeed: {seed}")
    return first
