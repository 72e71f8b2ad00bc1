"""`bayesits counterfactual`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import bayesits as bi
from bayesits.cli import analysis, output, series
from bayesits.cli.each import Each
from bayesits.cli.series import Name, Names

MOST_ROWS = 10  # of the controls and of the placebos that are printed
Controls = Annotated[
    Names,
    typer.Option(
        "--control",
        help="A control's column or, with --unit, its label; repeat, or give all.  "
        "[default: none; with --unit, all]",
    ),
]
Unit = Annotated[Name, typer.Option(help="In a long table, the column that names the series.")]
Treated = Annotated[Name, typer.Option(help="With --unit: the one that had the intervention.")]
Weights = Annotated[str, typer.Option(help="shrunk, or simplex for the synthetic control.")]


def counterfactual(
    file: Annotated[Any, typer.Argument(help="A table with a column, or a unit, for each series.")],
    outcome: analysis.Outcome,
    time: Annotated[str, typer.Option(help="The column of times.")],
    intervention: Annotated[
        str, typer.Option(help="The first treated time, or a column that has it.")
    ],
    controls: Controls = None,
    unit: Unit = None,
    treated: Treated = None,
    weights: Weights = "shrunk",
    trend: Annotated[
        bool | None, typer.Option(help="Model a trend.  [default: but for the simplex]")
    ] = None,
    season: series.Seasons = None,
    harmonics: analysis.Harmonics = 2,
    exclude: series.Exclude = None,
    transform: series.Transform = None,
    step: analysis.Step = None,
    family: Annotated[str, typer.Option(help="normal, poisson or negative_binomial.")] = "normal",
    exposure: series.Exposure = None,
    methods: Annotated[
        Names, analysis.methods("bayes, gibbs, nuts, permutation or wald", "bayes")
    ] = None,
    over: Annotated[
        Name, typer.Option(help="Add placebos, and their test: across units, or in time.")
    ] = None,
    placebo_plot: Annotated[
        Path | None, typer.Option(help="Write the placebos' plot here.")
    ] = None,
    effect_window: analysis.EffectWindow = None,
    margin: analysis.Margin = None,
    prob: analysis.Prob = 0.95,
    seed: output.Seed = None,
    each: Each | None = None,
) -> output.Results:
    """Forecast a series from its baseline and its controls, and compare."""
    output.check_picture("--placebo-plot", placebo_plot)
    given, start = dict(locals()), series.times_of([intervention])
    if each:
        asked = {"permutation": {} if over is None else {"over": over}}
        return each.analyse(bi.Counterfactual, file, _keywords(start, given), asked)
    study = study_of(file, start, given)
    methods = list(dict.fromkeys([*(methods or ["bayes"]), *["permutation"] * (over is not None)]))
    options = {"permutation": {"over": over}}
    fits = analysis.analyse(study, methods, prob, seed, output.print_fits, options)
    analysis.print_effects(fits, effect_window, margin, prob)
    if study._data.names:
        output.print_head(f"Controls ({fits[0].method})", fits[0].controls(prob), MOST_ROWS)
    if "permutation" in methods or placebo_plot:
        placebos = fits[0].placebos(over)
        output.print_head("Placebos, by rank", placebos.sortby("rank"), MOST_ROWS)
        if placebo_plot:
            output.draw(placebos, placebo_plot)
            print(f"Wrote {placebo_plot}")
    return fits


def study_of(file: Any, intervention: object, given: dict[str, Any]) -> "bi.Counterfactual":
    """From the flags that this command and `plan` share."""
    return bi.Counterfactual(file, **_keywords(intervention, given))


def _keywords(intervention: object, given: dict[str, Any]) -> dict[str, Any]:
    shared = series.model_keywords(given | {"trials": None})
    names = ["outcome", "time", "trend", "season", "harmonics", "exclude", "transform", "step"]
    options = {name: shared[name] for name in [*names, "family", "exposure", "unit"]}
    options |= {name: given[name] for name in ("controls", "treated", "weights")}
    return options | {"intervention": intervention}
