"""A regression, and what its fit says, in words."""

from typing import Any

import numpy as np
import xarray as xr

from bayesits.errors import counted, listing
from bayesits.kernels.jit import Floats
from bayesits.regression.record import Record
from bayesits.results import text

MOST_CLAUSES = 4
_KINDS = {"normal": "linear", "binomial": "logistic", "poisson": "Poisson"}
_LEFT = {"normal": "mean", "binomial": "log odds", "poisson": "log mean"}
_RATIOS = {"binomial": "odds ratio", "poisson": "rate ratio"}


def headline(record: Record) -> str:
    """What was analysed, in one line."""
    kind = _KINDS[record.family]
    if record.formula is None:
        kind = "one-sample" if record.group is None else "two-sample"
        name = f"{'Welch' + chr(39) + 's' if record.fitter == 'welch' else kind} t test"
    elif record.fitter == "gee":
        name = f"{kind} GEE ({record.correlation})"
    else:
        name = f"{kind} {'regression' if record.unit is None else 'mixed model'}"
    rows = f"{record.y.size} of {record.y.size + record.left_out} rows used"
    rows += f", {record.left_out} with missing values left out" if record.left_out else ""
    units = "" if record.unit is None else f"; {record.units.count} units of {record.unit}"
    return f"{name[0].upper()}{name[1:]} of {record.outcome}: {rows}{units}."


def reference(record: Record, df: Floats) -> str:
    """The distribution that limits come from."""
    if record.fitter == "gee":
        corrected = f"Mancl-DeRouen sandwich, t on {df[0]:g} df"
        return corrected if record.correction else "sandwich, normal"
    special = {"lmm": "REML, Satterthwaite's t", "glm": "normal", "glmm": "Laplace, normal"}
    special["slopes"] = special["lmm"]
    return special.get(record.fitter, f"t on {df[-1]:.6g} df")


def study(record: Record) -> str:
    """The rows and the model."""
    lines = [headline(record)]
    if record.labels is not None:
        counts = np.bincount(record.x[:, 1].astype(int))
        groups = [
            f"{n} with {record.group} = {g}" for n, g in zip(counts, record.labels, strict=True)
        ]
        lines += [f"Rows: {groups[0]} (the baseline) and {groups[1]}."]
        spread = "each group's own sigma" if record.fitter == "welch" else "sigma"
        lines += ["", f"y = intercept + difference*[{record.labels[1]}] + Normal(0, {spread})"]
    elif record.formula is None:
        lines += ["", "y = mean + Normal(0, sigma)"]
    else:
        if record.unit is not None:
            least, most = record.units.sizes.min(), record.units.sizes.max()
            lines += [f"Rows in a unit: {least}{'' if least == most else f' to {most}'}."]
        lines += ["", record.formula]
        lines += [f"The {_LEFT[record.family]} is linear in {listing(record.names)}."]
        if record.random_names:
            lines += [f"Each unit has its own {listing(record.random_names)}, normal around those."]
    return text.paragraphs(lines)


def conclusion(record: Record, summary: xr.Dataset) -> str:
    """One sentence, with a clause for each of the first few terms."""
    names = summary.attrs["effects"] or record.names
    clauses = [_clause(record, name, summary.sel(term=name)) for name in names[:MOST_CLAUSES]]
    if len(names) > MOST_CLAUSES:
        clauses.append(f"the table has {counted(len(names) - MOST_CLAUSES, 'more term')}")
    if record.formula is None:
        return f"{clauses[0][0].upper()}{clauses[0][1:]}."
    scope = ""
    if record.family != "normal" and record.unit is not None:
        scope = ", averaged over units" if record.fitter == "gee" else ", for a given unit"
    held = ", with the other terms held" if len(names) > 1 else ""
    return f"For {record.outcome}{scope}{held}, {'; '.join(clauses)}."


def _clause(record: Record, name: str, row: xr.Dataset) -> str:
    values, se = [float(row[part]) for part in ("estimate", "lower", "upper")], float(row["se"])
    clear, subject = not values[1] <= 0 <= values[2], f"the coefficient of {name}"
    if record.labels is not None:
        subject = (
            f"the mean of {record.outcome} with {record.group} = {record.labels[1]}, less that "
            f"with {record.group} = {record.labels[0]},"
        )
    elif record.formula is None:
        subject = f"the mean of {record.outcome}"
    elif (
        record.family != "normal"
        and "Intercept" in set(record.names) - {name}
        and max(map(abs, values)) < 20
    ):
        values, subject = np.exp(values).tolist(), f"the {_RATIOS[record.family]} of {name}"
        se = min(se, 1) * values[0]
    estimate, lower, upper = (text.number(value, se) for value in values)
    interval = f"{text.percent(row.attrs['prob'])} confidence interval {lower} to {upper}"
    verdict = "" if clear else ", which leaves the direction open"
    return f"{subject} is {estimate} ({interval}, p {text.stated(float(row['p_value']))}){verdict}"


def model_in_words(record: Record) -> str:
    """For a methods paragraph."""
    kind = headline(record).partition(f" of {record.outcome}: ")[0]
    kind = kind if kind.startswith(("Welch", "Poisson")) else kind[0].lower() + kind[1:]
    formula = "" if record.formula is None else f" ({record.formula})"
    units = "" if record.unit is None else f" in {record.units.count} units of {record.unit}"
    lost = f" {record.left_out} rows with missing values were left out." * bool(record.left_out)
    article = "" if kind.startswith("Welch") else "a "
    values = f"{record.y.size} values of {record.outcome}{units}"
    return f"We analysed {values} by {article}{kind}{formula}.{lost}"


def method_in_words(record: Record, method: str, options: dict[str, Any]) -> str:
    """Likewise."""
    how = {"glm": "maximum likelihood", "glmm": "maximum likelihood with Laplace's approximation"}
    how |= {"gee": "generalised estimating equations", "lmm": "REML", "slopes": "REML"}
    return f"Estimates were by {how.get(record.fitter, 'least squares')}, and tests were two-sided."
