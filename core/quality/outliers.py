"""A screen for gross errors that needs no model: wrong units, wrong signs and no-data codes.

It errs on the side of keeping. What is merely suspicious is left to `checks`.
"""

from __future__ import annotations

import numpy as np

from ..data.observations import Observations
from ..errors import ChronoKrigeError
from ..reading.table import counted, quoted
from ..reading.values.codes import certain_codes, likely_codes
from ..runtime.feedback import Feedback
from .neighbours import quantile_within
from .surprise import in_long_series, measure_surprise, tail_limit, without_ramps

_DATASETS = 100  # a sound reading may be lost in one data set of so many
_LEAST_SCORE = 12.0  # about 25 standard deviations, for data whose tail is too light to say
_LEAST_FACTOR = 7.0  # just short of a slipped decimal point
_MATCHED = 0.999  # a quantile and not the maximum, or one hidden error would excuse the rest
_FLOOR_SHARE = 0.2  # of the values at the lowest one, from which zeros or non-detects are a kind
_LONG_SERIES = 50  # readings for each station, from which such data show how high they can go
_FEW_NEGATIVE = 0.01  # of the values; more than that are no slips
_WELL_KNOWN = 2_000  # departures, from which one in a thousand can be told
_MOST_NAMED = 10


def screen(observations: Observations, outliers: str, feedback: Feedback) -> Observations:
    """The observations without gross errors if ``outliers`` is exclude; all of them if keep.

    Whatever is left out is named in a warning.
    """
    if outliers == "keep":
        return observations
    if outliers != "exclude":
        raise ChronoKrigeError(f"OUTLIERS is {quoted(str(outliers))}; choose exclude or keep.")
    gross, expected = find_gross_errors(observations)
    if not gross.any():
        return observations
    rows = np.flatnonzero(gross)
    worst = rows[np.argsort(-np.abs(observations.value - expected)[rows], kind="stable")]
    named = "; ".join(_describe(observations, row, expected[row]) for row in worst[:_MOST_NAMED])
    more = f"; and {len(rows) - _MOST_NAMED:,} more, which checkdata lists"
    feedback.warn(
        f"Left out {counted(len(rows), 'gross error')} in {quoted(observations.name)}: {named}"
        f"{more * (len(rows) > _MOST_NAMED)}. To use every value, choose the model with "
        "OUTLIERS set to keep."
    )
    return observations.select(~gross)


def find_gross_errors(observations: Observations) -> tuple[np.ndarray, np.ndarray]:
    """A mask of the gross errors, and a robust guess at every reading."""
    value = observations.value
    gross = _codes(observations)
    if gross.all() or len(value) < 2:
        return np.zeros_like(gross), value
    expected = np.full(len(value), np.median(value[~gross]))
    rest = observations.select(~gross) if gross.any() else observations
    rows, in_series = np.flatnonzero(~gross), in_long_series(rest)
    for by_series, judged in ((True, in_series), (False, ~in_series)):
        if judged.any():
            far, guess = _far_out(rest, by_series)
            gross[rows[judged]], expected[rows[judged]] = far[judged], guess[judged]
    gross[rows] |= _wrongly_negative(rest.value) & (expected[rows] >= 0)
    return gross, np.maximum(expected, value[~gross].min())


def has_floor(observations: Observations) -> bool:
    """Whether many values are zero or below a detection limit, as with rain and plumes."""
    value = observations.value
    lowest = value == np.quantile(value, _FEW_NEGATIVE, method="higher")
    if observations.limit is not None:
        lowest |= np.isfinite(observations.limit)
    return bool(lowest.mean() >= _FLOOR_SHARE)


def is_amount(value: np.ndarray) -> bool:
    """Whether values vary by factors and crowd against zero, as concentrations do."""
    low, median, high = np.quantile(value, [_FEW_NEGATIVE, 0.5, 0.99])
    return bool(low >= -0.1 * median and high - median > 1.5 * (median - low) and high > 2 * median)


def _may_be_huge(observations: Observations) -> bool:
    """Whether one huge value is what such data are collected to find: a shoal, or a hot well."""
    return has_floor(observations) and len(observations) < _LONG_SERIES * observations.site_count


def _codes(observations: Observations) -> np.ndarray:
    """No-data codes. A lone 99 or 888 may be a real peak, so it is judged like any other value."""
    value = observations.value
    if _may_be_huge(observations):
        return certain_codes(value)
    return certain_codes(value) | (likely_codes(value) & (np.abs(value) >= 999))


def _far_out(observations: Observations, by_series: bool) -> tuple[np.ndarray, np.ndarray]:
    """A mask of what lies far beyond both its series and its neighbours, and what was expected."""
    value = observations.value
    # The median of the whole series, so that a run of errors does not vouch for itself.
    level = quantile_within(value, observations.site, 0.5) if by_series else None
    found = measure_surprise(observations, level)
    score, departure = found.score, np.abs(value - found.level)
    limit = max(tail_limit(score, _DATASETS), _LEAST_SCORE)
    severity = score / limit
    if by_series:
        record = _beyond_any_record(departure[score <= limit])
        severity = np.maximum(severity, np.minimum(departure / record, score / _LEAST_SCORE))
    # An event must build up from ordinary readings, and not from smaller errors of the same run.
    odd = without_ramps(observations, found.excess, severity > 0.1) & (severity > 1)
    if _may_be_huge(observations):
        odd &= found.excess < 0
    elif is_amount(value):
        odd &= (found.excess < 0) | (value > _LEAST_FACTOR * found.expected)
    # A departure that sound readings match at other times or places is one that can happen.
    is_unmatched = departure > np.quantile(departure[~odd], _MATCHED, method="lower")
    # The very same number elsewhere is a code, even where a storm or another code hides it.
    odd = np.isin(value, value[odd]) & is_unmatched
    # A value that is right but for its sign needs less to prove it wrong.
    mirrored = np.abs(value + found.expected) < 0.2 * np.abs(found.excess)
    return odd | (mirrored & (score > limit / 2)), found.expected


def _beyond_any_record(departure: np.ndarray) -> float:
    """A departure that is absurd anywhere. Showers are patchy, but their size has its bounds."""
    departure = departure[departure > 0]
    if len(departure) < _WELL_KNOWN:
        return np.inf
    high, highest = np.quantile(departure, [0.99, _MATCHED])
    return float(highest * max(10, (highest / high) ** 3))


def _wrongly_negative(value: np.ndarray) -> np.ndarray:
    """Rare negative values of an amount that crowds against zero, unless noise explains them."""
    negative = np.count_nonzero(value < 0)
    median, high = np.quantile(value, [0.5, 0.99])
    if not 0 < negative <= max(_FEW_NEGATIVE * len(value), len(value) > 30) or high < 2.5 * median:
        return np.zeros(len(value), dtype=bool)
    # Noise that reaches below zero leaves some values barely below it, and reaches about as far
    # as twenty times their number do above it.
    above = np.sort(value[value >= 0])
    barely = np.count_nonzero((value < 0) & (value >= -np.quantile(above, _FEW_NEGATIVE)))
    return value < -2 * above[min(20 * barely + 10, len(above) // 4)]


def _describe(observations: Observations, index: int, expected: float) -> str:
    clock = observations.clock
    time = clock.label(float(clock.to_instants(observations.time[index])))
    station = quoted(str(observations.sites.names[observations.site[index]]))
    return (
        f"{observations.value[index]:.8g} in {observations.where(index)} (station {station}, "
        f"{time}), where about {float(f'{expected:.3g}'):g} was expected"
    )
