"""Chooses the cells of a grid from what was asked for, and the rest from the data."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ..data.clock import Duration
from ..data.frame import transform
from ..data.observations import Observations
from ..errors import ChronoKrigeError
from ..gis import Affine, Window
from ..runtime.feedback import Feedback
from ..runtime.limits import MAX_CELLS, require_within
from .extent import Extent, Mask, in_degrees, same_crs, unit_name
from .grid import Grid, affine_of, locate
from .period import Period, plan_period
from .rounding import round_outward, round_size
from .source import Raster

_MARGIN = 0.05  # of the stations' longer side: frames them, with little extrapolation
_SIDE = 200  # cells along the longer side by default: smooth on a screen, and quick
_FEWEST_SIDE = 50  # however many bands there are, since fewer cells look like blocks
_COVARIATE_SIDE = 1_000  # about a screen; a finer covariate raster gives its cells in blocks
_WHOLE = 1e-3  # cells; an extent this close to a whole number of pixels is one


@dataclass(frozen=True)
class GridRequest:
    """What the user said of the grid. ``pixel_size`` is in the units of the grid's CRS.

    The cells follow ``covariates`` where neither a template nor a pixel size is given. Default
    cells are coarser where there would be more than about ``default_values`` in all the bands.
    """

    extent: Extent | None = None
    pixel_size: float | None = None
    template: Raster | None = None
    mask: Mask | None = None
    crs: str | None = None
    start: str | float | None = None
    end: str | float | None = None
    step: str | Duration | None = None
    covariates: tuple[Raster, ...] = ()
    default_values: int = 40_000_000


def plan_grid(
    observations: Observations | None,
    request: GridRequest,
    feedback: Feedback | None = None,
    period: Period | None = None,
) -> Grid:
    """The grid to map on. Every choice goes to the log, and a grid over the limits is refused."""
    feedback = feedback or Feedback()
    period = period or plan_period(observations, request.start, request.end, request.step, feedback)
    request = _with_known_crs(request, observations)
    if observations is not None:
        most = min(request.default_values, observations.design.kind.map_values)
        request = replace(request, default_values=most)
    if request.template is not None:
        grid = _from_template(request.template, request, period, feedback)
    else:
        grid = _from_covariates(observations, request, period, feedback) or _from_extent(
            observations, request, period, feedback
        )
    if request.mask is not None:
        inside = request.mask.to(grid.crs).covers(grid.affine, grid.rows, grid.columns)
        grid = replace(grid, mask=inside if grid.mask is None else inside & grid.mask)
    if not grid.cell_count:
        raise ChronoKrigeError(
            "No cell is left to map; check that MASK overlaps EXTENT or the data of TEMPLATE, "
            "and that PIXEL_SIZE is smaller than its polygons."
        )
    _describe(grid, feedback)
    if observations is not None:
        _warn_far(grid, observations, feedback)
    return grid


def _with_known_crs(request: GridRequest, observations: Observations | None) -> GridRequest:
    """Whatever comes without a CRS is in the maps' CRS if that was chosen, else in the data's."""
    crs = request.crs or (None if observations is None else observations.frame.crs)
    extent, mask, template = request.extent, request.mask, request.template
    return replace(
        request,
        extent=extent and replace(extent, crs=extent.crs or (template and template.crs) or crs),
        mask=mask and replace(mask, crs=mask.crs or crs),
        template=template and replace(template, crs=template.crs or crs),
    )


def _area(observations: Observations | None, request: GridRequest, crs: str | None) -> Extent:
    """What to cover: the extent, else the mask, else the stations with a margin."""
    if request.extent is not None:
        return request.extent.to(crs)
    if request.mask is not None:
        return request.mask.to(crs).extent()
    if observations is None:
        raise ChronoKrigeError(
            "Without observations there is no area to follow; give EXTENT, MASK or TEMPLATE."
        )
    return _stations(observations, crs).widened(_MARGIN)


def _stations(observations: Observations, crs: str | None) -> Extent:
    x, y = observations.sites.coordinates[np.unique(observations.site)].T
    return Extent.around(*transform(x, y, observations.frame.crs, crs), crs)


def _default_side(area: Extent, cells: float) -> float:
    squareness = max(min(area.width, area.height) / max(area.width, area.height), 1e-3)
    return min(max(math.sqrt(cells / squareness), _FEWEST_SIDE), _SIDE)


def _from_extent(
    observations: Observations | None, request: GridRequest, period: Period, feedback: Feedback
) -> Grid:
    given = (observations and observations.frame, request.extent, request.mask)
    crs = request.crs or next((source.crs for source in given if source and source.crs), None)
    area = _area(observations, request, crs)
    _require_area(area, request)
    size = request.pixel_size
    if size is None:
        side = _default_side(area, request.default_values / len(period))
        size = round_size(max(area.width, area.height) / side)
    _require_pixel_size(size, area)
    if request.extent is None or not same_crs(request.extent.crs, crs):
        west, east = round_outward(area.west, area.east, size)
        south, north = round_outward(area.south, area.north, size)
        area = Extent(west, south, east, north, crs)
    rows, columns = (max(math.ceil(side / size - _WHOLE), 1) for side in (area.height, area.width))
    if max(rows - area.height / size, columns - area.width / size) > _WHOLE:
        feedback.info("EXTENT is not a whole number of pixels, so it grows to the east and south.")
    return Grid(crs, Affine(size, 0, area.west, 0, -size, area.north), rows, columns, None, period)


def _require_area(area: Extent, request: GridRequest) -> None:
    if not 0 < area.width < math.inf or not 0 < area.height < math.inf:
        if request.extent is not None or request.mask is not None:
            raise ChronoKrigeError("EXTENT or MASK has no area; give it some width and height.")
        raise ChronoKrigeError(
            "All the observations are at one place, so a map would be flat; fill gaps or forecast "
            "there with krigepoints, or give an EXTENT to map all the same."
        )
    if in_degrees(area.crs) and (area.width > 720 or max(-area.south, area.north) > 180):
        raise ChronoKrigeError(
            "The area to map is not in degrees, but the maps' CRS is; give EXTENT with its CRS, "
            "as in 280000,920000,5230000,6110000 [EPSG:32632]."
        )


def _require_pixel_size(size: float, area: Extent) -> None:
    if not 0 < size < math.inf:
        raise ChronoKrigeError("PIXEL_SIZE must be above zero; leave it empty for a default.")
    if in_degrees(area.crs) and size > min(max(area.width, area.height) * (1 + _WHOLE), 90):
        raise ChronoKrigeError(
            f"PIXEL_SIZE is in degrees here, and {size:g} is wider than the whole map; "
            "give it in degrees, or choose a TARGET_CRS in metres."
        )
    cells = max(area.width / size, 1) * max(area.height / size, 1)
    remedy = f"give a PIXEL_SIZE above {size:g} ({unit_name(area.crs)}) or a smaller EXTENT"
    require_within(cells, MAX_CELLS, "The grid", "cells", remedy)


def _from_template(
    template: Raster, request: GridRequest, period: Period, feedback: Feedback
) -> Grid:
    if request.pixel_size is not None or not same_crs(request.crs, template.crs):
        feedback.warn("TEMPLATE gives the cells and CRS, so PIXEL_SIZE and TARGET_CRS are unused.")
    whole = Window(0, 0, template.columns, template.rows)
    window = _window(template, request.extent.to(template.crs)) if request.extent else whole
    if window is None:
        raise ChronoKrigeError("EXTENT lies outside TEMPLATE; leave one of them empty.")
    remedy = "choose a coarser TEMPLATE, or a part of it with EXTENT"
    require_within(window.width * window.height, MAX_CELLS, "The grid", "cells", remedy)
    known = template.has_data(window)
    affine = affine_of(window, template.affine)
    mask = None if known.all() else known
    return Grid(template.crs, affine, window.height, window.width, mask, period)


def _from_covariates(
    observations: Observations | None, request: GridRequest, period: Period, feedback: Feedback
) -> Grid | None:
    """The cells of the finest covariate raster over the area, unless they are too few."""
    if request.pixel_size is not None or observations is None:
        return None
    choices = []
    for raster in request.covariates:
        raster = replace(raster, crs=raster.crs or observations.frame.crs)
        window = _window(raster, _area(observations, request, raster.crs))
        if window is not None and same_crs(request.crs, raster.crs):
            choices.append((max(window.width, window.height), raster, window))
    if not choices or max(side for side, _, _ in choices) < _FEWEST_SIDE:
        return None
    side, raster, window = max(choices, key=lambda choice: choice[0])
    values = window.width * window.height * len(period)
    excess = max(side / _COVARIATE_SIDE, math.sqrt(values / request.default_values / 2))
    # An odd block keeps each centre on the centre of one of the raster's cells.
    block = 2 * math.ceil((min(excess, side / _FEWEST_SIDE) - 1) / 2) + 1
    blocks = "" if block == 1 else f", in blocks of {block} × {block}"
    feedback.info(f"The cells are those of the covariate raster {raster.name}{blocks}.")
    affine = affine_of(window, raster.affine, block)
    rows, columns = (max(round(side / block), 1) for side in (window.height, window.width))
    return Grid(raster.crs, affine, rows, columns, None, period)


def _window(raster: Raster, area: Extent) -> Window | None:
    """The cells of a raster that touch an area."""
    x, y = area.lattice()
    middle = np.array((area.west + area.east) / 2)
    column, row = locate(raster.affine, x + raster.extent.turned_to(middle) - middle, y)
    left, top = (max(math.floor(axis.min() + _WHOLE), 0) for axis in (column, row))
    right = min(math.ceil(column.max() - _WHOLE), raster.columns)
    bottom = min(math.ceil(row.max() - _WHOLE), raster.rows)
    return Window(left, top, right - left, bottom - top) if right > left and bottom > top else None


def _describe(grid: Grid, feedback: Feedback) -> None:
    width, height = (f"{side:.6g}" for side in grid.pixel_size)
    size = width if width == height else f"{width} × {height}"
    masked = "" if grid.mask is None else f", of which {grid.cell_count:,} are mapped"
    crs = f" in {grid.crs}" if grid.crs and len(grid.crs) < 20 else ""
    feedback.info(
        f"The grid has {grid.columns:,} × {grid.rows:,} cells of {size} {unit_name(grid.crs)}"
        f"{crs}{masked}."
    )


def _warn_far(grid: Grid, observations: Observations, feedback: Feedback) -> None:
    """Warn of a grid beside the stations, which mostly means a wrong CRS or swapped x and y."""
    if observations.frame.crs is None and grid.crs is not None:
        feedback.warn("The observations have no CRS; they are taken to be in that of the maps.")
    with np.errstate(invalid="ignore"):
        cells = observations.frame.positions(*grid.extent.lattice(), grid.crs)
    cells = cells[np.isfinite(cells).all(axis=1)]
    if not len(cells):
        raise ChronoKrigeError(
            "The grid lies outside the range of the data's CRS; check the CRS of EXTENT, MASK "
            "or TEMPLATE."
        )
    sites = observations.sites.positions
    apart = np.maximum(cells.min(axis=0) - sites.max(axis=0), sites.min(axis=0) - cells.max(axis=0))
    gap = float(np.linalg.norm(np.maximum(apart, 0)))
    if gap > 0.1 * np.ptp(sites, axis=0).max() + np.ptp(cells, axis=0).max() / 30:
        feedback.warn(
            f"The grid lies {gap / 1000:,.1f} km outside the area of the observations, so the maps "
            "will be nearly flat; check the CRS of EXTENT, and its order: west, east, south, north."
        )
