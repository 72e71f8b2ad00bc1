"""`bayesits upstrap`."""

from typing import Annotated, Any

import typer

import bayesits as bi
from bayesits.cli import output

Name = str | None


def upstrap(
    file: Annotated[Any, typer.Argument(help="The pilot's data.")],
    formula: Annotated[Name, typer.Option(help="A regression, as 'y ~ arm + (1|id)'.")] = None,
    family: Annotated[str, typer.Option(help="normal, binomial or poisson.")] = "normal",
    unit: Annotated[Name, typer.Option(help="For GEE: the column of the clusters.")] = None,
    correlation: Annotated[Name, typer.Option(help="GEE: exchangeable or independence.")] = None,
    correction: Annotated[bool, typer.Option(help="GEE: allow for few clusters.")] = False,
    outcome: Annotated[Name, typer.Option(help="For a t test: the outcome's column.")] = None,
    group: Annotated[Name, typer.Option(help="t test: the column of the two groups.")] = None,
    baseline: Annotated[Name, typer.Option(help="t test: the group that is subtracted.")] = None,
    welch: Annotated[bool, typer.Option(help="t test: allow unequal variances.")] = False,
    term: Annotated[Name, typer.Option(help="What to test, if the model has several.")] = None,
    n: Annotated[
        list[int] | None, typer.Option("--n", help="Units, in each stratum; repeat for more.")
    ] = None,
    effect: Annotated[
        list[float] | None,
        typer.Option(help="The effect to find; repeat for more.  [default: the observed one]"),
    ] = None,
    strata: Annotated[list[str] | None, typer.Option(help="A column such as the arm.")] = None,
    methods: Annotated[
        list[str] | None,
        typer.Option("--method", help="upstrap, model or formula; repeat for more."),
    ] = None,
    band: Annotated[bool, typer.Option(help="Show how much depends on this pilot.")] = False,
    target: output.Target = 0.8,
    limit: Annotated[int | None, typer.Option(help="The largest n to search.")] = None,
    alpha: output.Alpha = 0.05,
    n_sim: output.Simulations = 1000,
    jobs: output.Jobs = -1,
    checkpoint: output.Checkpoint = None,
    seed: output.Seed = None,
) -> output.Results:
    """Find the power and the sample size from a pilot's data.

    Give --outcome for a t test, --formula for a regression or a mixed model, or --formula and
    --unit for GEE.
    """
    methods = methods or ["upstrap"]
    if checkpoint is not None and len(methods) > 1:
        raise bi.DataError("--checkpoint: it holds the run of one method. Give one --method.")
    if (outcome is None) == (formula is None):
        raise bi.DataError("Give either --outcome, for a t test, or --formula.")
    _only_with("--outcome", outcome, group=group, baseline=baseline, welch=welch)
    _only_with("--formula", formula, family=family != "normal", unit=unit)
    _only_with("--unit", unit, correlation=correlation, correction=correction)
    study: Any
    if formula is None:
        study = bi.TTest(file, outcome=outcome, group=group, equal_var=not welch, baseline=baseline)
    elif unit is None:
        study = bi.Regression(file, formula=formula, family=family)
    else:
        working: Any = {"correlation": correlation or "exchangeable", "correction": correction}
        study = bi.GEE(file, formula=formula, unit=unit, family=family, **working)
    fit = study.fit(rng=seed)
    print(fit, end="\n\n")
    options: dict[str, Any] = {"effect": effect, "strata": strata, "band": band, "alpha": alpha}
    options |= {"power": target, "limit": limit, "n_sim": n_sim, "rng": fit.attrs["seed"]}
    options |= {"n_jobs": jobs, "checkpoint": checkpoint}
    result = bi.compare(*(bi.upstrap(study, term, n, method=name, **options) for name in methods))
    _print(result, observed=not effect)
    return [result, fit]


def _only_with(name: str, value: object, **others: object) -> None:
    for other in (other for other, given in others.items() if given and value is None):
        raise bi.DataError(f"--{other}: it goes with {name}. Give that, or leave this out.")


def _print(result: Any, observed: bool) -> None:
    from bayesits.results import text

    attrs = result.attrs
    at = " at its observed value" * observed
    heading = f"Power to find {attrs['term']}{at}, from {attrs['n_sim']:,} resamples."
    print(text.paragraphs([f"{heading} n counts {result['n'].attrs['long_name']}.", ""]))
    result = result.reset_coords(drop=True)
    shown = ["power", "mcse", "n_failed", "power_lower", "power_upper"]
    output.print_figures(bi.table(result[[name for name in shown if name in result]]))
    if result["n_required"].notnull().any():
        print(f"The smallest n for a power of {attrs['target']:g}, with 95% Monte Carlo limits:\n")
        output.print_figures(bi.table(result.drop_dims("n")))
    doubt = (
        "The observed effect is itself uncertain, and a size that rests on it can be far off. "
        "Give the smallest effect that matters with --effect, or see the doubt with --band."
    )
    print(text.paragraphs([doubt] * observed + [f"Seed: {attrs['seed']}"]))
