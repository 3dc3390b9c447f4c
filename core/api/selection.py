"""The automatic choice of a model."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from ..errors import ChronoKrigeError
from ..jobs import models
from ..model.model import Model
from ..selection.overrides import Overrides, parse_cycles
from .arguments import Neighbourhood, ReadingWithCovariates
from .conversion import File, as_text, logged, write_report
from .signatures import Arguments, public


@dataclass(frozen=True)
class Choices(Arguments):
    """What is taken out of the automatic choice. Whatever is None is chosen.

    Args:
        report: The path of an HTML report on the choice.
        transform: The scale to krige on: "none", "square-root", "log" or "box-cox". None, here
            and in the next eight, is chosen from the data.
        box_cox_power: The exponent of the Box-Cox transform, from 0 to 2.
        shift: What is added before the transform, in the units of the values.
        family: How space and time combine, such as "product-sum" or "metric".
        space_structure: The structure in space, such as "exponential".
        time_structure: The structure in time.
        anisotropy: "none" or "geometric".
        cycles: The periods of cycles that all stations share, such as ["1 day"], or "none".
        fitting: "likelihood", "space-first", "jack-knife" or "least-squares".
        fit_noise: Fit a measurement error beside the nuggets.
        calibrate: Scale the variance to match the errors at left-out stations, and let it follow
            calm and rough times. Only with a transform does that move the estimates.
        allow_negative: Allow negative estimates where no value is negative.
        outliers: "exclude" or "keep" gross errors, such as a wrong unit. The model records it.
        zeros: "intermittent" gives zero a chance of its own, as for rain, and "ordinary" does not.
            None is whichever estimates best.
        minimum: The least possible value. None finds one where readings pile up against it.
        maximum: The greatest possible value, such as 100 for humidity. None is as for the minimum.
    """

    transform: str | None = None
    box_cox_power: float | None = None
    shift: float | None = None
    family: str | None = None
    space_structure: str | None = None
    time_structure: str | None = None
    anisotropy: str | None = None
    cycles: Any = None
    fitting: str | None = None
    fit_noise: bool = True
    calibrate: bool = True
    allow_negative: bool = False
    outliers: str = "exclude"
    zeros: str | None = None
    minimum: float | None = None
    maximum: float | None = None

    def overrides(self, neighbourhood: Neighbourhood) -> Overrides:
        if self.anisotropy not in (None, "none", "geometric"):
            raise ChronoKrigeError(f"ANISOTROPY is '{self.anisotropy}'; use none or geometric.")
        if self.zeros not in (None, "intermittent", "ordinary"):
            raise ChronoKrigeError(f"ZEROS is '{self.zeros}'; use intermittent or ordinary.")
        return Overrides(
            transform=self.transform,
            power=self.box_cox_power,
            shift=self.shift,
            family=self.family,
            space_structure=self.space_structure,
            time_structure=self.time_structure,
            anisotropy=None if self.anisotropy is None else self.anisotropy == "geometric",
            cycles=None if self.cycles is None else parse_cycles(as_text(self.cycles) or "none"),
            fitting=self.fitting,
            noise=self.fit_noise,
            calibrate=self.calibrate,
            allow_negative=self.allow_negative,
            settings=neighbourhood.settings(),
            zeros=None if self.zeros is None else self.zeros == "intermittent",
            minimum=self.minimum,
            maximum=self.maximum,
        )


@public
def select_model(
    points: Any,
    value: str,
    time: str,
    *,
    reading: ReadingWithCovariates,
    report: File | None = None,
    choices: Choices,
    neighbourhood: Neighbourhood,
) -> Model:
    """Choose the model that best estimates held-out readings: the algorithm selectmodel.

    Args:
        report: The path of an HTML report on the choice.

    Returns:
        The model. Its scores are in ``model.fit["jack_knife"]``.
    """
    feedback, overrides = logged(), choices.overrides(neighbourhood)
    observations = reading.inputs(points, value, time, feedback).observations
    selection = models.select_model(observations, overrides, feedback, choices.outliers)
    write_report(report, "selection", selection, feedback.notes)
    return selection.model
