"""`bayesits mrt` and `bayesits mrt-size`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import bayesits as bi
from bayesits.cli import analysis, output
from bayesits.cli.each import Each
from bayesits.cli.power import with_truth

Name = str | None
Names = list[str] | None
Number = float | None
SHAPES = ["constant", "linear", "quadratic"]


def mrt(
    file: Annotated[Any, typer.Argument(help="A table with a row for each person and point.")],
    outcome: analysis.Outcome,
    treatment: Annotated[str, typer.Option(help="The column of the treatments, 0 or 1.")],
    unit: Annotated[str, typer.Option(help="The column of the people.")],
    time: Annotated[str, typer.Option(help="The column of the decision points.")],
    probability: Annotated[str, typer.Option(help="The chance of treatment, or its column.")],
    available: Annotated[Name, typer.Option(help="The column of availability, 0 or 1.")] = None,
    moderator: Annotated[Names, typer.Option(help="A column that changes the effect.")] = None,
    control: Annotated[
        Names, typer.Option("--control", "--covariate", help="A column that predicts the outcome.")
    ] = None,
    numerator: Annotated[Name, typer.Option(help="emee's numerator, or its column.")] = None,
    methods: Annotated[Names, analysis.methods("emee, wald or bayes", "emee, bayes")] = None,
    prob: analysis.Prob = 0.95,
    seed: output.Seed = None,
    each: Each | None = None,
) -> output.Results:
    """Analyse a micro-randomized trial with a binary outcome."""
    options: dict[str, Any] = {
        "outcome": outcome,
        "treatment": treatment,
        "unit": unit,
        "time": time,
        "probability": analysis.number_or_text(probability),
        "available": available,
        "moderators": moderator or (),
        "controls": control or (),
        "numerator": analysis.number_or_text(numerator),
    }
    if each:
        return each.analyse(bi.MRT, file, options)
    study = bi.MRT(file, **options)
    return analysis.analyse(study, methods or ["emee", "bayes"], prob, seed, output.print_each)


def mrt_size(
    points: Annotated[int, typer.Option(help="Decision points for each person.")],
    probability: Annotated[
        str, typer.Option(help="The chance of treatment, or one a point: .4,.5")
    ],
    success_rate: Annotated[
        list[float], typer.Option(help="The average success rate without treatment.")
    ],
    risk_ratio: Annotated[
        list[float] | None, typer.Option(help="The average risk ratio; repeat for more.")
    ] = None,
    availability: Annotated[str, typer.Option(help="Its chance, or one a point.")] = "1",
    rate_start: Annotated[Number, typer.Option(help="The rate at first: a linear shape.")] = None,
    rate_peak: Annotated[Number, typer.Option(help="The point where it turns: quadratic.")] = None,
    ratio_start: Annotated[Number, typer.Option(help="Likewise the ratio at first.")] = None,
    ratio_peak: Annotated[Number, typer.Option(help="Likewise where the ratio peaks.")] = None,
    moderators: Annotated[
        Name,
        typer.Option(
            help="The ratio as analysed: constant, linear or quadratic.  [default: its shape]"
        ),
    ] = None,
    truth: Annotated[Names, typer.Option(help="A broken assumption, as burden=0.3.")] = None,
    units: Annotated[int | None, typer.Option(help="Give the power of so many people.")] = None,
    methods: Annotated[
        Names, typer.Option("--method", help="formula, wald or emee; repeat.  [default: formula]")
    ] = None,
    target: output.Target = 0.8,
    alpha: output.Alpha = 0.05,
    n_sim: output.Simulations = 2000,
    jobs: output.Jobs = -1,
    seed: output.Seed = None,
    curves: Annotated[Path | None, typer.Option(help="Plot the assumed curves here.")] = None,
) -> output.Results:
    """Find how many people a micro-randomized trial needs.

    With --units, find its power instead; and then without --risk-ratio, the smallest log risk ratio
    that it can detect.
    """
    shapes = {
        "rate_start": rate_start,
        "rate_peak": rate_peak,
        "ratio_start": ratio_start,
        "ratio_peak": ratio_peak,
    }
    own = {name: None if value is None else [value] for name, value in shapes.items()}
    given = with_truth({"success_rate": success_rate, "risk_ratio": risk_ratio} | own, truth)
    assumed: dict[str, Any] = {name: v[0] if len(v) == 1 else v for name, v in given.items() if v}
    moderators = moderators or SHAPES[sum(value is not None for value in (ratio_start, ratio_peak))]
    controls = SHAPES[sum(value is not None for value in (rate_start, rate_peak))]
    chances = (_chances("--probability", probability), _chances("--availability", availability))
    controls = max(
        controls, moderators, key=lambda shape: SHAPES.index(shape) if shape in SHAPES else -1
    )
    design = bi.MRTDesign(100 if units is None else units, points, *chances, moderators, controls)
    if curves is not None:
        output.check_picture("--curves", curves)
        output.draw(bi.truth_curves(design, assumed), curves)
        print(f"Wrote {curves}")
    options: dict[str, Any] = {"alpha": alpha, "n_sim": n_sim, "rng": seed, "n_jobs": jobs}
    methods = methods or ["formula"]
    if units is None:
        result = bi.sample_size(design, assumed, methods, vary="units", power=target, **options)
    elif risk_ratio:
        result = bi.power(design, assumed, methods, **options)
    else:
        result = bi.detectable_effect(design, assumed, methods, power=target, **options)
    print(
        f"The analysis models the log risk ratio as {moderators}, and the log rate as {controls}."
    )
    output.print_plan(result)
    return [result]


def _chances(option: str, text: str) -> float | list[float]:
    try:
        values = [float(part) for part in text.split(",")]
    except ValueError:
        raise bi.DataError(f"{option}: got {text!r}. Give a number such as 0.4.") from None
    return values[0] if len(values) == 1 else values
