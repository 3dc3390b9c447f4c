"""Estimates on a grid or at points: krige, krigepoints, interpolate and idw."""

from __future__ import annotations

from ..data.observations import Observations, Targets
from ..errors import ChronoKrigeError
from ..kriging.estimates import Estimates
from ..prediction.idw import InverseDistance
from ..prediction.maps import diagnostic_stacks, write_maps
from ..prediction.means.blocks import predict_over_steps
from ..prediction.means.steps import tell_meaning
from ..prediction.predictor import Predictor, predict_targets
from ..rasters.grid import Grid
from ..rasters.period import read_step
from ..rasters.planning import GridRequest
from ..rasters.stack import Writable
from ..runtime.feedback import Feedback
from ..selection.assessment import Selection
from ..selection.overrides import Overrides
from ..selection.scales import spans_decades
from ..selection.select import require_enough
from .inputs import Idw, Inputs, Kriging, OpenStack, plan_maps, warn_of_unused_cells
from .models import select_model

# The label of each field that kriging maps.
_MAPS = {
    "estimate": "estimate",
    "stddev": "standard deviation",
    "lower_95": "lower 95 % limit",
    "upper_95": "upper 95 % limit",
    "median": "median",
}


def krige(
    inputs: Inputs,
    kriging: Kriging,
    request: GridRequest,
    open_stack: OpenStack,
    feedback: Feedback,
    *,
    over_cell: bool = False,
    over_step: bool = False,
    scheduler: str | None = None,
    threshold: float | None = None,
) -> None:
    """Krige to maps, offering the estimate, its uncertainty and the diagnostics.

    ``over_cell`` and ``over_step`` ask for the mean over each cell or time step. ``scheduler`` is
    the address of a Dask scheduler. With a ``threshold``, the chance of exceeding it is offered.
    """
    grid = plan_maps(inputs.observations, request, feedback, over_step)
    predictor = kriging.predictor(inputs.observations, feedback, threshold)
    predictor.check_times(grid.period.times, feedback)
    covariates = inputs.covariates if predictor.needs_covariates else None
    mean = inputs.mean if predictor.chain.mean_varies else None
    for rasters in (covariates, mean):
        if rasters is not None:
            rasters.cover(grid, feedback)
    stacks = _open_maps(open_stack, grid, inputs.observations, threshold, feedback)
    for name, (key, ramp) in diagnostic_stacks(predictor).items():
        stacks[name] = open_stack(key, grid, name, ramp)
    write_maps(
        predictor,
        grid,
        covariates,
        stacks,
        feedback,
        mean=mean,
        over_cell=over_cell,
        over_step=over_step,
        scheduler=scheduler,
    )


def krige_points(
    inputs: Inputs,
    kriging: Kriging,
    targets: Targets,
    feedback: Feedback,
    threshold: float | None = None,
    *,
    over_step: bool = False,
    step: str | None = None,
) -> tuple[Estimates, Predictor, Targets]:
    """The estimates, with the predictor and the completed targets that give their weights.

    With ``over_step``, each is the mean over a ``step`` from the target's time.
    """
    tell_meaning(inputs.observations, read_step(step), over_step, feedback)
    predictor = kriging.predictor(inputs.observations, feedback, threshold)
    estimates, completed = estimate_at(inputs, predictor, targets, feedback, over_step, step)
    return estimates, predictor, completed


def estimate_at(
    inputs: Inputs,
    predictor: Predictor,
    targets: Targets,
    feedback: Feedback,
    over_step: bool,
    step: str | None,
) -> tuple[Estimates, Targets]:
    """`krige_points` with a predictor that may have served before."""
    completed = inputs.at_targets(targets, feedback)
    predictor.check_targets(completed, bool(inputs.covariates), feedback)
    if over_step:
        rasters = inputs.covariates, inputs.mean
        estimates = predict_over_steps(predictor, targets, rasters, step, feedback)
    else:
        estimates = predict_targets(predictor, completed, feedback, diagnose=True)
    return estimates, completed


def interpolate(
    inputs: Inputs,
    overrides: Overrides,
    request: GridRequest,
    open_stack: OpenStack,
    feedback: Feedback,
    threshold: float | None = None,
    *,
    over_cell: bool = False,
    over_step: bool = False,
    outliers: str = "exclude",
) -> Selection:
    """Choose a model and krige to maps with it. Every refusal comes before the long selection."""
    observations = inputs.observations
    require_rasters(bool(observations.covariate_columns), bool(inputs.covariates))
    require_enough(observations)
    grid = plan_maps(observations, request, feedback, over_step)
    inputs.covariates.cover(grid, feedback)
    stacks = _open_maps(open_stack, grid, observations, threshold, feedback)
    selection = select_model(observations, overrides, feedback.part(0, 0.55), outliers)
    predictor = Predictor(
        selection.validation.observations, selection.model, feedback=feedback, threshold=threshold
    )
    predictor.check_times(grid.period.times, feedback)
    progress = feedback.part(0.55, 0.95)
    write_maps(
        predictor,
        grid,
        inputs.covariates,
        stacks,
        progress,
        over_cell=over_cell,
        over_step=over_step,
    )
    return selection


def idw(
    observations: Observations,
    method: Idw,
    request: GridRequest,
    open_stack: OpenStack | None,
    targets: Targets | None,
    feedback: Feedback,
) -> Estimates | None:
    """Inverse distance weighting: to maps given ``open_stack``, and at any ``targets``."""
    weigher = InverseDistance(observations, method.weighting, method.trend, feedback)
    if open_stack is not None:
        grid = plan_maps(observations, request, feedback)
        weigher.check_times(grid.period.times, feedback)
        stack = open_stack(
            "estimate",
            grid,
            observations.with_unit(f"{observations.name} by inverse distance"),
            "estimate",
        )
        write_maps(weigher, grid, None, {"estimate": stack}, feedback)
    else:
        warn_of_unused_cells(request, feedback)
    if targets is None:
        return None
    weigher.check_times(targets.time, feedback)
    return predict_targets(weigher, targets, feedback, diagnose=True)


def require_rasters(has_fields: bool, has_rasters: bool) -> None:
    """Refuse to choose a model for maps with covariates that are known at the stations only."""
    if has_fields and not has_rasters:
        raise ChronoKrigeError(
            "A map needs each covariate at every cell, and COVARIATE_FIELDS give it at the "
            "stations only; add a raster for each field to COVARIATE_RASTERS, or run "
            "selectmodel for the model and its scores without maps."
        )


def _open_maps(
    open_stack: OpenStack,
    grid: Grid,
    observations: Observations,
    threshold: float | None,
    feedback: Feedback,
) -> dict[str, Writable | None]:
    name, ramp = observations.name, "decades" if spans_decades(observations) else "estimate"
    stacks = {
        key: open_stack(
            key,
            grid,
            observations.with_unit(f"{name} {label}"),
            "spread" if key == "stddev" else ramp,
        )
        for key, label in _MAPS.items()
    }
    if threshold is not None:
        label = f"Chance of {name} above {observations.quantity(f'{threshold:g}')}"
        stacks["exceedance"] = open_stack("exceedance", grid, label, "probability")
        if stacks["exceedance"] is None:
            feedback.unused("OUTPUT_EXCEEDANCE is empty", threshold=threshold)
    return stacks
