"""The times of a stack's bands."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ..data.clock import MONTHS, SAME_TIME, SECONDS, Clock, Duration
from ..data.design import DRIVES
from ..data.durations import parse_duration
from ..data.observations import Observations
from ..data.tracks import drive_times
from ..errors import ChronoKrigeError
from ..reading.times.instants import parse_instant
from ..runtime.feedback import Feedback
from ..runtime.limits import MAX_BANDS, require_within
from .rounding import round_size

_SCATTERED_BANDS = 100  # by default where the data share no times: an animation to sit through
_MONDAY = 4 * SECONDS["day"]  # the first one of 1970
_ROUND_STEPS = tuple(
    Duration(amount, unit)
    for unit, amounts in {
        "second": (1, 2, 5, 10, 15, 30),
        "minute": (1, 2, 5, 10, 15, 30),
        "hour": (1, 2, 3, 6, 12),
        "day": (1, 2),
        "week": (1, 2),
        "month": (1, 3, 6),
        "year": (1, 2, 5, 10, 20, 50, 100),
    }.items()
    for amount in amounts
)


@dataclass(frozen=True, eq=False)
class Period:
    """Band i is estimated at ``starts[i]`` and stands until just before ``ends[i]``.

    Both are instants of the clock, ascending. ``step`` is None where the bands are uneven.
    """

    clock: Clock
    starts: np.ndarray
    ends: np.ndarray
    step: Duration | None = None

    def __len__(self) -> int:
        return len(self.starts)

    def __str__(self) -> str:
        first, last = self.clock.label(self.starts[0]), self.clock.label(self.starts[-1])
        if len(self) == 1:
            return f"one time, {first}"
        spacing = "unevenly spaced" if self.step is None else f"in steps of {self.step}"
        return f"{len(self):,} times from {first} to {last}, {spacing}"

    @property
    def times(self) -> np.ndarray:
        """The starts on the clock's axis."""
        return self.clock.to_axis(self.starts)

    @property
    def plays(self) -> bool:
        """Whether there is something to animate by date. A single map is shown at all times."""
        return self.clock.dated and len(self) > 1

    def labels(self) -> list[tuple[str, str]]:
        """Each band's start and end as text."""
        label = self.clock.label
        return [(label(start), label(end)) for start, end in zip(self.starts, self.ends)]

    def bands_at(self, instants: np.ndarray) -> np.ndarray:
        """The band, from 0, that holds each instant, or -1."""
        nudged = np.asarray(instants) + 1e-6 * np.min(self.ends - self.starts)
        band = np.searchsorted(self.starts, nudged, side="right") - 1
        return np.where(nudged < self.ends[band], band, -1)


def plan_period(
    observations: Observations | None,
    start: str | float | None = None,
    end: str | float | None = None,
    step: str | Duration | None = None,
    feedback: Feedback | None = None,
) -> Period:
    """The times to estimate, with START and END both included.

    What is left out follows the data: every step of a regular series, every date of a set of
    surveys, every drive of a mobile survey, or a round step where the readings share no times.
    Without observations, START decides whether time is dated or numeric.
    """
    feedback = feedback or Feedback()
    step = read_step(step)
    clock = _clock_without_data(start, step) if observations is None else observations.clock
    first = parse_instant(start, clock, "START") if isinstance(start, str) else start
    last = parse_instant(end, clock, "END") if isinstance(end, str) else end
    if first is not None and last is not None and last < first:
        raise ChronoKrigeError(
            f"END ({clock.label(last)}) is before START ({clock.label(first)}); swap them."
        )
    if observations is None:
        last = clock.origin if last is None else last
        period = even_period(clock, clock.origin, last, step or clock.duration(1))
    else:
        period = _follow_data(observations, first, last, step, feedback)
        _warn_outside(period, observations, feedback)
    feedback.info(f"Estimating {period}.")
    return period


def even_period(clock: Clock, first: float, last: float, step: Duration) -> Period:
    """Every step from ``first`` up to and including ``last``."""
    if clock.dated and step.unit is None:
        step = clock.duration(step.amount)
    ruler = Clock(step.unit if clock.dated else clock.unit, first, clock.dated)
    steps = float(ruler.to_axis(last)) / ruler.length(step)
    remedy = "give a longer STEP, or a START and END that are closer"
    require_within(np.floor(steps) + 1, MAX_BANDS, "The result", "time steps", remedy)
    edges = clock.advance(first, step, np.arange(math.floor(steps + 1e-6) + 2))
    if np.diff(edges).min() <= 0:
        raise ChronoKrigeError(
            f"STEP ({step}) is too short to tell times apart; give a longer one."
        )
    return Period(clock, edges[:-1], edges[1:], step)


def covering_period(clock: Clock, first: float, last: float) -> Period:
    """Round steps that hold two instants and the time between."""
    step = _round_step(clock, first, last)
    return even_period(clock, step_start(clock, first, step), last, step)


def uneven_period(clock: Clock, starts: np.ndarray) -> Period:
    """Bands that each stand until the next, and the last for as long as is usual."""
    times = clock.to_axis(starts)
    usual = np.median(np.diff(times)) if len(times) > 1 else 1.0
    return Period(clock, starts, np.append(starts[1:], clock.to_instants(times[-1] + usual)))


def snapshots(period: Period, observations: Observations, has_given_step: bool) -> Period:
    """Bands that are estimated at their start, cut to the data's own step if they are far longer.

    The map of 1 January then lasts for that day, and not until the next band a year later.
    The default bands of drives and of irregular times are left whole.
    """
    clock, step, times = period.clock, observations.step, observations.times
    if not has_given_step and (observations.design.kind == DRIVES or not step):
        return period
    if step is None and len(times) > 1:
        usual = observations.revisit_interval or float(np.median(np.diff(times)))
        shortest = 0 if observations.design.has_surveys else np.ptp(times) / _SCATTERED_BANDS
        step = max(usual, shortest)
    # Months differ in length, so only a step of clearly more than one reading counts as longer.
    if not step or np.min(clock.to_axis(period.ends) - period.times) < 1.5 * step:
        return period
    return replace(period, ends=clock.to_instants(period.times + step))


def observed_periods(observations: Observations) -> list[Period]:
    """The observed times, and for a regular series with gaps also all of its steps."""
    clock, times, step = observations.clock, observations.times, observations.step
    starts = clock.to_instants(times)
    if step is None:
        return [uneven_period(clock, starts)]
    every = times[0] + step * np.arange(round(np.ptp(times) / step) + 1)
    whole = _in_whole_units(clock, step)
    return [
        Period(clock, clock.to_instants(every), clock.to_instants(every + step), whole),
        Period(clock, starts, clock.to_instants(times + step)),
    ]


def step_start(clock: Clock, instant: float, step: Duration) -> float:
    """The start of the calendar step that holds an instant.

    Quarters count from January, weeks from Monday, hours from midnight. A step that does not
    divide the next larger unit, such as 5 days, starts with the instant's own day or month.
    """
    if not clock.dated:
        return math.floor(instant / clock.length(step) + 1e-9) * clock.length(step)
    unit = step.unit or clock.unit or "second"
    if unit in MONTHS:
        months = step.amount * MONTHS[unit]
        size = months if 12 % months == 0 else MONTHS[unit]
        calendar = Clock("month")
        return float(calendar.to_instants(np.floor(calendar.to_axis(instant) / size) * size))
    seconds = step.amount * SECONDS[unit]
    size = seconds if SECONDS["day"] % seconds == 0 else SECONDS[unit]
    return math.floor((instant - _MONDAY) / size) * size + _MONDAY


def read_step(step: str | Duration | None) -> Duration | None:
    """STEP, as text or as a duration, checked."""
    duration = parse_duration(step, "STEP") if isinstance(step, str) else step
    if duration is not None and not 0 < duration.amount < math.inf:
        raise ChronoKrigeError("STEP must be a length of time above zero, such as 1 day.")
    return duration


def _clock_without_data(start: str | float | None, step: Duration | None) -> Clock:
    if start is None:
        raise ChronoKrigeError("Without observations there are no times to follow; give START.")
    unit = None if step is None else step.unit
    try:
        return Clock(unit, float(start), dated=False)
    except ValueError:
        unit = unit or "day"
        return Clock(unit, parse_instant(str(start), Clock(unit), "START"))


def _follow_data(
    observations: Observations,
    first: float | None,
    last: float | None,
    step: Duration | None,
    feedback: Feedback,
) -> Period:
    clock = observations.clock
    seen = clock.to_instants(observations.times)
    shared = _maps_own_times(observations)
    low = first if first is not None else min(seen[0], math.inf if last is None else last)
    high = last if last is not None else max(seen[-1], low)
    if step is None and observations.design.kind == DRIVES:
        drives = drive_times(observations)[0]
        return _surveys(clock, clock.to_instants(drives), low, high)
    if step is None and shared and observations.step is None:
        return _surveys(clock, seen, low, high)
    if step is None and shared and observations.step is not None:
        step = _in_whole_units(clock, observations.step)
    usual = observations.step or np.ptp(observations.times) / max(len(seen) - 1, 1)
    if step is None:
        step = _round_step(clock, low, high, usual)
        feedback.info(f"The readings share no regular times, so STEP is {step}; it can be set.")
    if first is None and low == seen[0] and not shared:
        low = step_start(clock, low, step)
    return even_period(clock, low, high, step)


def _maps_own_times(observations: Observations) -> bool:
    """Whether the data's own times are worth a map each. The dates of a round of visits are not."""
    times, design = len(observations.times), observations.design
    if design.kind == DRIVES or not design.has_surveys:
        return False
    if observations.step is not None or not design.has_series:
        return True
    most_are_read = len(observations) >= 0.5 * observations.site_count * times
    return most_are_read or (design.shares_times and times <= _SCATTERED_BANDS)


def _surveys(clock: Clock, seen: np.ndarray, low: float, high: float) -> Period:
    starts = seen[(seen >= low) & (seen <= high)]
    remedy = "give a STEP, or a START and END that are closer"
    require_within(len(starts), MAX_BANDS, "The result", "time steps", remedy)
    return uneven_period(clock, starts if len(starts) else np.unique([low, high]))


def _in_whole_units(clock: Clock, length: float) -> Duration:
    """A step as people say it, and without the rounding of a fraction such as 1/6 hour."""
    if clock.dated and clock.unit is not None and clock.unit not in MONTHS:
        for unit in ("day", "hour", "minute", "second"):
            amount = length * SECONDS[clock.unit] / SECONDS[unit]
            if math.isclose(amount, round(amount), rel_tol=1e-6):
                return Duration(round(amount), unit)
    return clock.duration(length)


def _round_step(clock: Clock, low: float, high: float, shortest: float = 0.0) -> Duration:
    """A round step that gives at most about a hundred bands."""
    span = float(clock.to_axis(high) - clock.to_axis(low))
    length = max(span / _SCATTERED_BANDS, shortest) or 1.0
    if not clock.dated:
        return clock.duration(round_size(length))
    longer = (step for step in _ROUND_STEPS if clock.length(step) >= length - SAME_TIME)
    return next(longer, _ROUND_STEPS[-1])


def _warn_outside(period: Period, observations: Observations, feedback: Feedback) -> None:
    clock = observations.clock
    first, last = clock.to_instants(observations.times[[0, -1]])
    if period.starts[0] > last or period.ends[-1] <= first:
        feedback.warn(
            f"All the times asked for lie outside the observed period, {clock.label(first)} to "
            f"{clock.label(last)}; unless this is a forecast, check START and END."
        )
