"""What covariates and a second variable add to the mean, each with one slope for all the data.

    value on the model's scale = Σ slope · (covariate − centre) + residual

The residual is kriged. Where a covariate is unknown, it is kriged too. Under a cloud that is done
from its values at the stations, with the residual's own weights, so the estimate falls back on the
readings alone. A second variable is kriged from its own network, with its own model. Where that
network holds every reading's place and time, this is co-kriging under the assumption that the
residual is independent of the second variable.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from ..data.observations import Observations, Secondary
from ..errors import ChronoKrigeError
from ..kriging.engines import make_engine
from ..kriging.estimates import Estimates, Query
from ..kriging.plan import plan_kriging, takes_whole_series
from ..model.effects import Effect, columns_of
from ..model.model import Model
from ..model.recipe import Transform
from ..model.settings import Settings
from ..runtime.feedback import Feedback
from ..runtime.parallel import run_chunks
from .bounds import within_bounds
from .chain import Chain
from .intermittency import Record

_FOLDS = 10  # in which stations are left out of a second network
_SAME_STATION = 0.01  # of the usual spacing: an instrument this near leaves with a station
_EXACT = 1e-9  # of the sill; a smaller kriging variance is that of a reading
_WINDOWED = Settings(min_neighbours=1)  # which keeps a nested model from taking the whole series


class Added(NamedTuple):
    """What the effects do to kriged residuals. The arrays broadcast to the targets."""

    value: np.ndarray
    variance: np.ndarray  # of the second variable's part
    factor: np.ndarray  # on the residual's variance, which is above 1 under clouds

    def apply(self, estimates: Estimates, sill: float) -> None:
        variance = estimates.allocate("variance")
        variance += (variance > _EXACT * sill) * (variance * (self.factor - 1) + self.variance)
        for name in {"estimate", "local_mean"} & set(estimates.fields):
            estimates.fields[name] += self.value
        variance[np.isnan(estimates["estimate"])] = np.nan


class Effects:
    """The ``effects`` laid over some observations. ``model`` lends its weights to fill gaps."""

    def __init__(
        self, observations: Observations, effects: tuple[Effect, ...], model: Model
    ) -> None:
        self._observations, self._second = observations, None
        self._own: list[tuple[Effect, int, _Source]] = []
        bare = observations.with_covariates()
        weights = replace(model, transform=Transform(), cycles=(), effects=(), adapts=False)
        window = Settings(window=model.settings.window)
        weights = replace(weights, settings=window, minimum=None, maximum=None)
        for effect, column in columns_of(effects, observations.covariate_columns).items():
            values = effect.centred(observations.covariates[:, column])
            known = bare.with_values(values).select(np.isfinite(values))
            self._own.append((effect, column, _Source(known, weights, _WINDOWED)))
        for effect in effects:
            if effect.slope and effect.model:
                self._second = effect, SecondVariable(observations, effect.name, effect.model)
        self._wetness = (
            MeanWetness(observations) if any(one.proportional for one in effects) else None
        )

    @property
    def needs_covariates(self) -> bool:
        return bool(self._own)

    def at_readings(self) -> np.ndarray:
        """The sum of the effects at each observation."""
        return self.at_rows(np.arange(len(self._observations)), without_station=False).value

    def at(self, query: Query) -> Added:
        """Over a cell or a span of time, the second variable is kriged as a mean too."""
        total, factor = self._of_covariates(query, fills_all=False)
        if self._wetness:
            total = total * self._wetness.at(query.times[:, None] if query.crossed else query.times)
        return self._with_second(total, factor, lambda variable: variable.source.at(query))

    def at_rows(self, rows: np.ndarray, without_station: bool) -> Added:
        """At some observations. ``without_station``, any second variable there is left out."""
        query = _query(self._observations.select(rows))
        total, factor = self._of_covariates(query, fills_all=True)
        total = total * (self._wetness.at(query.times) if self._wetness else np.ones(len(rows)))
        if without_station:
            return self._with_second(total, factor, lambda second: second.without_station(rows))
        return self._with_second(total, factor, lambda second: second.at_readings()[:, rows])

    def change_without(self, held: np.ndarray) -> np.ndarray:
        """How proportional effects change at each observation when a mask of readings has no part
        in the wetness."""
        observations = self._observations
        others, everything = MeanWetness(observations.select(~held)), MeanWetness(observations)
        pattern = self._of_covariates(_query(observations), fills_all=True)[0]
        return np.asarray(
            pattern * (others.at(observations.time) - everything.at(observations.time))
        )

    def _of_covariates(self, query: Query, fills_all: bool) -> tuple[np.ndarray, np.ndarray]:
        """A covariate that never changes has no clouds, so it is only filled in at the stations."""
        total, factor = np.zeros(1), np.ones(1)
        for effect, column, source in self._own:
            values = effect.centred(query.covariates[..., column])
            unknown = np.isnan(values)
            if unknown.any() and (fills_all or effect.widening is not None):
                values = np.where(unknown, source.at(query)[0], values)
                factor = factor + unknown * (effect.widening or 0.0)
            total = total + effect.slope * values
        return total, factor

    def _with_second(
        self, total: np.ndarray, factor: np.ndarray, find: Callable[[SecondVariable], np.ndarray]
    ) -> Added:
        if not self._second:
            return Added(total, np.zeros(1), factor)
        effect, variable = self._second
        value, variance = find(variable)
        # As much error as the variable has at the readings is already in their residuals.
        variance = np.maximum(variance - variable.usual_variance, 0)
        total = total + effect.slope * (value - effect.centre)
        return Added(total, effect.slope**2 * (effect.widening or 1.0) * variance, factor)


class MeanWetness:
    """The mean square root of the readings at a time; at an unobserved time, that of them all."""

    def __init__(self, observations: Observations) -> None:
        self._record = Record(observations, 0.5)
        self._usual = float(np.sqrt(observations.value).mean())

    def at(self, times: np.ndarray) -> np.ndarray:
        wetness = self._record.at(times)
        return np.where(wetness.count > 0, wetness.total / wetness.count.clip(min=1), self._usual)


class SecondVariable:
    """The second variable of some observations, on the scale of its ``model``.

    Results are rows of the estimate and its variance. They are kept for all subsets of the data.
    """

    def __init__(self, observations: Observations, name: str, model: Model) -> None:
        if observations.secondary is None:
            raise ChronoKrigeError(
                f"The model rests on the second variable {name}; give it in SECONDARY_FIELD, and "
                "its layer in SECONDARY if that is not INPUT."
            )
        self._observations, self._model = observations, model
        self._secondary: Secondary = observations.secondary
        kept = self._secondary.kept
        if model not in kept:
            kept[model] = _Completed(self._secondary.observations, model)
        self.source: _Completed = kept[model]
        self.usual_variance = float(self.at_readings()[1].mean())

    def at_readings(self) -> np.ndarray:
        """What was read at the same place and time, or else its estimate."""

        def find(readings: Observations) -> np.ndarray:
            found, own = (
                np.zeros((2, len(readings))),
                self._secondary.observations.same_as(readings),
            )
            found[0] = self.source.read[own]
            if (own < 0).any():
                found[:, own < 0] = self.source.at(_query(readings.select(own < 0)))
            return found

        return self._kept("at readings", np.arange(len(self._observations)), find)

    def without_station(self, rows: np.ndarray) -> np.ndarray:
        """The estimate at some readings from the other stations, as a map would have it."""
        second, sites = self._secondary.observations, self._observations.sites
        tree = cKDTree(sites.positions)
        reach = _SAME_STATION * np.median(tree.query(sites.positions, 2)[0][:, 1])
        distance, nearest = tree.query(second.positions)
        leaves_in = np.where(distance <= reach, sites.groups[nearest] % _FOLDS, -1)

        def find(readings: Observations) -> np.ndarray:
            found, folds = np.empty((2, len(readings))), sites.groups[readings.site] % _FOLDS
            for fold in np.unique(folds):
                others = _Source(second.select(leaves_in != fold), self._model, _WINDOWED)
                found[:, folds == fold] = others.at(_query(readings.select(folds == fold)))
            return found

        return self._kept("without station", rows, find)

    def _kept(
        self, name: str, rows: np.ndarray, find: Callable[[Observations], np.ndarray]
    ) -> np.ndarray:
        numbers, empty = self._observations.row[rows], np.full((2, self._secondary.rows), np.nan)
        table = self._secondary.kept.setdefault((name, self._model), empty)
        if (new := np.isnan(table[0, numbers])).any():
            readings = self._observations.select(rows[new])
            ((_, table[:, numbers[new]]),) = run_chunks(find, [readings], Feedback())
        return np.asarray(table[:, numbers])


class _Source:
    """Kriges one variable on its model's scale."""

    def __init__(self, observations: Observations, model: Model, settings: Settings) -> None:
        model = model.for_observations(observations)
        observations = within_bounds(observations, model.minimum, model.maximum, Feedback())
        self.chain = Chain(observations, model.transform, model.cycles)
        plan = plan_kriging(observations, model, settings, Feedback())
        self._engine = make_engine(self.chain.residuals, plan)

    def at(self, query: Query) -> np.ndarray:
        """Rows of the estimate and its variance."""
        bare = replace(query, covariates=query.covariates[..., :0], diagnose=False)
        found, trend = self._engine.krige(bare), self.chain.trend_at(bare)
        return np.array([found["estimate"] + (trend[0] if trend else 0), found["variance"]])


class _Completed:
    """Kriges a second variable. A network's gaps are first filled from its whole series, and each
    time is then kriged alone. That remembers silent stations, at a fraction of the smoother's cost.
    """

    def __init__(self, observations: Observations, model: Model) -> None:
        self._values = whole = _Source(observations, model, Settings())
        self.read, self._variances = whole.chain.scaled.value, None
        if observations.design.shares_times and takes_whole_series(observations, model, Settings()):
            table, own = _every_cell(whole.chain.scaled)
            found = np.array([self.read[own], np.zeros(len(own))])
            if (own < 0).any():
                ((_, found[:, own < 0]),) = run_chunks(
                    whole.at, [_query(table.select(own < 0))], Feedback()
                )
            plain = replace(model, transform=Transform(), minimum=None, maximum=None)
            self._values = _Source(table.with_values(found[0]), plain, _WINDOWED)
            self._variances = _Source(
                table.with_values(found[1]), replace(plain, cycles=()), _WINDOWED
            )

    def at(self, query: Query) -> np.ndarray:
        """The variances of the filled gaps are spread over the map like the values."""
        found = self._values.at(query)
        if self._variances is not None:
            found[1] += np.maximum(self._variances.at(query)[0], 0)
        return found


def _every_cell(observations: Observations) -> tuple[Observations, np.ndarray]:
    """Every station at every time, and the row of each such cell's reading, or −1."""
    sites, times = np.unique(observations.site), observations.times
    table = replace(
        observations.select(np.zeros(len(sites) * len(times), dtype=int)),
        site=np.tile(sites, len(times)),
        time=np.repeat(times, len(sites)),
    )
    return table, observations.same_as(table)


def effects_at_readings(observations: Observations, model: Model) -> np.ndarray:
    """What a model's effects add at each observation; zeros for a model that has none."""
    return Effects(observations, model.effects, model).at_readings()


def _query(readings: Observations) -> Query:
    return Query(readings.positions, readings.time, readings.covariates)
