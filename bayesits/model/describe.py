"""The model of a series, in print."""

from collections.abc import Mapping

from bayesits.errors import listing
from bayesits.model.carry_over import CarryOver
from bayesits.model.mean import INTERCEPT
from bayesits.model.outcomes import Family
from bayesits.model.series import SeriesModel
from bayesits.results import text
from bayesits.results.terms import Term
from bayesits.sampling.priors import Prior


def equations(model: SeriesModel, size_name: str | None, *, logged: bool) -> list[str]:
    """A line for each of the outcome, the mean and the noise."""
    family, parts = model.outcome, [summand for part in model.mean for summand in part.formula()]
    left = "eta_t" if family.discrete else "log(y_t)" if logged else "y_t"
    return [
        *family.formula(size_name),
        f"{left} = {' + '.join(parts)} + e_t",
        *([CarryOver().equation] if model.carries_over else []),
        *model.noise.formula(family.innovations_formula),
    ]


def listed_priors(model: SeriesModel, priors: Mapping[Term, Prior]) -> dict[str, str]:
    """These priors by name, each with what is special about it. A season's come once."""
    listed = {}
    for term, prior in priors.items():
        (low, high), note = term.bounds, ""
        if term.name in model.given:
            start, end = prior.frozen.support()
            note = (
                f", yours, cut to ({low:g}, {high:g})" if start < low or end > high else ", yours"
            )
        elif term == INTERCEPT:
            note = ", for the mean level of the series"
        if term.name in model.shrunk:
            sized = model.shrunk[term.name]
            listed[f"season under {sized}"] = f"norm(loc=0, scale=sigma*{sized})"
        else:
            listed[term.name] = f"{prior}{note}"
    return listed


def above_priors(lines: list[str], listed: Mapping[str, str]) -> str:
    """A study's lines, and below them its `listed_priors`."""
    rows = [f"  {name:{max(map(len, listed))}}  {prior}" for name, prior in listed.items()]
    heading = "Priors (scipy.stats), for the Bayesian methods:"
    return "\n".join([text.paragraphs([*lines, "", heading]), *rows])


def terms_in_words(model: SeriesModel) -> str:
    """The parts of the mean. A fit names any that a subclass added itself."""
    linear = (part for part in model.mean if part not in model.added)
    return listing(entry for part in linear for entry in part.in_words()) or "an intercept"


def link_in_words(
    family: Family, size_name: str | None, exclusions: tuple[str, ...], *, logged: bool
) -> str:
    """Sentences on a link, a logarithm and excluded periods, each with its space before it."""
    size = "" if size_name is None else f", and {size_name} as the {family.size}"
    link = {"binomial": "logit", "ordinal": "cumulative logit"}.get(family.name, "log")
    found = [f"It had a {link} link{size}."] * family.discrete
    found += ["It was fitted to the outcomes' logarithms."] * logged
    found += [f"We excluded {listing(exclusions)}."] * bool(exclusions)
    return "".join(f" {sentence}" for sentence in found)
