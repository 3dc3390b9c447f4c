"""Where to add stations, and which can go: designnetwork."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from ..data.clusters import bisect
from ..data.frame import transform
from ..data.observations import Observations, Targets
from ..errors import ChronoKrigeError
from ..kriging.drift import Drift
from ..kriging.siting import Siting, Spots, Step
from ..model import transforms
from ..model.effects import columns_of
from ..model.model import Model
from ..model.settings import Settings
from ..prediction.predictor import Predictor
from ..rasters.grid import Grid
from ..rasters.period import Period
from ..rasters.planning import GridRequest, plan_grid
from ..rasters.source import Raster
from ..rasters.weights import weights_on
from ..reading.names import station_names
from ..reading.table import Table, counted
from ..reading.times.instants import parse_span
from ..runtime.feedback import Feedback
from ..runtime.limits import require_within
from .automatic import automatic_kriging
from .estimation import require_rasters
from .inputs import Inputs, Kriging

_USUAL_ADDITIONS = 5
_MOST_STATIONS, _MOST_CANDIDATES = 3_000, 40_000
_ENTRIES = 40_000_000  # of the candidates' or the stations' errors at the nodes: 320 MB


class Places(NamedTuple):
    """Places with their coordinates in the observations' CRS."""

    positions: np.ndarray
    coordinates: np.ndarray
    covariates: np.ndarray
    names: np.ndarray

    def select(self, chosen: np.ndarray) -> Places:
        return Places(*(part[chosen] for part in self))


@dataclass(frozen=True, eq=False)
class DesignRequest:
    """START and END of the ``area`` choose the present stations: those that read in between."""

    area: GridRequest
    add: int | None
    remove: int | None
    candidates: tuple[Targets, np.ndarray] | None = None  # with their names
    weights: Raster | None = None


@dataclass(frozen=True, eq=False)
class Design:
    """The stations to add and to remove, in order, each with the mean standard deviation after it.

    Both lists start from the present ``stations``, which give ``present``. ``deviations``
    shows where that error is.
    """

    observations: Observations
    stations: Places
    present: float
    added: Places
    removed: Places
    errors: np.ndarray  # after each addition, and then after each removal
    grid: Grid
    deviations: np.ndarray  # (rows, columns)

    @property
    def coordinates(self) -> np.ndarray:
        return np.vstack([self.added.coordinates, self.removed.coordinates])

    def columns(self) -> dict[str, np.ndarray]:
        counts = len(self.added.names), len(self.removed.names)
        return {
            "action": np.repeat(np.array(["add", "remove"], dtype=object), counts),
            "rank": np.concatenate([np.arange(1, count + 1) for count in counts]),
            "station": np.append(self.added.names, self.removed.names),
            "mean_stddev": self.errors,
        }


def require_candidates(table: Table) -> None:
    if not len(table):
        raise ChronoKrigeError("CANDIDATES is empty; give it points, or leave it out for any cell.")


def named(candidates: Targets, table: Table) -> tuple[Targets, np.ndarray]:
    """The candidates with their ids, or else with the numbers of their rows."""
    for field in station_names(table.columns):
        codes, texts = table.column(field, field).distinct
        return candidates, np.array(texts, dtype=object)[codes[candidates.row]]
    return candidates, np.array([f"candidate {row + 1}" for row in candidates.row], dtype=object)


def design_network(
    inputs: Inputs, model: Model | None, request: DesignRequest, feedback: Feedback
) -> Design:
    """Choose stations greedily by the mean kriging variance. Without a ``model``, one is chosen."""
    observations, remove = inputs.observations, request.remove or 0
    add = _USUAL_ADDITIONS * (not remove) if request.add is None else request.add
    stations = _present_stations(observations, request.area, feedback)
    _check_counts(add, remove, len(stations.names))
    require_rasters(bool(observations.covariate_columns) and not model, bool(inputs.covariates))
    middle = observations.clock.to_instants(observations.times[[len(observations.times) // 2]])
    grid = plan_grid(
        observations, request.area, feedback, Period(observations.clock, middle, middle + 1)
    )
    chosen = 0.6 * (model is None)
    if model is None:
        kriging = automatic_kriging(observations, Settings(), None, feedback.part(0, chosen))
    else:
        kriging = Kriging(model)
    predictor = kriging.predictor(observations, feedback.quiet())
    drift = _drift(predictor, feedback)
    if len(drift.columns):
        inputs.covariates.cover(grid, feedback)
    cells, flat = _cells(inputs, grid, drift)
    weights = weights_on(grid, request.weights, feedback).ravel()[flat]
    if not weights.any():
        raise ChronoKrigeError("No cell of the area has a weight; check WEIGHTS, MASK and the CRS.")
    candidates = (
        _candidates(inputs, request, cells, drift, feedback) if add else cells.select(flat[:0])
    )
    stations = _known(stations, drift, "station", feedback)
    nodes, shares, node_of = _nodes(cells, weights, max(len(candidates.names), len(stations.names)))

    def spots(places: Places) -> Spots:
        return _spots(places, stations, drift)

    if len(drift) and np.linalg.matrix_rank(spots(stations).drift) < len(drift):
        raise ChronoKrigeError(
            "The stations are too few for the model's drift; widen START and END."
        )
    siting = Siting(predictor.model, spots(stations), spots(nodes), shares)
    progress = feedback.part(chosen, 1)
    steps: list[Step] = []
    for step in islice(siting.add(spots(candidates), feedback), add):
        steps.append(step)
        progress.progress(len(steps) / (add + remove))
    if len(steps) < add:
        raise ChronoKrigeError(
            f"ADD is {add}, but there {'is' if len(steps) == 1 else 'are'} only "
            f"{counted(len(steps), 'candidate place')} without a station; lower it, or give more."
        )
    for step in islice(siting.remove(), remove):
        steps.append(step)
        progress.progress(len(steps) / (add + remove))
    now, *later = (
        _deviations(predictor, v) for v in (siting.variance, *(s.variance for s in steps))
    )
    order, errors = np.array([step.index for step in steps]), np.array(later) @ shares
    added, deviations = candidates.select(order[:add]), np.full(grid.rows * grid.columns, np.nan)
    if request.candidates is None:
        added = added._replace(names=np.array([f"new {n + 1}" for n in range(add)], dtype=object))
    deviations[flat] = now[node_of]
    parts = stations, float(now @ shares), added, stations.select(order[add:]), errors
    return Design(observations, *parts, grid, deviations.reshape(grid.rows, grid.columns))


def _check_counts(add: int, remove: int, stations: int) -> None:
    if min(add, remove) < 0 or add + remove == 0:
        raise ChronoKrigeError("There is nothing to do; give ADD or REMOVE a number above zero.")
    if remove > stations:
        raise ChronoKrigeError(
            f"REMOVE is {remove}, but there are only {counted(stations, 'station')}; lower it."
        )
    require_within(stations, _MOST_STATIONS, "The network", "stations", "choose a part with FILTER")


def _present_stations(observations: Observations, area: GridRequest, feedback: Feedback) -> Places:
    """The sites that read from START to END, with their covariates."""
    feedback.unused("a network is judged at one time", step=area.step)
    clock, time = observations.clock, observations.time
    start = -math.inf if area.start is None else parse_span(str(area.start), clock, "START")[0]
    end = math.inf if area.end is None else parse_span(str(area.end), clock, "END")[1]
    read = observations.select((time >= start) & (time < end))
    if not len(read):
        raise ChronoKrigeError("No station reads from START to END; widen that period.")
    sites, first = np.unique(read.site, return_index=True)
    feedback.info(f"The present network has {counted(len(sites), 'station')}.")
    every = observations.sites
    covariates = read.covariates[first]
    return Places(every.positions[sites], every.coordinates[sites], covariates, every.names[sites])


def _drift(predictor: Predictor, feedback: Feedback) -> Drift:
    """That of the model, with each covariate that has an effect and never changes.

    A pooled slope is drift here too, since it is known only as well as the stations span it.
    """
    observations, drift = predictor.observations, predictor.plan.drift
    effects = columns_of(predictor.model.effects, observations.covariate_columns)
    changes = np.nan_to_num(np.diff(observations.covariates[observations.repeats], axis=1)).any(
        axis=(0, 1)
    )
    used = [*effects.values()] if predictor.model.effects else drift.columns.tolist()
    columns = np.array([column for column in used if not changes[column]], dtype=np.int64)
    if len(columns) < len(used) or any(one.model and one.slope for one in predictor.model.effects):
        feedback.info("A covariate that changes in time, or a second variable, counts as known.")
    fixed = tuple(effect for effect, column in effects.items() if column in columns)
    powers = drift.powers[drift.powers[:, 3] == 0]
    return replace(
        drift, powers=powers, columns=columns, centres=np.zeros(len(columns)), effects=fixed
    )


def _spots(places: Places, stations: Places, drift: Drift) -> Spots:
    """The drift is scaled to the stations' spread."""

    def terms(some: Places) -> np.ndarray:
        points = np.pad(some.positions - stations.positions.mean(axis=0), ((0, 0), (0, 1)))
        return np.hstack([drift.polynomial(points).T, drift.covariates(some.covariates)])

    size = np.sqrt(np.mean(terms(stations) ** 2, axis=0))
    return Spots(
        np.pad(places.positions, ((0, 0), (0, 1))), terms(places) / np.where(size, size, 1)
    )


def _cells(inputs: Inputs, grid: Grid, drift: Drift) -> tuple[Places, np.ndarray]:
    """The cells that have the covariates, and their flat places in the grid."""
    frame, parts, flats = inputs.observations.frame, [], []
    for tile in grid.tiles():
        if len(cells := grid.cells(tile, frame)):
            covariates = np.zeros((len(cells), inputs.observations.covariates.shape[1]))
            if len(drift.columns):
                covariates = inputs.covariates.at_cells(cells, grid.period.starts)[0]
            coordinates = np.column_stack(
                transform(cells.coordinates[:, 0], cells.coordinates[:, 1], grid.crs, frame.crs)
            )
            parts.append((cells.positions, coordinates, covariates, np.full(len(cells), None)))
            row, column = np.divmod(cells.index, tile.columns)
            flats.append((tile.row + row) * grid.columns + tile.column + column)
    places = Places(*map(np.concatenate, zip(*parts)))
    known = np.isfinite(places.covariates[:, drift.columns]).all(axis=1)
    return places.select(known), np.concatenate(flats)[known]


def _candidates(
    inputs: Inputs, request: DesignRequest, cells: Places, drift: Drift, feedback: Feedback
) -> Places:
    if request.candidates is None:
        if len(cells.names) <= _MOST_CANDIDATES:
            return cells
        feedback.info(f"About {_MOST_CANDIDATES:,} of the cells, evenly spread, are candidates.")
        groups = bisect(cells.positions, math.ceil(2 * len(cells.names) / _MOST_CANDIDATES))
        return cells.select(np.array([group[len(group) // 2] for group in groups]))
    targets, names = request.candidates
    require_within(len(names), _MOST_CANDIDATES, "CANDIDATES", "points", "give fewer")
    covariates = inputs.at_targets(targets, feedback).covariates
    places = Places(targets.positions, targets.coordinates, covariates, names)
    return _known(places, drift, "candidate", feedback)


def _known(places: Places, drift: Drift, noun: str, feedback: Feedback) -> Places:
    known = np.isfinite(places.covariates[:, drift.columns]).all(axis=1)
    if not known.any():
        raise ChronoKrigeError(f"No {noun} has the covariates; give their fields or rasters.")
    if not known.all():
        feedback.warn(f"Left out {counted((~known).sum(), noun)} without a covariate.")
    return places.select(known)


def _nodes(
    cells: Places, weights: np.ndarray, others: int
) -> tuple[Places, np.ndarray, np.ndarray]:
    """The cells that stand for the area, their shares, and the one that stands for each cell.

    Where all would be too many, a group of neighbours is stood for by the one nearest its centre of
    weight.
    """
    size = math.ceil(len(weights) * others / _ENTRIES)
    if size <= 1:
        return cells, weights / weights.sum(), np.arange(len(weights))
    node_of, chosen = np.empty(len(weights), dtype=int), []
    for number, group in enumerate(bisect(cells.positions, 2 * size)):
        places, own = cells.positions[group], weights[group] + 1e-12 * weights.max()
        chosen.append(group[np.linalg.norm(places - own @ places / own.sum(), axis=1).argmin()])
        node_of[group] = number
    return cells.select(np.array(chosen)), np.bincount(node_of, weights) / weights.sum(), node_of


def _deviations(predictor: Predictor, variance: np.ndarray) -> np.ndarray:
    """Standard deviations in the units of the values. With a transform, at their usual level."""
    if np.isinf(variance).any():
        return np.full(len(variance), np.nan)
    transform = replace(predictor.model.transform, zeros=None)
    level = transforms.forward(transform, predictor.observations.value).mean()
    return np.sqrt(
        transforms.backward(transform, np.full(len(variance), level), variance.clip(0))[1]
    )
