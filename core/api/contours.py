"""Contours of maps."""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd

from ..rasters.contours import parse_levels, trace
from ..runtime.packages import fault
from .conversion import File, as_text, logged
from .maps import Maps, stored
from .signatures import public


@public
def contours(
    stack: Maps | File,
    *,
    interval: float | None = None,
    levels: Sequence[float] = (),
    filled: bool = False,
) -> pd.DataFrame:
    """Trace isolines, or filled classes, for every time of a stack: the algorithm contours.

    Args:
        stack: Maps, of which the estimates are taken, or the path of a stack.
        interval: The distance from level to level. With no levels either, a round one is chosen.
        levels: The levels themselves.
        filled: Give the areas between the levels, in place of lines.

    Returns:
        The columns time, level and time_end, and for areas also upper: a GeoDataFrame, or without
        geopandas a DataFrame whose geometry is well-known binary.
    """
    with stored(stack) as source:
        found = trace(source, interval, parse_levels(as_text(levels)), filled, logged())
    frame = pd.DataFrame(found.columns(source.grid.period))
    if fault("geopandas"):
        return frame.assign(geometry=found.shapes)
    import geopandas

    shapes = geopandas.GeoSeries.from_wkb(found.shapes)
    return geopandas.GeoDataFrame(frame, geometry=shapes, crs=source.grid.crs)
