"""What the residuals of the units' own fits say about pooling them."""

from collections.abc import Iterator

import numpy as np
from scipy.special import bdtrc, ndtr

from bayesits.kernels.jit import Floats, Ints
from bayesits.kernels.series import ar1, reml
from bayesits.model.ratings import Ordinal
from bayesits.results import text
from bayesits.results.checks import Check, failures
from bayesits.series.data.group import Group
from bayesits.series.findings import describe_units
from bayesits.series.findings.describe import cautions as own_cautions

CLEAR = 0.005  # these warn unasked, so they wait for more than a hint
FEW_EVENTS = 10
BY_CHANCE, MOST_SIMULATED = 0.05, 5
SHOCKS, AUTOCORRELATION = "common shocks", "residual autocorrelation"


def _residuals(group: Group) -> Iterator[tuple[Ints, Floats]]:
    """Each unit's ticks on the common clock, and its Pearson residuals with an SD of 1."""
    for alone, shift in zip(group.alone, group.shifts, strict=True):
        if not isinstance(alone, str):
            sample = alone[0].sample.centred()
            glm = sample.glm()
            residual = (sample.y - glm.mean) / np.sqrt(glm.weight)
            if residual.std() > 1e-9:
                yield sample.ticks + shift, residual / residual.std()


def of_residuals(group: Group) -> tuple[Check, Check]:
    """Whether units share their shocks; and whether a unit's neighbouring residuals correlate."""
    found = list(_residuals(group))
    if len(found) < 2:
        reason = "Under two units have residuals from a fit of their own."
        return Check.not_run(SHOCKS, reason), Check.not_run(AUTOCORRELATION, reason)
    ticks, residual = (np.concatenate(part) for part in zip(*found, strict=True))
    near = np.concatenate([np.diff(own, prepend=own[0]) == 1 for own, _ in found])
    before = np.roll(residual, 1) * near
    r = float(residual @ before / max(near.sum(), 1))
    shocks = residual - r * before
    place = np.unique(ticks, return_inverse=True)[1]
    counts, shocks = np.bincount(place), shocks / shocks.std()
    pairs = max(np.sum(counts * (counts - 1)) / 2, 1)
    products = (np.bincount(place, shocks) ** 2 - np.bincount(place, shocks**2)) / 2
    # With many units these sums are skewed, so their own spread sets the scale if it is larger.
    p = float(ndtr(-products.sum() / np.sqrt(max(pairs, products.size * products.var()))))
    figure = f"(correlation {products.sum() / pairs:.2f}, p {text.stated(p)})"
    shared = (
        f"The units' noises show no common shocks {figure}."
        if p >= CLEAR
        else f"The units' noises move together {figure}, but the model takes them as independent. "
        "If units change at the same times, the population's interval is too narrow. Add a "
        "season or a covariate, or analyse their mean as one series."
    )
    lasting = r * np.sqrt(near.sum()) > 2.6
    message = f"Neighbouring residuals correlate at {r:.2f}."
    message += " This method ignores that, so each unit's own interval is too narrow." * bool(
        lasting
    )
    return (
        Check(SHOCKS, p, p >= CLEAR, shared)
        if counts.max() > 1
        else Check.not_run(SHOCKS, "No two units have an outcome at the same time."),
        Check(AUTOCORRELATION, r, not lasting, message)
        if near.any()
        else Check.not_run(AUTOCORRELATION, "No unit has outcomes one step apart."),
    )


def rho_bounds(group: Group) -> Check:
    """Whether the noise of every unit, fitted alone, returns to its line."""
    rhos = [abs(own[0].reml.noise.rho) for own in group.alone if not isinstance(own, str)]
    if not rhos:
        return Check.not_run("rho", "No unit has a fit of its own.")
    said = describe_units.of_units(group, own_cautions)
    return Check("rho", max(rhos), not said, said[0] if said else "Every rho is inside its bounds.")


def bounds_beyond_chance(group: Group) -> bool:
    """Whether more units have rho at its bound than REML puts there by chance in short series.

    That chance is simulated, a little above the units' median rho, which REML understates.
    """
    own = [alone[0] for alone in group.alone if not isinstance(alone, str)]
    count = sum(series.reml.rho_at_bound for series in own)
    if count in (0, len(own)):
        return count > 0
    typical = np.quantile([series.reml.noise.rho for series in own], 0.5, method="lower")
    rng, chances = np.random.default_rng(0), []  # the same data always get the same warning
    for series in own[:: -(-len(own) // MOST_SIMULATED)]:
        size = (series.y.size, int(np.clip(10**6 // series.y.size, 20, 400)))
        noise, rho = np.empty(size), np.full(size[1], np.clip(typical + 0.05, -0.6, 0.6))
        search = reml.prepare(series.reml.layout, reml.REPORTING)
        ar1.colour(search.layout, rho, rng.standard_normal(size), noise)
        chances.append(np.mean(series.reml.at_bound(reml.regress(search, noise)[0].rho)))
    return bool(bdtrc(count - 1, len(own), np.mean(chances)) < BY_CHANCE)


def cautions(group: Group, method: str, *, of_rho: bool = True) -> list[str]:
    """What a method's fit warns of unasked."""
    return failures(
        check
        for check in of_method(group, method)
        if check.name != "rho" or (of_rho and bounds_beyond_chance(group))
    )


def events(group: Group) -> Check:
    """Whether the phases have enough events for the units' SEs to be fair weights."""
    least = []
    for series in group.units:
        sample, total = series.sample, series.sample.size.sum()
        count = min(
            sample.y.sum(), total - sample.y.sum() if series.family.size == "trials" else np.inf
        )
        least.append(
            count * min(sample.size[series.groups == c].sum() for c in set(series.groups)) / total
        )
    typical = float(np.median(least))
    message = f"A typical unit's shortest phase has about {typical:.3g} events."
    advice = (
        " With so few, a unit's estimate and its SE are related, which biases the pooling in "
        "either direction. Use 'nuts'."
    )
    return Check(
        "events", typical, typical >= FEW_EVENTS, message + advice * (typical < FEW_EVENTS)
    )


def of_method(group: Group, method: str) -> list[Check]:
    """Those that bear on a method."""
    if method == "permutation":
        return []
    if isinstance(group.units[0].family, Ordinal):
        return list(of_residuals(group))[: 1 + (method == "wald")]
    found = list(of_residuals(group))[: 1 + (method == "quasi")]
    if not group.units[0].family.discrete:
        by_ar1 = method in ("wald", "nuts") and not group.units[0].drifts
        return found + ([rho_bounds(group)] if by_ar1 else [])
    return found + ([events(group)] if method != "nuts" else [])
