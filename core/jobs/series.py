"""The series at one place, beside the readings of the nearest station."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..data.frame import transform
from ..data.observations import Observations, Targets
from ..errors import ChronoKrigeError
from ..prediction.predictor import Predictor
from ..rasters.period import Period, plan_period
from ..rasters.stack import StoredStack
from ..runtime.feedback import Feedback
from .estimation import estimate_at
from .inputs import Inputs

Place = tuple[float, float]
_FEW_MEANS = 24  # more steps than this make a series of their own
_FAR = 0.3  # of the network's extent


@dataclass(frozen=True, eq=False)
class Station:
    """A station's readings, and its distance in metres from the place of a series."""

    name: str
    place: Place
    distance: float
    instants: np.ndarray
    values: np.ndarray


@dataclass(frozen=True, eq=False)
class Series:
    """``columns`` hold a value for each time of ``period``: `estimate`, and where it was kriged
    `stddev`, `lower_95` and `upper_95`. Places are in ``crs``. Where the values are means over
    long steps, ``detail`` is the series at the readings' own step."""

    name: str
    place: Place
    crs: str | None
    period: Period
    columns: Mapping[str, np.ndarray]
    station: Station | None
    detail: Series | None = None

    def to_csv(self) -> str:
        """A row for each time that has an estimate or a reading."""
        table = pd.DataFrame({"time": self.period.starts, **self.columns})
        if self.station is not None:
            readings = {"time": self.station.instants, "reading": self.station.values}
            table = table.merge(pd.DataFrame(readings), how="outer", on="time", sort=True)
            table["station"] = self.station.name
            table["station_distance"] = round(self.station.distance, 1)
        table["time"] = table["time"].map(self.period.clock.label)
        table["x"], table["y"] = self.place
        return str(table.to_csv(index=False, float_format="%.10g")).replace("\r\n", "\n")


def krige_series(
    inputs: Inputs,
    predictor: Predictor,
    period: Period,
    place: Place,
    crs: str | None,
    feedback: Feedback,
    *,
    over_step: bool = False,
    step: str | None = None,
) -> Series:
    """Krige a place, given in ``crs``, at every time of a period, or ``over_step`` its means."""
    observations, count = inputs.observations, len(period)
    place = _moved(place, crs, observations.frame.crs)
    targets = Targets(
        positions=observations.frame.positions([place[0]], [place[1]]).repeat(count, axis=0),
        coordinates=np.tile(place, (count, 1)),
        time=observations.clock.to_axis(period.starts),
        covariates=np.full((count, len(observations.covariate_columns)), np.nan),
        row=np.zeros(count, np.int64),
    )
    estimates = estimate_at(inputs, predictor, targets, feedback, over_step, step)[0]
    columns = {"estimate": estimates["estimate"], "stddev": np.sqrt(estimates["variance"])}
    columns |= {name: estimates[name] for name in ("lower_95", "upper_95")}
    station = _nearest(observations, place, period)
    crs, detail = observations.frame.crs, None
    if over_step and len(period) <= _FEW_MEANS:
        first, last = np.clip(
            [period.starts[0], period.ends[-1]],
            *period.clock.to_instants(observations.times[[0, -1]]),
        )
        steps = plan_period(observations, float(first), float(last))
        detail = krige_series(inputs, predictor, steps, place, crs, feedback.quiet())
    _warn_if_outside(observations, targets.positions[0], feedback)
    return Series(observations.label, place, crs, period, columns, station, detail)


def _warn_if_outside(observations: Observations, position: np.ndarray, feedback: Feedback) -> None:
    sites = observations.sites.positions
    nearest = np.linalg.norm(sites - position, axis=1).min()
    if nearest > _FAR * np.ptp(sites, axis=0).max() > 0:
        feedback.warn(
            f"This place is far outside the network, {nearest / 1000:,.1f} km from the nearest "
            "station. The estimate is little more than the mean of all the stations."
        )


def read_series(
    stack: StoredStack, observations: Observations | None, place: Place, crs: str | None
) -> Series:
    """The values of the cell that holds a place, given in ``crs``."""
    period = stack.grid.period
    values = stack.raster.sample(np.array([place]), crs, np.arange(len(period)))[:, 0]
    if np.isnan(values).all():
        raise ChronoKrigeError(f"{stack.raster.name} has no values there; click inside the map.")
    own = stack.grid.crs if observations is None else observations.frame.crs
    place = _moved(place, crs, own)
    station = None if observations is None else _nearest(observations, place, period)
    return Series(stack.name, place, own, period, {"estimate": values}, station)


def _moved(place: Place, source: str | None, target: str | None) -> Place:
    x, y = np.ravel(transform([place[0]], [place[1]], source, target)).tolist()
    if not np.isfinite(x + y):
        raise ChronoKrigeError("That place lies outside the CRS of the data; click nearer to them.")
    return x, y


def _nearest(observations: Observations, place: Place, period: Period) -> Station | None:
    """Of the stations that were read during the period."""
    clock = observations.clock
    instants, sites = clock.to_instants(observations.time), observations.sites
    during = (instants >= period.starts[0]) & (instants < period.ends[-1])
    read = np.unique(observations.site[during])
    if not len(read):
        return None
    position = observations.frame.positions([place[0]], [place[1]])
    distances = np.linalg.norm(sites.positions[read] - position, axis=1)
    site = read[distances.argmin()]
    own, (x, y) = during & (observations.site == site), sites.coordinates[site].tolist()
    return Station(
        str(sites.names[site]), (x, y), distances.min(), instants[own], observations.value[own]
    )
