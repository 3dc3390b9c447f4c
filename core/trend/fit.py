"""Estimates a trend from observations."""

from __future__ import annotations

import numpy as np

from ..data.observations import Observations
from ..errors import ChronoKrigeError
from ..model.recipe import Cycle
from ..reading.table import counted, listed
from ..runtime.feedback import Feedback
from ..runtime.limits import require_within
from .defaults import ENOUGH_CYCLES, complete_recipe, steps_in
from .harmonics import Harmonics, StationHarmonics, plan_harmonics
from .moving_average import MovingAverage
from .polish import TimeEffects, polish
from .recipe import Recipe
from .regression import Polynomial, Regression, design_matrix, least_squares, plan_polynomial
from .segments import Segments, plan_segments
from .series import regular_series
from .stations import DirectEstimates, StationTable, direct_estimates
from .trend import Trend

MAX_STATIONS = 10_000  # the matrix that interpolates between them then takes 800 MB
MAX_COEFFICIENTS = 20_000_000  # 160 MB in memory, and more as a trend file


def fit_trend(
    observations: Observations, recipe: Recipe | None = None, feedback: Feedback | None = None
) -> Trend:
    """Fit the trend that the recipe describes. The result holds the recipe, completed."""
    feedback = feedback or Feedback()
    if not len(observations):
        raise ChronoKrigeError("There are no observations to fit a trend to; widen the selection.")
    recipe = complete_recipe(observations, recipe or Recipe(), feedback)
    feedback.info(f"The trend is {recipe}.")
    if is_regression(recipe):
        return _fit_regression(observations, recipe, feedback)
    everything = np.ones(len(observations), dtype=bool)
    all_sites = np.ones(len(observations.sites), dtype=bool)
    remedy = "choose the surface method or a shared cycle"
    require_within(len(all_sites), MAX_STATIONS, "The trend", "stations", remedy)
    if recipe.method == "median-polish":
        return fit_polish(observations, recipe, everything, all_sites)
    own = CycleFitter(observations, recipe, feedback).estimates(everything)
    feedback.check()
    _report_imputation(observations, recipe, own, feedback)
    return assemble(observations, recipe, None, own.complete(all_sites), own.counts.any(axis=1))


def fit_cycles(observations: Observations, cycles: tuple[Cycle, ...]) -> Trend:
    """A constant and the harmonics of ``cycles``, shared by all stations."""
    periods = tuple(cycle.period for cycle in cycles)
    counts = tuple(cycle.harmonics for cycle in cycles)
    recipe = Recipe("harmonics", periods, harmonics=counts, shared=True)
    return _fit_regression(observations, recipe, Feedback())


def is_regression(recipe: Recipe) -> bool:
    return recipe.method == "surface" or recipe.shared


def regression_form(observations: Observations, recipe: Recipe) -> Polynomial | Harmonics:
    if recipe.method == "surface":
        return plan_polynomial(observations, recipe.degree or 0, recipe.time_degree or 0)
    return plan_harmonics(observations, recipe)


class CycleFitter:
    """Estimates each station's own cycles from any part of one data set."""

    def __init__(self, observations: Observations, recipe: Recipe, feedback: Feedback) -> None:
        self._observations = observations
        self._method: MovingAverage | StationHarmonics
        if recipe.method == "moving-average":
            count, run = steps_in(observations, recipe.periods[0]) or 0, recipe.min_run or 0
            self._plan(recipe, run * (observations.step or 0), count, feedback)
            series = regular_series(observations, recipe.max_gap)
            self._method = MovingAverage(series, self._segments, count, run)
            _warn_of_few_cycles(self._segments, self._method.shape.period, feedback)
            feedback.info(
                f"Filled {counted(series.filled.sum(), 'missing value')} in gaps of up to "
                f"{recipe.max_gap}, for the moving average alone; it uses runs of at least {run}."
            )
        else:
            basis = plan_harmonics(observations, recipe)
            self._plan(recipe, basis.period, len(basis), feedback)
            self._method = StationHarmonics(observations, self._segments, basis)

    def estimates(self, kept: np.ndarray) -> DirectEstimates:
        shape, cycles = self._method.shape, self._method.cycles(kept)
        return direct_estimates(self._observations, kept, self._segments, shape, cycles)

    def _plan(self, recipe: Recipe, shortest: float, coefficients: int, feedback: Feedback) -> None:
        self._segments = plan_segments(self._observations, recipe, shortest, feedback)
        size = len(self._observations.sites) * len(self._segments) * coefficients
        require_within(size, MAX_COEFFICIENTS, "The trend", "coefficients", "lengthen SEGMENT")


def fit_polish(
    observations: Observations, recipe: Recipe, kept: np.ndarray, donors: np.ndarray
) -> Trend:
    """The median polish of the ``kept`` observations, with time effects from the ``donors``."""
    effects, levels = polish(observations, kept, donors)
    edges = observations.times[[0, -1]] + [0, observations.step or 1]
    no_cycles = np.empty((len(levels), 1, 0))
    table = StationTable(
        Segments(observations.clock, edges), Harmonics(()), levels[:, None], no_cycles
    )
    return assemble(observations, recipe, effects, table, ~np.isnan(levels))


def assemble(
    observations: Observations,
    recipe: Recipe,
    shared: Regression | TimeEffects | None,
    table: StationTable | None,
    sites: np.ndarray,
) -> Trend:
    """A trend that knows the masked ``sites`` of a table with a row for every site."""
    return Trend(
        recipe,
        observations.name,
        observations.clock,
        observations.frame,
        (float(observations.times[0]), float(observations.times[-1])),
        observations.sites.names[sites],
        observations.sites.coordinates[sites],
        shared,
        None if table is None else table.select(sites),
    )


def _fit_regression(observations: Observations, recipe: Recipe, feedback: Feedback) -> Trend:
    form = regression_form(observations, recipe)
    coefficients, rank = least_squares(design_matrix(form, observations), observations.value)
    if rank < len(coefficients):
        feedback.warn(
            f"The places and times fix only {rank} of the trend's {len(coefficients)} terms, so it "
            "is unreliable away from them; lower DEGREE, TIME_DEGREE or HARMONICS."
        )
    no_sites = np.zeros(len(observations.sites), dtype=bool)
    return assemble(observations, recipe, Regression(form, coefficients), None, no_sites)


def _warn_of_few_cycles(segments: Segments, period: float, feedback: Feedback) -> None:
    repeats = float(np.median(np.diff(segments.edges))) / period
    if len(segments) > 1 and repeats < ENOUGH_CYCLES:
        feedback.warn(
            f"A segment holds only about {repeats:.0f} cycles, so each cycle takes up noise and "
            "estimates may be worse than without it; lengthen SEGMENT, or set it to all."
        )


def _report_imputation(
    observations: Observations, recipe: Recipe, own: DirectEstimates, feedback: Feedback
) -> None:
    read, has_cycle = own.counts > 0, own.has_cycle
    lack = f"a run of {recipe.min_run} values" if recipe.min_run else "readings all round the cycle"
    if not has_cycle.any():
        remedy = "lower MIN_RUN, raise MAX_GAP or choose the harmonics method"
        remedy = remedy if recipe.min_run else "lower HARMONICS or tick SHARED_CYCLE"
        raise ChronoKrigeError(f"No station has {lack} within one segment; {remedy}.")
    without = read.any(axis=1) & ~has_cycle.any(axis=1)
    if without.any():
        feedback.warn(
            f"The mean cycle of the others serves {counted(without.sum(), 'station')} "
            f"({listed(observations.sites.names[without], 4)}) without {lack}."
        )
    if moved := np.count_nonzero(read & ~has_cycle & ~without[:, None]):
        feedback.info(
            f"Segments that lack {lack} take their station's cycle from the nearest segment: "
            f"{moved:,} of {np.count_nonzero(read):,}."
        )
    if len(own.segments) > 1 and (thin := np.count_nonzero(~own.has_level[read.any(axis=1)])):
        feedback.info(
            "Segments with few or no readings take the network's level plus their station's usual "
            f"departure from it: {thin:,} of {read.any(axis=1).sum() * len(own.segments):,}."
        )
