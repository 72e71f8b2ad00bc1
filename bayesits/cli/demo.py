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

    designs = {pattern: bi.PhaseDesign(pattern, length=7) for pattern in ["ABAB", "AB"]}
    sizes = bi.sample_size(designs, fits[1], "exact", vary="length", power=0.9, rng=seed)
    lines = [
        "",
        "How long should the next study be? For a 90% chance that its posterior interval leaves "
        "out 0, averaged over all that this study leaves uncertain:",
    ]
    for pattern in designs:
        row = sizes.sel(design=pattern, method="exact")
        n, lower, upper = (row[name].item() for name in ("n", "n_lower", "n_upper"))
        lines.append(
            f"  {pattern}: {n} readings a phase, {n * len(pattern)} in all (Monte "
            f"Carlo limits {lower} to {upper} a phase)."
        )
    print(text.paragraphs(lines))
