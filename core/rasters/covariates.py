"""Covariates, or a known mean, read from rasters at stations, targets and cells."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..data.clock import Clock
from ..data.frame import Frame
from ..data.observations import Covariate, Observations, Targets
from ..errors import ChronoKrigeError
from ..reading.table import counted, listed
from ..runtime.feedback import Feedback
from .coverage import report_coverage
from .grid import Cells, Grid
from .layers import CovariateLayer
from .pairing import as_field, as_new_columns
from .period import Period, observed_periods
from .series import open_rasters, through_time
from .source import Raster
from .timing import at_observations, dated_bands, over_steps


class CovariateRasters:
    """The rasters of one job. A place takes the value of the raster cell that it lies in.

    Call `attach` first, and `cover` before mapping. From then on the object does not change, holds
    no open file, and may go to any thread or worker.

    ``rasters`` pair with the observations' covariate fields by order. Those left over, and the
    ``categories``, are read at the stations. With ``as_mean``, the one raster is the known mean of
    simple kriging. ``start`` and ``step`` date any bands that have no dates of their own.
    """

    def __init__(
        self,
        rasters: Iterable[Raster | str | Path] = (),
        categories: Iterable[Raster | str | Path] = (),
        as_mean: bool = False,
        start: str | None = None,
        step: str | None = None,
    ) -> None:
        self.layers = [
            CovariateLayer(raster, kind, period)
            for group, kind in ((rasters, False), (categories, True))
            for raster, period in through_time(open_rasters(group))
        ]
        self._start, self._step = start, step
        self.as_mean = as_mean
        self.columns: tuple[Covariate, ...] = ()
        self._frame, self._clock = Frame(None), Clock(None)

    def __len__(self) -> int:
        return len(self.layers)

    def attach(self, observations: Observations, feedback: Feedback | None = None) -> Observations:
        """The observations with the rasters' columns, which are NaN where a raster has no value."""
        feedback = feedback or Feedback()
        self.columns = () if self.as_mean else observations.covariate_columns
        self._frame, self._clock = observations.frame, observations.clock
        fields = list(dict.fromkeys(column.name for column in self.columns))
        if not any(layer.lacks_times for layer in self.layers):
            feedback.unused(
                "no raster lacks dates", raster_start=self._start, raster_step=self._step
            )
        for place, layer in enumerate(self.layers):
            layer = self._placed(layer, observations, feedback)
            if self.as_mean:
                observations = self._attach_mean(layer, observations, feedback)
                layer = replace(layer, columns=self.columns)
            elif place < len(fields) and not layer.categorical:
                layer = _pair(layer, fields[place], observations, feedback)
            else:
                layer, observations = _add(layer, observations, feedback)
                self.columns = observations.covariate_columns
            self.layers[place] = layer
        return observations

    def cover(self, grid: Grid, feedback: Feedback | None = None) -> None:
        """Refuse a grid on which a covariate is nowhere known, and name where one has no value."""
        feedback = feedback or Feedback()
        self.follow(grid.period, feedback)
        for layer in self.layers:
            report_coverage(layer, grid, feedback)

    def follow(self, period: Period, feedback: Feedback) -> None:
        """Refuse a covariate that has no raster, and give bands without dates those of a period."""
        self._require_rasters()
        self.layers = [_ordered(layer, period, "of the result", feedback) for layer in self.layers]

    def at_cells(self, cells: Cells, instants: np.ndarray) -> np.ndarray:
        """(1 or times, cells, columns), with NaN where unknown: 1 if every raster is fixed."""
        self._require_rasters()
        instants = np.asarray(instants, dtype=float)
        times = 1 if all(layer.fixed for layer in self.layers) else len(instants)
        values = np.full((times, len(cells), len(self.columns)), np.nan)
        for layer in self.layers:
            sampled = layer.over(cells.coordinates, cells.crs, instants)
            values[:, :, self._places(layer)] = layer.encode(sampled)
        return values

    def at_targets(self, targets: Targets, feedback: Feedback | None = None) -> Targets:
        """The targets, with the rasters' values wherever their own fields give none."""
        if not self.layers:
            return targets
        own = targets.covariates
        if self.as_mean:
            own = np.empty((len(targets), 0)) if targets.mean is None else targets.mean[:, None]
        values = np.full((len(targets), len(self.columns)), np.nan)
        values[:, : own.shape[1]] = own
        instants = self._clock.to_instants(targets.time)
        for layer in self.layers:
            places = self._places(layer)
            empty = np.flatnonzero(np.isnan(values[:, places]).any(axis=1))
            if not len(empty):
                continue
            found = layer.at(targets.coordinates[empty], self._frame.crs, instants[empty])
            values[np.ix_(empty, places)] = layer.encode(found)
            unknown = np.count_nonzero(np.isnan(values[:, places]).any(axis=1))
            if unknown and feedback is not None:
                feedback.warn(
                    f"The raster {layer.name} has {layer.lack} at {unknown:,} of "
                    f"{len(targets):,} targets."
                )
        if self.as_mean:
            return replace(targets, mean=values[:, 0])
        return replace(targets, covariates=values)

    def _placed(
        self, layer: CovariateLayer, observations: Observations, feedback: Feedback
    ) -> CovariateLayer:
        """A layer whose CRS and times are settled, as far as the observations settle them."""
        if layer.raster.crs is None and observations.frame.crs is not None:
            feedback.warn(f"The raster {layer.name} has no CRS; it is taken to be the data's.")
            layer = replace(layer, raster=replace(layer.raster, crs=observations.frame.crs))
        if layer.raster.parts:
            files = len({path for path, _ in layer.raster.parts})
            feedback.info(f"{files:,} files are one covariate, {layer.name}: {layer.period}.")
        if layer.lacks_times and (self._start or self._step):
            period = dated_bands(layer, observations, self._start, self._step)
            feedback.info(f"The bands of {layer.name} are taken to be {period}.")
            layer = replace(layer, period=period)
        layer.require_clock(observations.clock)
        for period in observed_periods(observations) if layer.lacks_times else ():
            layer = _ordered(layer, period, "observed", feedback)
        return over_steps(layer, observations, feedback)

    def _attach_mean(
        self, layer: CovariateLayer, observations: Observations, feedback: Feedback
    ) -> Observations:
        self.columns = (Covariate(layer.name),)
        if observations.mean is not None:
            return observations
        mean = at_observations(layer, observations)
        return _without_unknown(layer, replace(observations, mean=mean), mean, feedback)

    def _places(self, layer: CovariateLayer) -> list[int]:
        return [self.columns.index(column) for column in layer.columns]

    def _require_rasters(self) -> None:
        served = {column for layer in self.layers for column in layer.columns}
        for column in self.columns:
            if column not in served:
                raise ChronoKrigeError(
                    f"The covariate {column.name} is known only at the stations; give a raster of "
                    "it in COVARIATE_RASTERS, in the order of COVARIATE_FIELDS."
                )


def _ordered(
    layer: CovariateLayer, period: Period, which: str, feedback: Feedback
) -> CovariateLayer:
    """Bands without dates are taken to be the times of a period that has as many."""
    if not layer.lacks_times or len(period) != layer.raster.bands:
        return layer
    feedback.warn(
        f"The bands of {layer.name} have no dates; they are taken to be, in order, the times "
        f"{which}: {period}."
    )
    return replace(layer, period=period)


def _pair(
    layer: CovariateLayer, name: str, observations: Observations, feedback: Feedback
) -> CovariateLayer:
    columns = observations.covariate_columns
    places = [place for place, column in enumerate(columns) if column.name == name]
    sampled = np.full(len(observations), np.nan)
    if not layer.lacks_times or columns[places[0]].category is not None:
        sampled = at_observations(layer, observations)
    field = observations.covariates[:, places]
    return as_field(layer, tuple(columns[place] for place in places), field, sampled, feedback)


def _add(
    layer: CovariateLayer, observations: Observations, feedback: Feedback
) -> tuple[CovariateLayer, Observations]:
    sampled = at_observations(layer, observations)
    _require_some(layer, sampled)
    name, taken = layer.name, {column.name for column in observations.covariate_columns}
    if name in taken:
        name = f"{name} {len(taken) + 1}"
    layer = as_new_columns(layer, name, sampled, feedback)
    return layer, replace(
        observations,
        covariates=np.column_stack([observations.covariates, layer.encode(sampled)]),
        covariate_columns=observations.covariate_columns + layer.columns,
    )


def _require_some(layer: CovariateLayer, sampled: np.ndarray) -> None:
    if np.isnan(sampled).all():
        raise ChronoKrigeError(
            f"The raster {layer.name} has no value at any observation; check its CRS, and that "
            f"it covers the stations{'' if layer.fixed else ' and their times'}."
        )


def _without_unknown(
    layer: CovariateLayer, observations: Observations, sampled: np.ndarray, feedback: Feedback
) -> Observations:
    _require_some(layer, sampled)
    unknown = np.isnan(sampled)
    if not unknown.any():
        return observations
    names = observations.sites.names[np.unique(observations.site[unknown])]
    feedback.warn(
        f"The raster {layer.name} has no value for {counted(unknown.sum(), 'observation')} at "
        f"{listed(map(str, names), most=5)}; those are left out."
    )
    return observations.select(~unknown)
