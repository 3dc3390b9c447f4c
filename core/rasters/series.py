"""Joins files that each hold some dates of one quantity into one raster through time."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..errors import ChronoKrigeError
from .dates import dated_name, read_period, stamped_period
from .extent import same_crs
from .period import Period
from .source import Raster, open_raster

_EXTENSIONS = (".tif", ".tiff", ".nc", ".nc4", ".asc", ".img", ".bil", ".vrt", ".grd", ".grib")


def open_rasters(sources: Iterable[Raster | str | Path]) -> list[Raster]:
    """The rasters of some files and folders. A folder stands for the rasters in it, by name."""
    rasters = []
    for source in sources:
        if isinstance(source, Raster) or not Path(source).is_dir():
            rasters.append(source if isinstance(source, Raster) else Raster.open(source))
            continue
        files = sorted(one for one in Path(source).iterdir() if one.suffix.lower() in _EXTENSIONS)
        if not files:
            raise ChronoKrigeError(
                f"The folder {source} holds no rasters; give one with files such as "
                "rain_2005-03-01.tif."
            )
        rasters += map(Raster.open, files)
    return rasters


def through_time(rasters: Iterable[Raster]) -> list[tuple[Raster, Period | None]]:
    """Each quantity's raster, with its bands' times if it has several and they are known.

    Files whose names differ only in a date hold one quantity.
    """
    groups: dict[object, list[tuple[float | None, Raster]]] = {}
    for number, raster in enumerate(rasters):
        name, date = dated_name(Path(raster.file).stem)
        groups.setdefault(number if date is None else name, []).append((date, raster))
    return [
        _joined(str(name), group) if len(group) > 1 else (group[0][1], _period(group[0][1]))
        for name, group in groups.items()
    ]


def _period(raster: Raster) -> Period | None:
    if raster.bands == 1:
        return None
    with open_raster(raster.path) as dataset:
        return read_period(dataset, raster.name)


def _joined(name: str, group: list[tuple[float | None, Raster]]) -> tuple[Raster, Period]:
    first, parts = group[0][1], []
    stamps: list[float | None] = []
    for date, raster in group:
        is_alike = (raster.rows, raster.columns) == (first.rows, first.columns)
        is_alike &= np.allclose(raster.affine.to_gdal(), first.affine.to_gdal(), rtol=1e-7, atol=0)
        if not (is_alike and same_crs(raster.crs, first.crs)):
            raise ChronoKrigeError(
                f"{raster.name} and {first.name} are dates of one covariate, but their cells "
                "differ; bring them to one grid with QGIS's Align Rasters."
            )
        period = _period(raster)
        if period is None and raster.bands > 1:
            raise ChronoKrigeError(
                f"{raster.name} has {raster.bands} bands without dates, beside other files of the "
                "same name; give files with one band each, or bands that are described by a date."
            )
        stamps += [date] if period is None else period.starts.tolist()
        parts += [(raster.path, band) for band in range(raster.bands)]
    starts, order, counts = np.unique(np.array(stamps), return_index=True, return_counts=True)
    if counts.max() > 1:
        twice = Path(parts[order[counts.argmax()]][0]).name
        raise ChronoKrigeError(f"Two files have the date of {twice}; leave one of them out.")
    name = name or Path(first.file).parent.name
    joined = replace(first, name=name, bands=len(parts), parts=tuple(parts[i] for i in order))
    return joined, stamped_period(starts)
