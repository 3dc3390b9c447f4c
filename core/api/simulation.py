"""Realisations, and the risks that they show."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..data.labels import Label
from ..errors import ChronoKrigeError
from ..jobs.simulation import HEADLINES, simulate_grid, simulate_points
from ..model.model import Model
from ..rasters.grid import Grid
from ..rasters.overview import Watched
from ..rasters.stack import MemoryStack
from ..simulation.layout import GridLayout, PointLayout
from ..simulation.options import Options, parse_quantiles
from ..simulation.request import Request
from ..simulation.run import Receiver
from .arguments import Area, Method, ReadingWithCovariates
from .conversion import File, as_model, as_text, as_trend, logged, write_report
from .estimation import at_targets
from .maps import Collector, Maps, require_room
from .signatures import public


@public
def simulate(
    points: Any = None,
    value: str = "",
    time: str = "",
    targets: Any = None,
    *,
    model: Model | File | None = None,
    realisations: int = Options.realisations,
    keep_realisations: bool = False,
    threshold: float | None = None,
    max_count: int | None = None,
    quantiles: Sequence[float] = (),
    seed: int = Options.seed,
    conditional: bool = True,
    transform: str | None = None,
    minimum: float | None = None,
    maximum: float | None = None,
    decluster_size: float | None = None,
    algorithm: str | None = None,
    nodes: int = Options.nodes,
    batch_size: int | None = None,
    scheduler: str | None = None,
    report: File | None = None,
    area: Area,
    reading: ReadingWithCovariates,
    method: Method,
) -> Maps | pd.DataFrame:
    """Draw equally likely fields, and summarise them: the algorithm simulate.

    Without ``points`` the fields are unconditional, and need a model, an area and ``start``.

    Args:
        targets: Points at which to simulate in place of a grid, as in `krige_points`.
        model: A model, or the path of its file. None chooses one for the normal scores.
        realisations: The number of fields.
        keep_realisations: Return each field too, as "realisation_0001" and on.
        threshold: The limit whose "exceedance" and "count" are given, in the units of the values.
        max_count: The time steps allowed above it. "count_risk" is the chance of more.
        quantiles: Percentages, such as [5, 95], which give "quantile_05" and "quantile_95".
        seed: The same seed and settings give the same fields.
        conditional: Whether the fields honour the observations.
        transform: "normal-score", or "none" for the model's own scale. None follows the model.
        minimum: The lowest possible value, in the units of the values.
        maximum: The highest possible value.
        decluster_size: The side in metres of the cells that weight the histogram; 0 is none.
        algorithm: "term-by-term" or "sequential". None takes the first wherever it is possible.
        nodes: How many values already simulated each new one is conditioned on.
        batch_size: The number of realisations that share a path.
        scheduler: The address of a Dask scheduler to run on, such as "tcp://host:8786".
        report: The path of an HTML report.

    Returns:
        Maps whose ``estimate`` is the mean of the fields, with the other summaries as layers; or
        a DataFrame of the summaries under the index of ``targets``.
    """
    options = Options(
        realisations=realisations,
        seed=seed,
        threshold=threshold,
        max_count=max_count,
        quantiles=parse_quantiles(text) if (text := as_text(quantiles)) else (),
        conditional=conditional,
        transform=transform,
        minimum=minimum,
        maximum=maximum,
        decluster_size=decluster_size,
        algorithm=algorithm,
        nodes=nodes,
        batch_size=batch_size,
    )
    known = as_model(model) if model else None
    request = Request(None, known, method.settings(), as_trend(method.trend), options)
    feedback, stacks, fields = logged(), Collector(), dict[str, np.ndarray]()
    inputs = None if points is None else reading.inputs(points, value, time, feedback, method)
    about_data = reading != ReadingWithCovariates() or method.mean_field or method.mean_raster
    if inputs is None and (about_data or targets is not None):
        raise ChronoKrigeError("Targets, fields and rasters need points; give those too.")
    name = inputs.observations.label if inputs else Label("value")

    def on_grid(layout: GridLayout) -> Receiver | None:
        def keep(number: int, values: np.ndarray) -> None:
            key, label = (
                f"realisation_{number:04d}",
                Label(f"{name.name} realisation {number}", name.unit),
            )
            if stack := stacks(key, layout.grid, label, "estimate"):
                layout.write(stack, values, feedback)

        require_room(realisations * keep_realisations, layout.grid)
        return keep if keep_realisations else None

    def at_points(layout: PointLayout) -> Receiver | None:
        def keep(number: int, values: np.ndarray) -> None:
            fields[f"realisation_{number:04d}"] = values[layout.node]

        return keep if keep_realisations else None

    def open_stack(key: str, grid: Grid, label: str, ramp: str) -> MemoryStack | None:
        return stacks("estimate" if key == "mean" else key, grid, label, ramp)

    if inputs is None or targets is None:
        where, watched = area.request(inputs), Watched(open_stack, HEADLINES)
        result = simulate_grid(inputs, request, where, watched, on_grid, feedback, scheduler)
        write_report(report, "simulation", result, feedback, watched.overview)
        return stacks.maps(result.simulation.model)
    observations = inputs.observations
    wanted = reading.targets(targets, time, observations, area, feedback, method.mean_field)
    result, layout = simulate_points(
        inputs, request, area.request(), wanted, at_points, feedback, scheduler
    )
    write_report(report, "simulation", result, feedback)
    columns = layout.columns(result.by_node, result.by_place) | fields
    return at_targets(columns, targets, wanted, observations)
