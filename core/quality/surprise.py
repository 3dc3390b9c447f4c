"""How far each reading lies beyond what both its own series and its neighbours would allow."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..data.observations import Observations
from .neighbours import at_other_stations, in_space_and_time, quantile_among, quantile_within

SHORTEST_SERIES = 5  # readings; the median of fewer says little of a station's level
# The usual misfit is this quantile: it feels a storm at three neighbours in eight, and is not
# moved by faults at two of them, or in a fifth of a series.
_USUAL = 0.75
_FEWEST_SCORES = 10  # fewer show nothing of a tail
_RAMP = 5.0  # real events grow and fade by less than this factor from one reading to the next


@dataclass(frozen=True, eq=False)
class Surprise:
    """For each reading, in the units of the values except for ``score``.

    ``level`` is that of the station, and ``expected`` adds the neighbours' median departure from
    their own levels. Without a series, both are the median of the nearest readings. ``excess``
    is how far the value lies outside the two, with its sign. ``score`` is its size over the
    usual misfit: that of the station or of its neighbours at the time, plus that of all data.
    """

    level: np.ndarray
    expected: np.ndarray
    excess: np.ndarray
    score: np.ndarray


def in_long_series(observations: Observations) -> np.ndarray:
    """A mask of the readings whose station has enough others to judge them by."""
    long = np.bincount(observations.site)[observations.site] >= SHORTEST_SERIES
    return long & observations.design.has_series


def measure_surprise(
    observations: Observations, level: np.ndarray | None, expected: np.ndarray | None = None
) -> Surprise:
    """Compare each reading with the ``level`` of its own series and with the other stations.

    Without a level it is compared with the nearest readings, wherever they are from.
    ``expected`` can bring a better guess than the neighbours' median.
    """
    value, site = observations.value, observations.site
    by_series = level is not None
    if level is not None:
        neighbours = at_other_stations(observations)
        if expected is None:
            expected = level + np.nan_to_num(quantile_among(value - level, neighbours, 0.5))
    else:
        neighbours = in_space_and_time(observations)
        level = expected = quantile_among(value, neighbours, 0.5)
    excess = value - np.clip(value, np.minimum(level, expected), np.maximum(level, expected))
    misfit = np.abs(value - expected)
    usual = np.nan_to_num(quantile_among(misfit, neighbours, _USUAL, lower=True))
    if by_series:
        usual = np.maximum(usual, quantile_within(misfit, site, _USUAL))
    usual += np.quantile(misfit[misfit > 0], _USUAL) if (misfit > 0).any() else 1.0
    return Surprise(level, expected, excess, np.abs(excess) / usual)


def tail_limit(score: np.ndarray, datasets: float) -> float:
    """The score that sound readings pass in one of so many data sets of this size and kind.

    The tail is continued from the 90th and 99th percentiles as a Pareto tail, which is heavier
    than most real ones. Scores that are absurd beside the median and the 90th percentile are
    set aside first, so that errors in up to a twentieth of the rows do not excuse each other.
    """
    score = score[score > 0]
    if len(score) < _FEWEST_SCORES:
        return math.inf
    median, high = np.quantile(score, [0.5, 0.9])
    score = score[score <= high * (high / median) ** 3]
    high, highest = np.quantile(score, [0.9, 0.99])
    # Percentiles of few scores are rough, and far out real tails are lighter than Pareto's.
    decades = math.log10(np.clip(len(score), 1_000, 10_000) * datasets / 100)
    return float(highest * (highest / high) ** decades)


def without_ramps(observations: Observations, excess: np.ndarray, odd: np.ndarray) -> np.ndarray:
    """The mask ``odd``, less the readings that sound ones of their series lead up to."""
    earlier, later = observations.repeats.T
    sound, other = np.append(earlier, later), np.append(later, earlier)
    leads = odd[other] & (excess[sound] * np.sign(excess[other]) * _RAMP >= np.abs(excess[other]))
    sound, other, odd = sound[leads], other[leads], odd.copy()
    while len(cleared := other[odd[other] & ~odd[sound]]):
        odd[cleared] = False
    return odd
