"""The draws that a user's own `pm.sample` gave, checked against a study and read by name."""

import zlib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from bayesits.common.inference import Inference, Wanted, answer_of
from bayesits.common.pymc_names import EXTRA, OURS, STAMP, Stamp
from bayesits.errors import DataError, listing
from bayesits.kernels.jit import Floats
from bayesits.results.answer import Answer
from bayesits.results.fit import NOT_A_POSTERIOR
from bayesits.results.terms import Draws, Term, by_variable, coords_of, variable_name
from bayesits.sampling import compat
from bayesits.sampling.nuts import STATISTICS

LEAST_DRAWS = 4
SAME_STUDY = "Call fit_from on the study whose to_pymc() was sampled."
OTHER_MODEL = "model: the draws are not of this model. Give the one that was sampled."
UNSTAMPED = (
    "idata: nothing shows that these draws are of this study's to_pymc(){}. The fit takes on trust "
    "that their terms mean what the study's do, under the priors that it prints{}. Give model= if "
    "it came from to_pymc(); there, a term of your own goes into the mean with extra=."
)


def answer_from(
    inference: Inference, observed: xr.DataArray, idata: Any, model: Any, wanted: Wanted
) -> Answer:
    """The answer behind `fit_from`, for a study with these observed outcomes."""
    groups = _groups(idata)
    stamp, compared = _matched(inference, observed, groups, model)
    posterior = groups["posterior"]
    if model is not None:
        _require_same_extra(posterior, model)
        posterior = _with_deterministics(posterior, model)
    if stamp is not None and stamp.extra and EXTRA not in posterior:
        raise DataError(
            f"idata: its model had extra=, but it lacks {EXTRA!r}, which is what that adds to the "
            "mean. Give model=, or sample without var_names=."
        )
    chains, count = posterior.sizes["chain"], posterior.sizes["draw"]
    curves = {
        name: _curve(posterior[name], length)
        for name, length in inference.pymc_curves.items()
        if name in posterior
    }
    draws = _of_terms(posterior, inference.pymc_terms, groups).with_curves(curves)
    seed = zlib.crc32(draws.matrix.tobytes())  # so that the same draws give the same fit
    own = _users_own(posterior, inference)
    variables = list(by_variable(list(own)))
    changes = Changes.of(variables, model if stamp else None, inference.pymc_terms)
    found = inference.from_pymc(draws, seed, changes.may_alter or stamp is None)
    if own:
        theirs = Draws.from_columns({term.name: values for term, values in own.items()})
        found = replace(found, draws=found.draws.joined(theirs))
    cautions = [*found.cautions, *([] if stamp else [_unstamped(variables, compared)])]
    found = replace(found, cautions=cautions, groups={**found.groups, **_statistics(groups)})
    options = {"draws": count, "chains": chains, "tune": posterior.attrs.get("tuning_steps")}
    attrs = {"method": "pymc", "seed": seed, "options": options, "replaced": changes.replaced}
    added = (list(own), changes.notes(has_extra=EXTRA in posterior))
    return answer_of(inference, found, chains, wanted, added, **attrs)


def _groups(idata: Any) -> dict[str, xr.Dataset]:
    if isinstance(idata, xr.Dataset):
        groups = {"posterior": idata}
    elif isinstance(idata, xr.DataTree) or type(idata).__name__ == "InferenceData":
        groups = {str(name): compat.group(idata, name) for name in idata}
    else:
        raise DataError(f"idata: got a {type(idata).__name__}. Give what pm.sample returns.")
    if "posterior" not in groups:
        raise DataError(
            f"idata: it has no posterior, only {listing(groups) or 'nothing'}. Give what "
            "pm.sample returns."
        )
    posterior = groups["posterior"]
    if posterior.attrs.get("note") == NOT_A_POSTERIOR:
        raise DataError("idata: these are a frequentist fit's draws. Give what pm.sample returns.")
    if not {"chain", "draw"} <= set(posterior.dims) or posterior.sizes["draw"] < LEAST_DRAWS:
        raise DataError(
            f"idata: its posterior has the sizes {dict(posterior.sizes)}. It needs the dims chain "
            f"and draw, with {LEAST_DRAWS} draws or more. To keep one chain, select chain=[0]."
        )
    return groups | {"posterior": posterior.transpose("chain", "draw", ...)}


def _matched(
    inference: Inference, observed: xr.DataArray, groups: Mapping[str, xr.Dataset], model: Any
) -> tuple[Stamp | None, bool]:
    """Refuse draws of other data. Give their stamp, and whether outcomes could be compared."""
    outcomes = [values.to_numpy() for values in groups.get("observed_data", {}).values()]
    found = (
        [groups["constant_data"][STAMP].values] if STAMP in groups.get("constant_data", ()) else []
    )
    if model is not None:
        if not hasattr(model, "observed_RVs"):
            raise DataError(f"model: got a {type(model).__name__}. Give the pymc.Model of idata.")
        found += [model[STAMP].eval(mode="FAST_COMPILE")] if STAMP in model.named_vars else []
        outcomes = outcomes or [
            model.rvs_to_values[each].eval(mode="FAST_COMPILE") for each in model.observed_RVs
        ]
    y, stamps = observed.to_numpy(), [Stamp(*map(int, each)) for each in found]
    if outcomes and not any(_same(own, y) for own in outcomes):
        raise DataError(
            f"idata: the draws come from other data. Their outcomes are not this study's "
            f"{y.size} values of {observed.name}. {SAME_STUDY}"
        )
    if len(set(stamps)) > 1:
        raise DataError(OTHER_MODEL)
    expected = Stamp.of(inference)
    if stamps and stamps[0].data != expected.data:
        raise DataError(
            "idata: the draws come from other data, or from another model of them: the rows, "
            f"times, phases, covariates or terms differ from this study's. {SAME_STUDY}"
        )
    if stamps and stamps[0].priors != expected.priors:
        raise DataError(f"idata: the draws come from a study with other priors. {SAME_STUDY}")
    return next(iter(stamps), None), bool(outcomes)


def _same(theirs: Floats, ours: Floats) -> bool:
    """To the precision of floatX=float32, if that is what they were kept in."""
    tolerance = 1e-6 if theirs.dtype == np.float32 else 1e-12
    return theirs.size == ours.size and np.allclose(theirs.ravel(), ours, rtol=tolerance, atol=0)


def _with_deterministics(posterior: xr.Dataset, model: Any) -> xr.Dataset:
    """With the model's named variables that the sampler was told not to keep, if they follow."""
    lacking = [each.name for each in model.deterministics if each.name not in posterior]
    return posterior.assign(_computed(lacking, posterior, model))


def _require_same_extra(posterior: xr.Dataset, model: Any) -> None:
    """Refuse a model whose `extra` makes something else of the first draw than the draws have."""
    if EXTRA in posterior and EXTRA in model.named_vars:
        first = posterior.isel(chain=[0], draw=[0])
        theirs = first[EXTRA].to_numpy()
        for again in _computed([EXTRA], first.drop_vars(EXTRA), model).values():
            if np.abs(again.to_numpy() - theirs).max() > 1e-4 * np.abs(theirs).max():
                raise DataError(OTHER_MODEL)


def _computed(names: list[str], posterior: xr.Dataset, model: Any) -> dict[str, xr.DataArray]:
    """Named variables from the draws of the free ones; none if some of those were not kept."""
    if not names or any(each.name not in posterior for each in model.free_RVs):
        return {}
    from bayesits.sampling.libraries import pm

    options = {"progressbar": False, "compile_kwargs": {"mode": "FAST_COMPILE"}}
    found = pm.compute_deterministics(posterior, var_names=names, model=model, **options)
    return {name: found[name] for name in names}


def _curve(values: xr.DataArray, length: int) -> Floats:
    if values.shape[2:] != (length,):
        raise DataError(
            f"idata: {values.name!r} has the shape {values.shape[2:]} in each draw, where this "
            f"study's has {length} values. Keep all of them. {SAME_STUDY}"
        )
    return values.to_numpy().reshape(-1, length).astype(float)


def _of_terms(
    posterior: xr.Dataset, terms: Sequence[Term], groups: Mapping[str, xr.Dataset]
) -> Draws:
    """The study's terms, each found by its variable's name and its labels."""
    variables = {variable_name(name): own for name, own in by_variable(terms).items()}
    if lacking := [name for name in variables if name not in posterior]:
        fixed = [name for name in lacking if name in groups.get("constant_data", ())]
        cause = (
            f"{listing(fixed)} was fixed, as by pm.do, so it has no posterior to report. Sample "
            "the model as it was, or give the term a narrow prior."
            if fixed
            else "Sample study.to_pymc() without var_names=, or give model= too."
        )
        raise DataError(f"idata: its posterior lacks {listing(map(repr, lacking))}. {cause}")
    columns: dict[str, Floats] = {}
    for name, members in variables.items():
        entries = _entries(name, posterior[name], members)
        columns |= {term.name: entries[:, place] for place, term in enumerate(members)}
    for term in terms:
        values, (low, high) = columns[term.name], term.bounds
        if not (np.isfinite(values) & (low <= values) & (values <= high)).all():
            raise DataError(
                f"idata: some draws of {term.name} are missing, or lie outside ({low:g}, {high:g})"
                ", where it must. Check the model that was sampled."
            )
    return Draws.from_columns({term.name: columns[term.name] for term in terms})


def _entries(name: str, values: xr.DataArray, members: Sequence[Term]) -> Floats:
    """One variable's draws (S, entry), in the order of its terms."""
    labels = coords_of(members)
    theirs = {str(d): [str(label) for label in values[d].values] for d in values.dims[2:]}
    if {d: sorted(own) for d, own in theirs.items()} != {d: sorted(o) for d, o in labels.items()}:
        raise DataError(
            f"idata: {name!r} has the entries {theirs or 'of one number'!s:.200}, where this "
            f"study has {labels or 'one number'!s:.200}. {SAME_STUDY}"
        )
    ordered = values.assign_coords(theirs).sel(labels).transpose("chain", "draw", *labels)
    return ordered.to_numpy().reshape(-1, len(members)).astype(float)


def _users_own(posterior: xr.Dataset, inference: Inference) -> dict[Term, Floats]:
    """Each entry of every variable that is not the study's, as a term with its draws."""
    taken = {variable_name(name) for name in by_variable(inference.terms)}
    names, found = {term.name for term in inference.terms}, dict[Term, Floats]()
    for name, values in ((str(key), own) for key, own in posterior.items()):
        transformed = name.endswith("__")
        if name in taken or name in inference.pymc_curves or name.startswith(OURS) or transformed:
            continue
        flat = values.to_numpy().reshape(posterior.sizes["chain"] * posterior.sizes["draw"], -1)
        terms = _terms_of(name, values)
        if not np.isfinite(flat).all() or names & {term.name for term in terms}:
            raise DataError(
                f"idata: {name!r} cannot become a term, since it has draws that are not finite or "
                "the name of one of the study's. Rename it, or drop it from the posterior."
            )
        found |= dict(zip(terms, flat.T.astype(float), strict=True))
    return found


def _terms_of(name: str, values: xr.DataArray) -> list[Term]:
    if values.ndim == 2:
        return [Term(name, "user")]
    dims, shape = values.dims[2:], values.shape[2:]
    labels = [[str(label) for label in values[dim].to_index().astype(str)] for dim in dims]
    labels = [
        own if len(set(own)) == len(own) else list(map(str, range(len(own)))) for own in labels
    ]
    dim = variable_name(str(dims[0]) if len(dims) == 1 else f"{name}_entry")
    return [
        Term(name, "user", dim, ", ".join(own[i] for own, i in zip(labels, at, strict=True)))
        for at in np.ndindex(shape)
    ]


def _statistics(groups: Mapping[str, xr.Dataset]) -> dict[str, xr.Dataset]:
    """The group of the sampler's statistics. Even empty, it has the chains checked."""
    posterior, given = groups["posterior"], groups.get("sample_stats", xr.Dataset())
    shape = (posterior.sizes["chain"], posterior.sizes["draw"])
    with suppress(KeyError):  # the posterior alone may have been thinned, or cut short
        given = given.sel(chain=posterior["chain"].values, draw=posterior["draw"].values)
    given = given.transpose("chain", "draw", ..., missing_dims="ignore")
    found = {
        name: (("chain", "draw"), given[name].to_numpy().reshape(*shape, -1).max(axis=2))
        for name in STATISTICS.values()
        if name in given and given[name].shape[:2] == shape
    }
    coords = {"chain": np.arange(shape[0]), "draw": np.arange(shape[1])}
    return {"sample_stats": xr.Dataset(found, coords)}


def _unstamped(variables: Sequence[str], compared: bool) -> str:
    return UNSTAMPED.format(
        ", though their outcomes are the study's" if compared else ", or even of its data",
        f"; and it reports {listing(variables)} without putting that in the mean"
        if variables
        else "",
    )


class Changes(NamedTuple):
    """What the user did to the model in PyMC, as far as it can be told."""

    added: list[str]  # variables with their priors, and potentials, in words
    replaced: list[str]  # the study's variables whose priors gave way to those
    may_alter: bool  # the study's own priors or likelihood

    @classmethod
    def of(cls, variables: list[str], model: Any, terms: Sequence[Term]) -> "Changes":
        """From the names of the user's variables, and the model from `to_pymc()` or None."""
        if model is None:
            return cls(variables, [], bool(variables))
        from bayesits.common import user_model

        replaced = user_model.replaced(model, terms, variables)
        potentials = user_model.potentials(model)
        described = [user_model.described(model, name) for name in variables]
        return cls(described + potentials, replaced, bool(replaced or potentials))

    def notes(self, *, has_extra: bool) -> list[str]:
        """Sentences for a printed fit and a methods paragraph."""
        notes = []
        if self.added or has_extra:
            where = "a term of the mean" if has_extra else "the following"
            listed = f"{', with' if has_extra else ':'} {'; '.join(self.added)}"
            notes.append(f"The model had {where} added in PyMC{listed if self.added else ''}.")
        if self.replaced:
            notes.append(f"Those took the place of the prior listed for {listing(self.replaced)}.")
        return notes
