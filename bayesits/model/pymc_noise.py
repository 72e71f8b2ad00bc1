"""AR(1) noise as a PyMC distribution. Importing this module imports PyMC.

Throughout, e_t = r_t * e_(t-1) + sd_t * z_t, and r_t is 0 where a series starts.
"""

from typing import Any, NamedTuple

from bayesits.sampling.libraries import pm, pt
from bayesits.sampling.recursion import delayed, forwards


class Guide(NamedTuple):
    """Where the data roughly put latent noise: at carried * e_(t-1) + centre, within spread."""

    carried: Any
    centre: Any
    spread: Any


def around_mean(name: str, mean: Any, r: Any, sd: Any, *df: Any, **options: Any) -> Any:
    """Observed outcomes that are a mean plus the noise."""

    def draw(mean: Any, r: Any, sd: Any, *df_and_size: Any) -> Any:
        return mean + forwards(r, _innovations(sd, *df_and_size[:-1]))

    def logp(value: Any, mean: Any, *steps: Any) -> Any:
        return _log_density(value - mean, *steps)

    return vector_variable("AR1", name, [mean, r, sd], df, dist=draw, logp=logp, **options)


def latent(name: str, r: Any, sd: Any, guide: Guide, **options: Any) -> Any:
    """Unobserved noise. The variable of this name is its score under the guide."""

    def noise_of(score: Any, carried: Any, centre: Any, spread: Any) -> Any:
        return forwards(carried, centre + spread * score)

    def draw(r: Any, sd: Any, carried: Any, centre: Any, spread: Any, size: Any) -> Any:
        noise = forwards(r, _innovations(sd))
        return (noise - carried * delayed(noise) - centre) / spread

    def logp(score: Any, r: Any, sd: Any, carried: Any, centre: Any, spread: Any) -> Any:
        return _log_density(noise_of(score, carried, centre, spread), r, sd) + pt.log(spread)

    score = vector_variable("AR1", name, [r, sd, *guide], (), dist=draw, logp=logp, **options)
    return noise_of(score, *guide)


def vector_variable(
    kind: str, name: str, vectors: list[Any], scalars: tuple[Any, ...], **options: Any
) -> Any:
    """A series as one variable of a `kind`, whose parameters are as long as it, or scalars."""
    signature = ",".join(["(n)"] * len(vectors) + ["()"] * len(scalars)) + "->(n)"
    return pm.CustomDist(
        name,
        *vectors,
        *scalars,
        signature=signature,
        support_point=lambda rv, size, first, *_: pt.zeros_like(first),
        class_name=kind,
        **options,
    )


def _innovations(sd: Any, *df: Any) -> Any:
    return pm.StudentT.dist(df[0], sigma=sd) if df else pm.Normal.dist(0, sd)


def _log_density(noise: Any, r: Any, sd: Any, *df: Any) -> Any:
    """That of each value given the one before it."""
    return pm.logp(_innovations(sd, *df), noise - r * delayed(noise))
