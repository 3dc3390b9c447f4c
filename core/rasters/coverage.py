"""Says, before any kriging, where and when a covariate raster leaves the maps without a value."""

from __future__ import annotations

import numpy as np

from ..errors import ChronoKrigeError
from ..runtime.feedback import Feedback
from .grid import Grid
from .layers import CovariateLayer

_FALLS_BACK = "there an automatic model gives a wider interval, and any other no-data"


def report_coverage(layer: CovariateLayer, grid: Grid, feedback: Feedback) -> None:
    """Warn of the times and cells that will be no-data, and refuse a grid that is all such."""
    dated = _dated_bands(layer, grid, feedback)
    instants = grid.period.starts[dated]
    empty = unseen = 0
    somewhere = False
    for tile in grid.tiles():
        feedback.check()
        coordinates = grid.centres(tile)[1]
        lacking, strange = np.zeros((2, len(coordinates)), bool)
        for batch in np.array_split(instants, 1 if layer.fixed else len(instants) // 128 + 1):
            values = layer.over(coordinates, grid.crs, batch)
            unusable = np.isnan(layer.encode(values)[..., 0])
            lacking |= np.isnan(values).any(axis=0)
            strange |= (unusable & ~np.isnan(values)).any(axis=0)
            somewhere |= not unusable.all()
        empty, unseen = empty + int(lacking.sum()), unseen + int(strange.sum())
    if not somewhere:
        raise ChronoKrigeError(
            f"The raster {layer.name} has {layer.lack} anywhere on the grid; check its CRS, "
            "or choose an EXTENT that it covers."
        )
    when = "" if layer.fixed else " at some or all times"
    outcome = "they are no-data in the maps" if layer.fixed else _FALLS_BACK
    for count, fault in ((empty, "no value"), (unseen, "a category that no station has")):
        if count:
            feedback.warn(
                f"The raster {layer.name} has {fault} in {count:,} of {grid.cell_count:,} cells"
                f"{when}; {outcome}."
            )


def _dated_bands(layer: CovariateLayer, grid: Grid, feedback: Feedback) -> np.ndarray:
    """Which bands of the grid the raster has a band for."""
    period = grid.period
    dated = layer.bands_at(period.starts) >= 0
    if not dated.any():
        raise ChronoKrigeError(
            f"The raster {layer.name} has no band for the times to map, but {layer.period}; "
            "set START and END within those."
        )
    if not dated.all():
        first = period.clock.label(period.starts[~dated][0])
        feedback.warn(
            f"The raster {layer.name} has no band for {np.count_nonzero(~dated):,} of "
            f"{len(period):,} times, the first of them {first}; {_FALLS_BACK}."
        )
    return dated
