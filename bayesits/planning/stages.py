"""The stages of an upstrap: the grid, the band over other pilots, and the search for a size."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from bayesits.common.pilot import Scenario
from bayesits.errors import DataError, listing, warn
from bayesits.kernels.jit import Floats
from bayesits.planning import search, simulation
from bayesits.planning.curve import Curve
from bayesits.planning.request import MOST_FAILED
from bayesits.planning.resampling import Question
from bayesits.planning.runner import Runner
from bayesits.sampling.seeds import stream

INNER = 250  # the most resamples of each pilot of the band
SLACK = 0.01  # of a required size; its Monte Carlo error is several times that
LEEWAY = 1.4  # a small pilot's chance pattern alone can lower the coverage a little
MOVED = 0.05
ENOUGH = 100  # fits from which to judge coverage
REQUIRED = ["n_required", "n_required_lower", "n_required_upper", "false_alarms"]


class Stages:
    """One upstrap's runs, and the cautions that they raise."""

    def __init__(
        self,
        runner: Runner,
        question: Question,
        sizes: Sequence[int],
        effects: Sequence[float | None],
        n_sim: int,
    ) -> None:
        self._runner, self._question, self._n_sim = runner, question, n_sim
        self._sizes, self._effects = sizes, effects
        self.scenarios, self.cautions = [question.scenario(each) for each in effects], list[str]()
        if len({scenario.effect for scenario in self.scenarios}) < len(effects):
            raise DataError("effect: the list repeats a value. Give each once.")

    def labels(self) -> tuple[float, list[float]]:
        """The observed effect, and each scenario's. Unequal strata, made equal, can move it."""
        everyone = np.concatenate(self._question.strata)
        fitted = replace(self._question, strata=[everyone]).scenario(None).effect
        observed = self._question.scenario(None).effect
        if not abs(observed - fitted) > MOVED * abs(fitted) + 1e-9:
            observed = fitted
        elif None in self._effects:
            self.caution(
                f"The pilot's strata differ in size. Made equal, they have an effect of "
                f"{observed:.4g}, and not the fit's {fitted:.4g}, and the power is for that."
            )
        return observed, [observed if each is None else each for each in self._effects]

    def caution(self, message: str) -> None:
        """Warn, and keep the words for the result."""
        self.cautions.append(message)
        warn(message)

    def grid(self) -> dict[str, Floats]:
        """Power and its companions, each (size, effect)."""
        question, sizes = self._question, self._sizes
        strict = max(sizes) if question.test else None  # a function that always fails is mistaken
        cells = [question.cell(each, n, n != strict) for n in sizes for each in self.scenarios]
        found = simulation.simulated(self._runner, "Resampling", cells, self._n_sim)
        found = {name: v.reshape(len(sizes), -1) for name, v in found.items() if name != "located"}
        failed = found["n_failed"].max(axis=1) / self._n_sim
        if failed.max() > MOST_FAILED:
            self.caution(
                f"Up to {failed.max():.1%} of the fits failed, and count as not rejecting: see "
                f"n_failed at n = {listing(np.array(sizes)[failed > MOST_FAILED])}. Separation, a "
                "lost group or a lost category is the usual cause; strata= keeps every group."
            )
        missed, used = 1 - found["coverage"], self._n_sim - found["n_failed"]
        bold = np.vectorize(search.too_bold)(
            np.nan_to_num(missed), LEEWAY * question.alpha, used.clip(1)
        )
        if (where := (bold & (used >= ENOUGH)).any(axis=1)).any():
            self.caution(
                f"At n = {listing(np.array(sizes)[where])} the test's interval misses the true "
                f"effect in up to {missed[bold].max():.1%} of resamples, against an alpha of "
                f"{question.alpha:g}, so the power is too hopeful. The units may be too few for "
                "this test, or the model may not suit the data; or this is a small pilot's chance "
                "pattern, which method='model' would not have."
            )
        return found

    def band(self, pilots: int) -> dict[str, Floats]:
        """The spread of the power over resampled pilots, less what their own simulation adds."""
        cells, usable = [], 0
        for copy in range(1, pilots + 1):
            other = self._question.redrawn(copy, stream(self._runner.seed, simulation.PILOTS, copy))
            try:
                scenarios = [other.scenario(effect) for effect in self._effects]
            except DataError:
                continue
            cells += [other.cell(scenario, n) for n in self._sizes for scenario in scenarios]
            usable += 1
        if usable < pilots * (1 - MOST_FAILED):
            lost = f"the model has no fit for {pilots - usable} of the {pilots} resampled pilots"
            if usable < pilots / 2:
                raise DataError(f"band: {lost}. The pilot is too thin for it; simplify it.")
            self.caution(f"band: {lost}. The band leaves them out, and so is too narrow.")
        if not cells:
            return {}
        n_sim = min(self._n_sim, INNER)
        found = simulation.simulated(self._runner, "Other pilots", cells, n_sim, intervals=False)
        power, error = (found[k].reshape(usable, len(self._sizes), -1) for k in ("power", "mcse"))
        whole = power.var(axis=0, ddof=1)
        own = (whole - np.mean(error**2, axis=0)).clip(0)
        centre, share = power.mean(axis=0), np.sqrt(own / np.where(whole > 0, whole, 1))
        lower, upper = centre + share * (np.quantile(power, [0.025, 0.975], axis=0) - centre)
        return {"power_lower": lower, "power_upper": upper, "power_sd": np.sqrt(own)}

    def required(self, grid: Mapping[str, Floats], target: float, limit: int) -> dict[str, Floats]:
        """For each effect, the smallest n that reaches the target, going on from the grid."""
        rows = []
        for column, scenario in enumerate(self.scenarios):
            known: dict[float, dict[str, float]] = {
                n: {name: values[row, column] for name, values in grid.items()}
                for row, n in enumerate(self._sizes)
            }
            known[0] = {name: values.item() for name, values in search.TOO_SMALL.items()}
            rows.append(self._search(scenario, known, target, limit))
        return {name: np.array([row[name] for row in rows], dtype=float) for name in REQUIRED}

    def _search(
        self, scenario: Scenario, known: dict[float, dict[str, float]], target: float, limit: int
    ) -> dict[str, float]:
        question = self._question

        def simulate(n: int, under: Scenario = scenario) -> Mapping[str, Floats]:
            stage, cell = (
                f"n = {n}#{scenario.effect!r} {under is scenario}",
                question.cell(under, n),
            )
            return simulation.simulated(self._runner, stage, [cell], self._n_sim, intervals=False)

        doubling = (max(self._sizes) * 2**k for k in range(1, limit.bit_length()))
        ladder = iter([*(n for n in doubling if n < limit), limit])
        slack = 0.0 if question.method == "formula" else SLACK
        found = Curve(simulate, ladder, True, known, slack).answer("n_required", target)
        at = "" if np.isnan(scenario.effect) else f" at an effect of {scenario.effect:.4g}"
        if not found["reached"]:
            self.caution(
                f"A power of {target:g} is not reached{at} up to n = {limit}: it is at most "
                f"{found['ceiling']:.3f}. Raise limit=, or choose an effect that matters."
            )
        elif at:
            n = int(found["n_required"])
            found["false_alarms"] = rate = simulate(n, question.scenario(0.0))["power"].item()
            if search.too_bold(rate, question.alpha, self._n_sim):
                self.caution(
                    f"With n = {n} the test also rejects {rate:.1%} of studies that have no "
                    f"effect, against an alpha of {question.alpha:g}, so the required n{at} is too "
                    "hopeful. Plan with a test that keeps its level."
                )
        return found
