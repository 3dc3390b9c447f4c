"""Picks the engine that carries out a plan."""

from __future__ import annotations

from functools import partial
from typing import Union

from ..data.observations import Observations
from .cache import Cache
from .network import Network
from .patches import FOR_WINDOWS, Patches
from .plan import Plan
from .series.engine import WholeSeries

Engine = Union[Network, Patches[Network], WholeSeries]


def make_engine(observations: Observations, plan: Plan) -> Engine:
    """Each kriges a query, and leaves readings out."""
    make = partial(Network, plan=plan, cache=Cache())
    windowed = Patches(observations, make, FOR_WINDOWS) if plan.in_patches else make(observations)
    return WholeSeries(windowed) if plan.whole_series else windowed
