"""Means over time, and over equal cells, at listed places: for maps and for tables of points."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...data.observations import Targets
from ...errors import ChronoKrigeError
from ...kriging.averages.regions import Regions, Sampler
from ...kriging.estimates import Estimates, Query, Support, report_faults
from ...rasters.covariates import CovariateRasters
from ...rasters.period import even_period, read_step
from ...runtime.feedback import Feedback
from ...runtime.parallel import run_chunks
from ..predictor import Predictor
from .averager import Averager
from .contrasts import Contrast
from .sizes import fits_block_kriging
from .steps import by_length, check_steps

_TIMES_AT_ONCE = 128  # for which rasters are read
_VALUES_AT_ONCE = 1_000_000  # point estimates in one block of work


class BlockMeans:
    """The means of a job with ``places`` places, whose steps run from ``starts`` to ``ends``.

    Without ``ends`` there is no mean over time. Where the engine's own block kriging can serve the
    whole job it does, and otherwise the `Averager`.
    """

    def __init__(
        self, predictor: Predictor, places: int, starts: np.ndarray, ends: np.ndarray | None
    ) -> None:
        self.predictor, self.starts = predictor, starts
        self.spans = by_length(predictor.observations, starts, ends)
        self._averager = Averager(predictor, places * len(starts))
        self.is_direct = all(
            fits_block_kriging(predictor, starts[steps], offsets) for steps, offsets in self.spans
        )

    @classmethod
    def of_contrast(cls, predictor: Predictor, places: int, contrast: Contrast) -> BlockMeans:
        """One step, whose times have the weights of a change."""
        means = cls(predictor, places, np.array([contrast.start]), None)
        means.spans, means.is_direct = [(np.zeros(1, dtype=int), contrast.offsets)], False
        means._averager = Averager(predictor, places, contrast.weights)
        return means

    def predict(
        self,
        positions: np.ndarray,
        sampler: Sampler,
        steps: np.ndarray,
        support: Support,
        intervals: bool,
        diagnose: bool,
    ) -> Estimates:
        """(steps, positions) fields, for steps of one length. ``sampler`` counts the positions."""
        predictor, numbers, starts = self.predictor, np.arange(len(positions)), self.starts[steps]

        def krige(times: np.ndarray, support: Support) -> Estimates:
            covariates, mean = _over_steps(sampler, numbers, times, support.times)
            query = Query(positions, times, covariates, True, support, diagnose)
            return predictor.predict(query, mean, intervals)

        if self.is_direct or len(support.points) == 1:
            return krige(starts, support)
        nodes = positions[:, None] + support.places
        regions = Regions(nodes, np.full(nodes.shape[:2], 1 / nodes.shape[1]), numbers, sampler)
        means = self._averager.predict(regions, starts, support.times, intervals)
        if diagnose:
            middle = krige(starts + support.times[len(support.times) // 2], Support())
            means.fields = middle.fields | means.fields
        return means


def step_ends(predictor: Predictor, starts: np.ndarray, step: str | None) -> np.ndarray:
    """Where a STEP from each of some times ends. Without one, it is the step of the data."""
    clock, own, length = predictor.observations.clock, predictor.observations.step, read_step(step)
    if length is None and own is None:
        raise ChronoKrigeError("BLOCK_STEP needs the length of time to average over; give STEP.")
    if length is None:
        return starts + own
    ends = [even_period(clock, start, start, length).ends[0] for start in clock.to_instants(starts)]
    return clock.to_axis(np.array(ends))


def predict_over_steps(
    predictor: Predictor,
    targets: Targets,
    rasters: tuple[CovariateRasters, CovariateRasters],
    step: str | None,
    feedback: Feedback,
) -> Estimates:
    """The mean over a step from each target's time, with its interval and diagnostics.

    ``rasters`` give the covariates and the known mean wherever the targets' own fields do not.
    """
    starts, start = np.unique(targets.time, return_inverse=True)
    ends = step_ends(predictor, starts, step)
    means = BlockMeans(predictor, len(targets) // len(starts), starts, ends)
    check_steps(predictor.observations, starts, means.spans, feedback)
    return predict_at_targets(means, targets, start, rasters, True, feedback)


def predict_at_targets(
    means: BlockMeans,
    targets: Targets,
    start: np.ndarray,
    rasters: tuple[CovariateRasters, CovariateRasters],
    diagnose: bool,
    feedback: Feedback,
) -> Estimates:
    """``start`` holds the number of each target's step."""
    at_start = np.split(np.argsort(start, kind="stable"), np.cumsum(np.bincount(start))[:-1])
    blocks = []
    for steps, offsets in means.spans:
        alike: dict[bytes, list[int]] = {}  # steps that have the same targets are kriged together
        for one in steps:
            alike.setdefault(targets.row[at_start[one]].tobytes(), []).append(one)
        for shared in alike.values():
            for first in range(0, len(shared), _TIMES_AT_ONCE):
                some = np.array(shared[first : first + _TIMES_AT_ONCE])
                rows = np.array([at_start[one] for one in some])
                parts = min(rows.size * len(offsets) // _VALUES_AT_ONCE + 1, rows.shape[1])
                blocks += [(part, some, offsets) for part in np.array_split(rows, parts, axis=1)]

    def task(block: tuple[np.ndarray, np.ndarray, np.ndarray]) -> Estimates:
        rows, steps, offsets = block
        sampler = _at_targets(_select(targets, rows[0]), *rasters)
        positions, support = targets.positions[rows[0]], Support(times=offsets)
        return means.predict(positions, sampler, steps, support, True, diagnose)

    estimates = Estimates(targets.time.shape)
    for (rows, _, _), part in run_chunks(task, blocks, feedback):
        estimates.insert(rows, part)
    report_faults(estimates.faults, feedback)
    return estimates


def _select(targets: Targets, rows: np.ndarray) -> Targets:
    return Targets(**{name: None if v is None else v[rows] for name, v in vars(targets).items()})


def _at_targets(targets: Targets, covariates: CovariateRasters, mean: CovariateRasters) -> Sampler:
    is_fixed = all(layer.fixed for layer in (*covariates.layers, *mean.layers))

    def sample(numbers: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        times = times[:1] if is_fixed else times
        some = _select(targets, np.tile(numbers, len(times)))
        some = replace(some, time=np.repeat(times, len(numbers)))
        some, shape = mean.at_targets(covariates.at_targets(some)), (len(times), len(numbers), 1)
        known = some.covariates.reshape(*shape, some.covariates.shape[1])
        return known, None if some.mean is None else some.mean.reshape(shape)

    return sample


def _over_steps(
    sampler: Sampler, numbers: np.ndarray, starts: np.ndarray, offsets: np.ndarray
) -> tuple[np.ndarray, np.ndarray | None]:
    """The covariates and the known mean of each step: their means over the times that have them."""

    def average(which: int, first: np.ndarray) -> np.ndarray:
        if (
            len(offsets) == 1
            or np.shape(sampler(numbers[:1], starts[0] + offsets[:2])[which])[0] == 1
        ):
            return first[:, :, 0]
        totals, counts = np.zeros((2, len(starts), *first.shape[1:]))
        for step, start in enumerate(starts):
            for at in range(0, len(offsets), _TIMES_AT_ONCE):
                values = sampler(numbers, start + offsets[at : at + _TIMES_AT_ONCE])[which]
                totals[step] += np.nansum(values, axis=0)
                counts[step] += np.isfinite(values).sum(axis=0)
        return (totals / np.where(counts, counts, np.nan))[:, :, 0]

    covariates, mean = sampler(numbers, starts)
    return average(0, covariates), None if mean is None else average(1, mean)
