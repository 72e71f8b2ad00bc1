"""`bayesits demo`."""

from pathlib import Path

import bayesits as bi
from bayesits.cli import output


def demo(plot: output.Plot = Path("bayesits-demo.png"), seed: output.Seed = 1) -> None:
    """Analyse a real series in four ways, and plan the next study."""
    from bayesits.results import text

    output.check_targets(plot, None)
    data = bi.example("beaver")
    print(text.paragraphs([f"{data.attrs['description']}.", f"Data: {data.attrs['credit']}.", ""]))
    study = bi.NOf1(data, outcome="temperature", time="reading", phase="active")
    print(study, flush=True)
    fits = [study.fit(method, rng=seed) for method in ["nuts", "exact", "wald", "bootstrap"]]
    output.print_fits(fits)
    output.write(fits[0], plot, None)
