"""Tables from pandas and geopandas."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ...errors import ChronoKrigeError
from ..table import Table
from .header import field_names


def table_from_frame(frame: Any, crs: Any = None, name: str = "the table") -> Table:
    """A DataFrame or GeoDataFrame as a table. ``crs`` serves where the frame has none."""
    if not isinstance(frame, pd.DataFrame):
        raise ChronoKrigeError(
            f"The points are a {type(frame).__name__}; give a GeoDataFrame, a DataFrame or a path."
        )
    shapes = [column for column, kind in frame.dtypes.items() if kind.name == "geometry"]
    points = None
    if shapes:
        geometry = getattr(frame, "geometry", frame[shapes[0]]).values
        points, crs = _points(geometry, name), geometry.crs or crs
    series = [frame.iloc[:, at] for at, label in enumerate(frame.columns) if label not in shapes]
    series += [
        frame.index.get_level_values(label).to_series()
        for label in frame.index.names
        if label is not None and label not in frame.columns
    ]
    names = field_names([str(one.name) for one in series], len(series))
    return Table(dict(zip(names, map(_values, series))), points, crs_text(crs), name=name)


def crs_text(crs: Any) -> str | None:
    """A CRS of pyproj or rasterio, or an EPSG number, as text; None for an "undefined" one."""
    if not crs:
        return None
    if isinstance(crs, int):
        return f"EPSG:{crs}"
    text = crs if isinstance(crs, str) else str(crs.to_string())
    return None if text.partition('"')[2].lower().startswith("undefined") else text


def not_one_point(kind: str, row: int, name: str) -> ChronoKrigeError:
    return ChronoKrigeError(
        f"Row {row + 1} of {name} is a {kind}, not one point; convert the layer with Centroids or "
        "Multipart to singleparts, or set X_FIELD and Y_FIELD."
    )


def _values(series: pd.Series) -> np.ndarray:
    if isinstance(series.dtype, pd.PeriodDtype):
        series = series.dt.start_time
    if isinstance(series.dtype, pd.DatetimeTZDtype):
        series = series.dt.tz_convert(None)
    if isinstance(series.dtype, np.dtype) and series.dtype.kind in "fiubM":
        return series.to_numpy()
    if pd.api.types.is_numeric_dtype(series.dtype):
        return series.to_numpy(dtype=float, na_value=np.nan)
    return np.where(series.isna(), None, series.astype(str).to_numpy(dtype=object))


def _points(geometry: Any, name: str) -> np.ndarray:
    """The place of each geometry that is a single point, however it is wrapped."""
    bounds = np.asarray(geometry.bounds, dtype=float).reshape(-1, 4)
    spread = (bounds[:, 2:] > bounds[:, :2]).any(axis=1)
    if spread.any():
        row = int(np.argmax(spread))
        raise not_one_point(geometry[row].geom_type, row, name)
    return bounds[:, :2]
