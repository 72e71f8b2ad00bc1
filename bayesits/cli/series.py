"""`bayesits nof1` and `bayesits its`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import bayesits as bi
from bayesits.cli import analysis, output, trial
from bayesits.cli.analysis import File, Harmonics, Outcome, Prob, Step
from bayesits.cli.each import Each

FAMILIES = "normal, student_t, poisson, negative_binomial, binomial or ordinal"
Name = str | None
Names = list[str] | None
Trend = Annotated[bool, typer.Option(help="Model a linear trend.")]
SlopeChange = Annotated[bool, typer.Option(help="Let the slope change too.")]
Covariates = Annotated[
    Names, typer.Option("--covariate", help="A column of numbers or labels; repeat.")
]
Seasons = Annotated[
    Names,
    typer.Option(
        help="Steps in a cycle, as 12; or day, week, year, auto or none. Repeat for more."
    ),
]
Noise = Annotated[str, typer.Option(help="ar1; or drift, unless treatment times were randomized.")]
Exclude = Annotated[Names, typer.Option(help="A period to leave out, as FIRST..LAST; repeat.")]
Transform = Annotated[Name, typer.Option(help="log, for effects as percentages.")]
Family = Annotated[str, typer.Option(help=f"{FAMILIES}.")]
Exposure = Annotated[Name, typer.Option(help="What counts are out of: a column or a number.")]
Trials = Annotated[Name, typer.Option(help="What successes are out of: a column or a number.")]
Unit = Annotated[Name, typer.Option(help="The column of people or sites, to pool their effects.")]
Control = Annotated[Name, typer.Option(help="A control's column or, with --unit, its label.")]
Lags = Annotated[int | None, typer.Option(help="hac: the longest lag.")]
Scheme = Annotated[Name, typer.Option(help="permutation: days, blocks, start or order.")]
Block = Annotated[int | None, typer.Option(help="permutation: the steps in a randomized period.")]
Cycle = Annotated[int | None, typer.Option(help="permutation: the periods shuffled together.")]
Window = Annotated[
    tuple[str, str] | None,
    typer.Option(metavar="FIRST LAST", help="permutation: where the start could fall."),
]
Sizes = Annotated[
    Name,
    typer.Option(
        help="Add NAP, Tau-U and the log response ratio; better is: increase or decrease."
    ),
]
Measures = Annotated[
    Names,
    typer.Option(
        "--effect-measure", help="Instead: NAP, Tau-U, LRR, PND, SMD or BC-SMD; repeat for more."
    ),
]
Pairs = Annotated[bool, typer.Option(help="Effect sizes for each two adjacent phases.")]
Aggregate = Annotated[Name, typer.Option(help="mean, median or sum of the readings in a --step.")]
PHASE = (
    "The column of condition labels. Or the times of the switches, as 15,29; each phase's first "
    "time, as 1=placebo,15=drug; each person's, as 'Ann:8;Bob:12'; or a schedule's file."
)
Methods = Annotated[
    Names,
    analysis.methods(
        "bayes, nuts, exact, laplace, wald, bootstrap, semiparametric, quasi, hac or permutation"
    ),
]
INTERVENTION = (
    "The new regime's first time (61, 1983-02...), or a column that has it. Repeat as NAME=TIME "
    "for several interventions, or as UNIT=TIME for each unit's own (with --by, each "
    "series'). Or none, for a baseline alone."
)
MOST_ROWS = 200  # of another table
MOST_STEPS = 48  # of an event study that are printed
OPTIONS = {"hac": ["lags"], "permutation": ["scheme", "block", "cycle", "window"]}


def nof1(
    file: File,
    outcome: Annotated[list[str], typer.Option(help="The column of the outcome; repeat for more.")],
    phase: Annotated[str, typer.Option(help=PHASE)],
    time: Annotated[Name, typer.Option(help="The column of times, if any.")] = None,
    baseline: Annotated[Name, typer.Option(help="The baseline's label.")] = None,
    trend: Trend = False,
    slope_change: SlopeChange = False,
    covariates: Covariates = None,
    season: Seasons = None,
    harmonics: Harmonics = 2,
    noise: Noise = "ar1",
    exclude: Exclude = None,
    transform: Transform = None,
    step: Step = None,
    family: Family = "normal",
    exposure: Exposure = None,
    trials: Trials = None,
    unit: Unit = None,
    unit_columns: Annotated[
        Names, typer.Option("--unit-column", help="In a sheet with a column for each person: one.")
    ] = None,
    measure: Annotated[Name, typer.Option(help="The column that names stacked outcomes.")] = None,
    control: Control = None,
    washout: trial.Washout = None,
    carry_over: trial.CarryOver = None,
    aggregate: Aggregate = None,
    ratings: trial.Ratings = None,
    period_means: Annotated[bool, typer.Option(help="Add each period's mean.")] = False,
    interim: Annotated[
        bool, typer.Option(help="In a running trial: add the chance of a clear answer.")
    ] = False,
    at: Annotated[
        int | None, typer.Option(help="--interim: the step reached, if the last were missed.")
    ] = None,
    looks: trial.Looks = None,
    futility: trial.Futility = None,
    alternative: trial.Alternative = None,
    threshold: trial.Threshold = None,
    methods: Methods = None,
    lags: Lags = None,
    scheme: Scheme = None,
    block: Block = None,
    cycle: Cycle = None,
    window: Window = None,
    effect_sizes: Sizes = None,
    effect_measures: Measures = None,
    pairs: Pairs = False,
    effect_window: analysis.EffectWindow = None,
    margin: analysis.Margin = None,
    prob: Prob = 0.95,
    seed: output.Seed = None,
    each: Each | None = None,
) -> output.Results:
    """Analyse N-of-1 trials: series under two or more conditions."""
    given = dict(locals())
    if unit_columns and unit:
        raise bi.DataError("--unit-column: it stands in for --unit. Give one of the two.")
    if (rule := trial.rule_options(given) | ({"at": at} if at else {})) and not interim:
        flag = next(iter(rule)).removesuffix("s")
        raise bi.DataError(f"--{flag}: it goes with --interim. Give that too.")
    options: dict[str, Any] = model_keywords(given)
    options |= {"washout": washout, "carry_over": bool(carry_over)}
    options |= {"outcome": outcome if len(set(outcome)) > 1 else outcome[0], "measure": measure}
    options |= {"unit": unit_columns or unit, "phase": trial.phases_of(file, phase)}
    if each:
        return each.analyse(bi.NOf1, file, options | {"baseline": baseline}, _options(given))
    study: Any = bi.NOf1(file, baseline=baseline, **options)
    if not isinstance(study, bi.Outcomes):
        return _analyse(study, given)
    fits, others = dict[int, dict[str, Any]](), []  # an outcome with no noise may have no fit
    for name, own in study.items():
        print(f"== {name} ==\n")
        for place, result in enumerate(_analyse(own, given)):
            if isinstance(result, bi.Fit):
                fits.setdefault(place, {})[name] = result
            else:
                others.append(result.assign_attrs(outcome=name))
        print()
    by_method = [bi.OutcomeFits(own) for own in fits.values()]
    print(*(f"== All outcomes ==\n\n{own}" for own in by_method[:1]))
    return by_method + others


def its(
    file: File,
    outcome: Outcome,
    time: Annotated[str, typer.Option(help="The column of times.")],
    intervention: Annotated[list[str], typer.Option(help=INTERVENTION)],
    phase_in: Annotated[
        int, typer.Option(help="Steps to leave out from each intervention on.")
    ] = 0,
    trend: Trend = True,
    slope_change: SlopeChange = True,
    covariates: Covariates = None,
    season: Seasons = None,
    harmonics: Harmonics = 2,
    noise: Noise = "ar1",
    exclude: Exclude = None,
    transform: Transform = None,
    step: Step = None,
    family: Family = "normal",
    exposure: Exposure = None,
    trials: Trials = None,
    unit: Unit = None,
    control: Control = None,
    aggregate: Aggregate = None,
    ratings: trial.Ratings = None,
    time_effects: Annotated[
        bool,
        typer.Option(
            help="With --unit: let untreated units be controls, as in difference in differences."
        ),
    ] = False,
    event_plot: Annotated[
        Path | None,
        typer.Option(help="With --time-effects: plot the effect by time since the start."),
    ] = None,
    methods: Methods = None,
    lags: Lags = None,
    scheme: Scheme = None,
    block: Block = None,
    cycle: Cycle = None,
    window: Window = None,
    effect_sizes: Sizes = None,
    effect_measures: Measures = None,
    pairs: Pairs = False,
    effect_window: analysis.EffectWindow = None,
    margin: analysis.Margin = None,
    prob: Prob = 0.95,
    seed: output.Seed = None,
    each: Each | None = None,
) -> output.Results:
    """Analyse interrupted time series: before and after an intervention."""
    given = dict(locals())
    output.check_picture("--event-plot", event_plot)
    if event_plot and not time_effects:
        raise bi.DataError(
            "--event-plot: it needs untreated units. Give --unit and --time-effects."
        )
    options = {"phase_in": phase_in, "time_effects": time_effects, **model_keywords(given)}
    options["intervention"] = times_of(intervention)
    if each:
        return each.analyse(bi.ITS, file, options, _options(given))
    results = _analyse(bi.ITS(file, **options), given)
    if time_effects and isinstance(fit := results[0], bi.SeriesFit):
        by_time = fit.event_study(prob)
        output.print_head(f"Effect by steps since the start ({fit.method})", by_time, MOST_STEPS)
        if event_plot:
            output.draw(by_time, event_plot)
            print(f"Wrote {event_plot}")
    return results


def times_of(given: list[str]) -> Any:
    """`intervention=`, from every --intervention."""
    if len(given) == 1 and "=" not in given[0]:
        return None if given[0].strip().lower() == "none" else given[0]
    named = {name.strip(): time.strip() for name, _, time in (own.rpartition("=") for own in given)}
    if "" in named or len(named) < len(given):
        raise bi.DataError("--intervention: give each of several its own name, as cap=1981-09.")
    return {name: time or None for name, time in named.items()}


def model_keywords(given: dict[str, Any]) -> dict[str, Any]:
    """The keywords of a study, from the flags that the commands share."""
    plain = ["outcome", "time", "trend", "slope_change", "covariates", "harmonics", "noise"]
    found = {name: given.get(name) for name in [*plain, "transform", "family", "unit", "control"]}
    found |= {k: analysis.number_or_text(given[k]) for k in ("step", "exposure", "trials")}
    if "aggregate" in given:
        found |= {"aggregate": given["aggregate"], "ratings": trial.listed(given["ratings"])}
    return found | {"season": seasons(given["season"]), "exclude": _periods(given["exclude"] or [])}


def seasons(given: Names) -> Any:
    """`season=`, from every --season."""
    if not given or given == ["none"]:
        return () if given else None
    found = [analysis.number_or_text(own) for own in given]
    return found[0] if len(found) == 1 else found


def _periods(given: list[str]) -> list[tuple[str, str]]:
    ends = [[end.strip() for end in own.split("..")] for own in given]
    for own, pair in zip(given, ends, strict=True):
        if len(pair) > 2 or not all(pair):
            raise bi.DataError(f"--exclude: got {own!r}. Give FIRST..LAST, as 2020-03..2020-06.")
    return [(pair[0], pair[-1]) for pair in ends]


def _options(given: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """By method, those of its options that were given."""
    return {
        method: {k: given[k] for k in names if given[k] is not None}
        for method, names in OPTIONS.items()
    }


def _analyse(study: Any, given: dict[str, Any]) -> output.Results:
    from bayesits.results import text
    from bayesits.series.data.protocol import is_randomized

    options = _options(given)
    usual = analysis.USUAL + ["permutation"] * is_randomized(study._data.units[0].protocol)
    methods = given["methods"] or [name for name in usual if name in study._methods]
    methods = [*methods, *(name for name, own in options.items() if own and name not in methods)]
    asked = {"measures": given["effect_measures"] or None, "pairs": given["pairs"]}
    improvement = given["effect_sizes"] or ("increase" if any(asked.values()) else None)
    sizes = (
        [study.effect_sizes(given["prob"], improvement=improvement, **asked)] if improvement else []
    )
    if sizes and not study._data.has_noise and not given["methods"]:  # as its warning has said
        methods = [name for name in methods if name == "permutation"]
    how = (given["prob"], given["seed"], output.print_fits, options)
    fits = analysis.analyse(study, methods, *how) if methods else []
    analysis.print_effects(fits, given["effect_window"], given["margin"], given["prob"])
    further = _of_trial(study, fits, given) if isinstance(study, bi.NOf1) else []
    for own in sizes:
        print(f"\nEffect sizes:\n{bi.table(own).round(3).to_string(na_rep='')}")
        print(text.paragraphs(own.attrs["notes"]))
    return fits + sizes + further


def _of_trial(study: Any, fits: list[Any], given: dict[str, Any]) -> output.Results:
    """Print any contrasts and chances, which a report has anyway; and give what was asked for."""
    from bayesits.results import text

    found = []
    for own in fits[0]._tables(given["prob"]) if fits else []:
        output.print_head(f"{own.attrs['kind'].capitalize()} ({fits[0].method})", own, MOST_ROWS)
    if given["period_means"]:
        found.append(study.period_means())
        output.print_head("Means by period", found[-1], MOST_ROWS)
    if given["interim"]:
        posterior = next((fit for fit in fits if fit.bayesian), None) or study.fit(
            rng=given["seed"]
        )
        name = "exact" if "exact" in study._methods else "wald"
        if given["threshold"] and name == "wald":
            name = "laplace" if "laplace" in study._methods else "nuts"
        rule, alpha = bi.Method(name, **trial.rule_options(given)), round(1 - given["prob"], 12)
        at, seed = given["at"], posterior.attrs["seed"]
        found.append(bi.interim(posterior, rule, at=at, alpha=alpha, rng=seed))
        print(text.paragraphs(["", f"Interim look: {found[-1].attrs['conclusion']}"]))
    return found
