"""The report of means over zones."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.collections import PathCollection
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.path import Path

from ..data.frame import transform
from ..prediction.means.steps import is_long
from ..rasters.extent import Mask, in_degrees
from ..rasters.style import RAMPS
from ..runtime.feedback import Note
from .data import MOST_SITES_DRAWN
from .figures import COLOURS, INK, colour_bar, label, new_figure, time_axis
from .page import Page, format_number

if TYPE_CHECKING:
    from ..jobs.zones import ZoneMeans

_MOST_ROWS = 500
_MOST_CORNERS = 200_000  # drawn in one map; finer outlines are thinned


def zones_report(means: ZoneMeans, names: Sequence[str], notes: Sequence[Note]) -> str:
    """``names`` has one for each polygon."""
    name, request = means.observations.name, means.request
    page = Page(f"Means of {name} over zones")
    estimate, stddev = means.estimates["estimate"], np.sqrt(means.estimates["variance"])
    counts = np.isfinite(estimate).sum(axis=0)
    level, error = (
        np.nansum(v, axis=0) / np.where(counts, counts, np.nan) for v in (estimate, stddev)
    )
    order = np.argsort(-level, kind="stable")[: np.count_nonzero(counts)]
    if not len(order):
        page.verdict("No zone has an estimate.", warning=True)
        page.notes(notes)
        return page.html()
    basis = f"weighted by {request.weights.name}" if request.weights else "over its area"
    span, step = " and over each step" if request.over_step else "", request.period.step
    if not span and step and is_long(means.observations, request.period.clock.length(step)):
        span = " at the start of each step alone, and is no mean over the step"
    extremes = (
        f" On average it is highest in {names[order[0]]} ({format_number(level[order[0]], 3)}) and "
        f"lowest in {names[order[-1]]} ({format_number(level[order[-1]], 3)})."
    )
    error_size = format_number(float(np.nanmedian(stddev)), 2)
    page.verdict(
        f"Each zone's mean is taken {basis}{span}. It is given for {request.period}. "
        "Expect an error of about "
        f"{means.observations.quantity(error_size)} in one such mean." + extremes * (len(order) > 1)
    )
    page.warnings(notes)
    several = len(request.period) > 1
    caption = "Each zone's estimate and standard deviation"
    if several:
        caption += ", averaged over the times"
    page.figure(_maps(means, level, error), caption + ". Dots are stations.")
    if several:
        shown = list(dict.fromkeys(order[[0, len(order) // 2, -1]]))
        caption = "The highest, the middle and the lowest zone, with their 95 % intervals."
        page.figure(_series(means, shown, names), caption if len(shown) == 3 else "95 % intervals.")
    page.heading("Zones")
    rows = [
        (names[z], level[z], np.nanmin(estimate[:, z]), np.nanmax(estimate[:, z]), error[z])
        for z in order[:_MOST_ROWS]
    ]
    caption = "From the highest down."
    if len(order) > _MOST_ROWS:
        caption += f" The first {_MOST_ROWS}."
    if several:
        caption += " The standard deviation is that of one time, and not of the average."
        header = ("Zone", "Average", "Lowest", "Highest", "Usual standard deviation")
        page.table(header, rows, caption)
    else:
        page.table(
            ("Zone", "Estimate", "Standard deviation"), [(*r[:2], r[4]) for r in rows], caption
        )
    page.notes(notes)
    return page.html()


def _maps(means: ZoneMeans, level: np.ndarray, error: np.ndarray) -> Figure:
    figure, panels = new_figure(2, height=4.8)
    observations = means.observations
    drawn = {zone: one for zone, one in enumerate(means.request.polygons) if one}
    corners = sum(one.corners for one in drawn.values())
    paths = [_path(one, corners // _MOST_CORNERS + 1) for one in drawn.values()]
    points, crs = np.vstack([path.vertices for path in paths]), next(iter(drawn.values())).crs
    low, high = points.min(axis=0), points.max(axis=0)
    sites = observations.sites.coordinates[:: len(observations.sites) // MOST_SITES_DRAWN + 1]
    east, north = transform(sites[:, 0], sites[:, 1], observations.frame.crs, crs)
    titles = {
        "estimate": observations.label,
        "spread": observations.with_unit("Standard deviation"),
    }
    for axes, values, (ramp, title) in zip(panels, (level, error), titles.items()):
        colours = LinearSegmentedColormap.from_list("", [f"#{c}" for c in RAMPS[ramp].split()])
        shapes = PathCollection(paths, cmap=colours, edgecolors="white", linewidths=0.3)
        shapes.set_array(values[list(drawn)])
        axes.add_collection(shapes, autolim=False)
        axes.scatter(east, north, s=9, color="white", edgecolors=INK, linewidths=0.5)
        _frame(axes, low, high, in_degrees(crs))
        colour_bar(axes, shapes, title, beside=True)
    return figure


def _path(zone: Mask, stride: int) -> Path:
    """A hole is left open only if it runs against its outline."""
    parts = []
    for rings in zone.polygons:
        for place, ring in enumerate(rings):
            ring = np.vstack([ring[: -1 : min(stride, len(ring) // 8 + 1)], ring[:1]])
            x, y = (ring - ring[0]).T
            is_anticlockwise = x[:-1] @ y[1:] > x[1:] @ y[:-1]
            parts.append(
                Path(ring if is_anticlockwise == (place == 0) else ring[::-1], closed=True)
            )
    return Path.make_compound_path(*parts)


def _frame(axes: Any, low: np.ndarray, high: np.ndarray, degrees: bool) -> None:
    margin = 0.03 * (high - low).max()
    axes.set(xlim=(low[0] - margin, high[0] + margin), ylim=(low[1] - margin, high[1] + margin))
    axes.set_aspect(1 / np.cos(np.radians((low[1] + high[1]) / 2)) if degrees else 1)
    axes.ticklabel_format(useOffset=False, style="plain")
    axes.locator_params(nbins=3)
    axes.grid(False)
    label(axes, *(("Longitude", "Latitude") if degrees else ("Easting", "Northing")))


def _series(means: ZoneMeans, shown: Sequence[int], names: Sequence[str]) -> Figure:
    figure, (axes,) = new_figure()
    period, found = means.request.period, means.estimates
    x = time_axis(axes, period.clock, period.times)
    for zone, colour in zip(shown, COLOURS):
        ends = found["lower_95"][:, zone], found["upper_95"][:, zone]
        axes.fill_between(x, *ends, color=colour, alpha=0.2, linewidth=0)
        axes.plot(x, found["estimate"][:, zone], color=colour, linewidth=1, label=names[zone][:40])
    label(axes, "", means.observations.label)
    return figure
