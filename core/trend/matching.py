"""Relates a stored trend to the stations, coordinates and times of the data at hand."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from ..data.observations import Observations
from ..errors import ChronoKrigeError
from ..reading.table import counted, listed
from ..runtime.feedback import Feedback
from .regression import Polynomial, Regression
from .trend import Trend

# A site is a stored station if each is the other's nearest, and they lie within this share of the
# distance to the next station, or within a metre. That absorbs rounding and datum shifts.
SAME_STATION = 0.02
ANCHORS = 500  # places that fit the map between two frames, far more than it has terms


@dataclass(frozen=True)
class PlaneMap:
    """Turns (east, north) of one frame into those of another.

    Two frames that are true to scale differ by an almost conformal map, which a polynomial in
    east + i north follows closely.
    """

    centre: complex = 0
    scale: float = 1.0
    coefficients: tuple[complex, ...] = ()  # highest power first; none for the identity

    def apply(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if not self.coefficients:
            return positions[..., 0], positions[..., 1]
        points = (positions[..., 0] + 1j * positions[..., 1] - self.centre) / self.scale
        mapped = np.polyval(self.coefficients, points)
        return mapped.real, mapped.imag


def plane_map(trend: Trend, observations: Observations) -> PlaneMap:
    """The map from the observations' frame to that of a trend surface, fitted at the sites."""
    form = trend.shared.form if isinstance(trend.shared, Regression) else None
    if not isinstance(form, Polynomial):
        return PlaneMap()
    sites = observations.sites
    anchors = slice(None, None, -(-len(sites) // ANCHORS))
    x, y = sites.coordinates[anchors].T
    there = trend.frame.positions(x, y, observations.frame.crs)
    if (
        form.degree
        and not np.abs(there[:, :2] - form.centre[:2]).min(axis=0).max() < 5 * form.scale[0]
    ):
        raise _elsewhere()
    if trend.frame == observations.frame:
        return PlaneMap()
    source, target = (p[:, 0] + 1j * p[:, 1] for p in (sites.positions[anchors], there))
    centre, scale = source.mean(), float(np.abs(source - source.mean()).max()) or 1.0
    if len(source) == 1:
        return PlaneMap(centre, scale, (1, target[0]))
    design = np.vander((source - centre) / scale, 3 if len(source) >= 6 else 2)
    return PlaneMap(centre, scale, tuple(np.linalg.lstsq(design, target, rcond=None)[0]))


def match_stations(
    trend: Trend, observations: Observations, feedback: Feedback
) -> tuple[np.ndarray, np.ndarray]:
    """The trend's stations as positions in the data's frame, and each site's station or -1."""
    sites = observations.sites
    if trend.table is None:
        return np.empty((0, 3)), np.full(len(sites), -1)
    x, y = trend.station_coordinates.T
    positions = observations.frame.positions(x, y, trend.frame.crs)
    if not np.isfinite(positions).all():
        raise _elsewhere()
    tree = KDTree(positions)
    distance, station = tree.query(sites.positions)
    neighbour = tree.query(positions, k=2)[0][:, 1]
    tolerance = np.maximum(SAME_STATION * np.where(np.isfinite(neighbour), neighbour, 0), 1.0)
    mutual = KDTree(sites.positions).query(positions)[1][station] == np.arange(len(sites))
    known = mutual & (distance <= tolerance[station])
    if not known.any() and distance.min() > 2 * np.ptp(positions, axis=0).max() > 0:
        raise _elsewhere()
    positions[station[known]] = sites.positions[known]
    unknown = ~known & (np.bincount(observations.site, minlength=len(sites)) > 0)
    if unknown.any():
        feedback.warn(
            f"The trend does not know {counted(unknown.sum(), 'station')} "
            f"({listed(sites.names[unknown], 4)}), so it is interpolated from those it does."
        )
    if observations.covariate_columns:
        feedback.warn(
            "The trend takes each station's own level off, so the covariates cannot explain it; "
            "to let them, remove a cycle that all stations share (SHARED_CYCLE)."
        )
    return positions, np.where(known, station, -1)


def check_times(trend: Trend, observations: Observations, feedback: Feedback) -> None:
    """Refuse times of another kind, and say what is assumed for those outside the trend's span."""
    ours, theirs = observations.clock, trend.clock
    units_differ = not ours.dated and len({ours.unit, theirs.unit} - {None}) > 1
    if ours.dated != theirs.dated or units_differ:
        stored, given = (
            "dates" if c.dated else f"numbers of {c.unit or 'step'}s" for c in (theirs, ours)
        )
        raise ChronoKrigeError(
            f"The trend's times are {stored} but the data's are {given}; "
            "fit the trend to these data with removetrend."
        )
    if trend.name != observations.name:
        feedback.warn(
            f"The trend was fitted to '{trend.name}' and is taken off '{observations.name}'; "
            "TREND belongs with the raw values, not with residuals or another quantity."
        )
    first, last = (float(instant) for instant in theirs.to_instants(trend.span))
    instants = ours.to_instants(observations.times)
    outside = np.count_nonzero((instants < first - 1e-6) | (instants > last + 1e-6))
    if outside:
        feedback.warn(
            f"{outside:,} of the data's {len(instants):,} times lie outside the period that the "
            f"trend was fitted to ({theirs.label(first)} to {theirs.label(last)}), "
            "so it is extrapolated to them."
        )


def _elsewhere() -> ChronoKrigeError:
    return ChronoKrigeError(
        "The trend was fitted in another region than these data lie in; "
        "check their CRS, or fit the trend to them with removetrend."
    )
