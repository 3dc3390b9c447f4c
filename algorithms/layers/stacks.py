"""Outputs that are raster stacks."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from qgis.core import QgsProcessingParameterRasterDestination

from ..framework.form import Form, tr
from ..framework.job import Job
from .styling import style_stack

if TYPE_CHECKING:
    from ...core.rasters.grid import Grid
    from ...core.rasters.stack import StackWriter

_NETCDF_BANDS_SHOWN = 32_768  # the default of GDAL_MAX_BAND_COUNT
_RAMPS_BY_KEY = {"STDDEV": "spread", "DISTANCE": "spread", "EXCEEDANCE": "probability"}


def define_stack(
    form: Form, key: str, label: str, help: str, required: bool = False, by_default: bool = True
) -> None:
    """An output stack. One that is not made ``by_default`` goes under Advanced."""
    parameter = QgsProcessingParameterRasterDestination(
        key, label, optional=not required, createByDefault=required or by_default
    )
    form.add(parameter, help, advanced=not (required or by_default))


def open_stack(
    job: Job, key: str, grid: Grid, name: str, ramp: str | None = None
) -> StackWriter | None:
    """The writer of an output, if that was asked for. The job closes it.

    ``name`` says what the values are. ``ramp`` is a key of `core.rasters.style.RAMPS`, and by
    default follows the last word of ``key``.
    """
    from ...core.rasters.stack import StackWriter

    if not job.given(key):
        return None
    destination = job.algorithm.parameterAsOutputLayer(job.parameters, key, job.context)
    if not destination:
        return None
    ramp = ramp or _RAMPS_BY_KEY.get(key.rpartition("_")[2], "estimate")
    writer = StackWriter(job.staging.path(destination), grid, name, ramp)
    style = Path(destination).with_suffix(".qml")
    if writer.saves_style and style.is_file() and b"<rasterrenderer" not in style.read_bytes():
        writer.saves_style = False
        note = tr("{style} is the style of another layer, so the stack is saved without one.")
        job.feedback.warn(note.format(style=style.name))
    if destination.lower().endswith(".nc") and len(grid.period) > _NETCDF_BANDS_SHOWN:
        note = tr(
            "QGIS shows only the first {count:,} bands of a NetCDF raster; add {name} as a mesh "
            "layer to see them all, or end its name in .tif."
        )
        job.feedback.warn(note.format(count=_NETCDF_BANDS_SHOWN, name=Path(destination).name))
    job.resources.enter_context(writer)
    style_stack(job, destination, writer)
    job.results[key] = destination
    return writer
