"""A record's compiled fitter, for the data themselves or for many data sets made of them."""

import warnings
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesits.common.algebra import orthogonal
from bayesits.errors import DataError
from bayesits.kernels.jit import Floats, Ints
from bayesits.kernels.regression import batch, gee, glm, glmm, linear, lmm, slopes
from bayesits.kernels.regression.batch import Batch, Fits
from bayesits.regression.record import FAMILIES, Record

FAILURES = {
    batch.SINGULAR: "a term cannot be estimated, as when a group or a category is absent",
    batch.SEPARATED: "separation: the terms, or the units, predict some outcomes perfectly, so an "
    "estimate is infinite. Merge or drop the category or term whose outcomes are all alike",
    batch.NO_SPREAD: "the terms, or the units, leave no noise in the outcome. Check that no "
    "term is computed from it, and that it varies within units",
    batch.UNCONVERGED: "it did not converge. Try a simpler model",
    batch.TOO_FEW: "too few rows or units are left to estimate the noise, as when a group has a "
    "single unit. Drop terms, or merge groups",
}


@dataclass(frozen=True, eq=False)
class Fitter:
    """Kernels work in an orthogonal basis, around the least-squares fit, so no digits are lost."""

    record: Record
    basis: Floats
    back: Floats  # coefficients = back @ those of the basis
    rough: Floats  # in the basis
    random_basis: Floats
    random_back: Floats

    @classmethod
    def of(cls, record: Record) -> "Fitter":
        """Prepare a record once."""
        basis, back = orthogonal(record.x)
        if record.fitter == "welch":
            back = np.array([[1.0, 0.0], [-1.0, 1.0]])
            basis = record.x @ back
        rough = basis.T @ (record.y - record.offset) / np.sum(basis**2, axis=0)
        rough *= record.family == "normal"
        random = orthogonal(record.z) if record.fitter == "slopes" else (record.z, np.eye(1))
        return cls(record, basis, back, rough, *random)

    @cached_property
    def _pilot(self) -> tuple[Floats, Floats, Floats, Ints]:
        record = self.record
        x = np.c_[self.random_basis, self.basis] if record.fitter == "slopes" else self.basis
        offset = record.offset + self.basis @ self.rough
        return np.array(x, order="C"), np.array(record.y), offset, record.units.bounds

    def weighted(self, counts: Floats, terms: Ints) -> Fits:
        """Fit data sets that have `counts` (data set, unit) copies of the pilot's own units."""
        sets, units = np.nonzero(counts)
        starts = np.searchsorted(sets, np.arange(len(counts) + 1))
        weights = counts[sets, units]
        taken = Batch(*self._pilot, units.copy(), weights, starts, np.empty(0), starts)
        return self._run(taken, terms, self._start)

    def drawn(self, picks: Ints, y: Floats, terms: Ints) -> Fits:
        """Fit data sets of picked units (data set, unit), whose rows have new outcomes y."""
        starts = np.arange(len(picks) + 1) * picks.shape[1]
        first = np.r_[0, np.cumsum(self.record.units.sizes[picks].sum(axis=1))]
        taken = Batch(*self._pilot, picks.flatten(), np.ones(picks.size), starts, y, first)
        return self._run(taken, terms, self._start)

    def one(self, counts: Floats | None = None) -> Fits:
        """The fit of the pilot, with every term's df and no first axis. A failure is an error."""
        record = self.record
        counts = np.ones(record.units.count) if counts is None else counts
        fits = self.weighted(counts[None], np.arange(len(self.back)))
        status, left = int(fits.status[0]), record.y - self._pilot[2]
        if record.family == "normal" and np.abs(left).max() <= 1e-13 * np.abs(record.y).max():
            status = batch.NO_SPREAD
        if status != batch.FITTED:
            raise DataError(
                f"data: the model of {record.outcome!r} has no fit: {FAILURES[status]}."
            )
        return Fits(*(part[0] for part in fits))

    def _run(self, taken: Batch, terms: Ints, start: Floats) -> Fits:
        """Everything but the status is NaN where a fit failed."""
        record, count, p = self.record, taken.starts.size - 1, len(self.back)
        family, contrasts = FAMILIES.index(record.family), np.array(self.back[terms], order="C")
        out = Fits(
            np.empty((count, p)),
            np.empty((count, p, p)),
            np.full((count, len(terms)), np.inf),
            np.zeros((count, 3 + start.size)),
            np.zeros(count, dtype=np.int64),
        )
        match record.fitter:
            case "least_squares":
                linear.least_squares(taken, out)
            case "welch":
                linear.welch(taken, contrasts, out)
            case "glm":
                glm.glm(taken, family, out)
            case "lmm":
                lmm.lmm(taken, contrasts, out)
            case "glmm":
                glmm.glmm(taken, family, out)
            case "slopes":
                slopes.slopes(taken, start, contrasts, out)
            case _:
                exchangeable = record.correlation == "exchangeable"
                gee.gee(taken, family, exchangeable, record.correction, contrasts, out)
        if record.correction:
            out.df[:] = np.add.reduceat(taken.weights, taken.starts[:-1])[:, None] - record.between
            out.status[(out.df[:, 0] < 0.5) & (out.status == batch.FITTED)] = batch.TOO_FEW
        for part in out[:-1]:
            part[out.status != batch.FITTED] = np.nan
        return out._replace(coefficients=out.coefficients + self.rough)

    @cached_property
    def _start(self) -> Floats:
        """For random slopes: the better of statsmodels' estimate and a neutral one, once finished.

        statsmodels has no Satterthwaite's df, and can stop short where a variance is near 0.
        """
        if self.record.fitter != "slopes":
            return np.empty(0)
        from statsmodels.regression.mixed_linear_model import MixedLM

        (q, count), left = (len(self.random_back), self.record.units.count), self._pilot[2]
        roots, lower = [np.eye(q)], np.tril_indices(q)
        with warnings.catch_warnings(action="ignore"):
            try:
                model = MixedLM(
                    self.record.y - left, self.basis, self.record.codes, self.random_basis
                )
                roots.append(np.linalg.cholesky(model.fit().cov_re_unscaled + 1e-3 * np.eye(q)))
            except (np.linalg.LinAlgError, ValueError, OverflowError):
                pass  # the neutral start remains
        ends = np.array([0, count])
        whole = Batch(*self._pilot, np.arange(count), np.ones(count), ends, np.empty(0), ends)
        tried = [self._run(whole, np.arange(1), root[lower]).noise[0, 1] for root in roots]
        return roots[int(np.argmin(np.nan_to_num(tried, nan=np.inf) - [0, 1e-6][: len(tried)]))][
            lower
        ]

    def random_root(self, fit: Fits) -> Floats:
        """Times its transpose, the covariance of one fit's random effects, as z has them."""
        if self.record.fitter != "slopes":
            return fit.noise[[int(self.record.fitter == "lmm")]][None]
        root = np.zeros_like(self.random_back)
        root[np.tril_indices(len(root))] = fit.noise[2 : 2 + self._start.size]
        return fit.noise[0] * self.random_back @ np.where(np.abs(root) < 1e-5, 0, root)

    def noise(self, fit: Fits) -> Floats:
        """One fit's values of `Record.noise`."""
        if self.record.fitter != "slopes":
            return fit.noise[: len(self.record.noise)]
        root = self.random_root(fit)
        sd = np.linalg.norm(root, axis=1)
        scaled = root / np.where(sd > 0, sd, np.inf)[:, None]
        return np.r_[fit.noise[0], sd, (scaled @ scaled.T)[np.triu_indices(len(sd), 1)]]
