"""Maps, and estimates at points."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd

from ..data.observations import Observations, Targets
from ..errors import ChronoKrigeError
from ..jobs import estimation
from ..jobs.inputs import Idw, Kriging
from ..model.model import Model
from ..prediction.idw import Weighting
from ..rasters.overview import Watched
from ..reports.tables import estimate_columns
from ..validation.jackknife import jackknife
from .arguments import Area, Method, Neighbourhood, Reading, ReadingWithCovariates, Times
from .conversion import (
    File,
    as_model,
    as_text,
    as_trend,
    indexed,
    listed,
    logged,
    stamps,
    write_report,
)
from .maps import Collector, Maps
from .selection import Choices
from .signatures import public


@public
def interpolate(
    points: Any,
    value: str,
    time: str,
    *,
    model: Model | File | None = None,
    area: Area,
    reading: ReadingWithCovariates,
    layers: Sequence[str] = (),
    threshold: float | None = None,
    report: File | None = None,
    choices: Choices,
    method: Method,
    block_cell: bool = False,
    block_step: bool = False,
    scheduler: str | None = None,
) -> Maps:
    """Map the values at every time: the algorithm interpolate, or with a model krige.

    ``report`` and the arguments from ``transform`` to ``zeros`` belong to choosing a
    model, and those from ``method`` to ``trend``, and ``scheduler``, to a given one.

    Args:
        model: A model, or the path of a model file. None chooses one.
        layers: Stacks to keep beside the estimate and its standard deviation: "median",
            "lower_95", "upper_95", and with a model the diagnostics, such as "local_mean".
        threshold: Adds the stack "exceedance": the chance, from 0 to 1, of a value above this
            one, in the units of the values. For rain, 0 gives the chance of a wet day.
        block_cell: Estimate the mean over each cell, in place of the value at its centre.
        block_step: Estimate the mean over each time step, in place of the value at its start.
        scheduler: The address of a Dask scheduler to run on, such as "tcp://host:8786".

    Returns:
        The maps, with the model and its scores at left-out stations.
    """
    if threshold is None and "exceedance" in listed(layers):
        raise ChronoKrigeError("The layer 'exceedance' needs a threshold; give one.")
    chance = () if threshold is None else ("exceedance",)
    feedback, stacks = logged(), Collector({"estimate", "stddev", *chance, *listed(layers)})
    inputs = reading.inputs(points, value, time, feedback, method)
    how: dict[str, Any] = {"over_cell": block_cell, "over_step": block_step, "threshold": threshold}
    if model is None:
        near = Neighbourhood(**{f.name: getattr(method, f.name) for f in fields(Neighbourhood)})
        if method != Method(**vars(near)) or scheduler:
            raise ChronoKrigeError("Kriging options need a model; give one, or leave them out.")
        overrides, watched = choices.overrides(near), Watched(stacks)
        selection = estimation.interpolate(
            inputs,
            overrides,
            area.request(inputs),
            watched,
            feedback,
            outliers=choices.outliers,
            **how,
        )
        write_report(report, "selection", selection, feedback.notes, watched.overview)
        return stacks.maps(selection.model, selection.scores)
    if choices != Choices() or report is not None:
        raise ChronoKrigeError(
            "With a model nothing is chosen; leave out the model, or the report and the choices."
        )
    kriging = Kriging(as_model(model), method.settings(), as_trend(method.trend))
    estimation.krige(
        inputs, kriging, area.request(inputs), stacks, feedback, scheduler=scheduler, **how
    )
    kept = kriging.admit(inputs.observations, feedback)
    scores = jackknife(kept, kriging.model, kriging.settings, "station", kriging.trend).scores
    scores.warn_of_narrow_intervals(feedback)
    return stacks.maps(kriging.model, scores)


@public
def krige_points(
    points: Any,
    value: str,
    time: str,
    targets: Any,
    model: Model | File,
    *,
    times: Times,
    reading: ReadingWithCovariates,
    method: Method,
    threshold: float | None = None,
    block_step: bool = False,
) -> pd.DataFrame:
    """Krige at given places and times: the algorithm krigepoints.

    Args:
        targets: Points, given as ``points`` are. Each is estimated at the time in its field
            ``time``, or without one at every time from ``start`` to ``end``. Covariates come
            from fields of the same names, or from the rasters.
        threshold: Adds the column "exceedance": the chance, from 0 to 1, of a value above this
            one, in the units of the values.
        block_step: Estimate the mean over a ``step`` from each time, in place of the value at it.

    Returns:
        The time, estimate, variance, stddev, 95 % interval, median and diagnostics, under the
        index of ``targets``, less the rows without a place or a time.
    """
    feedback = logged()
    kriging = Kriging(as_model(model), method.settings(), as_trend(method.trend))
    inputs = reading.inputs(points, value, time, feedback, method)
    observations = inputs.observations
    wanted = reading.targets(
        targets, time, observations, times, feedback, method.mean_field, over_step=block_step
    )
    estimates = estimation.krige_points(
        inputs, kriging, wanted, feedback, threshold, over_step=block_step, step=as_text(times.step)
    )[0]
    return at_targets(
        estimate_columns(estimates, observations.sites), targets, wanted, observations
    )


@public
def idw(
    points: Any,
    value: str,
    time: str,
    targets: Any = None,
    *,
    power: float = 2.0,
    trend: Any = None,
    area: Area,
    reading: Reading,
    neighbourhood: Neighbourhood,
) -> Maps | pd.DataFrame:
    """Inverse distance weighting, which needs no model and gives no uncertainty.

    Args:
        targets: Points at which to estimate in place of a grid, as in `krige_points`.
        power: Weights fall as the distance to this power, from 0 to 20.
        trend: A trend from `remove_trend`, or the path of a trend file. Its residuals are averaged.

    Returns:
        Maps with an estimate alone, or a DataFrame under the index of ``targets``.
    """
    feedback, stacks = logged(), Collector()
    method = Idw(Weighting(power, neighbourhood.settings()), as_trend(trend))
    observations = reading.observations(points, value, time, feedback)
    wanted = (
        None if targets is None else reading.targets(targets, time, observations, area, feedback)
    )
    offer = stacks if wanted is None else None
    estimates = estimation.idw(observations, method, area.request(), offer, wanted, feedback)
    if estimates is None or wanted is None:
        return stacks.maps()
    return at_targets(
        estimate_columns(estimates, observations.sites), targets, wanted, observations
    )


def at_targets(
    columns: Mapping[str, np.ndarray], source: Any, targets: Targets, observations: Observations
) -> pd.DataFrame:
    """Results under the index of the table of targets, with their times in the last column."""
    clock = observations.clock
    times = stamps(clock, clock.to_instants(targets.time))
    return indexed({**columns, "time": times}, source, targets.row)
