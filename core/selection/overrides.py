"""The choices that a user takes out of the automatic mode's hands."""

from __future__ import annotations

import re
from dataclasses import dataclass

from ..choices import FAMILIES, FITTINGS, TRANSFORMS
from ..data.clock import Duration
from ..data.durations import parse_duration
from ..errors import ChronoKrigeError
from ..model.correlations import STRUCTURES, UNBOUNDED
from ..model.settings import Settings
from ..model.validity import check_bounds
from .candidates import NESTED, TWO_STAGE

_CYCLE_NAMES = {"daily": "1 day", "weekly": "1 week", "annual": "1 year", "yearly": "1 year"}


@dataclass(frozen=True)
class Overrides:
    """Whatever is None is chosen.

    ``power`` is the Box-Cox exponent, and ``shift`` is added to the values before a transform.
    ``cycles`` lists periods, and is empty for none. ``noise`` fits a measurement error, and
    ``calibrate`` scales the variance to the jack-knife errors. Unless ``allow_negative`` is set,
    data without a negative value get no negative estimate. ``zeros`` gives zero a chance of its
    own, as for rain. ``minimum`` and ``maximum`` are the least and greatest possible value.
    """

    transform: str | None = None
    power: float | None = None
    shift: float | None = None
    family: str | None = None
    space_structure: str | None = None
    time_structure: str | None = None
    anisotropy: bool | None = None
    cycles: tuple[Duration, ...] | None = None
    fitting: str | None = None
    noise: bool = True
    calibrate: bool = True
    allow_negative: bool = False
    settings: Settings = Settings()
    zeros: bool | None = None
    minimum: float | None = None
    maximum: float | None = None

    @property
    def shapes_the_model(self) -> bool:
        """Whether something was asked for that a model without structure would not honour."""
        named = (self.family, self.space_structure, self.time_structure, self.fitting)
        return any((*named, self.anisotropy, self.cycles, self.transform not in (None, "none")))

    @property
    def allows_nesting(self) -> bool:
        """Whether a nested model would honour all that was asked for."""
        bounded = self.space_structure not in UNBOUNDED
        free = self.time_structure is None and self.fitting != "least-squares"
        return self.family in (None, NESTED) and bounded and free

    def __post_init__(self) -> None:
        for key, names in (
            ("transform", TRANSFORMS),
            ("family", FAMILIES),
            ("space_structure", STRUCTURES),
            ("time_structure", STRUCTURES),
            ("fitting", FITTINGS),
        ):
            if getattr(self, key) not in (None, *names):
                raise ChronoKrigeError(
                    f"{key.upper()} is '{getattr(self, key)}'; use one of {', '.join(names)}."
                )
        check_bounds(self.minimum, self.maximum)
        if self.power is not None and self.transform != "box-cox":
            raise ChronoKrigeError(
                "BOX_COX_POWER belongs to the box-cox transform; set TRANSFORM to that, or leave "
                "the power empty."
            )
        if self.fitting in TWO_STAGE and self.family not in (
            None,
            NESTED,
            "product-sum",
            "product",
        ):
            raise ChronoKrigeError(
                f"{self.fitting} FITTING does not suit the {self.family} family; choose "
                "product-sum or product, or leave either empty."
            )
        if self.family == NESTED and not self.allows_nesting:
            raise ChronoKrigeError(
                "The nested FAMILY is fitted here by likelihood, with a sill and its own "
                "structures in time; leave TIME_STRUCTURE, SPACE_STRUCTURE and FITTING empty."
            )
        if self.fitting == "least-squares" and self.anisotropy:
            raise ChronoKrigeError(
                "ANISOTROPY is fitted by likelihood here; leave FITTING empty, or use fitmodel "
                "on a sample variogram with several directions."
            )


def parse_cycles(text: str | None) -> tuple[Duration, ...] | None:
    """Read ``none``, or periods such as ``1 day, 1 week``. Empty text leaves them automatic."""
    words = [word.strip() for word in re.split("[,;]", text or "")]
    words = [word for word in words if word]
    if not words:
        return None
    if [word.lower() for word in words] == ["none"]:
        return ()
    periods = (parse_duration(_CYCLE_NAMES.get(word.lower(), word), "CYCLES") for word in words)
    return tuple(dict.fromkeys(periods))
