"""NUTS for one normal series, with its coefficients integrated out.

Near rho = 1 the coefficients' spread grows without bound, a funnel in which NUTS diverges. So those
whose priors are normal, or normal given a random scale, are integrated out, and drawn back exactly
for every draw. One compiled model then serves any number of them, and any data.
"""

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from bayesits.common.algebra import uncentring
from bayesits.engines.support import Sampled, Support
from bayesits.kernels.series import ar1, collapsed
from bayesits.model.series import SeriesModel
from bayesits.model.timeline import Timeline
from bayesits.results.terms import Draws
from bayesits.sampling import nuts
from bayesits.sampling.priors import NORMAL_MIXTURES

if TYPE_CHECKING:
    from bayesits.sampling.variables import Shape

SUPPORT = Support(families=["normal"])


def takes_priors(model: SeriesModel) -> bool:
    """Whether PyMC has every prior that the user gave. This imports PyMC."""
    from bayesits.sampling.variables import has_match

    return all(map(has_match, model.given.values()))


class PriorShapes(NamedTuple):
    """What a compiled model is specific to."""

    rho: "Shape"
    sigma: "Shape"
    not_normal: tuple[tuple[int, "Shape"], ...]  # of coefficients, by their column


def _evaluate(position: Any, grams: Any) -> Any:
    found = collapsed.marginal(np.ascontiguousarray(position), np.ascontiguousarray(grams))
    return np.array(found[0]), found[1]


def write_model(shapes: PriorShapes, data: Mapping[str, Any]) -> Any:
    """Add the collapsed model to the current one. Gives the kernel's position, rho and sigma."""
    from bayesits.sampling.libraries import pm, pt
    from bayesits.sampling.logp_grad import LogpGradOp

    (rho_loc, sigma_loc), (rho_scale, sigma_scale) = (
        (data[name][0], data[name][1]) for name in ("noise_loc", "noise_scale")
    )
    rho = rho_loc + rho_scale * shapes.rho.variable("rho_standard", correlation=True)
    sigma = sigma_loc + sigma_scale * shapes.sigma.variable("sigma_standard")
    loc, sd = data["loc"], data["scale"]
    for i, shape in shapes.not_normal:
        if shape.family in NORMAL_MIXTURES and shape.cut is None:
            sd = pt.set_subtensor(sd[i], sd[i] * shape.normal_spread(f"mixing_{i}"))
        else:
            loc = pt.inc_subtensor(loc[i], sd[i] * shape.variable(f"standard_{i}"))
            sd = pt.set_subtensor(sd[i], 0)
    r = rho ** data["gap_lengths"]
    gains = (1 - rho**2) / (1 - r**2)  # the w of `kernels.series.ar1`, for each length of gap
    by_gap = pt.stack([gains * r, -gains * r * (1 - r)], axis=1).ravel()
    position = pt.concatenate([pt.concatenate([[1 - rho**2], by_gap]) / sigma**2, loc, sd])
    determinant = pt.log((1 - rho**2) / sigma**2) + pt.sum(
        data["gap_counts"] * pt.log(gains / sigma**2)
    )
    pm.Potential("data", LogpGradOp(_evaluate)(position, data["grams"])[0] + determinant / 2)
    return pt.concatenate([position, [rho, sigma]])


class CollapsedSeries(NamedTuple):
    """A series as the compiled model takes it: over its SD, and less its least squares fit."""

    shapes: PriorShapes
    data: dict[str, Any]
    unit: float
    rough: Any  # (p,) that fit
    centre: Any

    @classmethod
    def of(cls, model: SeriesModel, rows: Timeline) -> "CollapsedSeries":
        """Reduce the data to their sums, and each prior to loc + scale * shape."""
        from bayesits.sampling.variables import Shape

        priors, rows, p = model.priors_for(rows), rows.observed, len(model.coefficients)
        layout, unit = ar1.lay_out(rows.x - priors.centre, rows.ticks), float(rows.y.std())
        y = rows.y[:, None] / unit  # so that no power overflows
        rough = ar1.multiply(layout.projector, y)  # taken out, so that sums keep their digits
        grams = np.zeros((len(layout.xx), p + 1, p + 1))
        grams[:, :p, :p] = layout.xx
        grams[:, p] = grams[:, :, p] = ar1.sums(layout, y - ar1.multiply(layout.x, rough))[..., 0]
        each, rho, sigma = priors.by_name, priors.by_name["rho"], priors.by_name["sigma"]
        loc, scale = np.array(
            [(each[t.name].loc, each[t.name].scale) for t in model.coefficients]
        ).T
        data = {
            "grams": grams,
            "gap_lengths": layout.gaps.clip(None, 2**30),  # within the 32 bits of `pm.Data`
            "gap_counts": layout.counts,
            "loc": loc / unit - rough[:, 0],
            "scale": scale / unit,
            "noise_loc": np.array([rho.loc, sigma.loc / unit]),
            "noise_scale": np.array([rho.scale, sigma.scale / unit]),
        }
        shape = {t.name: Shape.of(t.name, each[t.name], *t.bounds) for t in model.prior_terms}
        others = tuple(
            (i, shape[t.name])
            for i, t in enumerate(model.coefficients)
            if t.name in model.not_normal
        )
        shapes = PriorShapes(shape["rho"], shape["sigma"], others)
        return cls(shapes, data, unit, rough[:, 0], priors.centre)


def sample(
    model: SeriesModel,
    rows: Timeline,
    settings: nuts.Settings,
    rng: np.random.Generator,
    with_latent: bool = False,
) -> Sampled:
    """Draws of the noise's terms by NUTS, each with the coefficients drawn back."""
    from bayesits.sampling import compiled

    series, p = CollapsedSeries.of(model, rows), len(model.coefficients)
    write = partial(write_model, series.shapes)
    kept, statistics = compiled.sample(("series", series.shapes), write, series.data, settings, rng)
    positions, (rho, sigma) = np.concatenate(kept)[:, :-2], np.concatenate(kept)[:, -2:].T
    centred = np.empty((len(positions), p))
    for draw, position in enumerate(positions):
        _, _, v, inverse = collapsed.marginal(position.copy(), series.data["grams"])
        v += rng.standard_normal(p) @ inverse
        centred[draw] = series.rough + position[-2 * p : -p] + position[-p:] * v
    coefficients = Draws.of(model.coefficients, centred @ uncentring(series.centre).T * series.unit)
    noise = Draws.from_columns({"rho": rho, "sigma": sigma * series.unit})
    return Sampled(coefficients.joined(noise), statistics, {})
