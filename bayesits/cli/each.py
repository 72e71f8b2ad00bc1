"""`--by`: a command's analysis for each series of its file, with one table back."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import bayesits as bi
from bayesits.cli import output
from bayesits.cli.flags import in_flags

WITH_BY = ["fdr", "check", "jobs", "checkpoint"]
FOR_ONE_STUDY = {  # flags that add what one table has no place for
    "effect_sizes": "--effect-sizes",
    "effect_measures": "--effect-measure",
    "pairs": "--pairs",
    "period_means": "--period-means",
    "interim": "--interim",
    "rank": "--rank",
    "event_plot": "--event-plot",
    "placebo_plot": "--placebo-plot",
}
MOST_PRINTED = 20  # series, and failures, where a file has them all


@dataclass(frozen=True)
class Each:
    """All the flags of a command that was given `--by`."""

    given: Mapping[str, Any]

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "Each | None":
        """None without `--by`. A flag that would have no effect is refused."""
        if not given["by"]:
            for name in (name for name in WITH_BY if given[name] is not None):
                flag = f"--no-{name}" if given[name] is False else f"--{name}"
                raise bi.DataError(f"{flag}: it goes with --by. Give that too.")
            return None
        for flag in (flag for name, flag in FOR_ONE_STUDY.items() if given.get(name)):
            raise bi.DataError(f"{flag}: it is for one study, and not for --by. Leave one out.")
        return cls(given)

    def analyse(
        self,
        study: Callable[..., Any],
        table: Any,
        arguments: Mapping[str, Any],
        options: Mapping[str, Mapping[str, Any]] | None = None,
    ) -> output.Results:
        """Fit and print. `options` are by method, and giving any asks for that method."""
        given, options = self.given, {k: own for k, own in (options or {}).items() if own}
        methods = list(dict.fromkeys([*(given["methods"] or []), *options]))
        if len(methods) > 1:
            raise bi.DataError(
                f"--method: --by takes one, and got {' and '.join(methods)}. Run the command once "
                "for each."
            )
        found = bi.fit_each(
            study,
            table,
            by=list(given["by"]),
            method=next(iter(methods), None),
            prob=given["prob"],
            effect_window=given.get("effect_window"),
            margin=given.get("margin"),
            check=given["check"] is not False,
            fdr=bool(given["fdr"]),
            rng=given["seed"],
            n_jobs=-1 if given["jobs"] is None else given["jobs"],
            checkpoint=given["checkpoint"],
            **arguments,
            **next(iter(options.values()), {}),
        )
        for name in ("failure", "cautions"):
            found[name].values[:] = [in_flags(words) for words in found[name].values]
        written = any(given[name] for name in ("table", "save", "report"))
        _print(found, MOST_PRINTED if written else found.sizes["series"])
        if not written:
            print("--table FILE writes every term, with each series' cautions and conclusion.")
        return [found]


def _print(found: Any, most: int) -> None:
    """The effects of the first series, the first failures, and what holds for all."""
    from bayesits.many import sentences
    from bayesits.results import text

    attrs, fitted = found.attrs, found.isel(series=(found["verdict"] != "failed").values)
    terms = [*attrs["located"], *attrs["effects"]] or found["term"].values
    rows = bi.table(fitted.head(series=most).sel(term=list(dict.fromkeys(terms))))
    cells = text.formatted(rows.filter(regex=r"^(estimate|se|lower|upper|[pq]_value|prob_.*)$"))
    for name in cells.columns.intersection(["estimate", "lower", "upper"]):
        if f"{name}_time" in rows:
            cells[name] = rows[f"{name}_time"].where(rows[f"{name}_time"] != "", cells[name])
    cut = f", in the first {most} series" * (fitted.sizes["series"] > most)
    methods = ", ".join(dict.fromkeys(fitted["method"].values))
    heading = f"Estimates ({methods}){cut}, with {text.percent(attrs['prob'])} {attrs['interval']}:"
    print(text.paragraphs([sentences.tally(found), "", heading, ""]))
    print(cells.assign(verdict=rows["verdict"]).to_string(), end="\n\n")
    if failures := [f"{name}: {why}" for name, why in sentences.failures_of(found).items()]:
        cut = f", the first {most}" * (len(failures) > most)
        print(text.paragraphs([f"Failed{cut}:", *failures[:most], ""]))
    print(text.paragraphs([*map(in_flags, attrs["notes"]), "", f"Seed: {attrs['seed']}"]))
