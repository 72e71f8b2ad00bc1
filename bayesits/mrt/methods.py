"""`emee`, `wald`, and the Bayesian bootstrap over people."""

import numpy as np
import xarray as xr

from bayesits.common.algebra import in_terms_of
from bayesits.common.student import critical, two_sided
from bayesits.errors import DataError, switch, whole_number
from bayesits.kernels.jit import Floats
from bayesits.mrt import checks
from bayesits.mrt.equations import NO_ROOT, Estimates, joint_test
from bayesits.mrt.record import Record
from bayesits.results import estimates
from bayesits.results.answer import POSTERIOR, Answer
from bayesits.results.estimates import DRAWS, TAILS
from bayesits.sampling.seeds import stream

BLOCK = 2**20  # draws times people that are weighted at once


def solved(record: Record, method: str, corrected: bool, counts: Floats | None = None) -> Estimates:
    """One fit, of `counts` copies of each person. A failure is an error."""
    counts = np.ones(record.units.count) if counts is None else counts
    found = record.equations(method).solve(
        record.rows, record.units.bounds, counts[None], corrected
    )
    if np.isnan(joint_test(found, record.g.shape[1], record.units.count)[1][0]):
        raise DataError(f"data: {NO_ROOT}. Drop moderators or controls.")
    return found


def emee(record: Record, seed: int, *, correction: bool = True) -> Answer:
    """The estimator of the marginal excursion effect, as R's MRTAnalysis.

    Parameters
    ----------
    correction
        Use Mancl and DeRouen's correction of the sandwich, for few people.
    """
    found = solved(record, "emee", switch("correction", correction))
    return _frequentist(record, seed, "emee", correction, found, np.eye(found.theta.size), [])


def wald(record: Record, seed: int, *, correction: bool = False) -> Answer:
    """The test that the sample size formula plans for.

    Its alpha absorbs p f'beta. That is taken out again, where g spans it.

    Parameters
    ----------
    correction
        Use Mancl and DeRouen's correction of the sandwich, for few people.
    """
    found, q = solved(record, "wald", switch("correction", correction)), record.g.shape[1]
    absorbed = in_terms_of(record.g, record.chance[:, None] * record.f)
    rows, cautions = np.eye(found.theta.size), []
    if absorbed is None:
        rows[:q] = np.nan
        cautions.append(
            "controls: the probability times each moderator, and times 1, is outside their span. "
            "So the baseline is left out, and wald's level is not assured. Use emee."
        )
    else:
        rows[:q, q:] = -absorbed
    return _frequentist(record, seed, "wald", correction, found, rows, cautions)


def _frequentist(
    record: Record,
    seed: int,
    method: str,
    corrected: bool,
    found: Estimates,
    rows: Floats,
    cautions: list[str],
) -> Answer:
    """The terms are `rows` times theta; one whose row is NaN is left out."""
    rows = rows[record.order]
    known = ~np.isnan(rows[:, 0])
    names, rows = (
        np.array([term.name for term in record.terms], dtype=object)[known].tolist(),
        rows[known],
    )
    estimate, covariance = rows @ found.theta[0], rows @ found.covariance[0] @ rows.T
    se = np.sqrt(np.diagonal(covariance))
    quantiles = estimate[:, None] + se[:, None] * critical(record.df, TAILS)
    table = estimates.tabulate(names, quantiles, se, p_value=two_sided(record.df, estimate / se))
    f, p = joint_test(found, record.g.shape[1], record.units.count)
    test = {"statistic": f, "df": [record.f.shape[1]], "p_value": p}
    groups = {
        "covariance": xr.Dataset({"value": (("term", "other"), covariance)}),
        "tests": xr.Dataset(
            {k: ("effect", v) for k, v in test.items()}, {"effect": np.array(["all"], object)}
        ),
    }
    return Answer.of(
        table,
        estimates.confidence_draws(table, covariance / np.outer(se, se), DRAWS, stream(seed)),
        groups,
        cautions + checks.cautions(record, corrected),
        method=method,
        bayesian=False,
        seed=seed,
        interval=f"confidence intervals ({'corrected ' * corrected}sandwich, t on {record.df} df)",
        options={"correction": corrected},
        df=record.df,
    )


def bayes(record: Record, seed: int, *, draws: int = 1000, chains: int = 4) -> Answer:
    """Rubin's Bayesian bootstrap: `emee`'s root under flat Dirichlet weights on the people.

    Parameters
    ----------
    draws
        Draws in each chain.
    chains
        The number of chains that the draws, which are independent, are laid out in.
    """
    rng = stream(seed)
    shape = (whole_number("chains", chains), whole_number("draws", draws, 10))
    own, start, people = (
        record.equations("emee"),
        solved(record, "emee", False).theta[0],
        record.units.count,
    )
    wanted, kept, tried = shape[0] * shape[1], np.empty((0, start.size)), 0
    while len(kept) < wanted:
        weights = rng.standard_exponential((min(wanted - len(kept), 1 + BLOCK // people), people))
        theta = own.solve(record.rows, record.units.bounds, weights, None, start).theta
        kept, tried = np.r_[kept, theta[~np.isnan(theta[:, 0])]], tried + len(weights)
        if tried - len(kept) > 0.05 * wanted:
            raise DataError(
                f"data: for over 5% of the draws {NO_ROOT}. Drop moderators or controls."
            )
    samples = kept[:, record.order].reshape(*shape, -1)
    lost = [f"{tried - wanted} draws had no solution, and were replaced."] * (tried > wanted)
    return Answer.of(
        estimates.from_samples([term.name for term in record.terms], samples),
        samples,
        {},
        lost + checks.cautions(record, False),
        method="bayes",
        seed=seed,
        options={"draws": draws, "chains": chains},
        **POSTERIOR,
    )
