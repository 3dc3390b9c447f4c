"""What all frames of a film share: the title, the legend, the overlays and the place of the map.

A frame is an array of indexes into one palette, so a value has exactly one colour throughout, and
each frame costs a look-up in place of a plot.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.ticker import MaxNLocator
from PIL import Image, ImageDraw, ImageFont

from ..rasters.extent import Extent
from .overlays import Overlay

COLOURS = 224  # of the scale; the other 32 places of the palette are greys, from white to black
_GREYS = 256 - COLOURS
_FONT = Path(matplotlib.get_data_path(), "fonts", "ttf", "DejaVuSans.ttf")
_SHORTEST_LEGEND = 12  # lines of text, which a very flat map would not leave
_TICKS = 8  # steps between the numbers of the legend, at most
_UNEVEN = 2  # how much wider one colour may be than another on a scale that counts as linear


class Sheet:
    """A page for a map of ``extent`` whose longer side has ``size`` pixels.

    ``stretch`` is the ground length of a unit of x over that of y. ``levels`` are the values of
    the `COLOURS` colours, and ``end_labels`` replace the numbers at the legend's ends unless they
    are empty. ``dates`` are all the texts that frames will show.
    """

    def __init__(
        self,
        extent: Extent,
        stretch: float,
        size: int,
        title: str,
        levels: np.ndarray,
        end_labels: Sequence[str],
        dates: Sequence[str],
    ) -> None:
        self.extent, self._levels = extent, levels
        sides = np.array([(extent.east - extent.west) * stretch, extent.north - extent.south])
        self.width, self.height = (max(round(side), 1) for side in size * sides / sides.max())
        self._em = em = max(size // 40, 11)
        self._font, self._large = (ImageFont.truetype(str(_FONT), n) for n in (em, em * 4 // 3))
        self._top = 5 * em
        self._map = np.s_[self._top : self._top + self.height, em : em + self.width]
        ticks = self._ticks()
        for end, text in zip((0, COLOURS - 1), end_labels):
            if text:  # it takes the place of any number that it would touch
                room = COLOURS / _SHORTEST_LEGEND
                ticks = {at: own for at, own in ticks.items() if abs(at - end) > room} | {end: text}
        legend = max(self.height, _SHORTEST_LEGEND * em)
        right = self.width + 4 * em + max(self._font.getlength(text) for text in ticks.values())
        longest = max(map(self._large.getlength, (title, max(dates, key=len))))
        page = Image.new("L", (math.ceil(max(right, em + longest)) + em, legend + 6 * em))
        pen = ImageDraw.Draw(page)
        pen.text((em, 2 * em), title, 255, self._large, anchor="ls")
        bar = self.width + 2 * em
        for place, text in ticks.items():
            y = self._top + round((1 - place / (COLOURS - 1)) * (legend - 1))
            pen.line([bar + em, y, bar + em + em // 3, y], 255)
            pen.text((bar + em + em * 2 // 3, y), text, 255, self._font, anchor="lm")
        self._page = _greys(page)
        colours = np.rint(np.linspace(COLOURS - 1, 0, legend))
        self._page[self._top : self._top + legend, bar : bar + em] = colours[:, None]
        self._drawn = Image.new("L", (self.width, self.height))

    def pixel_centres(self) -> tuple[np.ndarray, np.ndarray]:
        """x and y of the map's pixels, each as (height, width)."""
        area = self.extent
        x = area.west + (np.arange(self.width) + 0.5) / self.width * (area.east - area.west)
        y = area.north - (np.arange(self.height) + 0.5) / self.height * (area.north - area.south)
        columns, rows = np.meshgrid(x, y)
        return columns, rows

    def draw(self, overlay: Overlay) -> bool:
        """Add black lines and white dots in the map's CRS. False if none lies on the map."""
        before, pen = self._drawn.tobytes(), ImageDraw.Draw(self._drawn)
        lines, points = self._pixels(overlay.lines), self._pixels(overlay.points)
        # A line also ends where its longitude wraps around, on the far side of the globe.
        turns = np.round(self.extent.turned_to(overlay.lines[:, 0]) - overlay.lines[:, 0])
        ends = np.isnan(lines[1:, 0]) | (np.diff(turns) != 0)
        for line in np.split(lines, np.flatnonzero(ends) + 1):
            if np.isfinite(line[:, 0]).sum() > 1:
                pen.line(line[np.isfinite(line[:, 0])].ravel().tolist(), 255, self._em // 24 + 1)
        radius = int(np.clip(self._em * 3 / math.sqrt(len(points) + 1), 2, self._em / 4))
        for x, y in points[np.isfinite(points[:, 0])].tolist():
            pen.ellipse([x - radius, y - radius, x + radius, y + radius], COLOURS, 255)
        return self._drawn.tobytes() != before

    def frame(self, values: np.ndarray, date: str) -> np.ndarray:
        """A page with (height, width) ``values``, white where they are NaN."""
        page, drawn, em = self._page.copy(), np.asarray(self._drawn), self._em
        page[self._map] = np.where(drawn > 0, drawn, self._indexes(values))
        strip = Image.new("L", (page.shape[1], 2 * em))
        ImageDraw.Draw(strip).text((em, em * 3 // 2), date, 255, self._large, anchor="ls")
        page[self._top - 5 * em // 2 :][: 2 * em] = _greys(strip)
        return page

    def _places(self, values: np.ndarray) -> np.ndarray:
        """Where values lie among the colours, from 0 to the last."""
        return np.interp(values, self._levels, np.arange(COLOURS))

    def _indexes(self, values: np.ndarray) -> np.ndarray:
        return np.nan_to_num(np.rint(self._places(values)), nan=COLOURS).astype(np.uint8)

    def _ticks(self) -> dict[float, str]:
        """The numbers of the legend, by their places among the colours."""
        (low, *_, high), gaps = self._levels, np.diff(self._levels)
        if gaps.max() > _UNEVEN * gaps.min():  # such as a logarithmic scale: 1, 3, 10, 30
            picked = self._levels[np.linspace(0, COLOURS - 1, _TICKS + 1).round().astype(int)]
            digits = 1 if high > 10 * low > 0 else 3
            ticks = np.array([float(f"{level:.{digits}g}") for level in picked])
            texts = [f"{tick:,g}" for tick in ticks]
        else:
            ticks = MaxNLocator(_TICKS, steps=[1, 2, 5, 10]).tick_values(low, high)
            decimals = max(0, -math.floor(math.log10(ticks[1] - ticks[0]) + 1e-9))
            texts = [f"{round(tick, decimals) + 0:,.{decimals}f}" for tick in ticks.tolist()]
        inside = (ticks > low - 1e-6 * gaps[0]) & (ticks < high + 1e-6 * gaps[-1])
        return dict(zip(self._places(ticks[inside]).tolist(), np.array(texts)[inside].tolist()))

    def _pixels(self, coordinates: np.ndarray) -> np.ndarray:
        area = self.extent
        x = (area.turned_to(coordinates[:, 0]) - area.west) / (area.east - area.west) * self.width
        y = (area.north - coordinates[:, 1]) / (area.north - area.south) * self.height
        pixels = np.floor(np.column_stack([x, y]))
        # Pillow walks along the whole of a line, also far off the picture.
        pixels[~(np.abs(pixels) < 1e6).all(axis=1)] = np.nan
        return pixels


def palette(colours: Sequence[str]) -> np.ndarray:
    """The (256, 3) palette for `COLOURS` colours written as ``#rrggbb``."""
    greys = np.linspace(255, 0, _GREYS).round()[:, None].repeat(3, axis=1)
    return np.vstack([[list(bytes.fromhex(colour[1:])) for colour in colours], greys])


def _greys(ink: Image.Image) -> np.ndarray:
    return COLOURS + np.asarray(ink) // (256 // _GREYS)
