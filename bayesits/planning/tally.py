"""Verdicts reduced to a few sums, so that memory does not grow with the number of studies."""

import numpy as np

from bayesits.kernels.jit import Floats
from bayesits.protocol import Verdicts

SUMS = (
    *("studies", "failed", "rejected", "rejected_strictly", "rejected_loosely"),
    *("estimates", "errors", "intervals", "covered", "widths", "width"),
    *("findings", "wrong_sign", "found_size", "true_size", "placed", "located"),
)
DESCRIPTIONS = {
    "power": "share of studies that reject; a failed fit does not",
    "mcse": "Monte Carlo standard error of the power",
    "n_failed": "number of failed fits",
    "bias": "mean of the estimate less the true value",
    "coverage": "share of intervals that hold the true value",
    "width": "mean width of the interval",
    "wrong_sign": "share of rejections whose estimate has the wrong sign",
    "exaggeration": "mean size of the estimate over that of the true value, among rejections",
    "located": "share of studies whose estimate is the true change point",
}


def tally(verdicts: Verdicts, truth: Floats, thresholds: Floats, locates: bool) -> Floats:
    """SUMS for one batch. `thresholds` has the one in force, and it less and plus its own SE.

    With `locates` the estimate is a time, which has no sign or size but can be exactly right.
    """
    score, ok = verdicts.score, ~np.isnan(verdicts.score)
    estimate, covered, width = (np.where(ok, part, np.nan) for part in verdicts[1:4])
    rejected = score <= thresholds[:, None]
    error = estimate - truth
    found = rejected[0] & (truth != 0) & ~np.isnan(error) & (not locates)
    placed = ~np.isnan(error) | ~ok  # a failed fit finds nothing
    counted = [(np.sum(~np.isnan(part)), np.nansum(part)) for part in (error, covered, width)]
    return np.array(
        [
            *(score.size, np.sum(~ok), *rejected.sum(axis=1)),
            *(value for pair in counted for value in pair),
            *(found.sum(), np.sum(estimate[found] * truth[found] < 0)),
            *(np.abs(estimate[found]).sum(), np.abs(truth[found]).sum()),
            *(locates * np.sum(placed), np.sum(error == 0)),
        ],
        dtype=float,
    )


def statistics(sums: Floats) -> dict[str, Floats]:
    """The variables of a result, from SUMS along the last axis."""
    total = dict(zip(SUMS, np.moveaxis(sums, -1, 0), strict=True))

    def ratio(above: str, below: str) -> Floats:
        return np.asarray(total[above] / np.where(total[below] > 0, total[below], np.nan))

    power = ratio("rejected", "studies")
    from_threshold = (
        ratio("rejected_loosely", "studies") - ratio("rejected_strictly", "studies")
    ) / 2
    return {
        "power": power,
        "mcse": np.sqrt(power * (1 - power) / total["studies"] + from_threshold**2),
        "n_failed": total["failed"].astype(int),
        "bias": ratio("errors", "estimates"),
        "coverage": ratio("covered", "intervals"),
        "width": ratio("width", "widths"),
        "wrong_sign": ratio("wrong_sign", "findings"),
        "exaggeration": ratio("found_size", "true_size"),
        "located": ratio("located", "placed"),
    }
