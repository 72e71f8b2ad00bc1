"""What the commands that analyse a file share."""

import re
from collections.abc import Callable
from typing import Annotated, Any

import typer

import bayesits as bi
from bayesits.cli.flags import in_flags
from bayesits.errors import choices, probability

USUAL = ["bayes", "wald", "bootstrap"]
File = Annotated[Any, typer.Argument(help="A table with one row for each time.")]
Outcome = Annotated[str, typer.Option(help="The column of the outcome.")]
Season = Annotated[float | None, typer.Option(help="Steps in one cycle, such as 7 or 12.")]
Harmonics = Annotated[int, typer.Option(help="Sine and cosine pairs of the season.")]
Step = Annotated[str | None, typer.Option(help="The step, if not inferred: 1, day, week, month...")]
Prob = Annotated[float, typer.Option(help="The level of the intervals.")]
EffectWindow = Annotated[
    tuple[str, str] | None,
    typer.Option(
        metavar="FIRST LAST", help="Add the average, total and relative effect over these times."
    ),
]
Margin = Annotated[
    float | None, typer.Option(help="Add the chances of an effect beyond this size, and within it.")
]


def print_effects(
    fits: list[Any], window: tuple[str, str] | None, margin: float | None, prob: float
) -> None:
    """Each fit's effect over a window, if a window or a margin was given."""
    from bayesits.results import text

    for fit in fits if window or margin is not None else []:
        found = fit.effect(*(window or ()), margin=margin, prob=prob)
        over = f"{found.attrs['treated_times']} treated times" + (
            " from {} to {}".format(*window) if window else ""
        )
        table = text.formatted(bi.table(found)).rename_axis(None).to_string()
        print(f"\nEffect over {over} ({fit.method}):\n{table}")


def methods(names: str, default: str = "bayes, wald, bootstrap") -> Any:
    """The option --method, for a study that has these."""
    return typer.Option(
        "--method",
        help=f"{names}; repeat for more. The first is checked, plotted and saved.  "
        f"[default: {default}]",
    )


def number_or_text(given: str | None) -> float | str | None:
    """An option that is a number or a name."""
    if given is None or not re.fullmatch(r"\d*\.?\d+(e\d+)?|\d+\.|0,\d+", given):
        return given
    return float(given.replace(",", "."))


def analyse(
    study: Any,
    methods: list[str] | None,
    prob: float,
    seed: int | None,
    show: Callable[[Any, float], None],
    options: dict[str, dict[str, Any]] | None = None,
) -> list[Any]:
    """Print the study, the table, the conclusion and the checks; give the fits."""
    methods, options = methods or USUAL, options or {}
    probability("--prob", prob)
    for name in methods:
        if name not in study._methods:
            raise bi.DataError(f"--method: there is no {name!r}. {choices(name, study._methods)}")
    print(study)
    first = study.fit(methods[0], rng=seed, **options.get(methods[0], {}))
    seed = first.attrs["seed"]
    fits = [first, *(study.fit(name, rng=seed, **options.get(name, {})) for name in methods[1:])]
    show(fits, prob)
    checks = first.check()
    checks["message"].values[:] = [in_flags(message) for message in checks["message"].values]
    print(f"\nChecks ({first.method}):\n{checks}\n\nSeed: {seed}")
    return fits
