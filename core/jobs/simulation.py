"""Simulation on a grid, or at points."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from ..data.labels import Label
from ..data.observations import Observations, Targets
from ..errors import ChronoKrigeError
from ..model.recipe import NORMAL_SCORE
from ..model.settings import Settings
from ..prediction.bounds import within_bounds
from ..rasters.grid import Grid
from ..rasters.planning import GridRequest
from ..rasters.stack import Writable
from ..reading.values.covariates import as_external_drift
from ..runtime.feedback import Feedback
from ..selection.bounds import find_bounds
from ..simulation.layout import GridLayout, PointLayout, frame_of, lay_over_grid, lay_over_targets
from ..simulation.options import Options, quantile_name
from ..simulation.plan import plan_simulation
from ..simulation.request import Request, check_request, uses_scores
from ..simulation.run import Receiver, Result, run_simulation
from ..simulation.size import DEFAULT_NODES
from .inputs import Inputs, Kriging, OpenStack, plan_maps, warn_of_unused_cells

# The summary that tells most comes first: the risk, where one was asked for.
HEADLINES = ("count_risk", "exceedance", "count", "mean")


def simulate_grid(
    inputs: Inputs | None,
    request: Request,
    area: GridRequest,
    open_stack: OpenStack,
    receive: Callable[[GridLayout], Receiver | None],
    feedback: Feedback,
    scheduler: str | None = None,
) -> Result:
    """Simulate on a grid, offering the summaries. Without ``inputs`` it is unconditional.

    ``receive`` is shown the layout, and answers with what takes each realisation, or with None.
    """
    request = _admit(inputs, request, feedback)
    observations, options = request.observations, request.options
    grid = plan_maps(observations, replace(area, default_values=DEFAULT_NODES), feedback)
    drift = inputs.covariates if inputs and request.uses_covariates else None
    mean = inputs.mean if inputs else None
    for rasters in (drift, mean):
        if rasters is not None:
            rasters.cover(grid, feedback)
    frame = frame_of(grid, feedback) if observations is None else observations.frame
    layout = lay_over_grid(grid, frame, options, feedback, drift, mean)
    receiver, name = receive(layout), Label("value") if observations is None else observations.label
    stacks = _open_summaries(open_stack, layout, name, options)
    simulation = plan_simulation(request, layout.nodes, grid.period.clock, feedback)
    result = run_simulation(simulation, feedback.part(0.03, 0.95), receiver, scheduler)
    for summary, stack in stacks.items():
        layout.write(stack, (result.by_node | result.by_place)[summary], feedback)
    return result


def simulate_points(
    inputs: Inputs,
    request: Request,
    area: GridRequest,
    targets: Targets,
    receive: Callable[[PointLayout], Receiver | None],
    feedback: Feedback,
    scheduler: str | None = None,
) -> tuple[Result, PointLayout]:
    """Simulate at targets. ``receive`` is as in `simulate_grid`."""
    warn_of_unused_cells(area, feedback)
    request, targets = _admit(inputs, request, feedback), inputs.at_targets(targets, feedback)
    if not request.uses_covariates:
        targets = replace(targets, covariates=targets.covariates[:, :0])
    layout = lay_over_targets(targets, request.options, feedback)
    receiver = receive(layout)
    simulation = plan_simulation(request, layout.nodes, inputs.observations.clock, feedback)
    return run_simulation(simulation, feedback.part(0.03, 0.9), receiver, scheduler), layout


def _admit(inputs: Inputs | None, request: Request, feedback: Feedback) -> Request:
    """The request with its observations."""
    model, settings, options = request.model, request.settings, request.options
    check_request(inputs is not None, model, options)
    if inputs is None or not options.conditional:
        feedback.unused("no observations are honoured", **settings.neighbourhood)
    scored = model is None or model.transform.kind == NORMAL_SCORE
    if options.transform == "none" or not (scored or options.transform):
        feedback.unused("no normal scores are taken", decluster_size=options.decluster_size)
    if inputs is None:
        feedback.unused(
            "there are no observations", method=settings.method, drift_terms=settings.drift
        )
        return request
    for effect in model.effects if model else ():
        if effect.model and effect.slope:
            raise ChronoKrigeError(
                f"Simulation cannot draw the second variable {effect.name}, on which MODEL rests; "
                "give a model that was chosen without it, or leave MODEL empty."
            )
    observations = inputs.observations
    feedback.unused("simulation takes no second variable", secondary_field=observations.secondary)
    observations = replace(observations, secondary=None)
    if model is None or scored:
        return _with_found_bounds(request, as_external_drift(observations, feedback), feedback)
    if model.effects and uses_scores(model, options):  # whose slopes belong to another scale
        settings = settings.over(Settings("external-drift" if model.covariates else None))
    kriging = Kriging(model, settings, request.trend)
    kept = kriging.admit(observations, feedback)
    return replace(request, observations=kept, model=kriging.model, settings=settings)


def _with_found_bounds(request: Request, observations: Observations, feedback: Feedback) -> Request:
    """Where readings pile up against a bound, the realisations end there too."""
    options, (lowest, highest) = request.options, find_bounds(observations)
    if options.minimum is None and lowest is not None and lowest >= observations.value.min():
        observations = within_bounds(observations, lowest, None, feedback)
        options = replace(options, minimum=lowest)
    if options.maximum is None:
        options = replace(options, maximum=highest)
    return replace(request, observations=observations, options=options)


def _open_summaries(
    open_stack: OpenStack, layout: GridLayout, values: Label, options: Options
) -> dict[str, Writable]:
    grid, whole, name, unit = layout.grid, layout.whole_period, values.name, values.unit
    offers: dict[str, tuple[Grid, str, str]] = {
        "mean": (grid, Label(f"{name} mean", unit), "estimate"),
        "stddev": (grid, Label(f"{name} standard deviation", unit), "spread"),
    }
    if options.threshold is not None:
        above = f"{name} above {options.threshold:g} {unit or ''}".strip()
        offers["exceedance"] = grid, f"probability of {above}", "probability"
        offers["count"] = whole, f"time steps with {above}", "count"
        if options.max_count is not None:
            label = f"probability of {above} over {options.max_count} times"
            offers["count_risk"] = whole, label, "probability"
    for share in options.quantiles:
        offers[quantile_name(share)] = (
            grid,
            Label(f"{name} {100 * share:g} % quantile", unit),
            "estimate",
        )
    return {key: stack for key, offer in offers.items() if (stack := open_stack(key, *offer))}
