"""The options with which every command reads its table and writes its results."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, get_args

import typer

import bayesits as bi
from bayesits.cli import output
from bayesits.cli.each import Each
from bayesits.progress.wishes import wishing


def _option(name: str, kind: Any, text: str, *flags: str) -> inspect.Parameter:
    annotation = Annotated[kind | None, typer.Option(*flags, help=text)]
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
    )


READING = [
    _option("sheet", str, "A workbook's sheet.  [default: the first with numbers]"),
    _option("encoding", str, "The file's encoding, if it is misread: cp1251..."),
    _option("separator", str, "Likewise its separator: a character, tab or space."),
    _option("decimal", str, "Its decimal mark, if in doubt: . or ,"),
    _option("dayfirst", bool, "The order in its dates, if in doubt.", "--dayfirst/--monthfirst"),
    _option("header", bool, "Whether its columns have names, if in doubt."),
    _option("skip", int, "How many rows lie above its header, if in doubt."),
    _option("missing", list[str], "A further code for missing, as -999; repeat for more."),
]
EACH = [
    _option("by", list[str], "Analyse each series of this column by itself; repeat for more."),
    _option("fdr", bool, "--by: add q-values, against false discoveries.", "--fdr"),
    _option("check", bool, "--by: run each fit's checks.  [default: check]"),
    _option("jobs", int, "--by: workers.  [default: -1, for every core]"),
    _option("checkpoint", Path, "--by: keep progress here, to resume."),
]
WRITING = [
    _option("plot", Path, "Write the plot here (.png, .pdf or .svg)."),
    _option("table", Path, "Write the table here (.csv or .json)."),
    _option("report", Path, "Write a report here (.html)."),
    _option("save", Path, "Save the result here, for bayesits.load."),
]
PROGRESS = _option("progress", bool, "Show progress even in a log; or none, not even of compiling.")


def with_files(command: Callable[..., output.Results]) -> Callable[..., None]:
    """Add the options. The command gets its `file` as a table, and gives what is to be written.

    If it has a parameter `each`, it gets `--by` and the flags that go with it there.
    """
    own = dict(inspect.signature(command).parameters)

    def run(**given: Any) -> None:
        _check_targets(given)
        arguments = {name: given[name] for name in own if name != "each"}
        if "each" in own:
            arguments["each"] = Each.of(given)
        if "file" in own:
            from bayesits.tables.read import Options, as_table

            stated = {p.name: given[p.name] for p in READING if given[p.name] is not None}
            arguments["file"] = table = as_table(given["file"], Options(**stated))
            print(f"Read {len(table):,} rows of {given['file']}: {table.attrs['read_as']}.\n")
        with wishing(given["progress"]):
            _write(command(**arguments), given)

    shown = {name: parameter for name, parameter in own.items() if name != "each"}
    if "file" in own:
        argument = get_args(own["file"].annotation)[1]
        shown["file"] = own["file"].replace(annotation=Annotated[Path, argument])
    added = [*EACH * ("each" in own), *READING * ("file" in own), *WRITING, PROGRESS]
    shown |= {p.name: p for p in added if p.name not in own}
    run.__name__, run.__doc__ = command.__name__, command.__doc__
    run.__annotations__ = {name: parameter.annotation for name, parameter in shown.items()}
    vars(run)["__signature__"] = inspect.Signature(list(shown.values()))
    return run


def _check_targets(given: dict[str, Any]) -> None:
    """Refuse, before any work, an output that cannot be written or would replace another file."""
    from bayesits.results.atomic import writable
    from bayesits.results.export import format_of

    output.check_picture("--plot", given["plot"])
    paths = {name: value for name, value in given.items() if isinstance(value, Path)}
    taken = [paths.pop(name).expanduser().resolve() for name in ("file", "fit") if name in paths]
    for name, path in paths.items():
        try:
            if name == "table":
                format_of(path)
            if path.expanduser().resolve() in taken:
                raise bi.DataError(
                    f"'{path}' is already read or written by this command. Rename it."
                )
            taken.append(writable(path))
        except bi.DataError as error:
            raise bi.DataError(f"--{name}: {str(error).removeprefix('path: ')}") from None


def _write(results: output.Results, given: dict[str, Any]) -> None:
    """One file that cannot be written does not keep the others back."""
    first, level = results[0], {"prob": given.get("prob", 0.95)}
    writers: dict[str, Callable[[Path], None]] = {
        "save": lambda path: bi.save(first, path),
        "table": lambda path: _export(results, path, **level),
        "report": lambda path: bi.report(*results, path=path, **level),
        "plot": lambda path: output.draw(
            first, path, **(level if isinstance(first, bi.Fit | bi.OutcomeFits) else {})
        ),
    }
    failed = []
    for name, write in writers.items():
        if given[name] is not None:
            try:
                write(given[name])
            except (bi.DataError, OSError) as error:
                failed.append(f"--{name}: {str(error).removeprefix('path: ')}")
            else:
                print(f"Wrote {given[name]}")
    if failed:
        raise bi.DataError("\n".join(failed))


def _export(results: output.Results, path: Path, prob: float) -> None:
    """The fits side by side, and below them a row for each further figure; or the one result."""
    import pandas as pd

    from bayesits.results.export import write_rows

    first = results[0]
    if not isinstance(first, bi.Fit | bi.OutcomeFits) and (
        len(results) == 1 or first.attrs.get("kind") != "effect_sizes"
    ):
        return bi.export(first, path)
    several = isinstance(first, bi.OutcomeFits) or "outcome" in first.attrs
    if isinstance(first, bi.Fit) or not several:
        return write_rows(_rows(results, prob), path)
    by_outcome: dict[str, output.Results] = {}
    for result in results:
        each = result if isinstance(result, bi.OutcomeFits) else {result.attrs["outcome"]: result}
        for name, own in each.items():
            by_outcome.setdefault(name, []).append(own)
    tables = {name: _rows(own, prob) for name, own in by_outcome.items()}
    return write_rows(pd.concat(tables, names=["outcome"]).reset_index(level=0), path)


def _rows(results: output.Results, prob: float) -> Any:
    """One study's fits, and any effect sizes, means by period and interim look."""
    import pandas as pd

    from bayesits.results.export import flat_table

    fits = [own for own in results if isinstance(own, bi.Fit)]
    rows = [flat_table(bi.compare(*fits, prob=prob))] if fits else []
    for result in (own for own in results if not isinstance(own, bi.Fit)):
        table, kind = flat_table(result), result.attrs.get("kind")
        if kind == "interim":
            figures = table.iloc[0].astype(float)
            rows.append(pd.DataFrame({"term": figures.index, "estimate": figures, "method": kind}))
        elif kind in ("effect_sizes", "period_means"):
            sizes = kind == "effect_sizes"
            table = table if sizes else table.assign(measure="mean", estimate=table["mean"])
            places = table.filter(["condition", "pair", "unit"] if sizes else ["name", "unit"])
            terms = [
                f"{measure}[{', '.join(place)}]" if len(place) else measure
                for measure, place in zip(table["measure"], places.to_numpy(), strict=True)
            ]
            figures = table.filter(["estimate", "se", "lower", "upper"])
            rows.append(figures.assign(term=terms, method="effect size" if sizes else "period"))
    return pd.concat(rows, ignore_index=True)
