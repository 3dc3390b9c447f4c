"""Sets up the Gaussian field: how it is drawn, and which observations serve each node."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Union

import numpy as np
from scipy.spatial import cKDTree

from ..data.observations import Observations
from ..errors import ChronoKrigeError
from ..kriging.neighbourhood import Neighbourhood
from ..kriging.plan import SMALLER, space_time_anisotropy, window_length
from ..kriging.search import NeighbourSearch
from ..model.model import Model
from ..model.settings import Settings
from ..runtime.feedback import Feedback
from ..runtime.limits import MAX_NEIGHBOURS, require_within
from ..runtime.packages import require_numba
from .conditioning import ConditioningData
from .drift import PriorDrift
from .dual import DualKriging
from .multigrid import anisotropy_matrix
from .nodes import Nodes
from .options import Options
from .sequential import SequentialField
from .termwise import TermwiseField, components_of
from .weights import number_points

GaussianField = Union[SequentialField, TermwiseField]

MAX_SYSTEM = 2_000  # observations in the system of one node, which then takes a second
_STATIONS = 16  # two rings around a node; twice as many where places are read only once
_SHARED_SYSTEM = 1_300  # readings and means, up to which all stations are as quick as a search
_STATIONS_BY_TIMES = 1_000_000  # drawn for data that fill little of it; half a default grid
_AVERAGED_TIMES = 400  # a station's mean over more times would hardly be steadier
_ALL = Neighbourhood()


def choose_algorithm(
    nodes: Nodes,
    observations: Observations | None,
    model: Model,
    settings: Settings,
    options: Options,
) -> str:
    """Term by term where that is possible, but for a search radius, whose edge it would show."""
    obstacle = ""
    if not model.is_separable:
        obstacle = f"the {model.family} model is not a sum of products"
    elif not nodes.is_lattice:
        obstacle = "the targets share too few of their times"
    elif observations is not None and not observations.is_panel:
        size = observations.site_count * len(observations.times)
        obstacle = "the observations share too few of their times" * (size > _STATIONS_BY_TIMES)
    if obstacle and options.algorithm == "term-by-term":
        raise ChronoKrigeError(f"ALGORITHM cannot be term-by-term, as {obstacle}; leave it empty.")
    return options.algorithm or ("sequential" if obstacle or settings.radius else "term-by-term")


def default_neighbours(
    observations: Observations, settings: Settings, algorithm: str | None
) -> int:
    """The stations that serve a node; 0 is all."""
    if algorithm == "term-by-term" and observations.is_panel and not settings.max_per_sector:
        gap = np.median(np.diff(observations.times))
        window = window_length(settings, observations)
        times = min(1 + 2 * (1 if window is None else window / gap), len(observations.times))
        if (times + 1) * observations.site_count <= _SHARED_SYSTEM:
            return 0
    count = _STATIONS if observations.is_panel or observations.is_revisited else 2 * _STATIONS
    return max(count, settings.min_neighbours or 0)


def make_field(
    nodes: Nodes,
    model: Model,
    options: Options,
    drift: PriorDrift,
    *,
    filter_nugget: bool,
    observations: Observations | None = None,
    neighbourhood: Neighbourhood = _ALL,
    station_means: bool = False,
) -> GaussianField:
    """The field about the mean of ``drift``. Without ``observations`` it is unconditional.

    ``station_means`` lets each station's mean over the whole series serve beside the window.
    """
    sequential, data, dual = options.algorithm == "sequential", None, None
    shared = not sequential and neighbourhood.is_global
    if not shared:
        require_numba("Simulation with a search for neighbours")
    if observations is None:
        points = number_points(nodes, None, model, drift, filter_nugget=filter_nugget)
        anisotropy = anisotropy_matrix(model, metres_per_time=_aspect(nodes))
    else:
        anisotropy = anisotropy_matrix(model, space_time_anisotropy(observations, model))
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
        if shared:
            dual = DualKriging(
                nodes, points, model, windows, averaged=averaged[used], filter_nugget=filter_nugget
            )
    if sequential:
        noise = 0.0 if filter_nugget else model.white_noise
        return SequentialField(nodes, points, data, anisotropy, count=options.nodes, noise=noise)
    return TermwiseField(
        nodes,
        points,
        data,
        anisotropy,
        count=options.nodes,
        components=components_of(model),
        filter_nugget=filter_nugget,
        dual=dual,
    )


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
