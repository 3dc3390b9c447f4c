"""Makes every choice of a simulation, and says what was chosen."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import cKDTree

from ..data.clock import Clock
from ..data.observations import Observations
from ..errors import ChronoKrigeError
from ..kriging.plan import SMALLER, Plan, plan_kriging
from ..kriging.search import Search
from ..model import transforms
from ..model.model import Model
from ..model.settings import Settings
from ..model.validity import warn_of_weaknesses
from ..runtime.feedback import Feedback
from ..runtime.limits import require_within
from .conditioning import Data
from .drift import Level, constant_level, fitted_level
from .field import GaussianField
from .gaussian import Gaussian, to_gaussian, value_bounds
from .heap import pile_up, white_noise
from .metric import metric_of
from .nodes import Nodes
from .options import Options
from .request import Request, check_request, choose_settings, recorded_settings
from .scale import Scale

MAX_SYSTEM = 2_000  # observations that one node is conditioned on
_AT_ONCE = 200_000  # nodes between two checks for cancellation


@dataclass(frozen=True, eq=False)
class Simulation:
    """A field to draw, and the way from it to the values."""

    field: GaussianField
    scale: Scale
    options: Options
    model: Model
    clock: Clock
    observations: Observations | None = None
    gaussian: Gaussian | None = None

    @property
    def nodes(self) -> Nodes:
        return self.field.nodes


def plan_simulation(request: Request, nodes: Nodes, clock: Clock, feedback: Feedback) -> Simulation:
    check_request(request.observations is not None, request.model, request.options)
    model = request.model and request.model.on_clock(clock)
    settings = request.settings.over(recorded_settings(model))
    if model is not None:
        warn_of_weaknesses(model, feedback)
    if request.observations is None:
        return _without_data(replace(request, model=model, settings=settings), nodes, clock)
    options = request.options
    observations, settings = choose_settings(
        request.observations, model, settings, options, feedback
    )
    gaussian = to_gaussian(observations, model, request.trend, options, feedback)
    model = gaussian.model
    plan = plan_kriging(
        gaussian.observations, model, settings, feedback if options.conditional else Feedback()
    )
    _require_known(observations, nodes, plan)
    level = _level(gaussian, nodes, plan, settings, observations.mean is not None, feedback)
    field = _field(gaussian.observations, nodes, plan, level, options, feedback)
    honoured = np.empty(0, dtype=np.int64) if field.data is None else field.data.honoured
    sources = honoured if field.data is None else field.data.sources
    scale = Scale(
        model.transform,
        gaussian.scores,
        value_bounds(observations, gaussian, model, options),
        level.mean[: len(nodes)].astype(np.float32),
        *_trend(gaussian, nodes, observations.mean is not None, feedback),
        honoured,
        observations.value[sources].astype(np.float32),
    )
    return Simulation(field, scale, options, model, clock, observations, gaussian)


def _require_known(observations: Observations, nodes: Nodes, plan: Plan) -> None:
    if observations.mean is not None and nodes.mean is None:
        raise ChronoKrigeError(
            "The mean of MEAN_FIELD is known only at the stations; give it where you simulate "
            "too, as MEAN_RASTER or as a field of TARGETS with the same name."
        )
    if not nodes.wanted.any() or nodes.covariates.shape[1] < len(observations.covariate_columns):
        raise ChronoKrigeError(
            "The covariates or the mean are unknown wherever you simulate; give rasters that "
            "cover the area, or fields of TARGETS with the same names."
        )


def _level(
    gaussian: Gaussian,
    nodes: Nodes,
    plan: Plan,
    settings: Settings,
    mean_varies: bool,
    feedback: Feedback,
) -> Level:
    observations, mean = gaussian.observations, 0.0
    if len(plan.drift):
        return fitted_level(observations, nodes, plan.drift, plan.model.sill)
    if settings.mean is not None and not mean_varies and not plan.model.cycles:
        mean = float(transforms.forward(plan.model.transform, [settings.mean])[0])
    elif gaussian.scores is None and gaussian.trend is None and not mean_varies:
        mean = float(observations.value.mean())
        feedback.info(f"No MEAN was given, so that of the data is used: {mean:.6g}.")
    return constant_level(len(nodes) + len(observations), mean)


def _field(
    observations: Observations,
    nodes: Nodes,
    plan: Plan,
    level: Level,
    options: Options,
    feedback: Feedback,
) -> GaussianField:
    if not options.conditional:
        feedback.info("The simulation is unconditional: the observations are not honoured.")
        return _free_field(nodes, plan.model, options, plan.filter_nugget)
    rules = plan.neighbourhood
    windows = rules.windows(observations.times, nodes.times, np.zeros(1))
    most = np.diff(np.searchsorted(observations.time, windows), axis=0).max()
    if rules.stations:
        times = rules.per_station or np.diff(np.searchsorted(observations.times, windows), axis=0)
        most = min(most, rules.stations * min(np.max(times), np.bincount(observations.site).max()))
    require_within(most, MAX_SYSTEM, "The system of a node", "observations", SMALLER)
    search = Search(observations, rules)
    if rules.least > 1:
        nodes = _with_enough_stations(nodes, search, feedback)
    honoured, sources = nodes.observed(observations)
    if plan.filter_nugget:
        honoured, sources = honoured[:0], sources[:0]
    elif len(honoured):
        feedback.info(f"{len(honoured):,} nodes lie on an observation, and take its value.")
    values = observations.value - level.mean[len(nodes) :]
    nearest = cKDTree(observations.sites.positions).query(nodes.positions)[0]
    data = Data(values, search, int(most), honoured, sources, nearest)
    heap = pile_up(
        nodes, observations, plan.model, level.terms, level.precision, plan.filter_nugget
    )
    return replace(
        _free_field(nodes, plan.model, options, plan.filter_nugget), heap=heap, data=data
    )


def _free_field(nodes: Nodes, model: Model, options: Options, filter_nugget: bool) -> GaussianField:
    heap = pile_up(nodes, None, model, np.empty((len(nodes), 0)), np.empty(0), filter_nugget)
    metric = metric_of(model, np.ptp(nodes.positions, axis=0).max(), np.ptp(nodes.times))
    noise = 0.0 if filter_nugget else white_noise(model)
    return GaussianField(nodes, heap, metric, options.nodes, None, noise, model.variance_scale)


def _with_enough_stations(nodes: Nodes, search: Search, feedback: Feedback) -> Nodes:
    wanted = nodes.wanted.copy()
    for start in range(0, len(nodes), _AT_ONCE):
        some = np.arange(start, min(start + _AT_ONCE, len(nodes)))
        for run in search.around(nodes.query(some)):
            feedback.check()
            wanted[some[run.targets]] &= run.readings > 0
    if not wanted.any():
        raise ChronoKrigeError("No node has MIN_NEIGHBOURS stations; lower it, or widen RADIUS.")
    if lost := np.count_nonzero(nodes.wanted & ~wanted):
        feedback.warn(f"{lost:,} nodes have fewer than MIN_NEIGHBOURS stations, and are no-data.")
    return replace(nodes, wanted=wanted)


def _trend(
    gaussian: Gaussian, nodes: Nodes, mean_varies: bool, feedback: Feedback
) -> tuple[np.ndarray | None, np.ndarray | None]:
    """The trend with any varying mean at the nodes, and the trend's standard error."""
    trend = _known_mean(nodes, gaussian.model, gaussian.scores is None) if mean_varies else None
    if gaussian.trend is None:
        return trend, None
    value, variance = np.zeros((2, len(nodes)), dtype=np.float32)
    for start in range(0, len(nodes), _AT_ONCE):
        feedback.check()
        some = slice(start, start + _AT_ONCE)
        positions, times = nodes.positions[nodes.place[some]], nodes.times[nodes.moment[some]]
        value[some], variance[some] = gaussian.trend.at_points(positions, times)
    error = np.sqrt(np.maximum(variance, 0)) if variance.max() > 0 else None
    return value if trend is None else value + trend, error


def _known_mean(nodes: Nodes, model: Model, transformed: bool) -> np.ndarray | None:
    if nodes.mean is None:
        return None
    mean = transforms.forward(model.transform, nodes.mean) if transformed else nodes.mean
    return np.nan_to_num(mean).astype(np.float32)


def _without_data(request: Request, nodes: Nodes, clock: Clock) -> Simulation:
    model, settings, options = request.model, request.settings, request.options
    if model is None or request.trend is not None or nodes.covariates.shape[1]:
        raise ChronoKrigeError(
            "A trend and covariates need observations; give INPUT, and switch CONDITIONAL off if "
            "they are not to be honoured."
        )
    mean = 0.0
    if settings.mean is not None and nodes.mean is None:
        mean = float(transforms.forward(model.transform, [settings.mean])[0])
    scale = Scale(
        model.transform,
        None,
        value_bounds(None, None, model, options),
        np.full(len(nodes), mean, dtype=np.float32),
        _known_mean(nodes, model, True),
        None,
        np.empty(0, dtype=np.int64),
        np.empty(0, dtype=np.float32),
    )
    field = _free_field(nodes, model, options, settings.filter_nugget)
    return Simulation(field, scale, replace(options, conditional=False), model, clock)
