"""The options that take a change point beyond the published model."""

from dataclasses import dataclass, replace
from typing import Any

from bayesits.errors import DataError, choices, listing, switch
from bayesits.model.drift import DriftNoise
from bayesits.model.noise import AR1Noise
from bayesits.model.outcomes import FAMILIES, Family, StudentT, family_of

NOISES = ("by_phase", "shared", DriftNoise.name)
CHANGES = ("level_change", "slope_change")


class Unstated(str):
    """A default that can be told from the same word, typed."""

    __slots__ = ()


USUAL_NOISE = Unstated("by_phase")  # it gives way to "shared" where another option needs that


@dataclass(frozen=True)
class Form:
    """What a general model has."""

    drifts: bool
    family: str
    trend: bool
    slope_change: bool
    pooled: bool
    shared_shocks: bool | None  # None until the units are known
    unit_times: bool

    @classmethod
    def of(
        cls,
        *,
        noise: str,
        family: str,
        exposure: Any,
        trials: Any,
        covariates: bool = False,
        shared_shocks: bool | None,
        **switches: bool,
    ) -> "Form | None":
        """Check a study's or a design's keywords. None stands for the published model."""
        if not isinstance(noise, str) or noise not in NOISES:
            raise DataError(f"noise: got {noise!r}. {choices(noise, NOISES)}")
        if isinstance(family_of(family, exposure, trials)[0], StudentT):
            raise DataError(
                "family: a change point does not take 'student_t'. Use 'normal', and empty the "
                "outlying outcomes, which check() names."
            )
        given = {name: switch(name, value) for name, value in switches.items()}
        shocks = None if shared_shocks is None else switch("shared_shocks", shared_shocks)
        form = cls(noise == DriftNoise.name, family, shared_shocks=shocks, **given)
        beyond = {
            f"family={family!r}": family != "normal",
            "covariates=": covariates,
            "trend=False": not form.trend,
            "slope_change=False": not form.slope_change,
        } | form._of_several_units
        used = [option for option, chosen in beyond.items() if chosen]
        if used and noise == USUAL_NOISE and not isinstance(noise, Unstated):
            raise DataError(
                f"noise: 'by_phase' is the published model's, which does not take {listing(used)}. "
                "Give noise='shared' or noise='drift'."
            )
        if form.unit_times and form.shared_shocks:
            raise DataError(
                "shared_shocks: it does not go with unit_times=True. Keep one of the two; the fit "
                "warns if the units move together."
            )
        return form if used or form.drifts else None

    @property
    def _of_several_units(self) -> dict[str, bool]:
        names = ("pooled", "shared_shocks", "unit_times")
        return {f"{name}=True": bool(getattr(self, name)) for name in names}

    def for_units(self, count: int) -> "Form":
        """Several units share shocks, unless they have their own times or the user says not."""
        for option in (name for name, chosen in self._of_several_units.items() if chosen):
            if count == 1:
                raise DataError(
                    f"{option.partition('=')[0]}: it needs several units, and there is one. Name "
                    "their column with unit=, or leave the option out."
                )
        usual = count > 1 and not self.unit_times
        return self if self.shared_shocks is not None else replace(self, shared_shocks=usual)

    @property
    def outcome(self) -> Family:
        """The family, as a part of a model."""
        return FAMILIES[self.family]

    @property
    def noise(self) -> str:
        """The name that a series has for this noise."""
        return DriftNoise.name if self.drifts else AR1Noise.name

    @property
    def changes(self) -> tuple[str, ...]:
        """The variables that change at tau."""
        return CHANGES[: 1 + self.slope_change]
