"""`bayesits demo`."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import bayesits as bi
from bayesits.cli import output


def demo(seed: output.Seed = 1, plot: output.Plot = Path("bayesits-demo.png")) -> output.Results:
    """Analyse a real series in four ways, and plan the next study."""
    from bayesits.results import text

    data = bi.example("beaver")
    print(text.paragraphs([f"{data.attrs['description']}.", f"Data: {data.attrs['credit']}.", ""]))
    study = bi.NOf1(data, outcome="temperature", time="reading", phase="active")
    print(study, flush=True)
    fits = [study.fit(method, rng=seed) for method in ["nuts", "exact", "wald", "bootstrap"]]
    output.print_fits(fits)
    print(f"\n{text.paragraphs(_next_study(fits[1], seed))}\n")
    return fits


def _next_study(fit: Any, seed: int | None) -> Iterator[str]:
    """Posterior-predictive sizes for two cautious effects: a first finding tends to be large."""
    yield (
        "How long should the next study be? As ABAB, for an 80% chance that its posterior "
        "interval leaves out 0, averaged over all that this study leaves uncertain:"
    )
    design = bi.PhaseDesign("ABAB", length=7)
    draws = fit.draws()
    effects = {"half of that found": draws["level_change"] / 2, "only 0.2 degrees": 0.2}
    for name, effect in effects.items():
        truth = {**draws, "level_change": effect}
        found = bi.sample_size(design, truth, "exact", vary="length", rng=seed)
        n, lower, upper = (found[variable].item() for variable in ("n", "n_lower", "n_upper"))
        yield f"  if the effect is {name}: {n} readings a phase (Monte Carlo: {lower} to {upper})"
