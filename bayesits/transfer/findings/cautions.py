"""What a fit warns of without being asked."""

import dataclasses
from collections.abc import Collection, Mapping

import numpy as np
from scipy.special import chdtrc

from bayesits.common.residuals import SURPRISE
from bayesits.errors import DataError, listing
from bayesits.results import text
from bayesits.results.checks import Check, failures
from bayesits.transfer.data import identify
from bayesits.transfer.methods.likelihood import Estimate
from bayesits.transfer.methods.limits import Curvature
from bayesits.transfer.model.structure import Structure

AT_BOUND = 0.999  # a polynomial with a larger radius has a root on the unit circle
BEYOND_DOUBT = 1e-4  # a smaller p-value survives any search over deltas and delays
CLEAR_DRIFT = 0.002
ADVICE = {
    "ar1": "The noise may need a difference: raise d.",
    "sar1": "The noise may need a seasonal difference: raise D.",
    "ma1": "The order may be too high, or the series differenced once too often.",
    "sma1": "The season may not change from cycle to cycle; its standard error is unreliable.",
}
OF_DELTA = (
    "The effect does not settle, or the data cannot show how it fades. Fix delta, or leave it out."
)


def convergence(found: Estimate, curvature: Curvature | None = None) -> Check:
    """Whether the search ended at a peak."""
    structure = found.structure
    if not found.search.converged:
        message = (
            "The optimiser did not converge, so the estimates may not be the best. Give a lower "
            "order, or fewer deltas."
        )
        return Check("convergence", np.nan, False, message)
    flat = (
        []
        if curvature is None
        else np.array(structure.free)[np.isnan(np.diag(curvature.covariance))].tolist()
    )
    bound = [
        name
        for name, size in structure.radii(found.parameters.coefficients).items()
        if size > AT_BOUND
    ]
    if flat := [
        name for name in flat if not any(name in b and b[0] in bound for b in structure.blocks)
    ]:
        message = (
            f"The likelihood is flat in {listing(flat)}, so the other standard errors take that as "
            "known. AR and MA terms may cancel, or an effect be too weak to show its delta. "
            "Simplify the model."
        )
        return Check("convergence", np.nan, False, message)
    return Check("convergence", np.nan, True, "The optimiser converged.")


def roots(found: Estimate, *, noise_only: bool = False) -> Check:
    """Whether every estimated polynomial is well inside its bounds."""
    radii = found.structure.radii(found.parameters.coefficients)
    radii = {name: radius for name, radius in radii.items() if name in ADVICE or not noise_only}
    messages = [
        f"The polynomial of {name} has a root on the unit circle at its best fit. "
        f"{ADVICE.get(name, OF_DELTA)}"
        for name, radius in radii.items()
        if radius > AT_BOUND
    ]
    largest = float(max(radii.values(), default=0))  # type: ignore[arg-type,type-var]
    return Check(
        "roots", largest, not messages, " ".join(messages) or "No root is on the unit circle."
    )


def of_estimate(found: Estimate, curvature: Curvature | None = None) -> list[str]:
    """The messages of those two, where they fail."""
    return failures((convergence(found, curvature), roots(found)))


def searched(
    structure: Structure,
    tests: Mapping[str, tuple[float, float, float]],
    given: Collection[str] = (),
) -> list[str]:
    """Findings that may only come from picking the best delta or delay."""
    return [
        f"effects[{effect.name!r}]: its p-value may be too small, because its "
        f"{'delay' if len(effect.delays) > 1 else 'delta'} was picked to fit, and means nothing if "
        "there is no effect. Use 'bootstrap' to test it."
        for effect in structure.effects
        if len(effect.delays) > 1 or any(effect.term(name) not in given for name in effect.deltas)
        if BEYOND_DOUBT < tests[effect.name][2] <= 0.05
    ]


def zigzags(found: Estimate, given: Collection[str]) -> list[str]:
    """Single deltas that the data put clearly below 0, where the default prior does not reach."""
    structure = found.structure
    names = [
        e.term("delta1")
        for e in structure.effects
        if e.decay == 1 and e.term("delta1") not in given
    ]
    upper = dict(
        zip(structure.free, found.values + 3 * np.sqrt(np.diag(found.covariance())), strict=True)
    )
    return [
        f"The data put {name} below 0, as if the effect overshot or zigzagged, but its default "
        "prior is on (0, 1). Give it scipy.stats.uniform(-1, 2), or give the effect lags."
        for name in names
        if upper[name] < 0
    ]


def drift(found: Estimate) -> Check:
    """The likelihood ratio test of a mean in the differenced noise."""
    structure = dataclasses.replace(found.structure, drift=True)
    try:
        identify.check(structure, "")
    except DataError:
        return Check.not_run("drift", "A drift cannot be told from the effects here.")
    gain = (
        Estimate.of(structure, found.y, found.angles_for(structure)).log_likelihood
        - found.log_likelihood
    )
    p = float(chdtrc(1, 2 * max(gain, 0)))
    message = (
        f"The differenced noise has no evident mean (p {text.stated(p)})."
        if p >= SURPRISE
        else f"The differenced noise has a mean (p {text.stated(p)}): a trend that can leak into "
        "the effects. Give drift=True."
    )
    return Check("drift", p, p >= SURPRISE, message)


def of_model(found: Estimate) -> list[str]:
    """A clear trend that can leak into an effect; a best delay that is the last candidate."""
    structure, messages = found.structure, []
    leaks = any(e.kind == "Ramp" or e.decay or any(e.delta) for e in structure.effects)
    if (
        leaks
        and structure.order.lost
        and not structure.drift
        and (trend := drift(found)).value < CLEAR_DRIFT
    ):
        messages.append(trend.message)
    for effect, delay in zip(
        structure.effects, structure.combinations[found.search.delays], strict=True
    ):
        if len(effect.delays) > 2 and delay == effect.delays[-1]:
            messages.append(
                f"effects[{effect.name!r}]: the best delay, {delay}, is the last "
                "candidate. Try later ones."
            )
    return messages
