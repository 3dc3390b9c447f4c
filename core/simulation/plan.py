"""Makes every choice of a simulation, and says what was chosen."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..data.clock import Clock
from ..data.observations import Observations
from ..errors import ChronoKrigeError
from ..kriging.plan import Plan, plan_kriging, takes_whole_series
from ..kriging.search import NeighbourSearch
from ..model import transforms
from ..model.model import Model
from ..model.settings import Settings
from ..model.validity import warn_of_weaknesses
from ..prediction.chain import Chain
from ..prediction.effects import Effects
from ..runtime.feedback import Feedback
from .backtransform import BackTransform
from .drift import PriorDrift, fit_drift
from .field import (
    GaussianField,
    choose_algorithm,
    default_neighbours,
    unconditional_field,
    whole_series_field,
    windowed_field,
    with_enough_stations,
)
from .gaussian import GaussianData, to_gaussian, value_bounds
from .nodes import Nodes
from .options import Options
from .request import Request, check_request, recorded_settings, settle_method


@dataclass(frozen=True, eq=False)
class Simulation:
    """A field to draw, and the way from it to the values."""

    field: GaussianField
    back: BackTransform
    options: Options
    model: Model
    clock: Clock
    observations: Observations | None = None
    gaussian: GaussianData | None = None

    @property
    def nodes(self) -> Nodes:
        return self.field.nodes


def plan_simulation(request: Request, nodes: Nodes, clock: Clock, feedback: Feedback) -> Simulation:
    """Bring the data to a Gaussian scale, and settle how ``nodes`` are drawn.

    The times of the nodes, and of the observations of ``request``, are on ``clock``.
    """
    check_request(request.observations is not None, request.model, request.options)
    request = replace(request, model=request.model and request.model.on_clock(clock))
    if request.model is not None:
        warn_of_weaknesses(request.model, feedback)
    if request.observations is None:
        return _without_data(request, nodes, clock, feedback)
    observations, settings = settle_method(request, request.observations, feedback)
    if not nodes.wanted.any() or nodes.covariates.shape[1] < len(observations.covariate_columns):
        raise ChronoKrigeError(
            "The covariates or the mean are unknown wherever you simulate; give rasters that "
            "cover the area, or fields of TARGETS with the same names."
        )
    gaussian = to_gaussian(observations, replace(request, settings=settings), feedback)
    data, model, options = gaussian.observations, gaussian.model, request.options
    trend, trend_error = _trend(gaussian.chain, nodes, feedback, gaussian.effects)
    field, drift, options, plan = _lay_field(request, settings, data, model, nodes, feedback)
    nodes = field.nodes
    honoured, sources = nodes.observed(data)
    if plan.filter_nugget or not options.conditional:
        honoured, sources = honoured[:0], sources[:0]
    elif len(honoured):
        feedback.info(f"{len(honoured):,} nodes lie on an observation, and take its value.")
    constant = 0.0 if gaussian.chain.mean_varies else gaussian.chain.level(None)
    cycles = _trend(gaussian.cycles, nodes, feedback)[0]
    back = BackTransform(
        model.transform,
        gaussian.scores,
        bounds=value_bounds(observations, gaussian, model, options),
        mean=(drift.mean[: len(nodes)] + constant + (0 if cycles is None else cycles)).astype(
            np.float32
        ),
        trend=trend,
        trend_error=trend_error,
        honoured=honoured,
        at_honoured=data.value[sources] - drift.mean[len(nodes) + sources],
        readings=observations.value[sources].astype(np.float32),
    )
    return Simulation(field, back, options, model, clock, observations, gaussian)


def _lay_field(
    request: Request,
    settled: Settings,
    data: Observations,
    model: Model,
    nodes: Nodes,
    feedback: Feedback,
) -> tuple[GaussianField, PriorDrift, Options, Plan]:
    """The field for ``data`` on the Gaussian scale, with its mean and all that was chosen.

    ``settled`` holds the request's settings with the method filled in.
    """
    recorded, conditional = recorded_settings(model), request.options.conditional
    settings, window = settled.over(recorded), request.settings.window
    calibrated = replace(model.scaled(model.variance_scale), settings=recorded, variance_scale=1.0)
    whole_series = conditional and takes_whole_series(data, calibrated, request.settings)
    if whole_series:  # the window that such a model records is for its jack-knife
        calibrated = replace(calibrated, settings=replace(recorded, window=None))
    honoured = data if conditional else None
    options = _with_algorithm(request, nodes, honoured, model, feedback, whole_series)
    given, count = replace(settings, mean=None, window=window), settings.neighbours
    if count is None:
        count = default_neighbours(data, settings, options.algorithm)
    log = feedback if conditional and not whole_series else feedback.quiet()
    plan = plan_kriging(data, calibrated, replace(given, neighbours=count), log)
    if conditional and plan.neighbourhood.least > 1:
        nodes = with_enough_stations(nodes, NeighbourSearch(data, plan.neighbourhood), feedback)
    drift = fit_drift(data, nodes, plan.drift, plan.model.sill)
    field: GaussianField
    if whole_series:
        plans = plan_kriging(data, calibrated, given, feedback), plan
        field = whole_series_field(nodes, data, plans, options, drift, feedback.quiet())
    elif conditional:
        station_means = window is None and data.design.shares_times
        field = windowed_field(nodes, data, plan, options, drift, station_means)
    else:
        field = unconditional_field(nodes, plan.model, options, plan.filter_nugget)
    return field, drift, options, plan


def _with_algorithm(
    request: Request,
    nodes: Nodes,
    data: Observations | None,
    model: Model,
    feedback: Feedback,
    whole_series: bool = False,
) -> Options:
    """The options, with the algorithm settled for the ``data`` that are to be honoured."""
    options, settings = request.options, request.settings.over(recorded_settings(model))
    algorithm = choose_algorithm(nodes, data, model, settings, options, whole_series)
    feedback.info(
        f"Each node is drawn in turn, given {options.nodes} earlier ones."
        if algorithm == "sequential"
        else f"The fields are drawn term by term, with {options.nodes} earlier places and times."
    )
    if data is None:
        feedback.info("The simulation is unconditional: no observations are honoured.")
    return replace(options, algorithm=algorithm, conditional=data is not None)


def _trend(
    chain: Chain, nodes: Nodes, feedback: Feedback, effects: Effects | None = None
) -> tuple[np.ndarray | None, np.ndarray | None]:
    """The trend, any varying mean and ``effects`` at the nodes, and the trend's standard error."""
    if chain.field is None and not chain.mean_varies and effects is None:
        return None, None
    value, variance = np.zeros((2, len(nodes)), dtype=np.float32)
    for some in nodes.in_chunks():
        feedback.check()
        value[some], variance[some] = chain.trend_at(nodes.query(some)) or (0, 0)
        if effects is not None:
            value[some] += np.nan_to_num(effects.at(nodes.query(some)).value)
    if chain.mean_varies:
        value += np.nan_to_num(chain.level(nodes.mean))
    return value, np.sqrt(np.maximum(variance, 0)) if variance.max() > 0 else None


def _without_data(request: Request, nodes: Nodes, clock: Clock, feedback: Feedback) -> Simulation:
    model = request.model
    if model is None or request.trend is not None or nodes.covariates.shape[1]:
        raise ChronoKrigeError(
            "A trend and covariates need observations; give INPUT, and switch CONDITIONAL off if "
            "they are not to be honoured."
        )
    settings, mean = request.settings.over(model.settings), np.zeros(len(nodes), np.float32)
    known = settings.mean if nodes.mean is None else nodes.mean
    if known is not None:
        mean += np.nan_to_num(transforms.forward(model.transform, np.atleast_1d(known)))
    options = _with_algorithm(request, nodes, None, model, feedback)
    calibrated = model.scaled(model.variance_scale)
    field = unconditional_field(nodes, calibrated, options, settings.filter_nugget)
    back = BackTransform(model.transform, None, value_bounds(None, None, model, options), mean)
    return Simulation(field, back, options, model, clock)
