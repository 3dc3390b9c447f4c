"""Downloads as clean tables."""

from __future__ import annotations

from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from ..data.frame import LONLAT
from ..reading.downloads import import_download
from ..reading.formats.frames import table_from_frame
from ..reading.places.points import coordinate_fields
from ..runtime.packages import fault
from .arguments import Reading
from .conversion import logged
from .signatures import public


@public
def import_readings(
    source: Any,
    value: str | None = None,
    time: str | None = None,
    *,
    layout: str | None = None,
    encoding: str | None = None,
    header_line: int | None = None,
    reading: Reading,
) -> pd.DataFrame:
    """Turn a download in any layout into one row for each reading: the algorithm importreadings.

    Args:
        source: The path of a file, a folder, an archive or a workbook; or a DataFrame.
        value: The field of what was measured. None finds it, where only one field can be it.
        time: The field of dates or times, or of years beside months and days. None finds it.
        station: The field of station ids. None finds it.
        layout: "long", "station-columns", "date-columns", "hour-columns", "day-columns" or
            "month-columns". None finds it.
        encoding: The code page of text that is not Unicode, such as "GBK".
        header_line: The line with the field names, from 1, or 0 if there is none. None finds it.
        hour: The field of the time of day. None finds it, and "none" says that there is none.

    Returns:
        The columns station, time (UTC) and value, and the other fields: a GeoDataFrame, or
        without geopandas a DataFrame with coordinates and with the CRS in ``attrs["crs"]``.
    """
    given = Path(source) if isinstance(source, (str, PathLike)) else table_from_frame(source)
    fields = reading.fields(value or "", time or "")
    readings = import_download(given, fields, layout, encoding, logged(), header_line)
    frame = pd.DataFrame(readings.columns)
    if not fault("geopandas"):
        import geopandas

        points = geopandas.points_from_xy(*readings.points.T)
        return geopandas.GeoDataFrame(frame, geometry=points, crs=readings.crs)
    if not coordinate_fields(frame.columns, planar_first=True):
        frame[["lon", "lat"] if readings.crs == LONLAT else ["x", "y"]] = readings.points
    frame.attrs["crs"] = readings.crs
    return frame
