"""Power over a grid of designs, truths and methods."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from bayesits.errors import DataError, listing
from bayesits.interrupts import interruptible
from bayesits.planning import looks, simulation, tally
from bayesits.planning.methods import MethodLike
from bayesits.planning.request import DesignLike, Request
from bayesits.planning.runner import Runner
from bayesits.planning.truth import Truth, TruthLike
from bayesits.progress.wishes import obeys_progress
from bayesits.protocol import Design
from bayesits.sampling.seeds import Seed, resolve_seed, stream
from bayesits.tables.read import PathLike


@obeys_progress
def power(
    design: DesignLike,
    truth: TruthLike,
    methods: MethodLike | Iterable[MethodLike] = "wald",
    *,
    term: str | None = None,
    alpha: float = 0.05,
    n_sim: int = 2000,
    rng: Seed = None,
    n_jobs: int | None = -1,
    checkpoint: PathLike | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """How often each method finds the effect, for every design and truth.

    Parameters
    ----------
    design : Design or dict of Design
        A dict adds the dim ``design``.
    truth : dict or Fit
        Maps a term to a number; a list, which adds a dim; a frozen scipy.stats distribution, for
        assurance; or joint draws, as in ``{**fit.draws(), "level_change": [0, 1]}``. A Bayesian
        fit stands for all its draws. Terms left out are 0, but ``sigma`` is 1.
    methods : str, Method or function, or a list of them
        All see the same simulated data. A Bayesian method rejects when its 1 - alpha interval
        leaves out 0, unless its `Method` has a rule of its own.
    term : str, optional
        What is tested. By default the design's first effect, ``level_change``; for an
        `MRTDesign`, all effect terms jointly.
    alpha : float
        The level of tests, and 1 less that of intervals.
    n_sim : int
        Simulated studies for each design and truth.
    rng : int or numpy.random.Generator, optional
        The same seed gives the same numbers for any number of workers.
    n_jobs : int
        Workers. -1 uses every core once the run is long enough to repay starting them. Inside
        ``joblib.parallel_config(backend="dask")`` the work goes to that cluster.
    checkpoint : path, optional
        A file for progress. The same call again resumes from it.
    progress : bool, optional
        Show a bar. By default in a terminal or a notebook, after a second. False also silences the
        notice that code is compiling.

    Returns
    -------
    xarray.Dataset
        ``power, mcse, n_failed, bias, coverage, width, wrong_sign, exaggeration``, over
        ``design``, the truth's lists and ``method``. A failed fit counts as not rejecting. A
        `ChangePointDesign` adds ``located``. Interim looks add ``mean_length``, ``early_benefit``,
        ``early_futility`` and ``threshold``, and the rule in words as ``attrs["protocol"]``.

    Examples
    --------
    >>> design = bi.PhaseDesign("ABAB", length=7)
    >>> found = bi.power(design, {"level_change": [0, 2], "rho": 0.2}, ["exact", "wald"], rng=1)
    >>> found.power.sel(method="exact").round(1).values
    array([0., 1.])
    """
    request = Request.of(design, truth, methods, term, alpha, n_sim)
    cells = [request.cell(key, point, request.methods) for key, point in request.places()]
    request.warn_of(cells)
    runner = Runner(("power", request), rng, n_jobs, checkpoint, progress)
    cells = simulation.calibrated(runner, "", cells, request.n_sim, request.alpha)
    found = simulation.simulated(runner, "Simulating", cells, request.n_sim)
    if not any(cell.design._locates for cell in cells):
        del found["located"]
    attrs: dict[str, Any] = {"kind": "power", "seed": runner.seed}
    if cells[0].has_looks:
        each = zip(
            request.methods, np.array([cell.thresholds[:, 0] for cell in cells]).T, strict=True
        )
        found["threshold"] = np.transpose([looks.in_own_terms(*pair) for pair in each])
        attrs["protocol"] = _protocols(request, cells)
    return request.result(found, tally.DESCRIPTIONS | looks.DESCRIPTIONS, cells[0], **attrs)


def _protocols(request: Request, cells: Sequence[simulation.Cell]) -> list[str]:
    """For each design and each method with looks, one rule that holds under all of the truths."""
    found = []
    for key in request.designs:
        own = [cell for cell, place in zip(cells, request.places(), strict=True) if place[0] == key]
        for place, method in enumerate(request.methods):
            if looks.has_looks(method):
                thresholds = [cell.thresholds[place, 0] for cell in own]
                words = looks.protocol(method, own[0].analyses[place], thresholds)
                name = method.label if key is None else f"{method.label}, in {key}"
                caution = " It is not calibrated, so looking again adds false alarms."
                if method.calibrate:
                    caution = " It is the strictest of these truths'." * (len(set(thresholds)) > 1)
                found.append(f"For the protocol ({name}): {words}.{caution}")
    return found


def simulate(design: Design, truth: TruthLike, *, rng: Seed = None) -> Any:
    """One simulated study, as `power` would hand it to your own function.

    Parameters
    ----------
    design, truth, rng
        As for `power`, but one design, and a truth without lists.

    Returns
    -------
    pandas.DataFrame
        For a design of your own, whatever its ``data_set`` gives.

    Examples
    --------
    >>> data = bi.simulate(bi.PhaseDesign("AB", length=14), {"level_change": 1}, rng=1)
    >>> data.columns.tolist()
    ['time', 'phase', 'outcome']
    """
    one, seed = _one_truth(design, truth), resolve_seed(rng)
    values = one.draw(1, seed, simulation.TRUTH)
    with interruptible():
        return design.data_set(design.simulate(values, 1, stream(seed, simulation.DATA)), 0)


def truth_curves(design: Design, truth: TruthLike) -> xr.Dataset:
    """The curves that a truth implies for an `MRTDesign`. Give them to `plot`.

    Parameters
    ----------
    design, truth
        As for `simulate`.

    Returns
    -------
    xarray.Dataset
        Over ``time``, the decision points: the ``untreated`` and ``treated`` success rates, their
        ``risk_ratio``, the nearest ``modelled_ratio`` that the design's moderators allow,
        ``probability`` and ``availability``. Each is a median, with 95% limits ``_lower`` and
        ``_upper``.

    Examples
    --------
    >>> design = bi.MRTDesign(units=50, points=30, probability=0.5)
    >>> truth = {"success_rate": 0.3, "risk_ratio": 1.2, "ratio_start": 1, "ratio_peak": 20}
    >>> int(bi.truth_curves(design, truth).risk_ratio.idxmax())
    20
    """
    found = xr.Dataset(attrs={"kind": "truth_curves"})
    values_of = _one_truth(design, truth).sample()
    for name, values in design._curves(values_of).items():
        for side, share in [("", 0.5), ("_lower", 0.025), ("_upper", 0.975)]:
            found[name + side] = ("time", np.quantile(values, share, axis=0))
    return found.assign_coords(time=1 + np.arange(found.sizes["time"]))


def _one_truth(design: Design, truth: TruthLike) -> Truth:
    grid = Request.of({0: design}, truth, "wald", None, 0.05, 1).grid
    if grid.lists:
        raise DataError(f"truth: one study needs one value of {listing(grid.lists)}.")
    one = grid.truth(design, {}, {})
    design._review(one.sample(), one.typed)
    return one
