"""The public Python interface: tables in, maps and tables out."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .data.clock import Clock
from .data.observations import Observations
from .errors import ChronoKrigeError
from .model.files import model_to_json, read_model
from .model.model import Model
from .model.settings import Settings, parse_window
from .prediction.maps import write_maps
from .prediction.predictor import Predictor, predict_targets
from .rasters.covariates import CovariateRasters
from .rasters.extent import Extent
from .rasters.planning import GridRequest, plan_grid
from .rasters.source import Raster
from .rasters.stack import MemoryStack
from .reading.files import read_table
from .reading.frames import crs_text, table_from_frame
from .reading.observations import Fields, read_observations
from .reading.table import Table
from .reading.targets import TargetFields, read_targets
from .reports.tables import estimate_columns, validation_columns
from .runtime.atomic import Staging
from .runtime.feedback import Feedback, Note
from .selection.select import select_model
from .validation.jackknife import jackknife
from .validation.scores import Scores

__all__ = ["Maps", "cross_validate", "interpolate", "krige_points", "read_model", "write_model"]

_LOG = logging.getLogger("chronokrige")
_READING = tuple(f.name for f in fields(Fields) if f.name not in ("value", "time", "mean"))
_KRIGING = ("method", "mean", "neighbours", "window", "radius")
_MOST_IN_MEMORY = 1_000_000_000  # values in each of the two arrays


@dataclass(frozen=True, eq=False, repr=False)
class Maps:
    """Estimates and standard deviations, with the model that made them and its scores.

    The scores come from leaving out one station after another.
    """

    model: Model
    scores: Scores
    _estimate: MemoryStack
    _stddev: MemoryStack

    @property
    def estimate(self) -> np.ndarray:
        """A float32 array of (times, rows, columns), with NaN for no-data."""
        return self._estimate.values

    @property
    def stddev(self) -> np.ndarray:
        """The standard deviation of each estimate's error."""
        return self._stddev.values

    @property
    def times(self) -> np.ndarray:
        """The time of each map: datetime64 in UTC, or numbers for numeric time."""
        period = self._estimate.grid.period
        return _stamps(period.clock, period.starts)

    @property
    def transform(self) -> Any:
        """The affine transform from (column, row) to coordinates, as rasterio has it."""
        return self._estimate.grid.affine

    @property
    def crs(self) -> str | None:
        return self._estimate.grid.crs

    def save(self, estimate: str | Path, stddev: str | Path | None = None) -> None:
        """Write the stacks as GeoTIFF, or as NetCDF where a name ends in .nc."""
        self._estimate.save(estimate)
        if stddev is not None:
            self._stddev.save(stddev, "spread")

    def __repr__(self) -> str:
        shape = self.estimate.shape
        return f"<Maps {shape}, {self.model.family} model, RMSE {self.scores.rmse:.4g}>"


def interpolate(
    points: Any,
    value: str,
    time: str,
    *,
    model: Model | str | Path | None = None,
    covariate_rasters: Sequence[str | Path] = (),
    extent: Sequence[float] | None = None,
    pixel_size: float | None = None,
    start: Any = None,
    end: Any = None,
    step: Any = None,
    **options: Any,
) -> Maps:
    """Map the field ``value`` at every time, choosing a model unless one is given.

    ``points`` is a GeoDataFrame, a DataFrame with coordinates, or the path of a file.
    ``extent`` is (west, south, east, north) in its CRS. ``options`` say how to read it
    (station, hour, time_format, time_unit, nodata, x, y, crs, covariates) and, with a model,
    how to krige (method, mean, neighbours, window, radius).
    """
    feedback = _logged()
    observations, settings = _read(points, value, time, options, feedback)
    if model is None and settings != Settings():
        raise ChronoKrigeError("Kriging options need a model; give one, or leave them out.")
    rasters = tuple(map(Raster.open, _listed(covariate_rasters)))
    covariates = CovariateRasters(rasters)
    observations = covariates.attach(observations, feedback)
    first, last, spacing = (None if one is None else str(one) for one in (start, end, step))
    area = None if extent is None else _extent(extent)
    request = GridRequest(area, pixel_size, start=first, end=last, step=spacing, covariates=rasters)
    grid = plan_grid(observations, request, feedback)
    if np.prod(grid.shape, dtype=float) > _MOST_IN_MEMORY:
        raise ChronoKrigeError(
            f"Maps of shape {grid.shape} are too large to hold in memory; use a larger pixel_size "
            "or a shorter period, or the algorithm krige, which writes block by block."
        )
    covariates.cover(grid, feedback)
    if model is None:
        selection = select_model(observations, feedback=feedback)
        chosen, scores = selection.model, selection.scores
    else:
        chosen = _model(model)
        scores = jackknife(observations, chosen, settings, feedback=feedback).scores
    estimate = MemoryStack(grid, f"{observations.name} estimate")
    stddev = MemoryStack(grid, f"{observations.name} standard deviation")
    predictor = Predictor(observations, chosen, settings, feedback=feedback)
    write_maps(predictor, grid, covariates, {"estimate": estimate, "stddev": stddev}, feedback)
    return Maps(chosen, scores, estimate, stddev)


def krige_points(
    points: Any, value: str, time: str, targets: Any, model: Model | str | Path, **options: Any
) -> pd.DataFrame:
    """Estimates, intervals and diagnostics at ``targets``, which have the field ``time`` too.

    The result has the index of ``targets``, less the rows without a place or a time.
    ``options`` are those of `interpolate`.
    """
    feedback = _logged()
    observations, settings = _read(points, value, time, options, feedback)
    shared = {key: options[key] for key in ("hour", "time_format", "x", "y") if key in options}
    layout = TargetFields(time, crs=crs_text(options.get("crs")), **shared)
    wanted = read_targets(_table(targets), observations, layout, feedback)
    predictor = Predictor(observations, _model(model), settings, feedback=feedback)
    predictor.check_targets(wanted, feedback)
    estimates = predict_targets(predictor, wanted, feedback, diagnose=True)
    return _indexed(estimate_columns(estimates, observations.sites), targets, wanted.row)


def cross_validate(
    points: Any,
    value: str,
    time: str,
    model: Model | str | Path,
    *,
    scheme: str = "station",
    cutoff: Any = None,
    **options: Any,
) -> tuple[Scores, pd.DataFrame]:
    """The scores of a jack-knife, and its estimates under the index of ``points``.

    ``scheme`` is station, observation, time, or forecast of all after ``cutoff``.
    ``options`` are those of `interpolate`.
    """
    feedback = _logged()
    observations, settings = _read(points, value, time, options, feedback)
    last = None if cutoff is None else str(cutoff)
    validation = jackknife(
        observations, _model(model), settings, scheme, None, last, feedback, diagnose=True
    )
    rows = observations.row[validation.held]
    return validation.scores, _indexed(validation_columns(validation), points, rows)


def write_model(model: Model, path: str | Path) -> None:
    """Save a model as the JSON file that the algorithms and `read_model` take."""
    with Staging() as staging:
        staging.write_text(path, model_to_json(model))


def _logged() -> Feedback:
    def log(note: Note) -> None:
        _LOG.log(logging.WARNING if note.warning else logging.INFO, "%s", note.text)

    return Feedback(log)


def _read(
    points: Any, value: str, time: str, options: dict[str, Any], feedback: Feedback
) -> tuple[Observations, Settings]:
    for key in set(options) - {*_READING, *_KRIGING}:
        raise TypeError(f"There is no option '{key}'; use {', '.join(_READING + _KRIGING)}.")
    reading = {key: options[key] for key in _READING if key in options}
    reading["crs"] = crs_text(reading.get("crs"))
    reading["covariates"] = _listed(reading.get("covariates", ()))
    kriging = {key: options[key] for key in _KRIGING if options.get(key) is not None}
    if "window" in kriging:
        kriging["window"] = parse_window(str(kriging["window"]), "window")
    observations = read_observations(_table(points), Fields(value, time, **reading), feedback)
    return observations, Settings(**kriging)


def _table(source: Any) -> Table:
    return read_table(source) if isinstance(source, (str, Path)) else table_from_frame(source)


def _model(model: Model | str | Path) -> Model:
    return model if isinstance(model, Model) else read_model(model)


def _listed(names: Any) -> tuple[Any, ...]:
    return (names,) if isinstance(names, (str, Path)) else tuple(names)


def _extent(bounds: Sequence[float]) -> Extent:
    if len(bounds) != 4 or not (bounds[0] < bounds[2] and bounds[1] < bounds[3]):
        raise ChronoKrigeError(f"The extent is {bounds}; give (west, south, east, north).")
    west, south, east, north = map(float, bounds)
    return Extent(west, south, east, north)


def _stamps(clock: Clock, instants: np.ndarray) -> np.ndarray:
    milliseconds = np.round(instants * 1000).astype("int64")
    return milliseconds.astype("datetime64[ms]") if clock.dated else instants


def _indexed(columns: dict[str, np.ndarray], source: Any, rows: np.ndarray) -> pd.DataFrame:
    index = source.index[rows] if isinstance(source, pd.DataFrame) else rows
    return pd.DataFrame(columns, index=index).iloc[np.argsort(rows, kind="stable")]
