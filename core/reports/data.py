"""The part of a report that shows the observations: where, when and what."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from ..data.clock import SECONDS
from ..data.observations import Observations
from .figures import BLUE, colour_bar, distance_unit, label, new_figure, time_axis
from .page import Page, format_number

MOST_SITES_DRAWN = 20_000  # more only cover each other
MOST_STATIONS_NAMED = 30  # the labels that fit along an axis
_MOST_COLUMNS = 600  # of the coverage plot: about one for each pixel
_MOST_ROWS = 200  # likewise


def add_data(page: Page, observations: Observations) -> None:
    """Add the counts, a histogram and the coverage over time."""
    sites = observations.site_count
    page.heading("The data")
    page.facts(
        {
            "Values": len(observations),
            _places(observations): sites,
            "Times": len(observations.times),
            "Period": _period(observations),
            "Mean": observations.value.mean(),
            "Standard deviation": observations.value.std(),
        }
    )
    figure, (axes,) = new_figure(height=2.6)
    _draw_histogram(axes, observations)
    low, high = (format_number(v) for v in (observations.value.min(), observations.value.max()))
    page.figure(figure, f"The values run from {low} to {high}.")
    if len(observations.times) > 1:
        _add_coverage(page, observations, sites)


def draw_sites(
    axes: Any, observations: Observations, values: np.ndarray, name: str, **style: Any
) -> np.ndarray:
    """Map one value for each site number, and return the places on the axes.

    ``style`` goes to matplotlib's ``scatter``.
    """
    shown = np.unique(observations.site)
    shown = shown[:: -(-len(shown) // MOST_SITES_DRAWN)]
    places = observations.sites.positions[shown, :2]
    metres, unit = distance_unit(np.ptp(places, axis=0).max())
    if observations.frame.centre is None:
        names = f"Easting ({unit})", f"Northing ({unit})"
    else:
        lon, lat = observations.frame.centre
        names = (
            f"{unit} east of {abs(lon):.2f}° {'EW'[int(lon < 0)]}",
            f"{unit} north of {abs(lat):.2f}° {'NS'[int(lat < 0)]}",
        )
    size = float(np.clip(6000 / len(shown), 2, 60))
    look = {"s": size, "edgecolors": "white", "linewidths": size / 100, **style}
    colour_bar(axes, axes.scatter(*(places / metres).T, c=values[shown], **look), name)
    axes.set_aspect("equal", adjustable="datalim")
    axes.ticklabel_format(useOffset=False, style="plain")
    axes.xaxis.set_major_locator(MaxNLocator(5))
    label(axes, *names, _places(observations))
    return places / metres


def _period(observations: Observations) -> str:
    clock = observations.clock
    ends = [clock.label(instant) for instant in clock.to_instants(observations.times[[0, -1]])]
    if clock.dated:
        long = np.ptp(clock.to_instants(observations.times[[0, -1]])) > SECONDS["month"]
        daily = long or all(end.endswith("T00:00:00Z") for end in ends)
        ends = [end[: 10 if daily else 16].replace("T", " ") for end in ends]
    return " to ".join(dict.fromkeys(ends))


def _draw_histogram(axes: Any, observations: Observations) -> None:
    values = observations.value
    bins = np.histogram_bin_edges(values, int(np.clip(np.sqrt(len(values)), 5, 50)))
    if np.ptp(values) > 0 and np.array_equal(values, np.round(values)):
        # Whole numbers need whole classes, or the bars alternate in height.
        width = np.ceil(bins[1] - bins[0])
        bins = np.arange(values.min() - 0.5, values.max() + width, width)
    axes.stairs(*np.histogram(values, bins), fill=True, color=BLUE)
    label(axes, observations.label, "Number of values", "Histogram")


def _places(observations: Observations) -> str:
    return f"{observations.design.kind.place.capitalize()}s"


def _add_coverage(page: Page, observations: Observations, sites: int) -> None:
    figure, (left, right) = new_figure(2, height=3.8)
    edges = _time_edges(observations)
    column = np.searchsorted(edges, observations.time) - 1
    counts = np.bincount(column, minlength=len(edges) - 1)
    caption = "When the values were taken, and their mean over time."
    if observations.design.shares_times:
        _draw_presence(left, observations, edges, column)
        share = len(observations) / (sites * len(observations.times))
        caption = (
            f"The stations have values at {share:.1%} of the times; white is a gap. "
            "A cycle or a trend in the mean is best removed before a model is fitted."
        )
    else:
        left.stairs(counts, time_axis(left, observations.clock, edges), fill=True, color=BLUE)
        label(left, "Time", "Number of values", "Coverage")
    filled = counts > 0
    times = np.bincount(column, observations.time, len(counts))[filled] / counts[filled]
    means = np.bincount(column, observations.value, len(counts))[filled] / counts[filled]
    marker = "o" if len(times) < 60 else ""
    right.plot(time_axis(right, observations.clock, times), means, marker=marker, linewidth=1)
    label(right, "Time", observations.label, "Mean of all sites")
    page.figure(figure, caption)


def _time_edges(observations: Observations) -> np.ndarray:
    """Edges of the columns of a plot over time; each holds whole steps of a regular series."""
    first, last = observations.times[[0, -1]]
    step = observations.step or (last - first) / 60
    width = step * np.ceil((last - first + step) / step / _MOST_COLUMNS)
    return first - step / 2 + width * np.arange((last - first + step / 2) // width + 2)


def _draw_presence(
    axes: Any, observations: Observations, edges: np.ndarray, column: np.ndarray
) -> None:
    used, station = np.unique(observations.site, return_inverse=True)
    rows, columns = min(len(used), _MOST_ROWS), len(edges) - 1
    row_of = np.arange(len(used)) * rows // len(used)
    counts = np.bincount(row_of[station] * columns + column, minlength=rows * columns)
    shares = counts.reshape(rows, columns) / np.bincount(row_of)[:, None]
    start, end = time_axis(axes, observations.clock, edges[[0, -1]])
    axes.imshow(
        shares,
        extent=(start, end, len(used) + 0.5, 0.5),
        aspect="auto",
        cmap="Blues",
        vmin=0,
        vmax=1.3 * shares.max(),
        interpolation="nearest",
    )
    axes.grid(False)
    if len(used) <= MOST_STATIONS_NAMED:
        names = [str(name)[:16].replace("$", r"\$") for name in observations.sites.names[used]]
        axes.set_yticks(np.arange(1, len(used) + 1), names, fontsize=7)
    label(axes, "Time", "Station", "Coverage")
