"""The map with which a report opens."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.colors import LinearSegmentedColormap, LogNorm, Normalize
from matplotlib.patheffects import withStroke

from ..data.frame import transform
from ..data.observations import Observations
from ..rasters.extent import in_degrees
from ..rasters.grid import apply
from ..rasters.overview import Overview
from ..rasters.style import RAMPS, colour_scale
from .data import MOST_SITES_DRAWN, MOST_STATIONS_NAMED, draw_sites
from .figures import INK, colour_bar, label, new_figure
from .page import Page

_HEIGHT = 4.8  # inches; with the verdict, it fits a laptop's first screen


def add_map(
    page: Page, observations: Observations | None, overview: Overview | None = None
) -> None:
    """Add the job's result under its stations, or without a result the mean of each station."""
    if overview is not None and np.isfinite(overview.mean).any():
        figure, (axes,) = new_figure(height=_HEIGHT)
        draw_overview(axes, overview, observations)
        times = len(overview.grid.period)
        caption = f"The mean of the {times:,} maps" if times > 1 else "The map"
        page.figure(figure, caption + (", with the stations." if observations else "."))
    elif observations is not None:
        figure, (axes,) = new_figure(height=_HEIGHT)
        counts = np.maximum(np.bincount(observations.site), 1)
        means = np.bincount(observations.site, observations.value) / counts
        places = draw_sites(axes, observations, means, f"Mean of {observations.label}")
        _name_stations(axes, observations, places)
        page.figure(figure, f"The mean at each {observations.design.kind.place}.")


def draw_overview(axes: Any, overview: Overview, observations: Observations | None) -> None:
    # A mean chance is far below 1, so the scale follows the values and not the kind of stack.
    ramp = overview.ramp if overview.ramp in ("error", "decades") else "estimate"
    scale, values = colour_scale(overview.mean, ramp), overview.mean
    colours = LinearSegmentedColormap.from_list("", [f"#{c}" for c in RAMPS[overview.ramp].split()])
    norm = (LogNorm if scale.ramp == "decades" else Normalize)(scale.low, scale.high)
    mesh = draw_cells(axes, overview, values, observations, cmap=colours, norm=norm)
    colour_bar(axes, mesh, overview.label, beside=True)


def draw_cells(
    axes: Any,
    overview: Overview,
    values: np.ndarray,
    observations: Observations | None,
    **look: Any,
) -> Any:
    """Draw some values on the cells of an overview, under the stations."""
    grid = overview.grid
    rows, columns = (
        np.minimum(overview.stride * np.arange(count + 1), most)
        for count, most in zip(values.shape, (grid.rows, grid.columns))
    )
    x, y = apply(grid.affine, *np.meshgrid(columns, rows))
    mesh = axes.pcolormesh(x, y, values, **look)
    axes.set(xlim=(x.min(), x.max()), ylim=(y.min(), y.max()))
    if observations is not None:
        sites = np.unique(observations.site)
        sites = sites[:: -(-len(sites) // MOST_SITES_DRAWN)]
        east, north = observations.sites.coordinates[sites].T
        east, north = transform(east, north, observations.frame.crs, grid.crs)
        places = np.column_stack([grid.extent.turned_to(east), north])
        size = float(np.clip(1500 / len(sites), 1, 24))
        axes.scatter(*places.T, s=size, color="white", edgecolors=INK, linewidths=size / 30)
        _name_stations(axes, observations, places)
    degrees = in_degrees(grid.crs)
    axes.set_aspect(1 / np.cos(np.radians(y.mean())) if degrees else 1)
    axes.ticklabel_format(useOffset=False, style="plain")
    axes.locator_params(nbins=4)
    axes.grid(False)
    label(axes, *(("Longitude", "Latitude") if degrees else ("Easting", "Northing")))
    return mesh


def _name_stations(axes: Any, observations: Observations, places: np.ndarray) -> None:
    """Only a few fit, and a site without an id has its coordinates for a name."""
    sites = np.unique(observations.site)
    look = {"fontsize": 7, "color": INK, "path_effects": [withStroke(linewidth=2, foreground="w")]}
    for site, place in zip(sites, places) if len(sites) <= MOST_STATIONS_NAMED else ():
        name = str(observations.sites.names[site])
        if name != "{:.10g} {:.10g}".format(*observations.sites.coordinates[site]):
            axes.annotate(name[:16], place, (4, 4), textcoords="offset points", **look)
