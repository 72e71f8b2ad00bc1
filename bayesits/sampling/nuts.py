"""NUTS on a log density with its gradient, by nutpie."""

import os
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from bayesits.errors import DataError, probability, whole_number
from bayesits.kernels.jit import Floats
from bayesits.sampling import compat

SAMPLER_ONLY = ("tune", "target_accept", "cores")
STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "logp": "lp",
    "depth": "tree_depth",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "mean_tree_accept": "acceptance_rate",
}


@dataclass(frozen=True)
class Settings:
    """The options of NUTS."""

    draws: int = 1000
    tune: int = 1000
    chains: int = 4
    target_accept: float = 0.95
    cores: int | None = None

    def __post_init__(self) -> None:
        for name, least in {"draws": 4, "tune": 10, "chains": 1, "cores": 1}.items():
            if name != "cores" or self.cores is not None:
                object.__setattr__(self, name, whole_number(name, getattr(self, name), least))
        probability("target_accept", self.target_accept)


def available_cores() -> int:
    """How many chains run at once, unless `cores` is given."""
    return os.cpu_count() or 1


def sample(
    density: Callable[[Floats], tuple[float, Floats]],
    start: Callable[[np.random.Generator], Floats],
    kept: int,
    settings: Settings,
    rng: np.random.Generator,
) -> tuple[Floats, xr.Dataset]:
    """Draws (chain, draw, kept) of the head of the position, and the sampler's statistics."""
    with compat.quiet():
        import nutpie
        from nutpie.compiled_pyfunc import from_pyfunc
    size = density(start(np.random.default_rng(0)))[1].size  # compiled before the threads start
    model = from_pyfunc(
        size,
        lambda: lambda position: density(np.array(position)),
        lambda *_: lambda position: {"position": np.array(position[:kept])},
        [np.dtype(float)],
        [(kept,)],
        ["position"],
        make_initial_point_fn=lambda seed: start(np.random.default_rng(seed)),
    )
    with compat.quiet():
        # Left to block, nutpie would answer Ctrl-C with the draws so far, as if they were all.
        running = nutpie.sample(
            model,
            draws=settings.draws,
            tune=settings.tune,
            chains=settings.chains,
            cores=settings.cores or min(settings.chains, available_cores()),
            target_accept=settings.target_accept,
            seed=int(rng.integers(2**53)),
            save_warmup=False,
            progress_bar=False,
            blocking=False,
        )
        try:
            trace = running.wait()
        except KeyboardInterrupt:
            running.cancel()
            raise
    statistics = compat.group(trace, "sample_stats")[list(STATISTICS)].rename(STATISTICS)
    return compat.group(trace, "posterior")["position"].to_numpy(), statistics.drop_attrs()


def require_convergence(samples: Floats, statistics: xr.Dataset) -> None:
    """Fail a simulated study's fit whose draws (chain, draw, term) cannot be relied on."""
    r_hat, diverged = compat.mixing(samples)[0].max(), float(statistics["diverging"].mean())
    if not r_hat < 1.05 or diverged > 0.01:
        raise DataError(f"NUTS did not converge (R-hat {r_hat:.2f}, {diverged:.1%} diverged)")
