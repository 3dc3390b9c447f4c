"""The look that all plots share.

pyplot and ``rcParams`` are left alone: they are global, and reports are drawn on background
threads of a program that may have plots of its own.
"""

from __future__ import annotations

import io
import threading
from typing import Any

import numpy as np
from matplotlib import dates
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import NullLocator
from numpy.typing import ArrayLike
from PIL import Image

from ..data.clock import Clock

# Told apart with any colour vision.
BLUE, ORANGE, GREEN, PURPLE, GREY = "#1b6ca8", "#d1600f", "#1a936f", "#a8569b", "#7b8794"
COLOURS = (BLUE, ORANGE, GREEN, PURPLE, "#c9a100", "#56b4e9", GREY)
INK = "#323f4b"
_WIDTH = 9.6  # inches; the page shows 100 pixels to the inch
DRAWING = threading.Lock()  # matplotlib's text layout is shared between threads


def new_figure(columns: int = 1, height: float = 3.6, rows: int = 1) -> tuple[Figure, list[Any]]:
    """A figure as wide as the page and ``height`` inches tall, and its axes in reading order."""
    figure = Figure(figsize=(_WIDTH, height), dpi=150, constrained_layout=True)
    FigureCanvasAgg(figure)
    figure.get_layout_engine().set(wspace=0.05)
    return figure, add_axes(figure, columns, rows)


def add_axes(figure: Figure, columns: int = 1, rows: int = 1) -> list[Any]:
    panels = list(figure.subplots(rows, columns, squeeze=False).ravel())
    for axes in panels:
        axes.set_prop_cycle(color=COLOURS)
        axes.spines[["top", "right"]].set_visible(False)
        axes.spines[["left", "bottom"]].set_color(GREY)
        axes.tick_params(colors=INK, labelsize=9)
        axes.grid(color="#e4e9ee", linewidth=0.7)
        axes.set_axisbelow(True)
    return panels


def label(axes: Any, x: str, y: str, title: str = "") -> None:
    """Name the axes, and add a legend if anything drawn so far has a label."""
    axes.set_xlabel(x, color=INK)
    axes.set_ylabel(y, color=INK)
    # Left to place a title, matplotlib lays out the axis again and again to avoid its multiplier.
    formatter = axes.yaxis.get_major_formatter()
    formatter.set_locs(axes.yaxis.get_majorticklocs())
    height = None if formatter.get_offset() else 1
    axes.set_title(title, loc="left", y=height, fontsize=11, fontweight="bold", color=INK)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(frameon=False, fontsize=9)


def colour_bar(axes: Any, artist: Any, name: str, beside: bool = False) -> None:
    """``beside`` keeps the bar next to axes that are narrower than their room."""
    where = {"ax": axes, "shrink": 0.85, "pad": 0.02}
    if beside:
        where = {"cax": axes.inset_axes([1.03, 0, 0.035, 1])}
    artist.autoscale_None()
    values = np.ma.masked_invalid(np.ma.asarray(artist.get_array(), dtype=float))
    below, above = (
        bool(np.ma.any(past)) for past in (values < artist.norm.vmin, values > artist.norm.vmax)
    )
    ends = ("neither", "min", "max", "both")[below + 2 * above]  # arrows, where values pass them
    bar = axes.figure.colorbar(artist, extend=ends, **where)
    bar.set_label(name, color=INK)
    bar.ax.tick_params(colors=INK, labelsize=9)
    bar.outline.set_visible(False)


def time_axis(axes: Any, clock: Clock, times: ArrayLike) -> np.ndarray:
    """Set up the x axis for a clock, and return the x values of axis ``times``."""
    instants = clock.to_instants(times)
    if not clock.dated:
        return instants
    locator = dates.AutoDateLocator(minticks=3, maxticks=8)
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    return instants / 86_400 + dates.date2num(np.datetime64("1970-01-01"))


def distance_unit(longest: float) -> tuple[float, str]:
    """The metres in the unit that suits distances up to ``longest`` metres, and its symbol."""
    return (1000.0, "km") if longest >= 3000 else (1.0, "m")


def time_unit_name(unit: str | None) -> str:
    """A time unit in the plural, for a label."""
    return f"{unit}s" if unit else "time units"


def to_png(figure: Figure) -> bytes:
    """Draw a figure. Dollar signs in the names of fields and stations stay text."""
    for axes in figure.axes:
        for axis in (axes.xaxis, axes.yaxis):  # the search for overlaps places every tick twice
            axis.remove_overlapping_locs = not isinstance(axis.get_minor_locator(), NullLocator)
    for text in figure.findobj(Text):
        if "$" in text.get_text() and not text.get_text().startswith("$\\mathdefault"):
            text.set_parse_math(False)
    stream = io.BytesIO()
    with DRAWING:
        # `savefig` would go through the whole figure twice, and compress for twice as long.
        canvas = FigureCanvasAgg(figure)
        figure.set_facecolor("white")
        canvas.draw()
    Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB").save(
        stream, "png", compress_level=3
    )
    return stream.getvalue()
