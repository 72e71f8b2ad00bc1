"""The draws that a user's own `pm.sample` gave, checked against a study and read by name."""

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from bayesits.common.inference import Inference, Wanted, answer_of
from bayesits.common.pymc_names import EXTRA, OURS, STAMP, Stamp
from bayesits.errors import DataError, listing
from bayesits.kernels.jit import Floats
from bayesits.results.answer import Answer
from bayesits.results.fit import NOT_A_POSTERIOR
from bayesits.results.terms import Draws, Term, by_variable, variable_name
from bayesits.sampling import compat
from bayesits.sampling.nuts import STATISTICS

LEAST_DRAWS = 4
SAME_STUDY = "Call fit_from on the study whose to_pymc() was sampled."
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
        posterior = _with_deterministics(posterior, model)
    if stamp is not None and stamp.has_extra and EXTRA not in posterior:
        raise DataError(
            f"idata: its model had extra=, but it lacks {EXTRA!r}, which is what that adds to the "
            "mean. Give model=, or sample without var_names=."
        )
    chains, count = posterior.sizes["chain"], posterior.sizes["draw"]
    curves = {name: _curve(posterior[name]) for name in inference.pymc_curves if name in posterior}
    draws = _of_terms(posterior, inference.pymc_terms, groups).with_curves(curves)
    seed = zlib.crc32(draws.matrix.tobytes())  # so that the same draws give the same fit
    found = inference.from_pymc(draws, seed)
    own = _users_own(posterior, inference)
    if own:
        theirs = Draws.from_columns({term.name: values for term, values in own.items()})
        found = replace(found, draws=found.draws.joined(theirs))
    variables = list(by_variable(list(own)))
    cautions = [*found.cautions, *([] if stamp else [_unstamped(variables, compared)])]
    found = replace(found, cautions=cautions, groups={**found.groups, **_statistics(groups)})
    notes, replaced = _notes(variables, model, inference.pymc_terms, EXTRA in posterior, stamp)
    options = {"draws": count, "chains": chains, "tune": posterior.attrs.get("tuning_steps")}
    attrs = {"method": "pymc", "seed": seed, "options": options, "replaced": replaced}
    return answer_of(inference, found, chains, wanted, (list(own), notes), **attrs)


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
        raise DataError("model: the draws are not of this model. Give the one that was sampled.")
    expected = Stamp.of(inference)
    if stamps and stamps[0].data != expected.data:
        raise DataError(
            "idata: the draws come from other data, or from another model of them: the outcomes, "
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
    if not lacking or any(each.name not in posterior for each in model.free_RVs):
        return posterior
    from bayesits.sampling.libraries import pm

    options = {"progressbar": False, "compile_kwargs": {"mode": "FAST_COMPILE"}}
    found = pm.compute_deterministics(posterior, var_names=lacking, model=model, **options)
    return posterior.assign({name: found[name] for name in lacking})


def _curve(values: xr.DataArray) -> Floats:
    return values.to_numpy().reshape(-1, values.shape[-1]).astype(float)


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
    labels = {d: list(dict.fromkeys(t.place[d] for t in members)) for d in members[0].place}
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


def _notes(
    variables: Sequence[str],
    model: Any,
    terms: Sequence[Term],
    has_extra: bool,
    stamp: Stamp | None,
) -> tuple[list[str], list[str]]:
    """Sentences on what the user changed in PyMC; and the variables whose priors were replaced."""
    notes, replaced = [], []
    if model is not None and stamp is not None:
        from bayesits.common import user_model

        replaced = user_model.replaced(model, terms, variables)
        potentials = user_model.potentials(model)
        variables = [user_model.described(model, name) for name in variables] + potentials
    if variables or has_extra:
        where = "a term of the mean" if has_extra else "the following"
        with_variables = f"{', with' if has_extra else ':'} {'; '.join(variables)}"
        notes.append(f"The model had {where} added in PyMC{with_variables if variables else ''}.")
    if replaced:
        notes.append(f"Those took the place of the prior listed for {listing(replaced)}.")
    return notes, replaced
