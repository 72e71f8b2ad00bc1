"""`bayesits transfer`."""

from typing import Annotated, Any

import typer

import bayesits as bi
from bayesits.cli import analysis, output
from bayesits.cli.each import Each
from bayesits.cli.flags import each_once
from bayesits.errors import choices

EFFECT_HELP = (
    "NAME=KIND:TIME, where KIND is step, pulse or ramp; or NAME=input:COLUMN. Options follow after "
    "commas, with / between several values: law=step:1983-02,decay=1,delay=0/1/2. They are until, "
    "delay, lags, decay and delta. Repeat for more effects."
)
KINDS = ("step", "pulse", "ramp", "input")


def transfer(
    file: analysis.File,
    outcome: analysis.Outcome,
    time: Annotated[str, typer.Option(help="The column of times.")],
    effects: Annotated[list[str], typer.Option("--effect", help=EFFECT_HELP)],
    order: Annotated[str, typer.Option(help="p,d,q of the noise, or auto.")] = "auto",
    seasonal_order: Annotated[
        str | None, typer.Option(help="P,D,Q,PERIOD, or auto,PERIOD.")
    ] = None,
    drift: Annotated[bool, typer.Option(help="Give the differenced noise a mean.")] = False,
    step: analysis.Step = None,
    rank: Annotated[
        bool, typer.Option(help="Also rank the usual shapes of the first effect.")
    ] = False,
    methods: Annotated[
        list[str] | None, analysis.methods("bayes, nuts, wald, bootstrap or gls")
    ] = None,
    effect_window: analysis.EffectWindow = None,
    margin: analysis.Margin = None,
    prob: analysis.Prob = 0.95,
    seed: output.Seed = None,
    each: Each | None = None,
) -> output.Results:
    """Analyse effects that build up, fade or come late, over ARIMA noise."""
    named = dict(map(_effect, effects))
    if len(named) < len(effects):
        raise bi.DataError("--effect: two have the same name. Give each its own.")
    options: dict[str, Any] = {
        "outcome": outcome,
        "time": time,
        "effects": named,
        "order": _order(order),
        "seasonal_order": _order(seasonal_order),
        "drift": drift,
        "step": analysis.number_or_text(step),
    }
    if each:
        return each.analyse(bi.TransferFunction, file, options)
    study = bi.TransferFunction(file, **options)
    fits = analysis.analyse(study, methods, prob, seed, output.print_each)
    analysis.print_effects(fits, effect_window, margin, prob)
    if not rank:
        return fits
    shapes = study.rank_shapes()
    table = bi.table(shapes)[["log_likelihood", "aicc", "difference", "weight"]]
    print(f"\nShapes of {next(iter(named))}, the best first:\n{table.round(2).to_string()}")
    return [*fits, shapes]


def _order(text: str | None) -> Any:
    parts = [part.strip() for part in (text or "").strip("()").split(",")]
    return text if len(parts) == 1 else tuple(int(p) if p.isdecimal() else p for p in parts)


def _effect(text: str) -> tuple[str, Any]:
    name, _, rest = text.partition("=")
    first, *given = rest.split(",")
    kind, _, where = (part.strip() for part in first.partition(":"))
    if not (name.strip() and where) or kind.lower() not in KINDS:
        raise bi.DataError(f"--effect: got {text!r}. Give {EFFECT_HELP}")
    known, options = (
        ["delay", "lags", "decay", "delta"] + ["until"] * (kind.lower() in ("step", "ramp")),
        {},
    )
    pairs = (option.strip().partition("=")[::2] for option in given)
    for key, value in each_once("--effect", pairs).items():
        if key not in known:
            raise bi.DataError(
                f"--effect: a {kind} has no option {key!r}. {choices(key, known)} Put / between "
                "several values, as in delay=0/1/2."
            )
        try:
            numbers: Any = value if key == "until" else [float(part) for part in value.split("/")]
        except ValueError:
            raise bi.DataError(
                f"--effect: got {value!r} for {key}. Give numbers, as {key}=1."
            ) from None
        options[key] = numbers[0] if key in ("lags", "decay") and len(numbers) == 1 else numbers
    return name.strip(), getattr(bi, kind.capitalize())(where, **options)
