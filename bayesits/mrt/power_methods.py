"""A design's methods: the sample size formula, and both estimators on simulated trials."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from bayesits.common.algebra import orthogonal
from bayesits.common.student import power_of_f
from bayesits.errors import listing, switch
from bayesits.kernels import mrt
from bayesits.kernels.jit import Floats
from bayesits.mrt import equations, truth
from bayesits.mrt.equations import Equations
from bayesits.protocol import Analysis, Formula, Verdicts

BLOCK = 2**20  # studies times points for which the formula is worked out at once


class Test(NamedTuple):
    """What is tested: one column of f or, for None, all."""

    plan: truth.Plan
    people: int
    column: int | None
    alpha: float


def formula(test: Test) -> Analysis:
    """Cohn, Qian and Murphy's, as R's MRTSampleSizeBinary."""
    rule = f"F's p is at most {test.alpha:g}, by a formula that ignores {listing(truth.BREAKS)}"
    return Analysis(Formula(partial(_power, test), truth.BREAKS), test.alpha, rule)


def _power(test: Test, values: truth.Values) -> Floats:
    plan, size = test.plan, len(values["effect"])
    (points, p), q, block = plan.f.shape, plan.g.shape[1], max(1, BLOCK // plan.f.shape[0])
    (f, back), chance, shifts = orthogonal(plan.f), plan.probability, []
    products = (f[:, :, None] * f[:, None, :]).reshape(points, -1)
    for first in range(0, size, block):
        c, b = true = truth.curves(plan, {k: v[first : first + block] for k, v in values.items()})
        beta, c = truth.nearest(plan, true), c.clip(-200, -1e-9)
        b = np.minimum(b, -c - 1e-9).clip(-200)  # a rare draw's chance is held below 1
        common = plan.availability * chance * (1 - chance) * np.exp(chance * b + c)
        spread = np.exp(chance * b) * ((1 - chance) * np.exp(-b) + chance - np.exp(c))
        m, s = (np.reshape(w @ products, (-1, p, p)) for w in (common, common * spread))
        inverse = np.linalg.pinv(m)
        variance = inverse @ s @ inverse
        if test.column is None:
            own = np.linalg.solve(back, beta.T).T
            shifts.append(np.einsum("si,sij,sj->s", own, np.linalg.pinv(variance), own))
        else:
            row = back[test.column]
            shifts.append(beta[:, test.column] ** 2 / (variance @ row @ row))
    tested = p if test.column is None else 1
    return power_of_f(tested, test.people - p - q, test.people * np.concatenate(shifts), test.alpha)


def wald(test: Test, *, correction: bool = False) -> Analysis:
    """The test that the formula plans for."""
    return _simulated(test, None, correction)


def emee(test: Test, *, correction: bool = True) -> Analysis:
    """As R's MRTAnalysis, with the mean probability as the numerator."""
    mean = np.average(test.plan.probability, weights=test.plan.availability)
    return _simulated(test, np.full(3 * len(test.plan.f), mean), correction)


def _simulated(test: Test, numerator: Floats | None, correction: bool) -> Analysis:
    plan = test.plan
    g, f, chance = (np.repeat(each, 3, axis=0) for each in (plan.g, plan.f, plan.probability))
    own = Equations.of(g, f, np.tile([np.nan, 0, 1], len(plan.f)), chance, numerator)
    sandwich = "the corrected sandwich" if switch("correction", correction) else "the sandwich"
    rule = f"F's p from {sandwich} is at most {test.alpha:g}"
    return Analysis(partial(_run, test, own, correction), test.alpha, rule)


def _run(
    test: Test,
    own: Equations,
    corrected: bool,
    data: mrt.Rows,
    true: Floats,
    _: np.random.Generator,
) -> Verdicts:
    trials, people, points = data.shape
    bounds = np.arange(people + 1) * points
    found = own.solve(data.reshape(trials, -1), bounds, np.ones((1, people)), corrected)
    return equations.verdicts(found, own.q, people, test.column, test.alpha, true)


METHODS: Mapping[str, Callable[..., Analysis]] = {"formula": formula, "wald": wald, "emee": emee}
