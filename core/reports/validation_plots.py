"""The plots of a jack-knife."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from ..validation.scores import Validation
from .figures import BLUE, GREY, ORANGE, colour_bar, label, new_figure, time_axis

_MOST_DOTS = 3_000  # more hide each other, and are drawn as a density
_MOST_TIMES = 400  # shows each day of a year, at two pixels each
_CLASSES = 10  # deciles
_LEVELS = np.concatenate([np.linspace(0.02, 0.9, 23), [0.95, 0.99]])


def agreement_figure(validation: Validation) -> Figure:
    """Observed against estimated, and the histogram of the errors."""
    scored, name = np.isfinite(validation.estimate), validation.observations.label
    observed, estimate = validation.observations.value[scored], validation.estimate[scored]
    figure, (left, right) = new_figure(2, height=4.2)
    low, high = min(observed.min(), estimate.min()), max(observed.max(), estimate.max())
    margin = 0.02 * (high - low) or 1.0
    limits = low - margin, high + margin
    if len(observed) <= _MOST_DOTS:
        left.plot(estimate, observed, ".", color=BLUE, markersize=4, alpha=0.6)
    else:
        edges = _edges(observed, limits, 100)
        counts = np.histogram2d(observed, estimate, edges)[0]
        image = left.pcolormesh(edges, edges, np.ma.masked_equal(counts, 0), norm=LogNorm())
        colour_bar(left, image, "Number of values")
    left.plot(limits, limits, color=ORANGE, linewidth=1)
    left.set(xlim=limits, ylim=limits, aspect="equal")
    label(left, f"Estimated {name}", f"Observed {name}", "Agreement")
    _draw_errors(right, observed - estimate, name)
    return figure


def time_figure(validation: Validation) -> Figure:
    """The mean observation and estimate, and the RMSE, at each time or in stretches of time."""
    scored, data = np.isfinite(validation.estimate), validation.observations
    times, stretch = np.unique(data.time[scored], return_inverse=True)
    most = min(_MOST_TIMES, len(times) if data.design.shares_times else max(len(stretch) // 20, 2))
    size = -(-len(times) // most)
    stretch //= size

    def mean(values: np.ndarray) -> np.ndarray:
        return np.bincount(stretch, values[scored]) / np.bincount(stretch)

    figure, (top, bottom) = new_figure(rows=2, height=4.8)
    look = {"linewidth": 1.1, "marker": "." if stretch.max() < 60 else ""}
    x = time_axis(top, data.clock, mean(data.time))
    time_axis(bottom, data.clock, times[:1])
    top.plot(x, mean(data.value), color=ORANGE, label="Observed", **look)
    top.plot(x, mean(validation.estimate), color=BLUE, label="Estimated", **look)
    label(top, "", data.label, "Mean" if size == 1 else f"Mean of every {size} times")
    bottom.plot(x, np.sqrt(mean(validation.error**2)), color=ORANGE, label="RMSE", **look)
    if np.isfinite(validation.stddev[scored]).all():
        expected = np.sqrt(mean(validation.stddev**2))
        bottom.plot(x, expected, color=BLUE, label="Kriging standard deviation", **look)
    bottom.set_ylim(bottom=0)
    label(bottom, "Time", data.label, "Error")
    for axes in (top, bottom):
        axes.legend(frameon=False, fontsize=9, ncol=2, loc="lower right", bbox_to_anchor=(1, 0.97))
    return figure


def coverage_figure(validation: Validation) -> Figure:
    """The share inside intervals of every level, and inside the 95 % one by size of estimate."""
    figure, (left, right) = new_figure(2, height=3.8)
    left.plot([0, 100], [0, 100], color=GREY, linewidth=1)
    left.plot(100 * _LEVELS, [100 * validation.coverage(level) for level in _LEVELS], ".-")
    label(left, "Level of the interval (%)", "Values inside (%)", "By level")
    rows = np.flatnonzero(np.isfinite(validation.lower))
    rows = rows[np.argsort(validation.estimate[rows], kind="stable")]
    classes = np.array_split(rows, int(np.clip(len(rows) // 40, 1, _CLASSES)))
    shares = [100 * validation.inside[part].mean() for part in classes]
    right.axhline(95, color=GREY, linewidth=1)
    right.plot([validation.estimate[part].mean() for part in classes], shares, "o-")
    right.set_ylim(max(min(*shares, 85) - 5, 0), 101)
    name = f"Estimated {validation.observations.label}"
    label(right, name, "Values inside the 95 % interval (%)", "By estimate")
    return figure


def _edges(observed: np.ndarray, limits: tuple[float, float], count: int) -> np.ndarray:
    """Whole numbers need whole classes, or the picture has stripes."""
    if not np.array_equal(observed, np.round(observed)):
        return np.linspace(limits[0], limits[1], count + 1)
    width = np.ceil((limits[1] - limits[0]) / count)
    return np.arange(np.floor(limits[0]) - 0.5, limits[1] + width, width)


def _draw_errors(axes: Any, error: np.ndarray, name: str) -> None:
    """The outer bars also hold the few errors beyond them."""
    reach = float(np.quantile(np.abs(error), 0.998)) or 1.0
    count = int(np.clip(np.sqrt(len(error)), 5, 60)) | 1
    bars = np.histogram(error.clip(-reach, reach), count, (-reach, reach))
    axes.stairs(*bars, fill=True, color=BLUE)
    axes.axvline(0, color=ORANGE, linewidth=1)
    label(axes, f"Error in {name}", "Number of values", "Errors")
