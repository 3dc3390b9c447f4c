"""Kriging from the whole series of a set of stations.

The error of an estimate has two independent parts. One is what the readings leave unknown of the
stations' own values, which `posterior` gives. The other is the place's remainder, which `features`
gives. A model that adapts multiplies each by a factor for its time; see `volatility`.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple, Union

import numpy as np

from ...data.clusters import bisect
from ...data.observations import Observations
from ...runtime.blas import matmul
from ...runtime.parallel import share_out
from ..cache import Cache, Once, once
from ..estimates import REGULARISED, Estimates, Holdout, Query
from ..plan import Plan
from . import learning, volatility
from .features import Features, Located
from .posterior import Posterior
from .quadratic import QuadraticForms

_CELLS_AT_ONCE = 1024  # their features and one product stay in the processor's cache
_ESTIMATES_AT_ONCE = 4_000_000  # of features or places, for many folds: 32 MB
_TOLERANCE = 2e-7  # of a mapped variance: a step of its root in single precision
_LEAST_VARIANCE = 1e-12  # of the sill; the tolerance is no finer for smaller variances

Part = tuple[Union[slice, np.ndarray], slice, np.ndarray]  # places, times, (places, times, folds)


@dataclass(frozen=True)
class Caches:
    """The filter's steps pass through quickly, and must not push out the results made of them."""

    steps: Cache = field(default_factory=partial(Cache, 260_000_000))
    results: Cache = field(default_factory=partial(Cache, 100_000_000))


class Forms(NamedTuple):
    """For each time, the estimate of each feature and the covariances of their errors."""

    estimates: np.ndarray  # (times, features)
    covariances: QuadraticForms

    @property
    def nbytes(self) -> int:
        return self.covariances.matrices.nbytes


class Smoother:
    """Offers `Network`'s `krige` and `leave_out`, from all readings."""

    def __init__(
        self, observations: Observations, plan: Plan, caches: Caches, total: int = 0
    ) -> None:
        """For a patch, ``total`` is the number of readings in the whole network."""
        self.observations, self.plan, self.caches = observations, plan, caches
        # Only stations that are read together show how they differ at a time, and how they follow
        # each other. Dry times show nothing of the second, and learning from them misleads.
        self._compares = plan.model.adapts and observations.design.shares_times
        learns = plan.model.learns and not plan.model.transform.zeros
        self._learns = learns and observations.design.shares_times
        self._total, self.made = total or len(observations), Once()

    @property
    @once
    def _training(self) -> list[slice]:
        return learning.training_stretches(self.observations, self._total)

    @property
    @once
    def features(self) -> Features:
        return Features(self.observations, self.plan)

    @property
    @once
    def posterior(self) -> Posterior:
        """That of the observations' own values."""
        features, values = self.features, self.observations.value[None]
        system, steps = features.system, self.caches.steps
        if self._learns:
            system = learning.with_moving_slopes(system, features.readings.regressors[:, 1:])
            filtered = partial(Posterior, features, system, values, steps)
            interval = self.observations.interval
            system = learning.learn_covariances(system, filtered, self._training, interval)
        return Posterior(features, system, values, steps)

    def posterior_of(self, values: np.ndarray) -> Posterior:
        """That of other rows of values, under the same covariances."""
        if np.array_equal(values, self.observations.value[None]):
            return self.posterior
        system = self.posterior.system if self._learns else self.features.system
        return Posterior(self.features, system, values, self.caches.steps)

    def krige(self, query: Query) -> Estimates:
        """The query's support may span several places, but only one time."""
        features = self.features
        if query.crossed and len(query.positions) > features.count(with_stations=False):

            def locate(cells: np.ndarray) -> Located:
                return features.locate(query.positions[cells], query.support)

            groups = bisect(query.positions, _CELLS_AT_ONCE)
            at_station = features.has_station(query)
            known = features.scaled(query.covariates)
            estimates = self.crossed(locate, groups, known, query.times, at_station, query.single)
        else:  # so few places are quicker one by one
            estimates = self._listed(query.flattened()).reshaped(query.shape)
        if self.posterior.kalman.is_regularised:
            estimates.faults[REGULARISED] = estimates["estimate"].size
        return estimates

    def crossed(
        self,
        locate: Callable[[np.ndarray], Located],
        groups: list[np.ndarray],
        covariates: np.ndarray,
        times: np.ndarray,
        at_station: bool,
        single: bool = False,
    ) -> Estimates:
        """Places at every time, with (1 or times, places, columns) covariates as features.

        ``groups`` holds the numbers of places that lie close together, and ``at_station`` tells
        whether any is a station.
        """
        estimates = Estimates((len(times), sum(map(len, groups))))
        count = self.features.count(at_station)
        forms, factors = self.forms(count, times), self.remainder_factors(times)[:, None]

        def evaluate(cells: np.ndarray) -> Estimates:
            features, remainder = locate(cells)
            features, own, known = features[:count], self.features.covariates, covariates[:, cells]
            least = np.maximum(remainder, _LEAST_VARIANCE * self.plan.model.sill)
            estimate = matmul(forms.estimates, features)
            variance = factors * remainder
            variance += forms.covariances.at(
                features, _TOLERANCE * least, single and not at_station
            )
            if known.size:  # they may change with time, unlike the other features
                rows, known = forms.covariances.matrices[:, own], known.swapaxes(1, 2)
                crossed = matmul(rows.reshape(-1, count), features)
                crossed = crossed.reshape(len(times), -1, len(cells))
                estimate += (forms.estimates[:, own, None] * known).sum(axis=1)
                variance += ((2 * crossed + matmul(rows[:, :, own], known)) * known).sum(axis=1)
            return Estimates((), {"estimate": estimate, "variance": variance})

        for cells, part in share_out(evaluate, groups):
            estimates.insert((slice(None), cells), part)
        return estimates

    def krige_folds(self, values: np.ndarray, query: Query) -> Iterator[Part]:
        """The estimates from each row of ``values``, for a crossed query with covariates at each
        time. They come in parts."""
        features, posterior = self.features, self.posterior_of(values)
        count = features.count(features.has_station(query))

        def krige(forms: np.ndarray, times: slice, places: slice) -> np.ndarray:
            located = features.locate(query.positions[places]).features[:count]
            found = matmul(located.T, forms.reshape(count, -1)).reshape(-1, *forms.shape[1:])
            known = features.scaled(query.covariates[times, places]).T
            for covariate, slopes in zip(known, forms[features.covariates]):
                found += covariate[:, :, None] * slopes
            return found.astype(np.float32)

        for times in _runs(len(query.times), count * len(values))[::-1]:
            forms = posterior.forms(count, query.times[times], with_errors=False).estimates
            forms = np.ascontiguousarray(forms.swapaxes(0, 1))
            runs = _runs(len(query.positions), max(forms[0].size, 4 * count))
            for places, found in share_out(partial(krige, forms, times), runs):
                yield places, times, found

    def forms(self, count: int, times: np.ndarray) -> Forms:
        """Those of the first ``count`` features."""

        def build() -> Forms:
            estimates, covariances = self.posterior.forms(count, times)
            covariances *= self.station_factors(times)[:, None, None]
            return Forms(estimates[..., 0], QuadraticForms(covariances))

        return self.caches.results.get((id(self), count, times.tobytes()), build)

    def form_of_sum(self, count: int, times: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The covariances of the errors of the first ``count`` features, each summed over time."""
        span = np.eye(self.features.size, count), times, weights
        key = id(self), count, times.tobytes(), weights.tobytes()
        return self.caches.results.get(key, lambda: self.posterior.sums([span], count)[0][0])  # type: ignore[no-any-return]

    def forecast(self, query: Query, origins: np.ndarray) -> Estimates:
        """Krige listed targets, each from the readings up to its origin, without any factor."""
        estimates, known = Estimates(query.shape), self.features.scaled(query.covariates)
        for origin in np.unique(origins):
            rows = np.flatnonzero(origins == origin)
            features, remainder = self.features.locate(query.positions[rows])
            features[self.features.covariates] = known[rows].T
            solved = self.posterior.forecast(features, query.times[rows], origin)
            variance = solved.covariances.ravel() + remainder
            fields = {"estimate": solved.estimates[:, 0], "variance": variance}
            estimates.insert(rows, Estimates(rows.shape, fields))
        return estimates

    def leave_out(self, holdout: Holdout) -> Estimates:
        """Leave out single readings or whole times, but not stations."""
        estimates, times = Estimates(holdout.chosen.shape), self.observations.time[holdout.chosen]
        for places, solved in self.posterior_of(holdout.values).leave_out(holdout):
            variance = self.station_factors(times[places]) * solved.covariances.ravel()
            fields = {"estimate": solved.estimates[:, 0], "variance": variance}
            estimates.insert(places, Estimates(places.shape, fields))
        return estimates

    def factors_without_station(self, holdout: Holdout) -> Estimates:
        """`remainder_factors` at held-out readings, whose station has no part in its `factor`."""
        factors, held = np.ones(len(holdout.chosen)), holdout.chosen
        if self._compares:
            local, column = self._of_disagreement, np.unique(holdout.keys, return_inverse=True)[1]
            if len(holdout.values) > 1:
                local = volatility.of_disagreement(self.observations, self.plan, holdout)
            factors = local.at(self.observations.time[held], column[held] + 1)
            factors /= local.overall[column[held] + 1]
        return Estimates(factors.shape, {"factor": factors})

    def station_factors(self, times: np.ndarray) -> np.ndarray:
        """The factor at each time on the variance of the stations' values."""
        observations, model = self.observations, self.plan.model
        if not model.adapts:
            return np.ones(len(times))
        factors, is_forecast = np.empty(len(times)), times > observations.times[-1]
        factors[~is_forecast] = self._of_innovations.at(times[~is_forecast])
        if is_forecast.any():
            factors[is_forecast] = self._of_forecasts
        if self._learns:
            trained = sum(len(np.unique(observations.time[rows])) for rows in self._training)
            factors *= learning.variance_inflation(observations.site_count, trained)
        return factors

    def remainder_factors(self, times: np.ndarray) -> np.ndarray:
        """The factor at each time on the variance of a place's remainder. It averages 1."""
        if not self._compares:
            return np.ones(len(times))
        local = self._of_disagreement
        return local.at(times) / local.overall[0]

    @property
    @once
    def _of_innovations(self) -> volatility.Volatility:
        return volatility.of_innovations(self.posterior, self.observations.interval)

    @property
    @once
    def _of_forecasts(self) -> float:
        found = volatility.of_forecasts(self.posterior, self.observations.interval)
        return found or float(self._of_innovations.overall[0])

    @property
    @once
    def _of_disagreement(self) -> volatility.Volatility:
        return volatility.of_disagreement(self.observations, self.plan)

    def _listed(self, query: Query) -> Estimates:
        times, covariates = query.times, self.features.scaled(query.covariates)
        estimates, remainders = Estimates(times.shape), np.empty(len(times))

        station = self.features.station_at(query.positions, query.support)

        def describe(rows: np.ndarray) -> np.ndarray:
            located = self.features.locate(query.positions[rows], query.support, station[rows])
            features, remainders[rows] = located
            features[self.features.covariates] = np.nan_to_num(covariates[rows].T)
            return features

        estimate, variance = estimates.allocate("estimate"), estimates.allocate("variance")
        for rows, solved in self.posterior.at_points(describe, times):
            estimate[rows], variance[rows] = solved.estimates[:, 0], solved.covariances.ravel()
        variance *= self.station_factors(times)
        if remainders.any():
            variance += self.remainder_factors(times) * remainders
        unknown = np.isnan(covariates).any(axis=1)
        estimate[unknown] = variance[unknown] = np.nan
        return estimates


def _runs(count: int, each: int) -> list[slice]:
    """Runs of things that hold so many estimates ``each``."""
    size = max(_ESTIMATES_AT_ONCE // each, 1)
    return [slice(start, start + size) for start in range(0, count, size)]
