"""Describes any place by its *features*, in which kriging is linear.

In a separable term, a place without a station is the kriged mean of the stations' values at the
same time, plus a *remainder* that no reading can tell. So a place, or a mean over places, is known
by one vector: its correlations in space to the stations, a 1, its drift terms, and which station it
is, if any. Estimates are linear in that vector, and covariances of their errors are quadratic.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import linalg

from ...data.observations import Observations
from ...model import covariance
from ...model.structures import Term
from ...runtime.blas import matmul
from ..algebra import dots
from ..estimates import Query, Support
from ..plan import Plan
from .statespace import CONSTANT, COVARIATES, Points, Readings, StateSpace

_RANK = 1e-12  # of the largest eigenvalue; smaller ones are rounding
_POINT = Support()


class Located(NamedTuple):
    """Places or means over places. Their features for covariates are left at zero."""

    features: np.ndarray  # (features, places)
    remainder: np.ndarray  # the variance of what no reading can tell

    def select(self, chosen: np.ndarray | slice) -> Located:
        return Located(self.features[:, chosen], self.remainder[chosen])


class Features:
    """The features of a set of stations, in the order of the slices below.

    ``system`` is the model at those stations, and ``readings`` numbers them for the filter.
    """

    def __init__(self, observations: Observations, plan: Plan) -> None:
        self._plan, self._sites = plan, observations.sites
        self.site_numbers, station = np.unique(observations.site, return_inverse=True)
        positions = observations.sites.positions[self.site_numbers]
        self._points = np.pad(positions, ((0, 0), (0, 1)))
        self._origin = np.append(positions.mean(axis=0), observations.time.mean())
        self._extent = float(np.ptp(positions, axis=0).max()) or 1.0
        covariates = plan.drift.covariates(observations.covariates)
        self._centres, self._spreads = covariates.mean(axis=0), covariates.std(axis=0)
        self._spreads[self._spreads <= _RANK * np.abs(self._centres)] = 1
        regressors = np.pad(self.scaled(observations.covariates), ((0, 0), (1, 0)))
        regressors[:, 0] = 1
        self.readings = Readings(station, observations.time, regressors)
        factors = plan.model.noise_factors(observations)[self.site_numbers]
        self.system = StateSpace.of(plan.model, positions, factors)

        count = len(positions)
        sizes = len(plan.spatial_shapes) * count + 1, len(plan.drift.powers), len(self._centres)
        ends = np.cumsum([0, *sizes, count]).tolist()
        self.spatial, self.polynomial, self.covariates, self.stations = map(slice, ends, ends[1:])
        self.size = ends[-1]
        self._station_features = np.eye(self.size, count, -self.stations.start)
        self._station_features[self.polynomial] = self._polynomial(positions)
        self._powers = np.pad(plan.drift.powers[:, 3], (0, len(self._centres)))  # of time
        self._sills = np.array([self._sills_of(one.terms) for one in self.system.components])
        self._loadings, held = zip(*map(self._load, range(len(self._sills))))
        self._held = np.array(held)  # the quadratic form of the variance that the stations hold

    def count(self, with_stations: bool) -> int:
        """How many of the first features are in use. Most places are not stations."""
        return int(self.size if with_stations else self.stations.start)

    def scaled(self, covariates: np.ndarray) -> np.ndarray:
        """The covariates in use as features. The last axis holds the columns."""
        return (self._plan.drift.covariates(covariates) - self._centres) / self._spreads  # type: ignore[no-any-return]

    def locate(
        self, positions: np.ndarray, support: Support = _POINT, station: np.ndarray | None = None
    ) -> Located:
        """Points, or the means over the places of a ``support`` around each.

        ``station`` is the result of `station_at`, if the caller has it.
        """
        station = self.station_at(positions, support) if station is None else station
        features, remainder = self._station_features[:, station], np.zeros(len(positions))
        if (elsewhere := station < 0).any():
            mean = self.apart(positions[elsewhere] + support.places[0])
            for offset in support.places[1:]:
                mean += self.apart(positions[elsewhere] + offset)
            mean /= len(support.places)
            prior = self._plan.model.sill
            if len(support.places) > 1:
                prior = self._plan.target_variance(support)
            features[:, elsewhere], remainder[elsewhere] = mean, prior - self._explained(mean)
        return Located(features, remainder)

    def of_readings(self, readings: Readings) -> np.ndarray:
        features = self._station_features[:, readings.station]
        features[self.covariates] = readings.regressors[:, COVARIATES].T
        return features

    def station_at(self, positions: np.ndarray, support: Support) -> np.ndarray:
        """The number of the station whose nuggets each target shares, or −1."""
        site = self._sites.at(positions)
        station = np.searchsorted(self.site_numbers, site).clip(max=len(self.site_numbers) - 1)
        is_there = (self.site_numbers[station] == site) & self._plan.is_exact(support)
        return np.where(is_there, station, -1)

    def has_station(self, query: Query) -> bool:
        return bool((self.station_at(query.positions, query.support) >= 0).any())

    def apart(self, positions: np.ndarray) -> np.ndarray:
        """The features of points that share no nugget with a station."""
        targets = np.pad(positions, ((0, 0), (0, 1)))
        features = np.zeros((self.size, len(positions)))
        shapes = self._plan.spatial_shapes.values()
        rows = [covariance.between(packed, self._points, targets) for packed in shapes]
        features[self.spatial] = np.vstack([*rows, np.ones(len(positions))])
        features[self.polynomial] = self._polynomial(positions)
        return features

    def remainders(self, features: np.ndarray, within: np.ndarray) -> np.ndarray:
        """(components, means): the variance of each component's part in the remainder.

        ``within`` has a row for each shape in space, and a last one for the nugget: their
        correlations, averaged over the pairs of places in each mean.
        """
        spatial = features[self.spatial]
        prior = self._sills @ np.insert(within, -1, np.square(spatial[-1]), axis=0)
        held = [dots(matmul(form, spatial), spatial) for form in self._held]
        return (prior - held) * spatial.any(axis=0)  # type: ignore[no-any-return]

    def explained_among(self, features: np.ndarray) -> np.ndarray:
        """For (groups, features, places), the covariances that the stations' values explain."""
        spatial = features[:, self.spatial]
        return matmul(spatial.swapaxes(1, 2), matmul(self._held.sum(axis=0), spatial))

    def loadings(self, system: StateSpace) -> list[np.ndarray]:
        """What turns features into each component's loadings. ``system`` may have learnt more."""
        slopes = np.eye(self.size)[self.covariates]
        return [*self._loadings, *(slopes for c in system.components if c.regressors == COVARIATES)]

    def drift(self, features: np.ndarray, points: Points) -> np.ndarray:
        """(points, terms): the drift of what `points` has made of some features."""
        drift = features[self.polynomial.start : self.covariates.stop]
        return (drift * points.weigh(self._in_time(points.times))).T  # type: ignore[no-any-return]

    def drift_at(self, readings: Readings) -> np.ndarray:
        """(terms, readings)."""
        station, time, regressors = readings
        in_space = np.vstack([self._station_features[self.polynomial, station], regressors.T[1:]])
        return in_space * self._in_time(time)  # type: ignore[no-any-return]

    def _polynomial(self, positions: np.ndarray) -> np.ndarray:
        """The factors in space of the drift's polynomial."""
        scaled = (positions - self._origin[:3]) / self._extent
        return self._plan.drift.polynomial(np.column_stack([scaled, np.ones(len(scaled))]))

    def _in_time(self, times: np.ndarray) -> np.ndarray:
        """(terms, times): the factors in time of the drift's terms."""
        return (times - self._origin[3]) ** self._powers[:, None]  # type: ignore[no-any-return]

    def _explained(self, features: np.ndarray) -> np.ndarray:
        spatial = features[self.spatial]
        return dots(matmul(self._held.sum(axis=0), spatial), spatial)

    def _sills_of(self, terms: tuple[Term, ...]) -> np.ndarray:
        """A component's variance in each shape in space, in all places alike, and in its nugget."""
        shapes = list(self._plan.spatial_shapes)
        sills = np.zeros(len(shapes) + 2)
        for term in terms:
            if term.space is None:
                sills[-2] += term.weight
                continue
            sills[-1] += term.weight * term.space.nugget
            for structure in term.space.structures:
                sills[shapes.index(structure.unit)] += term.weight * structure.sill
        return sills

    def _load(self, number: int) -> tuple[np.ndarray, np.ndarray]:
        """What turns features into a component's loadings, and the form of their variance."""
        component, sills = self.system.components[number], self._sills[number]
        count, size = len(self.site_numbers), len(component)
        by_shape = np.kron(sills[:-2, None], np.eye(count, size))
        towards = np.vstack([by_shape, np.full(size, sills[-2])])
        inverse = linalg.pinvh(component.covariance, rtol=_RANK)
        loadings = np.zeros((size, self.size))
        loadings[:, self.spatial] = matmul(inverse, towards.T)
        loadings[:, self.stations] = 1 if component.regressors == CONSTANT else np.eye(count)
        return loadings, matmul(towards, loadings[:, self.spatial])
