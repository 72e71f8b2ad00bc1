"""What a method found, as plain numbers.

A `Fit` is an answer together with its study. Impacts, checks and sentences take the answer alone,
so they need to know nothing of either.
"""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import xarray as xr

from bayesits.kernels.jit import Floats
from bayesits.results import checks, estimates
from bayesits.results.datasets import Labels, dataset
from bayesits.results.terms import Draws, Term
from bayesits.sampling import compat

POSTERIOR = {"bayesian": True, "interval": "credible intervals (equal-tailed)"}


@dataclass(frozen=True, eq=False)
class Answer:
    """The groups of a fit, as docs/results.md lists them, and its attributes."""

    groups: Mapping[str, xr.Dataset]
    attrs: Mapping[str, Any]

    @classmethod
    def of(
        cls,
        table: xr.Dataset,
        samples: Floats,
        groups: Mapping[str, xr.Dataset],
        cautions: list[str],
        **attrs: Any,
    ) -> "Answer":
        """Put together a method's estimates, its draws (chain, draw, term) and its warnings.

        `attrs` must hold `method`, `bayesian`, `seed`, `interval` and `options`.
        """
        if "sample_stats" in groups:
            r_hat, size = compat.mixing(samples)
            table = table.assign(r_hat=("term", r_hat), ess=("term", size))
        draws = over_draws(samples, "term", table.variables["term"].values)
        return cls({"estimates": table, "samples": draws, **groups}, attrs | {"warnings": cautions})

    @property
    def method(self) -> str:
        """The name of the method that ran."""
        return str(self.attrs["method"])

    @property
    def bayesian(self) -> bool:
        """Whether the draws are a posterior."""
        return bool(self.attrs["bayesian"])

    @property
    def seed(self) -> int:
        """The seed, from which checks and impacts take their random numbers too."""
        return int(self.attrs["seed"])

    @property
    def options(self) -> Mapping[str, Any]:
        """The options that the method ran with."""
        return self.attrs["options"]

    @property
    def names(self) -> list[str]:
        """The terms that have estimates, in order."""
        return self.groups["estimates"].variables["term"].values.tolist()

    @cached_property
    def draws(self) -> Draws:
        """The draws of all chains, with any curves that were added to the model's mean."""
        added: Mapping[Any, Any] = self.groups.get("added", {})
        curves = {str(k): v.to_numpy().reshape(-1, v.shape[-1]) for k, v in added.items()}
        return Draws(self.names, self.array("samples"), curves)

    @cached_property
    def added_terms(self) -> list[Term]:
        """Terms that the study's saved data and options do not imply, such as a user's own."""
        saved = self.groups["added"].attrs["terms"] if "added" in self.groups else []
        return [Term(**term | {"bounds": tuple(term["bounds"])}) for term in saved]

    @property
    def added_notes(self) -> list[str]:
        """Sentences that say what was added to the model."""
        return list(self.groups["added"].attrs["notes"]) if "added" in self.groups else []

    def array(self, group: str) -> Floats:
        """The values of a group that is one array."""
        return self.groups[group].variables["value"].values

    def summary(self, prob: float = 0.95) -> xr.Dataset:
        """Every term's estimate, with its limits at one level."""
        found, interval = estimates.at_level(self.groups["estimates"], prob), self.attrs["interval"]
        found.attrs.update(kind="summary", method=self.method, prob=prob, interval=interval)
        return found

    def convergence(self) -> list[checks.Check]:
        """The checks of the sampler's chains; none for a method that has no chains."""
        if "sample_stats" not in self.groups:
            return []
        return checks.convergence(self.groups["estimates"], self.groups["sample_stats"])


def over_draws(values: Floats, dim: str, labels: Any = None) -> xr.Dataset:
    """Label an array (chain, draw, dim) as a group of a fit."""
    coords: dict[str, Labels] = {"chain": range(values.shape[0]), "draw": range(values.shape[1])}
    coords |= {} if labels is None else {dim: tuple(labels)}
    return dataset({"value": (("chain", "draw", dim), values)}, coords)


def added_group(
    terms: Sequence[Term], notes: Sequence[str], curves: Mapping[str, Floats], chains: int
) -> xr.Dataset:
    """The group that keeps what was added to a model as numbers, since a file can hold no code."""
    variables = {
        name: (("chain", "draw", f"{name}_point"), values.reshape(chains, -1, values.shape[-1]))
        for name, values in curves.items()
    }
    attrs = {"terms": [asdict(term) for term in terms], "notes": list(notes)}
    return xr.Dataset(variables, attrs=attrs)
