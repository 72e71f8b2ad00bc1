"""Numbers and tables as a person reads them."""

import html
import textwrap
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

WIDTH = 88


def number(value: float, se: float) -> str:
    """A value, to the third significant digit of its standard error."""
    if not np.isfinite(value):
        return "" if np.isnan(value) else str(value)
    scale = se if np.isfinite(se) and se > 0 else abs(value) or 1.0
    if abs(value) > 1e13 * scale > 1e13:  # a vast limit, whose further digits say nothing
        return f"{value:.2e}"
    decimals = 2 - int(np.floor(np.log10(scale)))
    if decimals > 7 or decimals < -7:
        return f"{value:.{max(3, decimals + int(np.floor(np.log10(abs(value) or scale))))}e}"
    return f"{value:.{max(decimals, 0)}f}"


def width(estimate: float, lower: float, upper: float) -> float:
    """An interval's width, to count digits from. A vast or infinite limit does not set them."""
    nearer = min(estimate - lower, upper - estimate)
    return float(min(upper - lower, 100 * max(nearer, abs(estimate))))


def _precision(row: Any) -> float:
    """What digits are counted from: the standard error, unless long tails have inflated it."""
    width = float(row["upper"] - row["lower"]) if "upper" in row and "lower" in row else np.nan
    return width if 0 < width < float(row["se"]) else float(row["se"])


def with_interval(row: xr.Dataset) -> str:
    """One term of a summary, as `0.545 (0.309 to 0.782)`."""
    se = _precision(row)
    estimate, lower, upper = (number(float(row[v]), se) for v in ("estimate", "lower", "upper"))
    return f"{estimate} ({lower} to {upper})" if lower else estimate


def exp(values: Any) -> Any:
    """From logarithms to ratios; one that is too large is infinite."""
    with np.errstate(over="ignore"):
        return np.exp(values)


def ratios(estimate: float, lower: float, upper: float) -> list[str]:
    """A ratio and its limits, with the digits that tell them apart."""
    gaps = [gap for gap in (estimate - lower, upper - estimate) if 0 < gap < estimate < np.inf]
    digits = int(np.clip(1 - np.floor(np.log10(min(gaps) / estimate)), 3, 9)) if gaps else 3
    return [f"{value:#.{digits}g}".rstrip(".") for value in (estimate, lower, upper)]


def ratio(estimate: float, lower: float, upper: float) -> str:
    """The same as `0.885 (0.838 to 0.935)`."""
    shown = ratios(estimate, lower, upper)
    return (
        ""
        if np.isnan(estimate)
        else shown[0]
        if np.isnan(lower)
        else "{} ({} to {})".format(*shown)
    )


def chance(value: float) -> str:
    """A p-value or a probability, never rounded to an impossible 0 or 1."""
    if np.isnan(value):
        return ""
    if value < 0.001 or value > 0.999:
        return "<0.001" if value < 0.001 else ">0.999"
    # Three decimals would print both 0.0496 and 0.0504 as 0.050.
    return f"{value:.4f}" if 0 < abs(value - 0.05) < 0.0005 else f"{value:.3f}"


def stated(value: float) -> str:
    """`= 0.032` or `< 0.001`, to follow a name in a sentence."""
    shown = chance(value)
    return f"{shown[0]} {shown[1:]}" if shown[0] in "<>" else f"= {shown}"


def percent(prob: float) -> str:
    """0.95 as 95%."""
    return f"{100 * prob:.6g}%"


def formatted(summary: pd.DataFrame) -> pd.DataFrame:
    """A summary's table as text, without the columns that are empty throughout."""
    scales = [_precision(row) for row in summary.to_dict("records")]
    columns = {
        name: [
            chance(value)
            if str(name).startswith(("p_value", "q_value", "prob_"))
            else number(value, se)
            for value, se in zip(values, scales, strict=True)
        ]
        for name, values in summary.dropna(axis="columns", how="all").items()
    }
    return pd.DataFrame(columns, index=summary.index)


def paragraphs(lines: Iterable[str]) -> str:
    """Wrap each line for a terminal."""
    return "\n".join(textwrap.fill(line, WIDTH, break_on_hyphens=False) for line in lines)


def escaped(words: str) -> str:
    """Text that stays text in a notebook, where dollar signs would start a formula."""
    return html.escape(words).replace("$", "<span>$</span>")


def html_table(table: pd.DataFrame, align: str = "right") -> str:
    """A table of text, whole and escaped."""

    def row(tag: str, cells: Iterable[object]) -> str:
        first, *others = (escaped(str(cell)) for cell in cells)
        cell = f'<{tag} style="text-align:{align}">{{}}</{tag}>'
        return (
            f'<tr><th style="text-align:left">{first}</th>{"".join(map(cell.format, others))}</tr>'
        )

    head = row("th", [table.index.name or "", *table.columns])
    body = "".join(row("td", cells) for cells in table.itertuples())
    return f"<table><thead>{head}</thead><tbody>{body}</tbody></table>"
