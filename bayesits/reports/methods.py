"""A methods paragraph, for a paper."""

import math
from collections.abc import Sequence

import xarray as xr

from bayesits.errors import listing
from bayesits.planning import sentences
from bayesits.results import text
from bayesits.results.fit import Fit

DETERMINISTIC = ("wald", "quasi", "hac", "gls", "emee", "pymc")  # of their own random numbers
SAMPLERS = {"nuts": "nutpie", "pymc": "pymc"}


def of_fits(fits: Sequence[Fit], prob: float) -> str:
    """The model, then each method, then the software."""
    study, lines = fits[0].study, list[str]()
    for fit in fits:
        attrs = fit.attrs
        sampled = _sampling(fit) if fit.method in ("exact", "laplace", "nuts", "pymc") else None
        how = " ".join(
            filter(
                None, [fit.study._method_in_words(fit._answer), *fit._answer.added_notes, sampled]
            )
        )
        lines.append(f"{how} We report {text.percent(prob)} {attrs['interval']}.")
    versions = fits[0].attrs["versions"]
    used = ["bayesits", *dict.fromkeys(SAMPLERS[f.method] for f in fits if f.method in SAMPLERS)]
    software = listing(f"{name} {versions[name]}" for name in used)
    seeds = listing(dict.fromkeys(f.attrs["seed"] for f in fits if f.method not in DETERMINISTIC))
    ending = f"The analysis used {software}{f' (seed {seeds})' * bool(seeds)}."
    return " ".join([study._model_in_words(), *dict.fromkeys(lines), ending])


def _sampling(fit: Fit) -> str:
    """How a posterior was computed, which is the same in every family."""
    priors = "under the priors listed with the model"
    if fit.method in ("exact", "laplace"):
        how = "quadrature" if fit.method == "exact" else "a nested Laplace approximation"
        return f"The posterior, {priors}, was computed by {how}, and summarised by its medians."
    options = fit.attrs["options"]
    diverged, r_hat, size = (check.value for check in fit._answer.convergence())
    how = "by the No-U-Turn Sampler" if fit.method == "nuts" else "in PyMC"
    tuning = "" if options["tune"] is None else f", after {options['tune']} for tuning"
    divergent = "" if math.isnan(diverged) else f"{diverged:.0f} divergent, "
    return (
        f"The posterior, {priors}, was sampled {how} ({options['chains']} chains of "
        f"{options['draws']} draws{tuning}; {divergent}largest R-hat {r_hat:.3f}, smallest "
        f"effective sample size {size:.0f}), and summarised by its medians."
    )


def of_plan(result: xr.Dataset) -> str:
    """How a power, a sample size or a detectable effect was found."""
    attrs = result.attrs
    if "pilot" in attrs:
        resampled = "upstrap" in result["method"].values
        how = (
            f"from a pilot{' by the upstrap (Karas and Crainiceanu 2021)' * resampled}, with "
            f"{attrs['n_sim']:,} data sets for each simulated figure; n counts "
            f"{result['n'].attrs.get('long_name', 'units') if 'n' in result.coords else 'units'}"
        )
    else:
        ways = ["by the formula of Cohn, Qian and Murphy"] * any(
            "formula" in r for r in attrs["rules"]
        )
        ways += [f"from {attrs['n_sim']:,} simulated studies"] * attrs.get("simulated", 1)
        how = f"{listing(ways)}, for {listing(sentences.designs(result))}"
    truth = sentences.assumptions(result)
    uncertain = " ~ " in truth or " draws" in truth
    assumed = f" We assumed {truth.replace(' draws', ' posterior draws')}." * bool(truth)
    target = f" The target was {attrs['target']:g}." if "target" in attrs else ""
    seed = f" (seed {attrs['seed']})" * bool(attrs.get("simulated", 1) or uncertain)
    noun = "assurance (the power, averaged over an uncertain truth)" if uncertain else "power"
    return (
        f"The {noun} of the test of {attrs['term']} was computed {how}.{assumed}{target} A study "
        f"counted as positive by these rules: {'; '.join(attrs['rules'])}. "
        f"{' '.join(sentences.plan_findings(result))} The calculation used "
        f"{attrs['versions'].partition(',')[0]}{seed}."
    )
