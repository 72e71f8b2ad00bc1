"""What the planner asks of a design and of an analysis. Families and users implement it alike."""

import dataclasses
import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, Self, TypeVar

import numpy as np

from bayesits.errors import DataError, choices, listing, whole_number
from bayesits.interrupts import stop_if_interrupted
from bayesits.kernels.jit import Floats
from bayesits.results.options import check_options, options_of

Function = TypeVar("Function", bound=Callable[..., Any])


class Parameter(NamedTuple):
    """One key of a design's truth: its default, and the limits that it lies strictly between.

    Parameters
    ----------
    default : float
        Its value where a truth leaves it out.
    low, high : float
        Its limits.
    includes_low : bool
        Whether `low` itself is allowed, as 0 is for a share.

    Examples
    --------
    >>> sd = bi.Parameter(1.0, low=0)
    """

    default: float
    low: float = -np.inf
    high: float = np.inf
    includes_low: bool = False


class Verdicts(NamedTuple):
    """An analysis of a batch of simulated studies, an entry for each. NaN stands for unknown.

    Parameters
    ----------
    score
        A p-value or the like: small is evidence of an effect. NaN marks a failed fit.
    estimate, covered, width
        The estimate; 1 where its interval holds the true value, else 0; and the interval's width.
    error
        Why the first failed fit failed.
    """

    score: Floats
    estimate: Floats | float = np.nan
    covered: Floats | float = np.nan
    width: Floats | float = np.nan
    error: str | None = None

    @classmethod
    def of_limits(
        cls, score: Floats, estimate: Floats, lower: Floats, upper: Floats, truth: Floats
    ) -> "Verdicts":
        """Verdicts whose coverage and width follow from intervals.

        Parameters
        ----------
        score, estimate : numpy.ndarray
            As for the class.
        lower, upper : numpy.ndarray
            Each study's interval.
        truth : numpy.ndarray
            The tested term's true value in each study.

        Returns
        -------
        Verdicts
        """
        covered = np.where(np.isnan(lower + truth), np.nan, (lower <= truth) & (truth <= upper))
        return cls(score, estimate, covered, upper - lower)


class TermDraws(NamedTuple):
    """One term of a fit, with the attributes that `Fit.draws` gave it."""

    values: Floats
    attrs: Mapping[str, Any]


class Analysis(NamedTuple):
    """A method, ready to run on a design's simulated studies.

    Parameters
    ----------
    run
        ``run(data, truth, rng)`` gives Verdicts. ``truth`` has the tested term's true value in
        each study; it is NaN when only the scores are wanted.
    threshold
        The method rejects where its score is at most this.
    rule
        That rule in words.
    batch
        For a slow method, the most studies to give it at once.
    null
        The value of the tested term at which a rejection is a false alarm.
    """

    run: Callable[[Any, Floats, np.random.Generator], Verdicts]
    threshold: float
    rule: str
    batch: int | None = None
    null: float = 0.0


@dataclasses.dataclass(frozen=True)
class Formula:
    """Stands in for an analysis's `run` where power is known: a function of a drawn truth."""

    power: Callable[[Mapping[str, Floats]], Floats]
    ignores: Sequence[str] = ()  # keys of a truth

    def __call__(self, data: Any, truth: Floats, rng: np.random.Generator) -> Verdicts:
        """A formula tests nothing."""
        raise DataError("methods: a formula analyses no data. Use a test, such as 'wald'.")


@dataclasses.dataclass(frozen=True, init=False, repr=False)
class Method:
    """An analysis with its options, for planning.

    Parameters
    ----------
    name : str or callable
        One of the design's methods, or your own function of one simulated study. That returns a
        p-value, or a dict with ``p_value`` and any of ``estimate``, ``lower`` and ``upper``.
    label : str, optional
        Its name in results.
    calibrate : bool or int
        Set the threshold from simulations with no effect, so that false alarms occur at the rate
        alpha. A number says how many simulations; by default 5 times ``n_sim``, up to 50,000.
    **options
        The method's own options, listed with the design, or keywords for your function. For
        the designs of a series, any method also takes these:

        ``looks``: the lengths, in steps, at which the study is analysed; or shares of its whole
        length. It stops at the first that meets the rule, and the end is always a look.

        ``futility``: it also stops at a look where the posterior probability of the claim, or 1
        less the p-value, is below this. A calibrated threshold holds even if that is overruled.

    Examples
    --------
    >>> bi.Method("bootstrap", n_resamples=100, label="quick")
    Method('bootstrap', label='quick', n_resamples=100)
    """

    name: str | Callable[..., Any]
    label: str
    calibrate: bool | int
    options: Mapping[str, Any]

    def __init__(
        self,
        name: str | Callable[..., Any],
        *,
        label: str | None = None,
        calibrate: bool | int = False,
        **options: Any,
    ) -> None:
        if not (isinstance(name, str) or callable(name)):
            raise DataError(f"methods: got {name!r}. Give a name, a function or a bi.Method.")
        if not isinstance(calibrate, bool):
            calibrate = whole_number("calibrate", calibrate, 2)
        plain = name if isinstance(name, str) else getattr(name, "__name__", type(name).__name__)
        label = plain if label is None else str(label)
        vars(self).update(name=name, label=label, calibrate=calibrate, options=options)

    def __repr__(self) -> str:
        shown = {"label": self.label} if self.label != self.name else {}
        shown |= {"calibrate": self.calibrate} if self.calibrate else {}  # type: ignore[dict-item]
        options = "".join(f", {key}={value!r}" for key, value in {**shown, **self.options}.items())
        return f"Method({self.name!r}{options})"


class Design(ABC):
    """A study that has no data yet. To plan with your own, give `parameters` and `simulate`.

    Examples
    --------
    >>> from dataclasses import dataclass
    >>> from scipy import stats
    >>> @dataclass(frozen=True)
    ... class OneSample(bi.Design):
    ...     n: int
    ...     parameters = {"mean": 0.0, "sd": bi.Parameter(1.0, low=0)}
    ...     def simulate(self, truth, size, rng):
    ...         return rng.normal(truth["mean"], truth["sd"], (self.n, size)).T
    >>> def t_test(y):
    ...     return stats.ttest_1samp(y, 0).pvalue
    >>> bi.power(OneSample(20), {"mean": 3}, t_test, n_sim=50, rng=1).power.item()
    1.0
    """

    @property
    @abstractmethod
    def parameters(self) -> Mapping[str, Parameter | float]:
        """The keys of a truth, each with its default or its Parameter."""

    @abstractmethod
    def simulate(self, truth: Mapping[str, Floats], size: int, rng: np.random.Generator) -> Any:
        """Simulate many studies at once.

        Parameters
        ----------
        truth : dict of numpy.ndarray
            Every parameter, with one value for each study.
        size : int
            The number of studies.
        rng : numpy.random.Generator
            The source of all randomness.

        Returns
        -------
        array or list
            An entry for each study, which `data_set` can read.
        """

    @property
    def testable(self) -> list[str]:
        """The terms that can be tested, the default first."""
        return list(self.parameters)

    @property
    def chunk_size(self) -> int:
        """How many studies to simulate at once."""
        return 500

    def analysis(self, method: Method, term: str, alpha: float) -> Analysis:
        """A named method, for a design that analyses many studies at once.

        Parameters
        ----------
        method : Method
            Its name and its options.
        term : str
            The one of `testable` to test.
        alpha : float
            The level of the test.

        Returns
        -------
        Analysis
        """
        raise DataError(
            f"methods: {type(self).__name__} has no method {method.name!r}. Give a function of "
            "one simulated study that returns a p-value."
        )

    def data_set(self, data: Any, index: int) -> Any:
        """One of the simulated studies, as a user's function receives it.

        Parameters
        ----------
        data
            What `simulate` returned.
        index : int
            The study's position in it.

        Returns
        -------
        object
            For the package's own designs, a pandas.DataFrame.
        """
        return data[index]

    def resized(self, **sizes: Any) -> Self:
        """The same design at another size, as `sample_size` varies it.

        Parameters
        ----------
        **sizes
            The new size, under the name that this design has for it.

        Returns
        -------
        Design
            A new one, of the same class.
        """
        fields: list[str] = (
            [f.name for f in dataclasses.fields(self)] if dataclasses.is_dataclass(self) else []
        )
        for name in sizes:
            if name not in fields:
                raise DataError(
                    f"vary: {type(self).__name__} has no size {name!r}. {choices(name, fields)} "
                    "A design that is not a dataclass needs its own resized()."
                )
        return dataclasses.replace(self, **sizes)  # type: ignore[type-var]

    # The rest is for the package's own families.

    _locates: ClassVar[bool] = False  # whether the tested term is a time, and not a size
    _on_log_scale: ClassVar[bool] = False  # whether effects are logarithms of ratios
    _bare_fills: ClassVar[bool] = True  # whether a bare key of a truth sets all its brackets

    def _keys(self, parameter: str) -> Sequence[str]:
        """The keys of a truth that can set a parameter, the most specific first."""
        return (parameter, parameter.partition("[")[0]) if self._bare_fills else (parameter,)

    def _effects(self, term: str) -> Sequence[str]:
        """The keys that are 0 when the test of a term has nothing to find; the main one first."""
        return [term]

    def _searched(self, term: str) -> Sequence[str]:
        """The keys that a search for the smallest effect replaces."""
        return self._effects(term)[:1]

    def _true_value(self, values: Mapping[str, Floats], term: str) -> Floats:
        """What the estimate of a term aims at, in each study."""
        return values[term]

    def _review(self, values: Mapping[str, Floats], typed: Mapping[str, bool]) -> list[str]:
        """Refuse a truth that cannot be, from draws of it; and give cautions.

        `typed` has the keys that were given, and whether by hand or among a fit's draws.
        """
        return []

    def _review_sizing(self, values: Mapping[str, Floats], term: str) -> None:
        """Refuse a truth for which a sample size makes no sense."""
        return

    def _doubt_of_size(self, vary: str) -> str | None:
        """A caution for this design, as the answer of a search."""
        return None

    def _curves(self, values: Mapping[str, Floats]) -> Mapping[str, Floats]:
        """What a truth implies, each (draw or 1, point)."""
        raise DataError(
            f"design: a truth implies no curves for a {type(self).__name__}. See one of its "
            "studies with bi.simulate."
        )

    def _stated_defaults(self, term: str) -> Sequence[str]:
        """The keys whose defaults a plan states, if the truth leaves them out."""
        return [name for name in self.parameters if name != term]

    def _way_to_have(self, key: str) -> str:
        """A sentence on how this design would come to have a key that it lacks, or nothing."""
        return f"Or give it {key}=True." if getattr(self, key, None) is False else ""

    def _rivals(self, term: str) -> Sequence[str]:
        """Other effects that a user may have meant to test."""
        return []

    def _adopted(self, draws: Mapping[str, TermDraws]) -> Mapping[str, TermDraws]:
        """A fit's draws under the names, and on the scales, that this design has."""
        return draws

    def _steps(self) -> int:
        """The length that interim looks count in."""
        raise DataError(
            f"looks: a {type(self).__name__} has no interim analyses. Use a PhaseDesign or an "
            "ITSDesign, or leave them out."
        )

    def _check_look(self, look: int) -> None:
        """Refuse a look that comes too early."""
        return

    def _until(self, data: Any, look: int) -> Any:
        """Simulated studies as they are known after so many steps."""
        raise NotImplementedError

    def _moved(self, original: Self) -> Mapping[str, float]:
        """What to add to typed values that were meant for the design before it was resized."""
        return {}


def as_in_design(method: Function) -> Function:
    """Give an override's docstring the Parameters and Returns of the method of `Design`."""
    if method.__doc__:  # which python -OO removes
        sections = inspect.cleandoc(getattr(Design, method.__name__).__doc__).partition(
            "Parameters"
        )
        method.__doc__ = f"{inspect.cleandoc(method.__doc__)}\n\n{''.join(sections[1:])}"
    return method


def later_option(default: Any) -> Any:
    """A design's field that an earlier release lacked.

    At its default it is left out of a checkpoint's fingerprint, so that older ones still resume.
    """
    return dataclasses.field(default=default, metadata={"later": True})


def fields_in_use(value: Any) -> list[dataclasses.Field[Any]]:
    """A dataclass's fields, without any `later_option` that is at its default."""
    each = ((field, getattr(value, field.name)) for field in dataclasses.fields(value))
    return [field for field, own in each if "later" not in field.metadata or own != field.default]


def held_at_means(
    draws: Mapping[str, TermDraws], known: Collection[str], into: Callable[[str], str]
) -> Mapping[str, TermDraws]:
    """Add each unknown term that has a `mean`, times that, to the term that `into` names."""
    found = dict(draws)
    for name, each in draws.items():
        if name not in known and into(name) in found and "mean" in each.attrs:
            own = found[into(name)]
            found[into(name)] = own._replace(values=own.values + each.attrs["mean"] * each.values)
    return found


def one_size(design: Design, sizes: Mapping[str, Any], known: Sequence[str]) -> tuple[str, Any]:
    """Check that `resized` was given just one size, of those that a design has."""
    for name in sizes:
        if name not in known:
            kind = type(design).__name__
            raise DataError(f"vary: {kind} has no size {name!r}. {choices(name, known)}")
    if len(sizes) != 1:
        raise DataError(f"resized: give just one of {listing(known)}.")
    return next(iter(sizes.items()))


def prepared(
    methods: Mapping[str, Callable[..., Analysis]], method: Method, model: Any
) -> Analysis:
    """Look a method up among a design's functions of (model, *, options), and check its options."""
    name = str(method.name)
    if name not in methods:
        raise DataError(f"methods: this design has no method {name!r}. {choices(name, methods)}")
    check_options(name, options_of(methods[name]), method.options)
    return methods[name](model, **method.options)


def one_by_one(
    analyse: Callable[[int], tuple[float, float, float, float]], truth: Floats
) -> Verdicts:
    """Verdicts from a function of a study's index that gives score, estimate, lower and upper.

    An exception is a failed fit, as it would be in a real analysis; the first is kept.
    """
    rows, error = np.full((4, truth.size), np.nan), None
    for index in range(truth.size):
        try:
            rows[:, index] = analyse(index)
        except Exception as failure:
            stop_if_interrupted()
            error = error or f"{type(failure).__name__}: {failure}"
    return Verdicts.of_limits(rows[0], rows[1], rows[2], rows[3], truth)._replace(error=error)
