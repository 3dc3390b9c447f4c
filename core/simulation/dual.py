"""Dual kriging of many sets of values at once, from all stations, onto a lattice.

Each window of time is solved for the values, not for the targets. Every term of the model is then
one matrix product of its covariances in space with coefficients at the stations.

A window cannot tell how much a station always reads above its neighbours. Each station's mean
over the whole series therefore joins every window, as one more datum.
"""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy.sparse import csc_matrix, csr_matrix

from ..kriging.gls import regress
from ..model.covariance import between, lower_triangle
from ..model.model import Model
from ..model.packing import off_station, pack
from ..model.structures import Marginal, Term
from ..runtime.blas import matmul
from ..runtime.feedback import Feedback
from ..runtime.parallel import run_chunks
from ..runtime.triangular import cholesky, lower_solve
from .nodes import Nodes
from .weights import Points

_COEFFICIENTS = 8_000_000  # held at once, in 64 MB
_VALUES_AT_ONCE = 2_000_000  # estimates in one product: enough rows to repay reading the other side
_CANCELLING = 1e3  # coefficients up to this multiple of the values leave float32 four digits


class DualKriging:
    """``windows`` holds the first and last time that serves each time of the nodes.

    ``averaged`` marks the observations that make up the stations' means.
    """

    def __init__(
        self,
        nodes: Nodes,
        points: Points,
        model: Model,
        windows: np.ndarray,
        *,
        averaged: np.ndarray,
        filter_nugget: bool,
    ) -> None:
        self._nodes, self._points, self._filter_nugget = nodes, points, filter_nugget
        places, self._station = np.unique(points.place[len(nodes) :], return_inverse=True)
        self._stations, self._time = points.places[places], points.time[len(nodes) :]
        self._rows = np.searchsorted(self._time, windows.T)
        sums: dict[Marginal | None, list[Term]] = {}
        for term in model.terms or (Term(None, None, 0.0),):  # pure noise has no terms
            sums.setdefault(term.space, []).append(Term(None, term.time, term.weight))
        self._terms = [(pack([Term(space)]), pack(time)) for space, time in sums.items()]
        # A term without a factor in space needs one coefficient, any other one for each station.
        self._sizes = np.array([len(places) if space else 1 for space in sums])
        noise = pack([Term(Marginal(model.white_noise))]), pack([Term(None, Marginal(1.0))])
        self._among_stations = [
            (between(space, self._stations, self._stations), time)
            for space, time in (*self._terms, noise)
        ]

        rows = np.flatnonzero(averaged)
        self._with_mean, which = np.unique(self._station[rows], return_inverse=True)
        self._mean_times, moment = np.unique(self._time[rows], return_inverse=True)
        shares, count = 1 / np.bincount(which)[which], len(self._with_mean)
        self._averaging = csr_matrix((shares, (which, rows)), (count, len(self._time)))
        self._shares = np.zeros((count, len(self._mean_times)))
        self._shares[which, moment] = shares
        self._mean_drift = self._averaging @ points.drift[len(nodes) :]
        self._among_means = sum(
            space[np.ix_(self._with_mean, self._with_mean)]
            * matmul(self._with_means(time, self._mean_times), self._shares.T)
            for space, time in self._among_stations
        )

    def add_estimates(self, values: np.ndarray, field: np.ndarray, feedback: Feedback) -> None:
        size, means = int(self._sizes.sum()), self._averaging @ values
        step = max(_COEFFICIENTS // (size * values.shape[1]), 1)
        solve = partial(self._solve, values, means)
        for start in range(0, field.shape[1], step):
            span = slice(start, min(start + step, field.shape[1]))
            part = feedback.part(span.start / field.shape[1], span.stop / field.shape[1])
            changes = np.flatnonzero(np.diff(self._rows[span], axis=0).any(axis=1))
            runs = np.split(np.arange(span.start, span.stop), changes + 1)
            solved = [result for _, result in run_chunks(solve, runs, part.part(0, 0.5))]
            largest = max(np.abs(one).max() for one, _ in solved)
            variance = between(self._points.among_data, *[self._stations[:1]] * 2).item()
            kind = "f4" if largest * variance < _CANCELLING * np.abs(values).max() else "f8"
            coefficients, slopes = (np.concatenate(each, 1, dtype=kind) for each in zip(*solved))
            places = max(_VALUES_AT_ONCE // max(coefficients[0].size, size), 1)
            chunks = [slice(at, at + places) for at in range(0, len(field), places)]
            spread = partial(self._spread, coefficients, slopes, field, span)
            for _ in run_chunks(spread, chunks, part.part(0.5, 1)):
                pass

    def _solve(
        self, values: np.ndarray, means: np.ndarray, moments: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """For times that share a window, the coefficients of the stations and of the drift.

        They are shaped (terms and their stations, times, sets) and (drift terms, times, sets).
        """
        points, rows = self._points, slice(*self._rows[moments[0]])
        station, time = self._station[rows], self._time[rows]
        readings = self._stations[station]
        readings[:, 3] = time
        times, moment = np.unique(time, return_inverse=True)
        across = sum(
            space[np.ix_(self._with_mean, station)] * self._with_means(packed, times)[:, moment]
            for space, packed in self._among_stations
        )
        among_readings = lower_triangle(points.among_data, readings)
        matrix = np.block([[among_readings, np.transpose(across)], [across, self._among_means]])
        matrix.flat[:: len(matrix) + 1] += points.ridge
        drift = np.vstack([points.drift[len(self._nodes) :][rows], self._mean_drift])
        sides = np.hstack([drift, np.vstack([values[rows], means])])
        factor = cholesky(matrix)
        solved = lower_solve(factor, lower_solve(factor, sides), transposed=True)
        of_drift, dual = np.hsplit(solved, [drift.shape[1]])
        products = np.hstack([drift.T @ dual, drift.T @ of_drift + np.diag(points.precision)])
        slopes = regress(products[None]).slopes[0].T
        dual = dual - of_drift @ slopes

        targets, sizes = self._nodes.times[moments], self._sizes
        in_time = [
            np.vstack([_in_time(packed, time, targets), self._with_means(packed, targets)])
            for _, packed in self._terms
        ]
        slots = np.append(station, self._with_mean)[:, None] % sizes + np.cumsum(sizes) - sizes
        slots = slots[:, :, None] * len(targets) + np.arange(len(targets))
        layout = slots.ravel(), np.arange(len(dual) + 1) * slots[0].size
        gather = csc_matrix(
            (np.hstack(in_time).ravel(), *layout), (sizes.sum() * len(targets), len(dual))
        )
        coefficients = (gather @ dual).reshape(-1, len(targets), dual.shape[1])
        return coefficients, np.repeat(slopes[:, None], len(targets), axis=1)

    def _spread(
        self,
        coefficients: np.ndarray,
        slopes: np.ndarray,
        field: np.ndarray,
        times: slice,
        places: slice,
    ) -> None:
        targets, part = self._points.places[: len(field)][places], field[places, times]
        stations = self._stations
        in_space = [
            between(off_station(space) if self._filter_nugget else space, stations[:n], targets)
            for (space, _), n in zip(self._terms, self._sizes)
        ]
        in_space_t = np.concatenate(in_space, dtype=coefficients.dtype).T
        part += matmul(in_space_t, coefficients.reshape(len(coefficients), -1)).reshape(part.shape)
        drift = self._points.drift[: len(self._nodes)].reshape(*field.shape[:2], len(slopes))
        for term, slope in enumerate(slopes):
            part += drift[places, times, term, None].astype("f4") * slope

    def _with_means(self, packed: np.ndarray, times: np.ndarray) -> np.ndarray:
        """A covariance in time, between each station's mean and some times."""
        return matmul(self._shares, _in_time(packed, self._mean_times, times))


def _in_time(packed: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return between(packed, *(np.outer(times, [0, 0, 0, 1]) for times in (first, second)))
