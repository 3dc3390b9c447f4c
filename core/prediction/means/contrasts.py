"""A change as a weighted sum over time: one period's mean less another's, or a slope."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...data.clock import SAME_TIME, Clock, Duration
from ...errors import ChronoKrigeError
from ...runtime.feedback import Feedback
from ...runtime.limits import MAX_BANDS, require_within
from ..predictor import Predictor
from .sizes import SCATTERED_TIMES
from .steps import STEP_POINTS, evenly

Span = tuple[float, float]  # a time on the clock's axis, and the first one after the span
_LEAK = 0.3  # of a season's amplitude; a slope over six whole years takes in about this much


@dataclass(frozen=True, eq=False)
class Contrast:
    """Σ weight × value, over the times ``start`` + ``offsets``. The weights sum to zero."""

    start: float
    offsets: np.ndarray
    weights: np.ndarray

    def leak(self, period: float) -> float:
        """How much of the amplitude of a cycle could pass for change, at its worst phase."""
        return float(abs(self.weights @ np.exp(2j * np.pi * self.offsets / period)))


def difference(predictor: Predictor, before: Span, after: Span) -> Contrast:
    """The mean of one span less that of an earlier one."""
    earlier, later = (_times(predictor, span, STEP_POINTS) for span in (before, after))
    times = np.append(earlier, later)
    weights = np.repeat([-1 / len(earlier), 1 / len(later)], [len(earlier), len(later)])
    if _is_regular(predictor) and not (
        predictor.plan.whole_series and len(times) <= SCATTERED_TIMES
    ):
        # Long sums need evenly spaced times, so those between the spans count with no weight.
        times = _times(predictor, (before[0], after[1]), 0)
        weights = np.insert(weights, len(earlier), np.zeros(len(times) - len(weights)))
    return Contrast(float(times[0]), times - times[0], weights)


def slope(predictor: Predictor, span: Span, per: float) -> Contrast:
    """The slope of the least-squares line through a span, over a length ``per`` of time."""
    times = _times(predictor, span, SCATTERED_TIMES)
    if len(times) < 2:
        raise ChronoKrigeError("A slope needs two times or more; move START and END apart.")
    centred = times - times.mean()
    return Contrast(float(times[0]), times - times[0], per * centred / (centred @ centred))


def warn_of_seasons(contrast: Contrast, clock: Clock, scale: float, feedback: Feedback) -> None:
    """``scale`` turns the contrast into a change over its whole period."""
    if clock.dated and scale * contrast.leak(clock.length(Duration(1, "year"))) > _LEAK:
        feedback.warn(
            "The seasons do not cancel in this change, so the usual difference between them may "
            "pass for a trend. To avoid that, compare whole years, or the same months of two years."
        )


def _is_regular(predictor: Predictor) -> bool:
    observations = predictor.observations
    is_series = observations.design.shares_times or predictor.plan.whole_series
    return bool(observations.step) and is_series


def _times(predictor: Predictor, span: Span, count: int) -> np.ndarray:
    """The steps of a regular series within a span, or else so many even times."""
    observations, (start, end) = predictor.observations, span
    if not _is_regular(predictor):
        return start + (evenly(end - start, count) if end - start > 4 * SAME_TIME else np.zeros(1))
    origin, step = observations.times[0], observations.step or 1.0
    first, last = np.ceil((np.array(span) - origin - SAME_TIME) / step)
    require_within(last - first, MAX_BANDS, "The change", "time steps", "choose shorter periods")
    if last <= first:
        label = observations.clock.label(observations.clock.to_instants(start))
        raise ChronoKrigeError(
            f"The period from {label} lies between two steps of the readings; make it longer."
        )
    return np.asarray(origin + step * np.arange(first, last))
