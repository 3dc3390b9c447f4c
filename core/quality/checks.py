"""Flags spikes, stuck sensors, level shifts and offsets, and says what was expected instead."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..data.observations import Observations
from ..model.model import Model
from ..reading.table import counted, quoted
from ..runtime.feedback import Feedback
from ..validation.jackknife import jackknife
from .neighbours import at_other_stations, in_own_series, quantile_among, quantile_within
from .offsets import find_offsets
from .outliers import find_gross_errors, has_floor, is_amount
from .shifts import find_shifts
from .stuck import find_stuck
from .surprise import in_long_series, measure_surprise, tail_limit

FLAGS = ("spike", "stuck", "shift", "offset")
_SPIKE_DATASETS = 0.1  # a Pareto tail would put about ten sound readings among the spikes
_LEAST_SPIKE = 3.0  # about seven standard deviations


@dataclass(frozen=True)
class Finding:
    """Readings of one station, one after another, that carry the same flag."""

    flag: str
    rows: np.ndarray  # indices of the observations, in order of time
    weight: float  # the root of the sum of their squared departures from what was expected


@dataclass(frozen=True, eq=False)
class Check:
    """For each observation a flag, empty or one of `FLAGS`, and the value that was expected."""

    observations: Observations
    flag: np.ndarray
    expected: np.ndarray
    is_gross: np.ndarray  # what automatic maps leave out

    @cached_property
    def findings(self) -> list[Finding]:
        """The worst first: those that would add most to a sum of squared errors."""
        order = np.argsort(self.observations.site, kind="stable")
        site, flag = self.observations.site[order], self.flag[order]
        starts = np.flatnonzero(np.append(True, (np.diff(site) != 0) | (flag[1:] != flag[:-1])))
        ends, flagged = np.append(starts[1:], len(order)), flag[starts] != ""
        error = (self.observations.value - self.expected)[order]
        findings = [
            Finding(flag[start], order[start:end], float(np.linalg.norm(error[start:end])))
            for start, end in zip(starts[flagged], ends[flagged])
        ]
        return sorted(findings, key=lambda finding: -finding.weight)

    def by_row(self, count: int) -> dict[str, np.ndarray]:
        """The columns for all ``count`` rows of the input. An unread row has no expected value."""
        flag, expected = np.full(count, "", dtype=object), np.full(count, np.nan)
        flag[self.observations.row], expected[self.observations.row] = self.flag, self.expected
        flag[list(self.observations.misdated)] = "date"
        return {"flag": flag, "expected": expected}

    def by_station(self) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        """The sites with readings, the worst first, and their counts of each flag."""
        observations, flagged = self.observations, self.flag != ""
        site, readings = observations.site, np.bincount(observations.site)
        harm = np.bincount(site, flagged * np.square(observations.value - self.expected))
        order = np.argsort(-harm, kind="stable")
        order = order[readings[order] > 0]
        counts = {flag: np.bincount(site, self.flag == flag)[order].astype(int) for flag in FLAGS}
        offsets = counts.pop("offset")
        return order, {
            "station": observations.sites.names[order],
            "readings": readings[order],
            **counts,
            "flagged_percent": 100 * np.bincount(site, flagged)[order] / readings[order],
            "offset": offsets,
        }

    def summary(self) -> str:
        """The outcome in plain words."""
        observations, flagged = self.observations, self.flag != ""
        dates = ""
        if rows := observations.misdated:
            places = ", ".join(map(observations.name_row, rows[:5]))
            dates = f"The date looks wrong in {counted(len(rows), 'row')}: {places}. "
        if not self.findings:
            readings = counted(len(observations), "other reading" if dates else "reading")
            return f"{dates}None of the {readings} looks wrong."
        kinds = ", ".join(f"{np.sum(self.flag == flag):,} as {flag}" for flag in FLAGS)
        worst, gross = self.findings[0], int(self.is_gross.sum())
        name = quoted(str(observations.sites.names[observations.site[worst.rows[0]]]))
        return (
            f"{dates}Flagged {flagged.sum():,} of {counted(len(observations), 'reading')}: "
            f"{kinds}. The worst is station {name} ({worst.flag}), from "
            f"{observations.where(worst.rows[0])}. "
            f"Automatic maps leave out gross errors only, of which there {_are(gross)}."
        )


def _are(count: int) -> str:
    return {0: "are none", 1: "is one"}.get(count, f"are {count:,}")


def check_observations(
    observations: Observations, model: Model | None = None, feedback: Feedback | None = None
) -> Check:
    """Judge every reading by its own series and by its neighbours.

    What the neighbours suggest is their median, or with a ``model`` the kriging estimate from
    the other stations. Each step leaves out what the earlier ones have flagged.
    """
    feedback = feedback or Feedback()
    gross, expected = find_gross_errors(observations)
    flag = np.where(gross, "spike", "").astype(object)
    if in_long_series(observations.select(~gross)).any():
        flag[find_stuck(observations, expected)] = "stuck"
        feedback.progress(0.1)
        if (flag == "").any():
            sound, progress = flag == "", feedback.part(0.1, 0.8)
            shifted, apart, expected = _levels(observations, sound, model, progress)
            flag[apart & sound], flag[shifted] = "offset", "shift"
    else:
        feedback.info(
            "No station has a series, so each reading is judged by the nearest others alone, and "
            "only spikes can be found."
        )
    rows = np.flatnonzero(flag == "")
    if len(rows) > 1:
        is_spike, expected[rows] = _spikes(observations.select(rows), expected[rows])
        flag[rows[is_spike]] = "spike"
    feedback.progress(1)
    if observations.value[~gross].min() >= 0:
        expected = np.maximum(expected, 0)
    return Check(observations, flag, expected, gross)


def _spikes(observations: Observations, guide: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A mask of what stands out both in its series and in space, and what was expected there.

    The latter is the ``guide``, plus the station's departure from it just before and after.
    """
    value, in_series = observations.value, in_long_series(observations)
    adjacent = in_own_series(observations)
    around = value + np.nan_to_num(quantile_among(value, adjacent, 0.5) - value)
    local = guide + np.nan_to_num(quantile_among(value - guide, adjacent, 0.5))
    is_spike, expected = np.zeros(len(value), dtype=bool), np.empty(len(value))
    for level, judged in ((around, in_series), (None, ~in_series)):
        if judged.any():
            found = measure_surprise(observations, level, local)
            limit = max(tail_limit(found.score, _SPIKE_DATASETS), _LEAST_SPIKE)
            odd = found.score > limit
            if level is not None:  # a sound reading between two spikes is no dip
                odd &= found.excess * (value - guide) > 0
            is_spike[judged], expected[judged] = odd[judged], found.expected[judged]
    return is_spike, expected


def _levels(
    observations: Observations, sound: np.ndarray, model: Model | None, feedback: Feedback
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Masks of the readings with a shift and with an offset, and the sound level of each.

    A shifted station drags its neighbours' guide along, so the search is repeated without it.
    """
    site, trusted = observations.site, observations.select(sound)
    # A sensor of an amount errs by a factor. The small addition keeps zeros from dominating.
    added = 0.1 * abs(trusted.value.mean()) if is_amount(trusted.value) else None

    def scale(values: np.ndarray) -> np.ndarray:
        return values if added is None else np.log(np.maximum(values, 0) + added)

    scaled = scale(np.where(sound, observations.value, np.nan))
    neighbours, shift, kriged = at_other_stations(observations), np.zeros(len(site)), None
    if model is not None:
        kriged = np.full(len(site), np.nan)
        kriged[sound] = scale(jackknife(trusted, model, feedback=feedback).estimate)
    for _ in range(2):
        usable = np.where(shift == 0, scaled, np.nan)
        level = quantile_within(usable, site, 0.5)
        nearby = quantile_within(quantile_among(level, neighbours, 0.5), site, 0.5)
        guide = nearby + quantile_among(usable - level, neighbours, 0.5)
        if kriged is not None:
            guide = np.where(sound, kriged, guide + quantile_within(kriged - guide, site, 0.5))
        if not has_floor(trusted):  # where many values are zero, there is no level to shift
            shift = find_shifts(scaled - guide, site, feedback)
        if not shift.any() or kriged is not None:
            break
    offset = np.nan_to_num(quantile_within(scaled - guide - shift, site, 0.5))
    own = quantile_within(scaled - shift - np.nan_to_num(guide - nearby), site, 0.5)
    judged = np.isfinite(own) & in_long_series(observations) & (not has_floor(trusted))
    sites, first = np.unique(site[judged], return_index=True)
    steady = np.zeros(len(observations.sites))
    steady[sites] = find_offsets(own[judged][first], observations.sites.positions[sites])
    expected = np.where(np.isnan(guide), level, guide + offset) - steady[site]
    expected = expected if added is None else np.exp(expected) - added
    expected = np.where(np.isnan(expected), np.median(trusted.value), expected)
    return shift != 0, steady[site] != 0, expected
