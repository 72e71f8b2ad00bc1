"""A posterior as a planner's method: its decision rule, and NUTS on each simulated study."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, Protocol

import numpy as np

from bayesits.kernels.jit import Floats
from bayesits.protocol import Analysis, Verdicts, one_by_one
from bayesits.sampling.nuts import Settings
from bayesits.sampling.rules import Rule

NUTS_BATCH = 5

Sampler = Callable[[Floats, Settings, np.random.Generator], Floats]  # one study's tested term


class Tested(Protocol):
    """What a design's analysis tests."""

    @property
    def term(self) -> str:
        """Its name."""

    @property
    def alpha(self) -> float:
        """The level."""


def by_rule(
    run: Any, model: Tested, rule: Rule, threshold: float | None, batch: int | None = None
) -> Analysis:
    """The analysis whose scores are `rule.tail_probability`."""
    needed = rule.needed(threshold, model.alpha)
    return Analysis(run, 1 - needed, rule.describe(model.term, needed), batch, rule.edge)


def by_nuts(
    sampler_for: Callable[[Any, Mapping[str, Any] | None], Sampler],
    model: Tested,
    *,
    priors: Mapping[str, Any] | None = None,
    alternative: str = "two-sided",
    margin: float = 0.0,
    threshold: float | None = None,
    draws: int = Settings.draws,
    tune: int = Settings.tune,
    chains: int = Settings.chains,
    target_accept: float = Settings.target_accept,
) -> Analysis:
    """The method `nuts`, where `sampler_for(model, priors)` also checks the priors."""
    rule = Rule(alternative, margin)
    settings = Settings(draws, tune, chains, target_accept, cores=1)  # workers have the cores
    run = partial(_run, sampler_for(model, priors), settings, rule, model.alpha)
    return by_rule(run, model, rule, threshold, NUTS_BATCH)


def _run(
    sample: Sampler,
    settings: Settings,
    rule: Rule,
    alpha: float,
    data: Floats,
    truth: Floats,
    rng: np.random.Generator,
) -> Verdicts:
    return one_by_one(lambda study: rule.verdict(sample(data[study], settings, rng), alpha), truth)
