"""Completes a recipe from the data, and refuses one that the data cannot bear."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..data.clock import Duration
from ..data.observations import Observations
from ..errors import ChronoKrigeError
from ..runtime.feedback import Feedback
from .recipe import WHOLE, Recipe

RUN_IN_PERIODS = 2.5  # De Cesare et al. (2002) ask for 60 values with a period of 24
ENOUGH_CYCLES = 7  # in a segment, for the mean of each phase to be more than noise
HARMONICS = 2  # the fewest that give a cycle two peaks, or a lopsided one
SERIES_LENGTH = 10  # mean readings per site from which stations can have their own harmonics
LONGEST_GUESS = 400  # steps; takes in a year of daily values
YEAR = Duration(1, "year")

_USED = {
    "moving-average": ("PERIOD", "SEGMENT", "MAX_GAP", "MIN_RUN"),
    "harmonics": ("PERIOD", "SEGMENT", "HARMONICS", "SHARED_CYCLE"),
    "surface": ("DEGREE", "TIME_DEGREE"),
    "median-polish": (),
}


def complete_recipe(observations: Observations, recipe: Recipe, feedback: Feedback) -> Recipe:
    """The recipe with every choice of its method made, and the other choices cleared."""
    method = recipe.method or _method(observations, recipe)
    unused = [key for key in _given(recipe) if key not in _USED[method]]
    if unused:
        feedback.warn(f"The {method} method does not use {' or '.join(unused)}.")
    if method == "moving-average":
        return _moving_average(observations, recipe)
    if method == "harmonics":
        return _harmonics(observations, recipe, feedback)
    if method == "surface":
        degree = 1 if recipe.degree is None else recipe.degree
        return Recipe(method, degree=degree, time_degree=recipe.time_degree or 0)
    if not observations.design.shares_times:
        raise ChronoKrigeError(
            "Median polish needs fixed stations that are read at shared times; "
            "choose the surface or harmonics method for these data."
        )
    return Recipe(method)


def steps_in(observations: Observations, period: Duration) -> int | None:
    """The time steps in a period, if the series is regular and they are a whole number."""
    if observations.step is None:
        return None
    steps = observations.clock.length(period) / observations.step
    return round(steps) if abs(steps - round(steps)) < 1e-6 * steps else None


def _given(recipe: Recipe) -> list[str]:
    given = {
        "PERIOD": bool(recipe.periods),
        "SEGMENT": recipe.segment is not None or bool(recipe.boundaries),
        "MAX_GAP": recipe.max_gap != Recipe.max_gap,
        "MIN_RUN": recipe.min_run is not None,
        "HARMONICS": bool(recipe.harmonics),
        "SHARED_CYCLE": recipe.shared,
        "DEGREE": recipe.degree is not None,
        "TIME_DEGREE": recipe.time_degree is not None,
    }
    return [key for key, is_given in given.items() if is_given]


def _method(observations: Observations, recipe: Recipe) -> str:
    """The method that the given choices point to, else the one that suits the sampling."""
    given = _given(recipe)
    if "HARMONICS" in given or "SHARED_CYCLE" in given or len(recipe.periods) > 1:
        return "harmonics"
    if not recipe.periods and ("DEGREE" in given or "TIME_DEGREE" in given):
        return "surface"
    period = recipe.periods[0] if recipe.periods else _usual_period(observations)
    if period is None:
        return "moving-average" if set(given) - {"MAX_GAP"} else "surface"
    steps = steps_in(observations, period)
    if steps is None or not observations.design.shares_times:
        return "harmonics"
    enough = len(observations.times) >= RUN_IN_PERIODS * steps
    return "moving-average" if enough or "MIN_RUN" in given else "harmonics"


def _usual_period(observations: Observations, whole_steps: bool = False) -> Duration | None:
    """The day, year or week, whichever the times resolve first; for plain numbers, a guess."""
    clock, times = observations.clock, observations.times
    if len(times) < 3:
        return None
    if clock.unit is None:
        return _strongest_period(observations)
    spacing = observations.step or float(np.median(np.diff(times)))
    for period, repeats in ((Duration(1, "day"), 2), (YEAR, 2), (Duration(1, "week"), 3)):
        length = clock.length(period)
        resolved = length > 2.5 * spacing and np.ptp(times) + spacing > 0.99 * repeats * length
        if resolved and (not whole_steps or steps_in(observations, period)):
            return period
    return None


def _strongest_period(observations: Observations) -> Duration | None:
    """The number of steps after which the network's mean series repeats, if it clearly does.

    The series is freed of its lag-one correlation and folded at each trial period. The Bayesian
    information criterion then prefers a cycle to its multiples, and no cycle to a chance one.
    """
    step, times = observations.step, observations.times
    if step is None or len(times) < 12:
        return None
    means = np.bincount(observations.time_index, observations.value)
    means /= np.bincount(observations.time_index)
    means -= means.mean()
    if not means.any():
        return None
    series = means[1:] - means[:-1] * (means[1:] @ means[:-1]) / (means @ means)
    place, count = np.round((times[1:] - times[0]) / step).astype(np.int64), len(series)

    def criterion(steps: int) -> float:
        phase = place % steps
        cycle = np.bincount(phase, series) / np.maximum(np.bincount(phase), 1)
        left = max(np.mean((series - cycle[phase]) ** 2), 1e-12 * np.mean(means**2))
        return count * math.log(left) + steps * math.log(count)

    best = min(range(2, min(count // 3, LONGEST_GUESS) + 1), key=criterion)
    return Duration(best * step) if criterion(best) < criterion(1) - 10 else None


def _periods(observations: Observations, recipe: Recipe, method: str) -> tuple[Duration, ...]:
    clock = observations.clock
    if not recipe.periods:
        usual = _usual_period(observations, whole_steps=method == "moving-average")
        if usual is None:
            raise ChronoKrigeError(
                f"These times suggest no cycle for the {method} method; give its length as PERIOD."
            )
        return (usual,)
    if clock.dated and observations.step not in (None, 1) and not recipe.periods[0].unit:
        raise ChronoKrigeError(
            f"PERIOD {recipe.periods[0]} could count {clock.unit}s or steps of "
            f"{clock.duration(observations.step or 1)}; write it with its unit, such as '1 day'."
        )
    return tuple(Duration(period.amount, period.unit or clock.unit) for period in recipe.periods)


def _moving_average(observations: Observations, recipe: Recipe) -> Recipe:
    step, clock = observations.step, observations.clock
    if step is None or not observations.design.shares_times:
        raise ChronoKrigeError(
            "The moving average needs fixed stations that are read at regular times; "
            "choose the harmonics or surface method for these data."
        )
    period, *others = _periods(observations, recipe, "moving-average")
    if others:
        raise ChronoKrigeError(
            "The moving average takes one PERIOD; choose the harmonics method for several."
        )
    steps = steps_in(observations, period)
    if steps is None or steps < 2:
        raise ChronoKrigeError(
            f"PERIOD {period} is {clock.length(period) / step:.6g} time steps of "
            f"{clock.duration(step)}, but the moving average needs a whole number, 2 or more; "
            "change PERIOD or choose the harmonics method."
        )
    min_run = math.ceil(RUN_IN_PERIODS * steps) if recipe.min_run is None else recipe.min_run
    if min_run < 2 * (steps // 2) + steps:
        raise ChronoKrigeError(
            f"A run of {min_run} values is too short to show all of a cycle of {steps}; "
            f"raise MIN_RUN to {2 * (steps // 2) + steps} or more."
        )
    # A cycle that nobody asked for gets monthly segments only where a month repeats it often.
    needed = min_run if recipe.periods else max(min_run, ENOUGH_CYCLES * steps)
    monthly = clock.dated and clock.length(Duration(28, "day")) >= needed * step
    segment = _segment(observations, recipe, Duration(1, "month") if monthly else WHOLE)
    if segment is not None and clock.length(segment) < min_run * step:
        raise ChronoKrigeError(
            f"A SEGMENT of {segment} cannot hold a run of {min_run} values; "
            "lengthen SEGMENT or lower MIN_RUN."
        )
    return Recipe("moving-average", (period,), segment, recipe.boundaries, recipe.max_gap, min_run)


def _harmonics(observations: Observations, recipe: Recipe, feedback: Feedback) -> Recipe:
    clock, times = observations.clock, observations.times
    periods = _periods(observations, recipe, "harmonics")
    counts = recipe.harmonics or (HARMONICS,)
    longest = max(periods, key=clock.length)
    shared = recipe.shared or len(observations) < SERIES_LENGTH * observations.site_count
    if shared and not recipe.shared:
        feedback.info("The sites have too few readings for cycles of their own, so they share one.")
    if shared and "SEGMENT" in _given(recipe):
        feedback.warn(
            "A cycle that all stations share is fitted to all times; SEGMENT is not used."
        )
    segment = None if shared else _segment(observations, recipe, WHOLE)
    covered = min(np.ptp(times) + (observations.step or 0), clock.length(segment or WHOLE))
    if covered < 0.75 * clock.length(longest):
        raise ChronoKrigeError(
            f"{clock.duration(round(covered, 2))} of data cannot show a cycle of {longest}; "
            "shorten PERIOD, or lengthen the series or SEGMENT."
        )
    counts = counts * len(periods) if len(counts) == 1 else counts
    counts = tuple(_visible(observations, *cycle, feedback) for cycle in zip(periods, counts))
    completed = Recipe("harmonics", periods, segment, harmonics=counts, shared=shared)
    return completed if shared else replace(completed, boundaries=recipe.boundaries)


def _visible(observations: Observations, period: Duration, count: int, feedback: Feedback) -> int:
    """The harmonics, up to ``count``, that last longer than two time steps."""
    if observations.step is None:
        return count
    most = math.ceil(observations.clock.length(period) / observations.step / 2 - 1e-6) - 1
    step = observations.clock.duration(observations.step)
    if most < 1:
        raise ChronoKrigeError(
            f"Readings {step} apart cannot show a cycle of {period}; lengthen PERIOD."
        )
    if most < count:
        feedback.info(f"Readings {step} apart show only {most} harmonics of {period}.")
    return min(count, most)


def _segment(observations: Observations, recipe: Recipe, default: Duration) -> Duration | None:
    if recipe.boundaries:
        return None
    if recipe.segment is None or recipe.segment == WHOLE:
        return recipe.segment or default
    return Duration(recipe.segment.amount, recipe.segment.unit or observations.clock.unit)
