"""Estimates the mean over regions and steps of time, or a change, for any model and transform.

The estimate is the mean of the point estimates. Each point has its own variance, on the scale of
the values. The engine gives the correlations between the points' errors, and `hermite` turns the
two into the variance of the mean.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from ...data.clock import SAME_TIME
from ...kriging.averages.errors import MeanErrors, errors_of
from ...kriging.averages.regions import Places, Regions
from ...kriging.averages.window_errors import WindowErrors
from ...kriging.estimates import Estimates, Query
from ...kriging.series.engine import WholeSeries
from ...model.recipe import Transform
from ...runtime.blas import matmul
from ...runtime.parallel import checkpoint
from ..bounds import clip
from ..predictor import Predictor
from . import hermite, intervals
from .sizes import Route, chunk_shape, plan_route

_TIMES_AT_ONCE = 512  # that the engine prepares together, as for a map


@dataclass(frozen=True, eq=False)
class _Correlations:
    """Those of the errors: in space times in time. Either may be missing, for a single point."""

    space: np.ndarray | None  # (regions, nodes, nodes)
    dense: np.ndarray | None = None  # (steps, regions, offsets, offsets)
    by_lag: np.ndarray | None = None  # (steps, regions, offsets)

    def variance(self, terms: np.ndarray, order: int) -> np.ndarray:
        """Σ a·a′·ρ^order over all pairs of the (regions, steps, offsets, nodes) ``terms``."""
        spread = terms
        if self.space is not None:
            rows = terms.reshape(len(terms), -1, terms.shape[-1])
            spread = matmul(rows, self.space**order).reshape(terms.shape)
        if self.dense is not None:
            spread = matmul(self.dense.transpose(1, 0, 2, 3) ** order, spread)
        elif self.by_lag is not None:
            # A matched correlation may pass 1, which its powers must not.
            by_lag = self.by_lag if order == 1 else np.clip(self.by_lag, -1, 1) ** order
            return self._stationary(terms, spread, by_lag.transpose(1, 0, 2))
        return np.einsum("rson,rson->rs", terms, spread)

    def matched(self, deviations: np.ndarray, exact: np.ndarray) -> _Correlations:
        """With the correlations between times scaled, so that a sum of errors with these standard
        ``deviations`` has the ``exact`` variance."""
        by_lag = np.asarray(self.by_lag)
        same_time = by_lag * (np.arange(by_lag.shape[2]) == 0)
        alone = replace(self, by_lag=same_time).variance(deviations, 1)
        share = _ratio(exact - alone, self.variance(deviations, 1) - alone)
        return replace(self, by_lag=same_time + share.T[:, :, None] * (by_lag - same_time))

    @staticmethod
    def _stationary(terms: np.ndarray, spread: np.ndarray, by_lag: np.ndarray) -> np.ndarray:
        count = terms.shape[2]
        size = fft.next_fast_len(2 * count - 1, real=True)
        first = fft.rfft(terms, size, axis=2)
        second = first if spread is terms else fft.rfft(spread, size, axis=2)
        sums = fft.irfft((first * second.conj()).real.sum(axis=3), size)[..., :count]
        return 2 * np.einsum("rso,rso->rs", sums, by_lag) - sums[..., 0] * by_lag[..., 0]


class Averager:
    """Means of a predictor's estimates, in a job of about ``size`` regions times steps.

    The size decides how the correlations are found, once for the whole job; see `plan_route`.
    With a ``contrast``, the offsets have those weights, and the result is a change.
    """

    def __init__(self, predictor: Predictor, size: int, contrast: np.ndarray | None = None) -> None:
        self.predictor, self._size, self._contrast = predictor, size, contrast

    def predict(
        self, regions: Regions, starts: np.ndarray, offsets: np.ndarray, with_intervals: bool
    ) -> Estimates:
        """(steps, regions) fields, as `Predictor.predict` names them.

        Each step is the mean over the ``offsets`` from one of the ``starts``.
        """
        route = plan_route(self.predictor, starts, offsets, self._size, self._contrast)
        estimates = Estimates((len(starts), len(regions)))
        steps, count = chunk_shape(route, len(starts), regions.shares.shape[1])
        errors = errors_of(engine := self.predictor.engine, self._contrast is not None)
        if isinstance(engine, WholeSeries):
            engine.keep_forms(steps * len(route.offsets))
        for step in range(0, len(starts), steps):
            for region in range(0, len(regions), count):
                where = slice(step, step + steps), slice(region, region + count)
                part = _Chunk(self.predictor, errors, route, regions.select(where[1]))
                estimates.insert(where, part.average(starts[where[0]]))
        if with_intervals:
            moments = estimates["estimate"], estimates["variance"]
            threshold = self.predictor.threshold
            model = self.predictor.model
            if self._contrast is not None:  # a change has no bounds, and is taken as Gaussian
                model = replace(model, transform=Transform(), minimum=None, maximum=None)
            estimates.fields |= intervals.describe(model, *moments, threshold)
        return estimates


@dataclass(frozen=True, eq=False)
class _Chunk:
    """Some regions at some steps. Arrays of points are (regions, steps, offsets, nodes)."""

    predictor: Predictor
    errors: MeanErrors
    route: Route
    regions: Regions

    def average(self, starts: np.ndarray) -> Estimates:
        model, offsets = self.predictor.model, self.route.offsets
        times = (starts[:, None] + offsets).ravel()
        places, mean = self.regions.sample(times)
        points = self._points(places, times, mean)
        shares = self.regions.shares[:, None, None, :] * self.route.weights[:, None]

        def total(values: np.ndarray) -> np.ndarray:
            return np.einsum("rson,ron->rs", values, shares[:, 0])

        estimate, of_trend = total(points["estimate"]), 0.0
        if "trend_variance" in points.fields:
            # An error of the trend is taken to be the same at all times and places.
            own = points["trend_variance"]
            of_trend = np.square(total(np.sqrt(own)))
            points.fields["variance"] = np.maximum(points["variance"] - own, 0)
        if self.route.in_one_system:
            kriged, variance = self._in_one_system(places, starts)
            estimate += kriged - total(points["kriged"])
            estimate = clip(estimate, model.minimum, model.maximum)
        else:
            variance = self._variance(points, shares, places, starts)
        variance = np.where(np.isnan(estimate), np.nan, np.maximum(variance + of_trend, 0))
        fields = {"estimate": estimate.T, "variance": variance.T}
        return Estimates(estimate.T.shape, fields, points.faults)

    def _points(self, places: Places, times: np.ndarray, mean: np.ndarray | None) -> Estimates:
        predictor, (regions, nodes) = self.predictor, self.regions.shares.shape
        gaussian = hermite.needs_gaussian(predictor.model.transform)
        kept = ["estimate", "variance", *(["centre", "spread"] if gaussian else [])]
        points = Estimates((regions, len(times), nodes))
        for start in range(0, len(times), _TIMES_AT_ONCE):
            run = slice(start, start + _TIMES_AT_ONCE)
            query = Query(places.positions, times[run], places.at(run).covariates, crossed=True)
            found, fields = predictor.engine.krige(query), {}
            if self.route.in_one_system:
                fields["kriged"] = found["estimate"].copy()
            else:
                fields["deviation"] = np.sqrt(np.maximum(found["variance"], 0))
            trend = predictor.chain.trend_at(query)
            if trend is not None and np.any(trend[1]):
                fields["trend_variance"] = np.broadcast_to(trend[1], query.shape)
            known = mean if mean is None or len(mean) == 1 else mean[run]
            found = predictor.restore(found, query, known, gaussian)
            fields |= {name: found[name] for name in kept}
            for name, values in fields.items():
                whole = points.fields.setdefault(name, np.zeros(points.shape))
                whole[:, run] = values.reshape(-1, regions, nodes).transpose(1, 0, 2)
            points.faults += found.faults
        return points.reshaped((regions, -1, len(self.route.offsets), nodes))

    def _in_one_system(self, places: Places, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        windows, offsets = WindowErrors(self.predictor.windowed), self.route.offsets
        found = self._each_step(
            starts,
            lambda start, run: windows.of_blocks(self.regions, places.at(run), start, offsets),
        )
        return found[:, 0].T, found[:, 1].T

    def _variance(
        self, points: Estimates, shares: np.ndarray, places: Places, starts: np.ndarray
    ) -> np.ndarray:
        orders = hermite.coefficients(self.predictor.model.transform, points)
        first = shares * next(orders)
        plain = self.regions.shares[:, None, None, :] * points["deviation"]
        if self.route.is_exact:
            # What each time's error on the model's scale is multiplied by, to the first order.
            slopes = _ratio(first.sum(axis=3), plain.sum(axis=3))
            correlations, variance = self._exact(places, starts, slopes)
            if self.regions.are_areas:
                uniform = correlations.variance(slopes[..., None] * plain, 1)
                variance = variance * _ratio(correlations.variance(first, 1), uniform)
        else:
            correlations, factor = self._shared(places, starts), np.ones(1)
            if self.route.shares_sums and self.route.contrast is None:
                ones = np.ones((1, len(starts) * len(self.route.offsets)))
                correlations = correlations.matched(plain, self._of_sums(places, starts, ones))
            elif self.route.shares_sums:
                # Times cancel in a change, so its variance is matched as a whole.
                weights = self.route.weights * self._usual_slopes(starts[0] + self.route.offsets)
                exact = self._of_sums(places, starts, weights[None])
                factor = _ratio(exact, correlations.variance(plain * weights[:, None], 1))
            variance = factor * correlations.variance(first, 1)
        for order, values in enumerate(orders, start=2):
            checkpoint()
            variance += correlations.variance(shares * values, order)
        return variance

    def _usual_slopes(self, times: np.ndarray) -> np.ndarray:
        """In proportion, what the transform multiplies the stations' errors by at each time."""
        observations, transform = self.predictor.observations, self.predictor.model.transform
        if not observations.design.shares_times:
            return np.ones(len(times))
        slopes = np.abs(observations.value + transform.shift) ** (1 - transform.exponent)
        means = np.bincount(observations.time_index, slopes) / np.bincount(observations.time_index)
        return np.asarray(np.interp(times, observations.times, means + 0.01 * means.mean()))

    def _exact(
        self, places: Places, starts: np.ndarray, slopes: np.ndarray
    ) -> tuple[_Correlations, np.ndarray]:
        """The correlations of the errors, and the variance of Σ slope × error over each step."""
        offsets = self.route.offsets
        if self.route.is_dense:
            pairs = self.errors.across_times(self.regions, places, starts, offsets)
            dense = _normalised(pairs) if len(offsets) > 1 else None
            exact = np.einsum("rso,srop,rsp->rs", slopes, pairs, slopes)
            return _Correlations(self._in_space(places, starts), dense), exact
        exact = self._of_sums(places, starts, slopes.reshape(len(self.regions), -1))
        return self._shared(places, starts), exact

    def _of_sums(self, places: Places, starts: np.ndarray, factors: np.ndarray) -> np.ndarray:
        """(regions, steps): the variance of Σ factor × error over each step."""

        def of_sum(start: float, run: slice) -> np.ndarray:
            times = start + self.route.offsets
            return self.errors.of_sum(self.regions, places.at(run), times, factors[:, run])

        return self._each_step(starts, of_sum).T

    def _shared(self, places: Places, starts: np.ndarray) -> _Correlations:
        """Correlations that serve many steps."""
        space, route = self._in_space(places, starts), self.route
        if not route.is_dense and np.ptp(np.diff(route.offsets)) > SAME_TIME:
            apart = np.abs(route.offsets[:, None] - route.offsets)
            lags, index = np.unique(apart, return_inverse=True)
            by_lag = self.errors.by_lag(self.regions, places, lags, len(lags))
            return _Correlations(space, by_lag[None][..., index.reshape(apart.shape)])
        if not route.is_dense:
            return _Correlations(space, by_lag=self._by_lag(places, starts))
        step, count = self._central(starts), len(route.offsets)
        own, start = places.at(slice(step * count, (step + 1) * count)), starts[step : step + 1]
        pairs = self.errors.across_times(self.regions, own, start, route.offsets)
        return _Correlations(space, _normalised(pairs))

    def _in_space(self, places: Places, starts: np.ndarray) -> np.ndarray | None:
        if not self.regions.are_areas:
            return None
        times = (starts[:, None] + self.route.offsets).ravel()
        time = self._central(times)
        own = places.at(slice(time, time + 1))
        return self.errors.across_nodes(self.regions, own, times[time])

    def _central(self, times: np.ndarray) -> int:
        """Which of some times is nearest to the middle of the observed period."""
        return int(np.abs(times - np.median(self.predictor.observations.times)).argmin())

    def _by_lag(self, places: Places, starts: np.ndarray) -> np.ndarray:
        """Steps within the observed period share one autocorrelation; a forecast has its own."""
        offsets, observed = self.route.offsets, self.predictor.observations.times
        times, middles = (starts[:, None] + offsets).ravel(), starts + offsets.mean()
        inside = (middles >= observed[0]) & (middles <= observed[-1])
        groups = np.where(inside, -1, np.arange(len(starts)))
        by_lag = np.empty((len(starts), len(self.regions), len(offsets)))
        for group in np.unique(groups):
            own = np.flatnonzero(np.repeat(groups == group, len(offsets)))
            by_lag[groups == group] = self.errors.by_lag(
                self.regions, places.at(own), times[own], len(offsets)
            )
        return by_lag

    def _each_step(self, starts: np.ndarray, find: Callable[[float, slice], object]) -> np.ndarray:
        """``find`` is given a step's start, and the place of its times among all the times."""
        count = len(self.route.offsets)
        return np.array([find(t, slice(i * count, (i + 1) * count)) for i, t in enumerate(starts)])


def _normalised(covariances: np.ndarray) -> np.ndarray:
    scale = np.sqrt(np.maximum(np.einsum("sroo->sro", covariances), 0))
    return np.clip(_ratio(covariances, scale[..., None] * scale[..., None, :]), -1, 1)


def _ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    """Zero where there is nothing to divide by, as at a reading, whose error is nil."""
    return np.divide(above, below, out=np.zeros(above.shape), where=below > 0)
