"""Sets up the Gaussian field: how it is drawn, and which observations serve each node."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Union, cast

import numpy as np
from scipy.spatial import cKDTree

from ..data.design import NETWORK, WELLS
from ..data.observations import Observations
from ..errors import ChronoKrigeError
from ..kriging.engines import make_engine
from ..kriging.neighbourhood import Neighbourhood
from ..kriging.plan import SMALLER, Plan, space_time_anisotropy, window_length
from ..kriging.search import NeighbourSearch
from ..kriging.series.engine import WholeSeries
from ..model.model import Model
from ..model.settings import Settings
from ..runtime.feedback import Feedback
from ..runtime.limits import MAX_NEIGHBOURS, require_within
from ..runtime.packages import require_numba
from .centred import CentredField, SeriesConditioning, as_modelled
from .conditioning import ConditioningData, LocalConditioning
from .drift import PriorDrift, no_drift
from .dual import DualKriging
from .multigrid import anisotropy_matrix
from .nodes import Nodes
from .options import Options
from .sequential import SequentialField
from .termwise import Conditioning, TermwiseField, components_of
from .weights import Points, number_points

GaussianField = Union[SequentialField, TermwiseField, CentredField]

MAX_SYSTEM = 2_000  # observations in the system of one node, which then takes a second
_STATIONS = 16  # two rings around a node; twice as many where places are read only once
_SHARED_SYSTEM = 1_300  # readings and means, up to which all stations are as quick as a search
_PLACES_BY_TIMES = 1_000_000  # drawn for data that fill little of it; half a default grid
_AVERAGED_TIMES = 400  # a station's mean over more times would hardly be steadier


def choose_algorithm(
    nodes: Nodes,
    observations: Observations | None,
    model: Model,
    settings: Settings,
    options: Options,
    whole_series: bool,
) -> str:
    """Term by term where that is possible, but for a search radius, whose edge it would show."""
    obstacle = ""
    if not model.is_separable:
        obstacle = f"the {model.family} model is not a sum of products"
    elif not (nodes.is_lattice or (whole_series and nodes.lattice_size <= _PLACES_BY_TIMES)):
        obstacle = "the targets share too few of their times"
    elif (
        observations is not None
        and not observations.design.shares_times
        and observations.site_count * len(observations.times) > _PLACES_BY_TIMES
    ):
        obstacle = "the observations share too few of their times"
    if obstacle and options.algorithm == "term-by-term":
        raise ChronoKrigeError(f"ALGORITHM cannot be term-by-term, as {obstacle}; leave it empty.")
    return options.algorithm or ("sequential" if obstacle or settings.radius else "term-by-term")


def default_neighbours(
    observations: Observations, settings: Settings, algorithm: str | None
) -> int:
    """The stations that serve a node; 0 is all."""
    if (
        algorithm == "term-by-term"
        and observations.design.shares_times
        and not settings.max_per_sector
    ):
        gap = np.median(np.diff(observations.times))
        window = window_length(settings, observations)
        times = min(1 + 2 * (1 if window is None else window / gap), len(observations.times))
        if (times + 1) * observations.site_count <= _SHARED_SYSTEM:
            return 0
    count = _STATIONS if observations.design.kind in (NETWORK, WELLS) else 2 * _STATIONS
    return max(count, settings.min_neighbours or 0)


def unconditional_field(
    nodes: Nodes, model: Model, options: Options, filter_nugget: bool
) -> SequentialField | TermwiseField:
    points = number_points(nodes, None, model, no_drift(len(nodes)), filter_nugget=filter_nugget)
    anisotropy = anisotropy_matrix(model, metres_per_time=_aspect(nodes))
    return _drawn(nodes, points, anisotropy, model, options, filter_nugget)


def windowed_field(
    nodes: Nodes,
    observations: Observations,
    plan: Plan,
    options: Options,
    drift: PriorDrift,
    station_means: bool = False,
) -> SequentialField | TermwiseField:
    """The field about the mean of ``drift``, given the observations in each node's neighbourhood.

    ``station_means`` lets each station's mean over the whole series serve beside the window.
    """
    model, neighbourhood, filter_nugget = plan.model, plan.neighbourhood, plan.filter_nugget
    sequential = options.algorithm == "sequential"
    shared = not sequential and neighbourhood.is_global
    if not shared:
        require_numba("Simulation with a search for neighbours")
    windows = neighbourhood.windows(observations.times, nodes.times, np.zeros(1))
    most = _largest_system(observations, neighbourhood, windows)
    limit = MAX_NEIGHBOURS if shared else MAX_SYSTEM
    require_within(most, limit, "The system of a node", "observations", SMALLER)
    stride = math.ceil(len(observations.times) / _AVERAGED_TIMES)
    averaged = (observations.time_index % stride == 0) & shared & station_means
    # Term by term, every observation that is kept must be drawn too.
    used = averaged | _within(observations.time, windows) | sequential
    kept, drift = observations.select(used), drift.select(used)
    points = number_points(nodes, kept, model, drift, filter_nugget=filter_nugget)
    data = ConditioningData(
        values=kept.value - drift.mean[len(nodes) :],
        search=NeighbourSearch(kept, neighbourhood),
        most=most,
        nearest=cKDTree(kept.sites.positions).query(nodes.positions)[0],
    )
    field = _drawn(nodes, points, _anisotropy(observations, model), model, options, filter_nugget)
    if isinstance(field, SequentialField):
        return replace(field, data=data)
    conditioning: Conditioning = LocalConditioning(nodes, points, data)
    if shared:
        conditioning = DualKriging(
            nodes, points, model, windows, averaged=averaged[used], filter_nugget=filter_nugget
        )
    return replace(field, values=data.values, conditioning=conditioning)


def whole_series_field(
    nodes: Nodes,
    observations: Observations,
    plans: tuple[Plan, Plan],
    options: Options,
    drift: PriorDrift,
    feedback: Feedback,
) -> CentredField:
    """The field about the mean of ``drift``, given all the observations.

    The first plan is that of the map. The second has the window for the sequential algorithm.
    """
    (plan, windowed), model = plans, plans[0].model
    engine = make_engine(
        observations.with_values(observations.value - drift.mean[len(nodes) :]), plan
    )
    zeros = observations.with_values(np.zeros(len(observations)))
    plain = cast(WholeSeries, as_modelled(zeros, plan) if model.adapts or model.learns else engine)
    if options.algorithm == "sequential":
        errors = windowed_field(
            nodes, zeros, windowed, options, replace(drift, mean=0 * drift.mean)
        )
        return CentredField.around(engine, errors, plain, feedback)
    points = number_points(nodes, zeros, model, drift, filter_nugget=plan.filter_nugget)
    errors = TermwiseField(
        nodes,
        points,
        zeros.value,
        _anisotropy(observations, model),
        options.nodes,
        components_of(model),
        plan.filter_nugget,
        SeriesConditioning(plain, nodes),
    )
    return CentredField.around(engine, errors, plain, feedback)


def _drawn(
    nodes: Nodes,
    points: Points,
    anisotropy: np.ndarray,
    model: Model,
    options: Options,
    filter_nugget: bool,
) -> SequentialField | TermwiseField:
    """The field of an algorithm, so far without observations."""
    if options.algorithm == "sequential":
        require_numba("Simulation with a search for neighbours")
        noise = 0.0 if filter_nugget else model.white_noise
        return SequentialField(nodes, points, None, anisotropy, options.nodes, noise)
    components = components_of(model)
    return TermwiseField(
        nodes, points, np.empty(0), anisotropy, options.nodes, components, filter_nugget, None
    )


def _anisotropy(observations: Observations, model: Model) -> np.ndarray:
    return anisotropy_matrix(model, space_time_anisotropy(observations, model))


def with_enough_stations(nodes: Nodes, search: NeighbourSearch, feedback: Feedback) -> Nodes:
    """Nodes that find fewer stations than the search needs are no longer wanted."""
    wanted = nodes.wanted.copy()
    for some in nodes.in_chunks():
        for run in search.around(nodes.query(some)):
            feedback.check()
            wanted[some][run.targets] &= run.readings > 0
    if not wanted.any():
        raise ChronoKrigeError("No node has MIN_NEIGHBOURS stations; lower it, or widen RADIUS.")
    if lost := np.count_nonzero(nodes.wanted & ~wanted):
        feedback.warn(f"{lost:,} nodes have fewer than MIN_NEIGHBOURS stations, and are no-data.")
    return replace(nodes, wanted=wanted)


def _largest_system(observations: Observations, rules: Neighbourhood, windows: np.ndarray) -> int:
    most = np.diff(np.searchsorted(observations.time, windows), axis=0).max()
    if rules.stations:
        times = rules.per_station or np.diff(np.searchsorted(observations.times, windows), axis=0)
        most = min(most, rules.stations * min(np.max(times), np.bincount(observations.site).max()))
    return int(most)


def _within(times: np.ndarray, windows: np.ndarray) -> np.ndarray:
    """Which times lie in any window: more windows have begun by then than have ended."""
    begun, ended = (np.searchsorted(np.sort(edges), times) for edges in windows)
    return begun > ended


def _aspect(nodes: Nodes) -> float:
    """Metres per unit of time that make the nodes as long as they are wide."""
    return float(np.ptp(nodes.positions, axis=0).max() or 1) / (np.ptp(nodes.times) or 1)
