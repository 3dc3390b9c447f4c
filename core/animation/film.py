"""Turns the bands of a stack into the frames of a GIF."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..errors import ChronoKrigeError
from ..rasters.extent import in_degrees
from ..rasters.grid import apply, locate
from ..rasters.stack import StoredStack
from ..rasters.style import ColourScale, ValueSample, colour_scale
from ..reading.times.instants import parse_instant
from ..runtime.feedback import Feedback
from .gif import write_gif
from .overlays import Overlay
from .sheet import COLOURS, Sheet, palette

_VALUES_AT_ONCE = 4_000_000  # 32 MB
# Browsers slow down a GIF of over 50 frames a second, and one frame cannot last over 655 s.
RATES = (0.01, 50.0)
SIZES = (100, 4000)  # pixels; from a map that can still be read to one that fills any screen
_RAMPS = {"probability": "probability", "standard deviation": "spread", " above ": "count"}


@dataclass(frozen=True)
class Film:
    """What to show of a stack.

    ``start`` and ``end`` are both included. ``rate`` counts frames a second, and ``size`` the
    pixels along the map's longer side. ``stops`` are `COLOURS` rising values, each with its
    colour as ``#rrggbb``; without them one scale is fitted to all the frames.
    """

    start: str | None = None
    end: str | None = None
    title: str | None = None
    rate: float = 4.0
    size: int = 640
    stops: Sequence[tuple[float, str]] = ()

    def __post_init__(self) -> None:
        for name, value, (least, most) in (
            ("frame rate", self.rate, RATES),
            ("size", self.size, SIZES),
        ):
            if not least <= value <= most:
                raise ChronoKrigeError(
                    f"The film's {name} is {value:g}; make it from {least:g} to {most:g}."
                )


def write_film(
    stack: StoredStack, overlays: Sequence[Overlay], film: Film, path: Path, feedback: Feedback
) -> None:
    """Write a frame for each band of the film's period to ``path``, which ends in .gif."""
    if path.suffix.lower() != ".gif":
        raise ChronoKrigeError(f"A film cannot be saved as {path.name}; end the name in .gif.")
    if not stack.timed and stack.raster.bands > 1:
        feedback.warn(f"The bands of {stack.raster.name} have no dates, so they are numbered.")
    bands, grid = _bands(stack, film), stack.grid
    dates = _dates(stack, bands)
    sample = _sample(stack, bands, film.size, feedback.part(0, 0.2))
    stops = film.stops or _fit_colours(stack, sample)
    extent, stretch = grid.extent, 1.0
    if in_degrees(grid.crs):
        stretch = math.cos(math.radians((extent.south + extent.north) / 2))
    levels = np.array([value for value, _ in stops])
    ends = ColourScale("estimate", levels[0], levels[-1]).against(sample.ends).end_labels()
    sheet = Sheet(extent, stretch, film.size, film.title or stack.name, levels, ends, dates)
    for overlay in overlays:
        if not sheet.draw(overlay.to(grid.crs)):
            feedback.warn(f"The overlay {overlay.name} adds nothing to the map; check its CRS.")
    maps = _read(stack, bands, *sheet.pixel_centres(), feedback.part(0.2, 1))
    colours = palette([colour for _, colour in stops])
    write_gif(path, map(sheet.frame, maps, dates), colours, 1 / film.rate)
    feedback.info(f"The film has {len(bands):,} frames, from {dates[0]} to {dates[-1]}.")


def _bands(stack: StoredStack, film: Film) -> np.ndarray:
    """The bands that stand at some time from the start to the end."""
    period, clock = stack.grid.period, stack.grid.period.clock
    first = -math.inf if film.start is None else parse_instant(film.start, clock, "START")
    last = math.inf if film.end is None else parse_instant(film.end, clock, "END")
    if last < first:
        raise ChronoKrigeError(f"END ({film.end}) is before START ({film.start}); swap them.")
    bands = np.flatnonzero((period.ends > first) & (period.starts <= last))
    if not len(bands):
        raise ChronoKrigeError(
            f"No band lies from START to END, as {stack.raster.name} has {period}; change them."
        )
    return bands


def _dates(stack: StoredStack, bands: np.ndarray) -> list[str]:
    """Each band's start, cut to the year, month, day or minute where that loses nothing."""
    period = stack.grid.period
    starts = [period.clock.label(start) for start in period.starts[bands]]
    if not period.clock.dated:
        word = (period.clock.unit or "time") if stack.timed else "band"
        return [f"{word.capitalize()} {start}" for start in starts]
    edges = [label for pair in period.labels() for label in pair]
    for tail in ("-01-01T00:00:00Z", "-01T00:00:00Z", "T00:00:00Z"):
        if all(edge.endswith(tail) for edge in edges):
            return [start.removesuffix(tail) for start in starts]
    tail = ":00Z" if all(start.endswith(":00Z") for start in starts) else "Z"
    return [start.removesuffix(tail).replace("T", " ") + " UTC" for start in starts]


def _sample(stack: StoredStack, bands: np.ndarray, size: int, feedback: Feedback) -> ValueSample:
    grid = stack.grid
    stride = -(-max(grid.rows, grid.columns) // size)
    column, row = np.meshgrid(np.arange(0, grid.columns, stride), np.arange(0, grid.rows, stride))
    sample = ValueSample(row.size * len(bands))
    for values in _read(stack, bands, *apply(grid.affine, column + 0.5, row + 0.5), feedback):
        sample.add(values)
    return sample


def _fit_colours(stack: StoredStack, sample: ValueSample) -> list[tuple[float, str]]:
    ramp = next((ramp for word, ramp in _RAMPS.items() if word in stack.name), "estimate")
    if ramp == "probability" and sample.values.max(initial=0) > 1:
        ramp = "count"
    return colour_scale(sample.values, ramp).stops(COLOURS)


def _read(
    stack: StoredStack, bands: np.ndarray, x: np.ndarray, y: np.ndarray, feedback: Feedback
) -> Iterator[np.ndarray]:
    """Each band's values at points in the stack's CRS. A cell is read once for all its points."""
    affine = stack.grid.affine
    column, row = np.floor(locate(affine, x, y))
    cells, cell = np.unique((column + 1j * row).ravel(), return_inverse=True)
    centres = np.column_stack(apply(affine, cells.real + 0.5, cells.imag + 0.5))
    count = max(_VALUES_AT_ONCE // len(cells), 1)
    for first in range(0, len(bands), count):
        batch = stack.raster.sample(centres, stack.grid.crs, bands[first : first + count])
        for number, values in enumerate(batch, first):
            feedback.progress(number / len(bands))
            yield values[cell].reshape(x.shape)
