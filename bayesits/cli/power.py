"""`bayesits power`."""

from dataclasses import fields, replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

import bayesits as bi
from bayesits.cli import output, trial
from bayesits.cli.changepoint import SharedShocks
from bayesits.cli.flags import each_once
from bayesits.cli.series import FAMILIES

Numbers = list[float] | None
DESIGN_HELP = (
    "PATTERN:LENGTH, as ABAB:7 or AB:10,20; or its:PRE,POST for an interrupted time series; or "
    "changepoint:UNITS,LENGTH[,FIRST,LAST]. Repeat to compare."
)


def power(
    designs: Annotated[list[str] | None, typer.Option("--design", help=DESIGN_HELP)] = None,
    effect: Annotated[Numbers, typer.Option(help="The effect to find; repeat for more.")] = None,
    rho: Annotated[
        Numbers, typer.Option(help="The autocorrelation; repeat for more.  [default: 0]")
    ] = None,
    sigma: Annotated[Numbers, typer.Option(help="The innovation SD.  [default: 1]")] = None,
    truth: Annotated[
        list[str] | None, typer.Option(help="Any other term, as missing_share=0.1 or trend=0,1.")
    ] = None,
    fit: Annotated[
        Path | None, typer.Option(help="A saved Bayesian fit: the truth, and the default design.")
    ] = None,
    methods: Annotated[
        list[str] | None,
        typer.Option(
            "--method",
            help="wald, bootstrap, semiparametric, quasi, hac, bayes, exact, laplace, nuts or "
            "permutation; repeat.  "
            "[default: exact, wald; with a --family, bootstrap, wald; with --units or ratings, "
            "wald; "
            "with drift, bayes]",
        ),
    ] = None,
    trend: Annotated[bool | None, typer.Option(help="Model a trend.  [default: its only]")] = None,
    slope_change: Annotated[bool | None, typer.Option(help="Likewise a slope change.")] = None,
    family: Annotated[str | None, typer.Option(help=f"{FAMILIES}.  [default: normal]")] = None,
    exposure: Annotated[float | None, typer.Option(help="What each count is out of.")] = None,
    trials: Annotated[int | None, typer.Option(help="What each success count is out of.")] = None,
    units: Annotated[int | None, typer.Option(help="So many people, each with the design.")] = None,
    control: Annotated[
        bool | None, typer.Option(help="its: an untreated series beside the treated one.")
    ] = None,
    noise: Annotated[
        str | None, typer.Option(help="ar1 or drift; for a change point by_phase, shared or drift.")
    ] = None,
    pooled: Annotated[
        bool | None, typer.Option(help="A change point: test the population's change.")
    ] = None,
    shared_shocks: SharedShocks = None,
    unit_times: Annotated[
        bool | None, typer.Option(help="A change point: a time for each unit.")
    ] = None,
    season: Annotated[Numbers, typer.Option(help="Steps in a cycle; repeat for more.")] = None,
    washout: trial.Washout = None,
    carry_over: trial.CarryOver = None,
    ratings: trial.Ratings = None,
    readings: Annotated[int | None, typer.Option(help="Readings averaged in each step.")] = None,
    stagger: trial.Stagger = None,
    randomize: trial.Randomize = None,
    cycle: trial.Cycle = None,
    window: trial.StartWindow = None,
    looks: trial.Looks = None,
    futility: trial.Futility = None,
    alternative: trial.Alternative = None,
    threshold: trial.Threshold = None,
    post: Annotated[
        list[int] | None, typer.Option(help="With --fit: the steps of follow-up; repeat for more.")
    ] = None,
    term: Annotated[
        str | None, typer.Option(help="What to test: a term, or average.  [default: level_change]")
    ] = None,
    vary: Annotated[
        str | None,
        typer.Option(help="Find the length, total, repeats, readings, pre, post or units."),
    ] = None,
    target: output.Target = 0.8,
    calibrate: Annotated[bool, typer.Option(help="Equalise the methods' false alarms.")] = False,
    alpha: output.Alpha = 0.05,
    n_sim: output.Simulations = 2000,
    jobs: output.Jobs = -1,
    checkpoint: output.Checkpoint = None,
    seed: output.Seed = None,
) -> output.Results:
    """Compare designs and methods by their power.

    With --vary, find the sample size instead. With neither --effect nor --fit, find the smallest
    effect that can be detected.
    """
    conduct, rule = trial.design_options(locals()), trial.rule_options(locals())
    switches: dict[str, Any] = {"trend": trend, "slope_change": slope_change, "family": family}
    switches |= {"exposure": exposure, "trials": trials, "units": units, "control": control}
    switches |= {"noise": noise, "season": season or None, "pooled": pooled}
    switches |= {"shared_shocks": shared_shocks, "unit_times": unit_times}
    model = {name: value for name, value in switches.items() if value is not None} | conduct
    planned, assumed = {spec: _design(spec, model) for spec in designs or []}, {}
    if fit is not None:
        pilot = bi.load(fit)
        if not getattr(pilot, "bayesian", False):
            raise bi.DataError(f"--fit: '{fit}' holds no Bayesian fit. Save one by bayes.")
        assumed = dict(pilot.draws())
        kept = {"control": True} if control and isinstance(pilot.study, bi.ITS) else {}
        design_of = partial(pilot.study.design, **kept)
        planned |= {f"post={n}": _modelled(design_of(post=n), model) for n in post or []}
        planned = planned or {"as before": _modelled(design_of(), model)}
    elif post:
        raise bi.DataError("--post: it goes with --fit. Otherwise give --design its:PRE,POST.")
    if not planned:
        raise bi.DataError(f"--design: none was given. Give {DESIGN_HELP}")
    first = next(iter(planned.values()))
    effects = first._effects(term or first.testable[0])
    tested = effects[0]
    given = with_truth({tested: effect, "rho": rho, "sigma": sigma}, truth)
    assumed |= {name: v[0] if len(v) == 1 else v for name, v in given.items() if v}
    if vary == "units" and getattr(first, "units", 0) is None:
        planned = {name: design.resized(units=2) for name, design in planned.items()}
    usual = _usual_methods(next(iter(planned.values())))
    usual = usual[:1] if rule else usual
    chosen = [bi.Method(name, calibrate=calibrate, **rule) for name in methods or usual]
    options: dict[str, Any] = {"term": term, "alpha": alpha, "n_sim": n_sim, "rng": seed}
    options |= {"n_jobs": jobs, "checkpoint": checkpoint}
    if not any(
        {key, key.partition("[")[0]} & {*effects, tested.partition("[")[0]} for key in assumed
    ):
        if vary is not None:
            raise bi.DataError("--vary: a sample size needs an effect. Give --effect or --fit.")
        result = bi.detectable_effect(planned, assumed, chosen, power=target, **options)
    elif vary is None:
        result = bi.power(planned, assumed, chosen, **options)
    else:
        result = bi.sample_size(planned, assumed, chosen, vary=vary, power=target, **options)
    output.print_plan(result)
    return [result]


def _usual_methods(design: Any) -> list[str]:
    if isinstance(design, bi.CounterfactualDesign):
        return ["bayes"]
    if isinstance(design, bi.ChangePointDesign):
        return ["exact", "wald"] if design._form is None else ["bayes"]
    if hasattr(design, "family") and design.units:
        return ["wald"]
    if getattr(design, "noise", None) == "drift":
        return ["bayes"]
    if getattr(design, "carry_over", False) and design.family != "normal":
        return ["wald" if design.family == "student_t" else "laplace"]
    if getattr(design, "family", None) == "ordinal":
        return ["wald"]
    return ["exact" if getattr(design, "family", "normal") == "normal" else "bootstrap", "wald"]


def _modelled(design: Any, model: dict[str, Any], *sizes: Any) -> Any:
    """A design with these options of its model; or a new one of a class, with these sizes."""
    kind = design if sizes else type(design)
    known = {field.name for field in fields(kind) if field.kw_only}
    for name in sorted(set(model) - known):
        which = "a change point" if kind is bi.ChangePointDesign else "this"
        raise bi.DataError(f"--{name.replace('_', '-')}: {which} design has no such option.")
    return kind(*sizes, **model) if sizes else replace(design, **model)


def _design(spec: str, model: dict[str, Any]) -> Any:
    pattern, _, sizes = spec.partition(":")
    lengths = [int(size) if size.strip().isdecimal() else 0 for size in sizes.split(",")]
    counts = {"its": [2], "changepoint": [2, 4]}.get(pattern.lower(), [len(lengths)])
    if not all(lengths) or len(lengths) not in counts:
        raise bi.DataError(f"--design: got {spec!r}. Give {DESIGN_HELP}")
    if pattern.lower() == "changepoint":
        window = (lengths[2], lengths[3]) if lengths[2:] else None
        return _modelled(bi.ChangePointDesign, model, *lengths[:2], window)
    if pattern.lower() == "its":
        return _modelled(bi.ITSDesign, model, *lengths)
    return _modelled(
        bi.PhaseDesign,
        model,
        trial.pattern_of(pattern),
        lengths[0] if len(lengths) == 1 else lengths,
    )


def with_truth(own: dict[str, Numbers], truth: list[str] | None) -> dict[str, list[float]]:
    """The values of the terms that have a flag of their own, and those of every --truth."""
    return each_once("--truth", [*own.items(), *map(_truth_entry, truth or [])])


def _truth_entry(text: str) -> tuple[str, list[float]]:
    name, _, values = text.partition("=")
    try:
        return name.strip(), [float(value) for value in values.split(",")]
    except ValueError:
        raise bi.DataError(f"--truth: got {text!r}. Give NAME=NUMBER, as trend=0.1.") from None
