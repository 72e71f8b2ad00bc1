"""One HTML file that can be handed on."""

from importlib.resources import files

import jinja2
import xarray as xr

from bayesits.errors import DataError, probability
from bayesits.interrupts import interruptible
from bayesits.reports import sections
from bayesits.results.atomic import replacing, writable
from bayesits.results.compare import not_a_result
from bayesits.results.fit import Fit, versions_text
from bayesits.results.outcomes import OutcomeFits
from bayesits.tables.read import PathLike


def report(
    *results: Fit | OutcomeFits | xr.Dataset,
    path: PathLike,
    title: str | None = None,
    prob: float = 0.95,
) -> None:
    """Write results as one self-contained HTML file.

    Each study has its conclusion, plots, table, checks, model and priors, and a methods paragraph.
    The file has no script and loads nothing. Its plots show the data, so share it as you would
    them.

    Parameters
    ----------
    *results
        Fits, and Datasets from this package. Fits of one study stand side by side, led by the
        first. Several outcomes have a summary of all, and then a section each.
    path : str or path
        The file appears whole or not at all.
    title : str, optional
        The page's heading. By default that of its one section, or "Report".
    prob : float
        The level of the fits' intervals.

    Examples
    --------
    >>> study = bi.NOf1(bi.example("steps"), outcome="steps", time="day", phase="phase")
    >>> bi.report(study.fit("exact"), study.fit("wald"), path=folder / "steps.html")
    """
    if not results:
        raise DataError("report: give one or more results, as report(fit, path='report.html').")
    for result in results:
        if not isinstance(result, Fit | OutcomeFits | xr.Dataset):
            raise not_a_result(result)
    writable(path)
    with interruptible():
        probability("prob", prob)
        several = [own for own in results if isinstance(own, OutcomeFits)]
        each = [own.values() if isinstance(own, OutcomeFits) else [own] for own in results]
        overviews = {tuple(own): own for own in reversed(several)}.values()
        parts = [sections.of_outcomes(own, prob) for own in overviews]
        parts += sections.of_results([result for own in each for result in own], prob)
    source = files(__name__).joinpath("page.html").read_text(encoding="utf-8")
    template = jinja2.Template(source, autoescape=True, trim_blocks=True, lstrip_blocks=True)
    page = template.render(
        title=title or (parts[0].heading if len(parts) == 1 else "Report"),
        sections=parts,
        versions=versions_text(),
    )
    with replacing(path) as scratch:
        scratch.write_text(page, encoding="utf-8", errors="replace")
