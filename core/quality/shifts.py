"""Level shifts: stretches in which a station leaves its usual place among its neighbours."""

from __future__ import annotations

import numpy as np
from scipy.ndimage import median_filter

from ..runtime.feedback import Feedback

_SHORTEST = 10  # readings between two breaks
_PEAKS = 4  # candidate breaks for each width of window
# Seasons and weather move a sound station against its neighbours by up to about this many
# standard deviations: of its own departures, or of a usual station's if that is more.
_LEAST_SIZE = 1.6
_LEAST_Z = 8.0  # high, since many breaks are tried and the departures have long memory
_ABRUPT = 0.6  # the share of a shift that must happen right at its break; a drift has less


def find_shifts(departure: np.ndarray, site: np.ndarray, feedback: Feedback) -> np.ndarray:
    """The size of the shift at each reading, or zero.

    ``departure`` is each reading less what its neighbours suggest, in order of time, and NaN
    where it is not to be judged.
    """
    shifts, rows = np.zeros(len(site)), np.flatnonzero(np.isfinite(departure))
    rows = rows[np.argsort(site[rows], kind="stable")]
    stations = np.split(rows, np.flatnonzero(np.diff(site[rows])) + 1)
    stations = [rows for rows in stations if len(rows) >= 3 * _SHORTEST]
    if not stations:
        return shifts
    series, noises = zip(*(_without_spikes(departure[rows]) for rows in stations))
    spread = float(np.median([abs(np.median(one)) for one in series])) / 0.674
    noise = float(np.median(noises))
    for rows, one in zip(stations, series):
        feedback.check()
        if np.ptp(one) > 0:
            shifts[rows] = _shifts_of(one, noise, spread)
    return shifts


def _without_spikes(departure: np.ndarray) -> tuple[np.ndarray, float]:
    """A series held to within 3.5 standard deviations of its running median, and one of those."""
    smooth = median_filter(departure, 2 * _SHORTEST + 1, mode="mirror")
    noise = float(np.quantile(np.abs(departure - smooth), 0.75)) / 1.15
    return np.clip(departure, smooth - 3.5 * noise, smooth + 3.5 * noise), noise


def _shifts_of(series: np.ndarray, noise: float, spread: float) -> np.ndarray:
    """The shifts of one station, where a usual one has that ``noise`` and an offset of ``spread``.

    The level that is taken as sound is the one that lasts longest. Between two that last about
    as long, it is the one that the series returns to, or the one nearer to the neighbours.
    """
    edges, least = _breaks(series, noise)
    lengths = np.diff(edges)
    levels = np.add.reduceat(series, edges[:-1]) / lengths
    alike = np.abs(levels - levels[:, None]) < least
    apart = np.abs(levels) / max(spread, least / _LEAST_SIZE)
    support = (alike @ lengths + lengths) / (1 + apart)
    sound = np.argmax(support * np.where(alike[0] & alike[-1], 2, 1))
    return np.repeat(np.where(alike[sound], 0, levels - levels[sound]), lengths)


def _breaks(series: np.ndarray, noise: float) -> tuple[np.ndarray, float]:
    """The edges of the level stretches, with both ends, and the least size of a shift.

    Candidates come from moving sums. The weakest goes until each is large, sure and abrupt.
    """
    sums = np.append(0, np.cumsum(series))
    edges = _candidates(sums)
    while True:
        lengths = np.diff(edges)
        levels = np.diff(sums[edges]) / lengths
        rest = series - np.repeat(levels, lengths)
        variance = max(float(rest.var()), 1e-18 * float(np.ptp(series)) ** 2)
        least = _LEAST_SIZE * max(variance**0.5, noise)
        memory = np.clip(np.mean(rest[1:] * rest[:-1]) / variance, 0, 0.99)
        long_run = variance * (1 + memory) / (1 - memory)  # of a mean, times its length
        size, jump = np.diff(levels), _moving_sum(sums, edges[1:-1], _SHORTEST)
        z = np.abs(size) / np.sqrt(long_run * (1 / lengths[1:] + 1 / lengths[:-1]))
        fails = (np.abs(size) < least) | (z < _LEAST_Z) | (jump * size < _ABRUPT * size**2)
        if not fails.any():
            return edges, least
        weakest = 1 + int(np.argmin(np.where(fails, z, np.inf)))
        edges = np.delete(edges, weakest)
        for index in range(max(weakest - 1, 1), min(weakest + 1, len(edges) - 1)):
            edges[index] = _best_break(sums, edges[index - 1], edges[index + 1])


def _candidates(sums: np.ndarray) -> np.ndarray:
    count, width = len(sums) - 1, _SHORTEST
    edges = [0, count]
    while 2 * width <= count:
        places = np.arange(width, count - width + 1)
        height = np.abs(_moving_sum(sums, places, width))
        for _ in range(_PEAKS):
            peak = places[np.argmax(height)]
            height[np.abs(places - peak) < width] = -1
            if np.abs(np.subtract(edges, peak)).min() >= _SHORTEST:
                edges.append(peak)
        width *= 3
    return np.sort(edges)


def _moving_sum(sums: np.ndarray, places: np.ndarray, width: int) -> np.ndarray:
    """The mean of the readings after each place, less that of as many before it."""
    return (sums[places + width] - 2 * sums[places] + sums[places - width]) / width


def _best_break(sums: np.ndarray, start: int, end: int) -> int:
    """Where one break between two edges leaves the least sum of squares."""
    places = np.arange(start + _SHORTEST, end - _SHORTEST + 1)
    before, after = sums[places] - sums[start], sums[end] - sums[places]
    return int(places[np.argmax(before**2 / (places - start) + after**2 / (end - places))])
