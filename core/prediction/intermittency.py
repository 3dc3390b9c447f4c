"""Values that are often exactly zero, such as rain: the variance follows the time and the place.

Kriging gives the mean m and the variance v of a root of the value. That variance is the same in
a storm as under a clear sky, so it is multiplied by a power of m (the proportional effect), and
fades where the whole time is nearly dry. The root is then taken to be a Gaussian cut off at
zero, with that mean and variance. Where m is small beside the deviation, most of the chance
falls on zero.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..data.clock import SAME_TIME
from ..data.observations import Observations
from ..model import cut_off
from ..model.recipe import Intermittency

_ROUNDING = 1e-4  # of the usual root; kriging at a dry gauge gives zero only to about this
# Showers are lighter at nearly dry times: at this share of the usual wetness the variance is
# halved. The likelihood hardly depends on it, so it is not fitted.
_NEARLY_DRY = 0.1


@dataclass(frozen=True, eq=False)
class Wetness:
    """The sum and the number of the roots read at some times. A count of 0 says nothing."""

    total: np.ndarray
    count: np.ndarray


UNKNOWN = Wetness(np.zeros(1), np.zeros(1))


class Record:
    """How wet each time of some observations was, where enough was read to speak for the map."""

    def __init__(self, observations: Observations, exponent: float) -> None:
        self._times, self._index = observations.times, observations.time_index
        self._roots = observations.value**exponent
        self._total, self._count = np.bincount(self._index, self._roots), np.bincount(self._index)
        # One day of a survey covers a corner of its area, and may be all zeros by chance.
        usual = (
            np.median(self._count) if observations.design.shares_times else observations.site_count
        )
        self._telling = self._count >= usual / 2

    def at(self, times: np.ndarray) -> Wetness:
        """The wetness of any times, in their shape."""
        index = np.minimum(np.searchsorted(self._times, times - SAME_TIME), len(self._times) - 1)
        known = self._telling[index] & (np.abs(self._times[index] - times) <= SAME_TIME)
        return Wetness(self._total[index], self._count[index] * known)

    def without(self, rows: np.ndarray, keys: np.ndarray) -> Wetness:
        """The wetness at some observations' times, without the readings that share their key."""
        group = np.unique(keys * len(self._times) + self._index, return_inverse=True)[1]
        index, own = self._index[rows], group[rows]
        total = self._total[index] - np.bincount(group, self._roots)[own]
        count = self._count[index] - np.bincount(group)[own]
        return Wetness(np.maximum(total, 0), count * self._telling[index])


def cut_off_gaussian(
    law: Intermittency, mean: np.ndarray, variance: np.ndarray, wetness: Wetness
) -> tuple[np.ndarray, np.ndarray]:
    """The centre and spread of the Gaussian behind a root with this kriged mean and variance."""
    return latent(law, *proportional_effect(law, mean, variance, wetness))


def latent(
    law: Intermittency, mean: np.ndarray, deviation: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The centre and spread of the Gaussian behind a root with these moments, once widened."""
    square, variance = np.square(mean), np.square(deviation)
    wider = square + law.widening**2 * variance
    kept = np.sqrt((square + variance) / np.where(wider > 0, wider, 1))
    return cut_off.latent(kept * mean, kept * law.widening * deviation)


def proportional_effect(
    law: Intermittency, mean: np.ndarray, variance: np.ndarray, wetness: Wetness
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and standard deviation of a root with this kriged mean and variance.

    The mean is held between two bounds. The lower leaves a chance of a shower between dry gauges,
    less so at a time that is drier than usual. The upper is the sum of that time's readings, so
    that neither a wet climate nor yesterday's storm can wet a time at which every gauge is dry.
    """
    known = wetness.count > 0
    share = np.where(known, wetness.total / np.maximum(wetness.count, 1) / law.level, 1)
    deviation = np.sqrt(variance)
    floor = (law.floor * np.minimum(share, 1)).astype(mean.dtype)
    mean = np.maximum(mean, floor * deviation)
    np.minimum(mean, np.where(known, wetness.total, np.inf).astype(mean.dtype), out=mean)
    mean *= mean > _ROUNDING * law.level
    deviation *= (mean / law.level) ** (law.power / 2)
    deviation *= np.sqrt(share / (share + _NEARLY_DRY)).astype(mean.dtype)
    return mean, deviation
