"""`bayesits plan`."""

from typing import Annotated

import typer

import bayesits as bi
from bayesits.cli import counterfactual, flags, output, series
from bayesits.cli.analysis import File, Harmonics, Outcome, Step

NOT_WITH_CONTROLS = ["--slope-change", "--no-slope-change", "--covariate", "--noise", "--trials"]


def plan(
    file: File,
    outcome: Outcome,
    time: Annotated[str, typer.Option(help="The column of times.")],
    post: Annotated[list[int], typer.Option(help="The steps of follow-up; repeat for more.")],
    rise: Annotated[bool, typer.Option("--rise/--fall", help="What to look for.")] = False,
    trend: series.Trend = True,
    slope_change: series.SlopeChange = True,
    covariates: series.Covariates = None,
    season: series.Seasons = None,
    harmonics: Harmonics = 2,
    noise: series.Noise = "drift",
    exclude: series.Exclude = None,
    transform: series.Transform = None,
    step: Step = None,
    family: series.Family = "normal",
    exposure: series.Exposure = None,
    trials: series.Trials = None,
    controls: counterfactual.Controls = None,
    unit: counterfactual.Unit = None,
    treated: counterfactual.Treated = None,
    weights: counterfactual.Weights = "shrunk",
    target: output.Target = 0.8,
    alpha: output.Alpha = 0.05,
    n_sim: output.Simulations = 1000,
    jobs: output.Jobs = -1,
    seed: output.Seed = None,
) -> output.Results:
    """Find the effect that could be detected after your own baseline.

    FILE holds the history alone. Its posterior is the truth, with its season and its drift. With
    --control or --unit, the plan is for a counterfactual from those controls.
    """
    given = dict(locals())
    history: bi.ITS | bi.Counterfactual
    if controls or unit or treated or flags.was_given("--weights"):
        for flag in filter(flags.was_given, NOT_WITH_CONTROLS):
            raise bi.DataError(f"{flag}: a counterfactual has no such option. Leave it out.")
        stated = flags.was_given("--trend") or flags.was_given("--no-trend")
        history = counterfactual.study_of(file, None, given | {"trend": trend if stated else None})
    else:
        history = bi.ITS(file, intervention=None, **series.model_keywords(given))
    print(history, end="\n\n")
    options = {"alpha": alpha, "n_sim": n_sim, "rng": seed, "n_jobs": jobs}
    result = bi.plan_from_history(history, post, sign=1 if rise else -1, power=target, **options)  # type: ignore[arg-type]
    output.print_plan(result)
    return [result]
