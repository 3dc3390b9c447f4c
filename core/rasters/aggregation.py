"""Summarises a stack over longer steps of time, such as days to months."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..choices import STATISTICS
from ..data.clock import Duration
from ..data.labels import Label
from ..errors import ChronoKrigeError
from ..gis import Window
from ..runtime.feedback import Feedback
from .grid import Grid, Tile
from .period import Period, even_period, step_start
from .source import Raster
from .stack import StoredStack, Writable

_VALUES_AT_ONCE = 8_000_000  # read in one call: 64 MB
_STRIP_CELLS = 2_000_000  # whose running totals then take about 40 MB
_UNCERTAINTY = re.compile(r"standard deviation|\b(std ?dev|variance)\b|95 % limit", re.IGNORECASE)


@dataclass(frozen=True)
class Summary:
    """What to compute for each cell and step, from the values that the cell has in it.

    A cell is no-data in a step where its values cover none of the step's length, or less than the
    share ``coverage``. The mean gives every band the same weight. "Above" excludes the threshold.
    """

    statistic: str = "mean"
    threshold: float | None = None
    coverage: float = 0.0

    def __post_init__(self) -> None:
        if self.statistic not in STATISTICS:
            raise ChronoKrigeError(f"STATISTIC must be one of {', '.join(STATISTICS)}.")
        if self.statistic == "count-above" and self.threshold is None:
            raise ChronoKrigeError("Counting needs a limit to count above; give THRESHOLD.")

    def label(self, values: Label) -> Label:
        if self.statistic == "count-above":
            return Label(
                f"times with {values.name} above {self.threshold:g} {values.unit or ''}".strip()
            )
        return Label(f"{self.statistic} of {values.name}", values.unit)


def warn_of_uncertainties(stack: StoredStack, summary: Summary, feedback: Feedback) -> None:
    """Say so if a stack, by its own name or its file's, holds errors and they are added up."""
    names = f"{stack.name} {Path(stack.raster.path).stem}".replace("_", " ")
    found = _UNCERTAINTY.search(names)
    if found and summary.statistic in ("mean", "sum"):
        feedback.warn(
            f"By its name ('{found[0]}'), this stack holds standard deviations or the like. "
            f"Their {summary.statistic} is not the uncertainty of a {summary.statistic}, as errors "
            "partly cancel over time; for that, krige with BLOCK_STEP and a long STEP."
        )


def plan_steps(stack: StoredStack, step: Duration | None, feedback: Feedback) -> Grid:
    """The stack's grid in calendar steps. Without a step, the whole stack makes one band."""
    source = stack.grid.period
    clock = source.clock
    if step is None or math.isinf(step.amount):
        return replace(stack.grid, period=Period(clock, source.starts[:1], source.ends[-1:]))
    _require_step(stack, step)
    first = step_start(clock, source.starts[0], step) if clock.dated else source.starts[0]
    period = even_period(clock, first, source.starts[-1], step)
    _report_steps(source, period, feedback)
    return replace(stack.grid, period=period)


def aggregate(
    stack: StoredStack, grid: Grid, summary: Summary, output: Writable, feedback: Feedback
) -> None:
    """Write the summary on a grid from `plan_steps`, for one strip of tiles and step at a time."""
    source, period = stack.grid.period, grid.period
    step = period.bands_at(source.starts)
    shares = _shares(source, period)
    bounds = np.searchsorted(step, np.arange(len(period) + 1))
    strips = list(_strips(grid))
    patchy = dropped = 0
    for done, (tiles, window) in enumerate(strips):
        planes = _planes(stack.raster, window)
        for band in range(len(period)):
            totals = _Totals(summary, (window.height, window.width))
            for index in range(bounds[band], bounds[band + 1]):
                totals.add(next(planes), shares[index])
                feedback.progress((done + index / len(source)) / len(strips))
            values = totals.result()
            patchy += np.count_nonzero(np.isfinite(values) & (totals.count < totals.bands))
            dropped += np.count_nonzero(np.isnan(values) & (totals.count > 0))
            for tile in tiles:
                left = tile.column - window.col_off
                output.write(tile, band, values[None, :, left : left + tile.columns])
    if patchy:
        feedback.warn(
            f"{patchy:,} results rest on a step in which the cell is no-data at some times; "
            "those times are left out. MIN_COVERAGE makes such results no-data."
        )
    if dropped:
        feedback.info(f"{dropped:,} results are no-data because they fall short of MIN_COVERAGE.")


class _Totals:
    """The running statistic of one step."""

    def __init__(self, summary: Summary, shape: tuple[int, int]) -> None:
        self._summary = summary
        self._extreme = {"maximum": np.fmax, "minimum": np.fmin}.get(summary.statistic)
        self._total = np.full(shape, 0.0 if self._extreme is None else np.nan)
        self._covered = np.zeros(shape)
        self.count = np.zeros(shape, np.int32)
        self.bands = 0

    def add(self, plane: np.ndarray, share: float) -> None:
        known = ~np.isnan(plane)
        self.bands += 1
        self.count += known
        self._covered += share * known
        if self._extreme is not None:
            self._extreme(self._total, plane, out=self._total)
        elif self._summary.statistic == "count-above":
            # In the stacks' own precision, so that a stored 0.1 is not above 0.1.
            self._total += plane.astype(np.float32) > np.float32(self._summary.threshold)
        else:
            np.add(self._total, plane, out=self._total, where=known)

    def result(self) -> np.ndarray:
        total = self._total
        if self._summary.statistic == "mean":
            total = total / np.maximum(self.count, 1)
        enough = (self.count > 0) & (self._covered >= self._summary.coverage - 1e-9)
        return np.where(enough, total, np.nan).astype(np.float32)


def _strips(grid: Grid) -> Iterator[tuple[list[Tile], Window]]:
    """Runs of tiles side by side, since a file that is stored by rows is slow to read by tiles."""
    height, width = grid.tile_shape
    across, most = math.ceil(grid.columns / width), _STRIP_CELLS // (height * width)
    tiles = grid.tiles()
    for row in range(0, len(tiles), across):
        for first in range(row, row + across, most):
            run = tiles[first : min(first + most, row + across)]
            columns = sum(tile.columns for tile in run)
            yield run, Window(run[0].column, run[0].row, columns, run[0].rows)


def _planes(raster: Raster, window: Window) -> Iterator[np.ndarray]:
    """Each band's values in a window."""
    count = max(_VALUES_AT_ONCE // (window.width * window.height), 1)
    for first in range(0, raster.bands, count):
        yield from raster.read(range(first, min(first + count, raster.bands)), window)


def _require_step(stack: StoredStack, step: Duration) -> None:
    source = stack.grid.period
    if step.unit is not None and source.clock.unit is None:
        raise ChronoKrigeError(
            f"The bands of {stack.name} have no dates, so they cannot be grouped by {step.unit}; "
            "give STEP as a plain number."
        )
    shortest = np.min(source.clock.to_axis(source.ends) - source.times)
    if source.clock.length(step) < 0.9 * shortest:  # the margin is for months of 31 days
        raise ChronoKrigeError(
            f"STEP ({step}) is shorter than the bands of {stack.name}, which last "
            f"{source.clock.duration(shortest)}; give a longer STEP."
        )


def _shares(source: Period, period: Period) -> np.ndarray:
    """The share of its step that each band stands for. A step's shares sum to its coverage."""
    step, lengths = period.bands_at(source.starts), source.ends - source.starts
    edges = np.column_stack([source.starts, source.ends]).ravel()
    elapsed = np.column_stack([np.cumsum(lengths) - lengths, np.cumsum(lengths)]).ravel()
    covered = np.interp(period.ends, edges, elapsed) - np.interp(period.starts, edges, elapsed)
    return (
        (covered / (period.ends - period.starts))[step] * lengths / np.bincount(step, lengths)[step]
    )


def _report_steps(source: Period, period: Period, feedback: Feedback) -> None:
    feedback.info(f"Summarising {len(source):,} bands as {period}.")
    step = period.bands_at(source.starts)
    astride = source.ends - period.ends[step] > 1e-6 * (source.ends - source.starts)
    if astride.any():
        feedback.warn(
            f"{np.count_nonzero(astride):,} bands reach into the next step; each is counted in "
            "the step in which it starts."
        )
    shares = np.bincount(step, _shares(source, period), len(period))
    short = np.flatnonzero(shares < 1 - 1e-6)
    if len(short):
        label = period.clock.label
        named = ", ".join(f"{label(period.starts[i])} ({shares[i]:.0%})" for i in short[:3])
        feedback.warn(
            f"The stack does not fully cover {len(short):,} of the {len(period):,} steps, such as "
            f"{named}; they summarise the bands there are, and are no-data if there are none."
        )
