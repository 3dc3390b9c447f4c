"""Looks for daily, weekly and annual cycles that all stations share."""

from __future__ import annotations

import numpy as np

from ..data.clock import Duration
from ..data.observations import Observations
from ..errors import ChronoKrigeError
from ..model.recipe import Cycle

_PERIODS = (Duration(1, "day"), Duration(1, "week"), Duration(1, "year"))
_MOST_HARMONICS = 4
_FEWEST_REPEATS = 2
_NEIGHBOURS = 8  # frequencies to either side that give the background
_CONTRAST = 8.0  # noise passes this multiple of its background a few times in a thousand
_MOST_TIMES = 20_000


def detect_cycles(observations: Observations) -> tuple[Cycle, ...]:
    """The cycles that stand out in the periodogram of the network's mean.

    A harmonic is set against the frequencies beside it, not against white noise, because weather
    alone puts more power in slow changes than in fast ones.
    """
    if observations.clock.unit is None:
        return ()
    times, series = _network_mean(observations)
    found = []
    for period in _PERIODS:
        length = observations.clock.length(period)
        harmonics = [
            harmonic
            for harmonic in range(1, _most_harmonics(observations, period) + 1)
            if np.ptp(times) >= 0.95 * _FEWEST_REPEATS * length
            and _stands_out(times, series, harmonic / length)
        ]
        if harmonics:
            found.append(Cycle(period, max(harmonics)))
    return tuple(found)


def given_cycles(observations: Observations, periods: tuple[Duration, ...]) -> tuple[Cycle, ...]:
    """The cycles of CYCLES, each with as many harmonics as the times can resolve."""
    for period in periods:
        if not _most_harmonics(observations, period):
            raise ChronoKrigeError(
                f"A cycle of {period} is too short for the spacing of the times to show; "
                "take it out of CYCLES."
            )
        if np.ptp(observations.time) < 0.75 * observations.clock.length(period):
            raise ChronoKrigeError(
                f"A cycle of {period} is longer than the data; take it out of CYCLES."
            )
    return tuple(Cycle(period, _most_harmonics(observations, period)) for period in periods)


def _most_harmonics(observations: Observations, period: Duration) -> int:
    """How many harmonics of a period the spacing of the times can resolve."""
    gaps = np.diff(observations.times)
    if not len(gaps):
        return 0
    steps = observations.clock.length(period) / (observations.step or float(np.median(gaps)))
    return int(np.clip((steps - 0.5) // 2, 0, _MOST_HARMONICS))


def _network_mean(observations: Observations) -> tuple[np.ndarray, np.ndarray]:
    """The mean at each time, free of the stations' own levels and of a linear trend."""
    values, site, index = observations.value, observations.site, observations.time_index
    if observations.design.has_series:
        values = values - (np.bincount(site, values) / np.maximum(np.bincount(site), 1))[site]
    times, series = observations.times, np.bincount(index, values) / np.bincount(index)
    if len(times) > _MOST_TIMES:
        kept = np.sort(np.random.default_rng(0).permutation(len(times))[:_MOST_TIMES])
        times, series = times[kept], series[kept]
    line = np.column_stack([np.ones(len(times)), times - times.mean()])
    return line[:, 1], series - line @ np.linalg.lstsq(line, series, rcond=None)[0]


def _stands_out(times: np.ndarray, series: np.ndarray, frequency: float) -> bool:
    resolution = 1 / float(np.ptp(times))
    reach = int(np.clip(frequency / resolution - 0.5, 1, _NEIGHBOURS))
    # The same count of frequencies is used where few fit below, and slow ones are not flattered.
    steps = np.concatenate([np.arange(-reach, 0), np.arange(1, max(reach, 3) + 1)])
    explained = _sinusoid(times, series, frequency)
    rest = series - explained
    background = np.mean(
        [np.var(_sinusoid(times, rest, frequency + s * resolution)) for s in steps]
    )
    return bool(np.var(explained) > max(_CONTRAST * background, 1e-3 * np.var(series)))


def _sinusoid(times: np.ndarray, series: np.ndarray, frequency: float) -> np.ndarray:
    phase = 2 * np.pi * frequency * times
    waves = np.column_stack([np.cos(phase), np.sin(phase)])
    return waves @ np.linalg.lstsq(waves.T @ waves, waves.T @ series, rcond=1e-6)[0]
