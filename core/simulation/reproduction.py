"""Measures how well realisations reproduce the histogram and the variogram."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ..data.frame import Frame
from ..data.observations import Observations, Sites
from ..errors import ChronoKrigeError
from ..fitting.expected import expected_gamma
from ..runtime.feedback import Feedback
from ..variogram.lags import Lags
from ..variogram.sample import SampleVariogram, sample_variogram
from .run import Result

_FEWEST_IN_PERIOD = 100  # fewer observations than this say too little about a period


@dataclass(frozen=True, eq=False)
class Variograms:
    """Sample variograms on the simulated scale, with the same lag classes."""

    realisations: list[SampleVariogram]
    data: SampleVariogram | None


def compared_rows(result: Result) -> np.ndarray | None:
    """The observations to set realisations against: for conditional ones, those of their period."""
    observations, times = result.simulation.observations, result.simulation.nodes.times
    if observations is None:
        return None
    within = (observations.time >= times[0]) & (observations.time <= times[-1])
    enough = result.simulation.options.conditional and within.sum() >= _FEWEST_IN_PERIOD
    return np.flatnonzero(within | (not enough))


def data_histogram(result: Result) -> tuple[np.ndarray, np.ndarray] | None:
    """The compared readings and their weights, declustered if the transform was."""
    observations, gaussian = result.simulation.observations, result.simulation.gaussian
    rows = compared_rows(result)
    if rows is None or observations is None or gaussian is None:
        return None
    weights = np.ones(len(rows)) if gaussian.weights is None else gaussian.weights[rows]
    return observations.value[rows], weights / weights.sum()


def measure_variograms(result: Result, feedback: Feedback) -> Variograms | None:
    """None where the nodes are too few for a variogram."""
    quiet, points = feedback.quiet(), _as_observations(result)
    fields = result.sample.field[points.row].T.astype(float)
    try:
        classes = sample_variogram(points.with_values(fields[0]), feedback=quiet).classes
    except ChronoKrigeError:
        return None
    if classes is None:
        return None
    time_lag = points.clock.duration(classes.time_lag)
    lags = Lags(classes.space_lag, classes.space_lags, time_lag, classes.time_lags)
    samples = [sample_variogram(points.with_values(one), lags, feedback=quiet) for one in fields]
    data, gaussian, rows = None, result.simulation.gaussian, compared_rows(result)
    if gaussian is not None and rows is not None:
        with suppress(ChronoKrigeError):
            data = sample_variogram(gaussian.observations.select(rows), lags, feedback=quiet)
    return Variograms(samples, data)


def model_gamma(result: Result, classes: SampleVariogram) -> np.ndarray:
    model = result.simulation.model
    return expected_gamma(model, classes) * model.variance_scale


def _as_observations(result: Result) -> Observations:
    """The watched nodes, with `row` as their place in the sample."""
    nodes, watched = result.simulation.nodes, result.sample.nodes
    places, site = np.unique(nodes.place[watched], return_inverse=True)
    positions, numbers = nodes.positions[places], np.arange(len(places))
    order = np.lexsort((site, nodes.moment[watched]))
    return Observations(
        sites=Sites(positions, positions[:, :2], numbers.astype(str), numbers),
        site=site[order],
        time=nodes.times[nodes.moment[watched]][order],
        value=np.zeros(len(order)),
        covariates=np.empty((len(order), 0)),
        row=order,
        clock=result.simulation.clock,
        frame=Frame(None),
    )
