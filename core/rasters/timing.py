"""Brings the bands of a covariate raster into step with the readings."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..data.observations import Observations
from ..errors import ChronoKrigeError
from ..reading.times.instants import parse_instant
from ..runtime.feedback import Feedback
from .layers import CovariateLayer, Span
from .period import Period, read_step

_FINER = 1.5  # bands that are this many times as short as a reading's step are averaged over it
_CLEARLY = 0.05  # a gain in correlation that shows readings to be stamped at the end of their step


def at_observations(layer: CovariateLayer, observations: Observations) -> np.ndarray:
    coordinates = observations.sites.coordinates[observations.site]
    instants = observations.clock.to_instants(observations.time)
    return layer.at(coordinates, observations.frame.crs, instants)


def dated_bands(
    layer: CovariateLayer, observations: Observations, start: str | None, step: str | None
) -> Period:
    """The times of bands that have none, from RASTER_START and RASTER_STEP."""
    clock, length = observations.clock, read_step(step)
    if length is None and observations.step:
        length = clock.duration(observations.step)
    if start is None or length is None:
        raise ChronoKrigeError(
            f"The bands of {layer.name} have no dates; give both RASTER_START and RASTER_STEP."
        )
    first = parse_instant(start, clock, "RASTER_START")
    edges = clock.advance(first, length, np.arange(layer.raster.bands + 1))
    return Period(clock, edges[:-1], edges[1:], length)


def over_steps(
    layer: CovariateLayer, observations: Observations, feedback: Feedback
) -> CovariateLayer:
    """The layer with its bands averaged over each reading's step, if they are shorter than that.

    The step starts at the reading's stamp, unless the one that ends there fits clearly better.
    """
    clock, step, period = observations.clock, observations.step, layer.period
    if period is None or not step or layer.categorical:
        return layer
    if _FINER * np.median(clock.to_axis(period.ends) - clock.to_axis(period.starts)) > step:
        return layer
    after, before = (replace(layer, span=Span(clock, at, at + step)) for at in (0, -step))
    is_before = _agreement(before, observations) > _agreement(after, observations) + _CLEARLY
    feedback.info(
        f"The bands of {layer.name} are shorter than the readings' step, so each reading takes "
        f"their mean over the {clock.duration(step)} that {'ends' if is_before else 'starts'} at "
        "its time."
    )
    return before if is_before else after


def _agreement(layer: CovariateLayer, observations: Observations) -> float:
    sampled = at_observations(layer, observations)
    pairs = np.array([sampled, observations.value])[:, np.isfinite(sampled)]
    varies = pairs.size and np.ptp(pairs, axis=1).all()
    return abs(float(np.corrcoef(pairs)[0, 1])) if varies else 0.0
