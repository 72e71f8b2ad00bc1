"""What studies with a PyMC model share: priors for one fit, and fits from a user's own draws."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Self

import numpy as np

from bayesits.common import bayes
from bayesits.common.inference import Inference, Wanted
from bayesits.common.pymc_names import STAMP, Stamp
from bayesits.common.user_draws import answer_from
from bayesits.interrupts import interruptible
from bayesits.results.fit import Fit
from bayesits.results.study import Study


class BayesianStudy(Study):
    """A study whose Bayesian methods are those of `common.bayes`."""

    def fit_from(
        self,
        idata: Any,
        model: Any = None,
        *,
        posterior_predictive: bool = False,
        log_likelihood: bool = False,
    ) -> Fit:
        """A fit from your own draws of this study's ``to_pymc()``, changed or not.

        It has a summary, an impact, checks, a plot and a report, and can be saved. Variables that
        you added become terms. Draws that lack one of the study's terms, or come from other data
        or other priors, are refused.

        Parameters
        ----------
        idata : arviz.InferenceData or xarray.DataTree
            What ``pm.sample`` returned.
        model : pymc.Model, optional
            The model that was sampled. With it, the fit states the priors of your variables, and
            works out named variables that the draws lack.
        posterior_predictive, log_likelihood : bool
            Add these groups to ``fit.idata``, as ``fit`` would. The log likelihood is that of each
            outcome given all the others, which is what ``az.loo`` needs.

        Returns
        -------
        Fit
            Of the kind that ``fit`` gives. Its method is "pymc".
        """
        wanted = Wanted(False, posterior_predictive, log_likelihood)
        with interruptible():
            study, _ = self._prepared("nuts", {})
            answer = answer_from(study._inference, study._observed(), idata, model, wanted)
            return study._fit_of(answer)

    @property
    @abstractmethod
    def _inference(self) -> Inference:
        """The model with its data, as the Bayesian methods take them."""

    @abstractmethod
    def _with_priors(self, priors: Mapping[str, Any] | None) -> Self:
        """A copy of the study with these priors checked, and laid over its own."""

    @contextmanager
    def _stamped_model(self) -> Iterator[Any]:
        """Open a new `pm.Model`, marked so that `fit_from` can tell that draws are this study's."""
        from bayesits.common import user_model
        from bayesits.sampling.libraries import pm

        inference = self._prepared("nuts", {})[0]._inference
        with pm.Model() as model:
            yield model
            pm.Data(STAMP, np.array(Stamp.of(inference, user_model.of_extra(model)), np.int32))

    def _options(self, method: str) -> dict[str, Any]:
        return ({"priors": None} if method in bayes.METHODS else {}) | super()._options(method)

    def _prepared(self, method: str, options: dict[str, Any]) -> tuple[Self, dict[str, Any]]:
        priors, others = options.get("priors"), {k: v for k, v in options.items() if k != "priors"}
        return self if priors is None else self._with_priors(priors), others
