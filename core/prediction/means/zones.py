"""Means over polygons at each time, or over each step, with their uncertainty."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ...data.frame import Frame
from ...data.observations import Observations
from ...errors import ChronoKrigeError
from ...kriging.averages.regions import Regions
from ...kriging.estimates import Estimates, report_faults
from ...rasters.covariates import CovariateRasters
from ...rasters.extent import Mask
from ...rasters.grid import Cells
from ...rasters.period import Period
from ...rasters.source import Raster
from ...reading.table import counted
from ...reading.targets import warn_if_far
from ...runtime.feedback import Feedback
from ...runtime.parallel import run_chunks
from ..predictor import Predictor
from .averager import Averager
from .lattice import Lattice, lay_nodes, reaches_beyond
from .steps import by_length, check_steps

_NODES_AT_ONCE, _TIMES_AT_ONCE = 2_500, 400  # of one block of work
_PADDING = 1.5  # the most nodes of a block's zones, over the fewest
_NOTABLE = 0.01  # the share of a zone that may lack a covariate without a warning

Rasters = tuple[CovariateRasters, CovariateRasters]  # of the drift, and of the known mean


@dataclass(frozen=True, eq=False)
class Zone:
    """A zone's nodes."""

    number: int  # its place among the polygons
    positions: np.ndarray
    coordinates: np.ndarray
    crs: str | None
    shares: np.ndarray
    fixed: tuple[np.ndarray | None, ...]  # the covariates and the known mean, unless they vary
    lacking: float  # the share that was left out, for want of a value in the rasters


def lay_zones(
    polygons: Sequence[Mask | None],
    observations: Observations,
    weights: Raster | None,
    rasters: Rasters,
    period: Period,
    feedback: Feedback,
) -> list[Zone]:
    """The nodes of the polygons that have area and weight.

    The part of a zone in which the ``rasters`` have no value at the first time is left out.
    """
    longer, shorter = np.sort(np.ptp(observations.sites.positions, axis=0))[:0:-1]
    station_area = longer * max(shorter, longer / 10) / observations.site_count or np.inf

    zones, frame = [], observations.frame
    for number, polygon in enumerate(polygons):
        feedback.progress(number / len(polygons))
        lattice = lay_nodes(polygon, frame, station_area, weights) if polygon else None
        if lattice and (zone := _zone(number, lattice, frame, rasters, period.starts[0])):
            zones.append(zone)
    needs = ["area", *["weight in WEIGHTS"] * bool(weights), *["raster value"] * any(rasters)]
    _report(zones, len(polygons), "no " + " or no ".join(needs), observations, feedback)
    if weights and (cut := sum(reaches_beyond(polygons[zone.number], weights) for zone in zones)):
        feedback.warn(
            f"WEIGHTS covers only a part of {counted(cut, 'zone')}; the rest has no weight."
        )
    return zones


def predict_zones(
    predictor: Predictor,
    zones: Sequence[Zone],
    count: int,
    rasters: Rasters,
    period: Period,
    over_step: bool,
    feedback: Feedback,
) -> Estimates:
    """(times, ``count`` polygons) fields. With ``over_step`` they are means over time too."""
    observations, starts = predictor.observations, period.times
    ends = observations.clock.to_axis(period.ends) if over_step else None
    spans = by_length(observations, starts, ends)
    if over_step:
        check_steps(observations, starts, spans, feedback)
    groups = [_regions(group, rasters, observations) for group in _alike(zones)]
    blocks = [
        (regions, steps[first : first + size], offsets)
        for steps, offsets in spans
        for size in [max(_TIMES_AT_ONCE // len(offsets), 1)]
        for first in range(0, len(steps), size)
        for regions in groups
    ]
    averager = Averager(predictor, len(zones) * len(period))
    estimates = Estimates((len(period), count))
    for (regions, steps, _), part in run_chunks(
        lambda block: averager.predict(block[0], starts[block[1]], block[2], True), blocks, feedback
    ):
        estimates.insert(np.ix_(steps, regions.numbers), part)
    report_faults(estimates.faults, feedback)
    return estimates


def _zone(
    number: int, lattice: Lattice, frame: Frame, rasters: Rasters, instant: float
) -> Zone | None:
    """Rasters that are fixed are averaged over each node's cells, however rough they are."""
    whole, cells = lattice.weights.sum(), _cells(lattice.coordinates, lattice.crs)
    kept, found = np.ones(len(cells), bool), []
    for some in rasters:
        values = some.at_cells(cells, np.array([instant]))[0] if some else np.empty((len(cells), 0))
        known = np.isfinite(values).all(axis=1)
        is_fixed = all(layer.fixed for layer in some.layers)
        kept &= known if is_fixed or known.any() else True
        found.append(values if is_fixed else None)
    if not kept.any():
        return None
    lattice = lattice if kept.all() else lattice.select(kept)
    coordinates = lattice.average(lattice.coordinates)
    positions = frame.positions(coordinates[:, 0], coordinates[:, 1], lattice.crs)
    if not np.isfinite(positions).all():
        return None
    fixed = tuple(None if values is None else lattice.average(values[kept]) for values in found)
    lacking = 1 - lattice.weights.sum() / whole
    return Zone(number, positions, coordinates, lattice.crs, lattice.shares, fixed, lacking)


def _report(
    zones: list[Zone], count: int, lack: str, observations: Observations, feedback: Feedback
) -> None:
    if not zones:
        raise ChronoKrigeError(
            f"Every zone has {lack}; check that ZONES holds polygons, and each layer's CRS."
        )
    nodes = np.vstack([zone.positions for zone in zones])
    feedback.info(f"The means of {counted(len(zones), 'zone')} rest on {len(nodes):,} points.")
    if empty := sorted(set(range(count)).difference(zone.number for zone in zones)):
        feedback.warn(
            f"No estimate is made for {counted(len(empty), 'zone')} with {lack}, the first being "
            f"row {empty[0] + 1} of ZONES."
        )
    if partial := [zone.lacking for zone in zones if zone.lacking > _NOTABLE]:
        feedback.warn(
            f"The rasters have no value in up to {max(partial):.0%} of "
            f"{counted(len(partial), 'zone')}; the mean is that of the rest."
        )
    warn_if_far(nodes, observations, "ZONES", feedback)


def _alike(zones: Sequence[Zone]) -> Iterator[list[Zone]]:
    """Groups of zones with about as many nodes, since a group is padded to its largest."""
    rest = sorted(zones, key=lambda zone: -len(zone.shares))
    while rest:
        most = len(rest[0].shares)
        group = rest[: max(_NODES_AT_ONCE // most, 1)]
        group = [zone for zone in group if _PADDING * len(zone.shares) >= most]
        rest = rest[len(group) :]
        yield group


def _regions(group: list[Zone], rasters: Rasters, observations: Observations) -> Regions:
    size = max(len(group[0].shares), 2)  # one node alone would be a point
    by_number = {zone.number: zone for zone in group}

    def read(which: int, zones: list[Zone], times: np.ndarray) -> np.ndarray:
        fixed = [_padded(known, size) for zone in zones if (known := zone.fixed[which]) is not None]
        if fixed:
            return np.array([fixed])
        cells = _cells(np.vstack([_padded(zone.coordinates, size) for zone in zones]), zones[0].crs)
        values = rasters[which].at_cells(cells, observations.clock.to_instants(times))
        return values.reshape(len(values), len(zones), size, -1)

    def sample(numbers: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        zones = [by_number[number] for number in numbers]
        unknown = np.full((1, 1, 1, len(observations.covariate_columns)), np.nan)
        covariates = read(0, zones, times) if rasters[0] else unknown
        return covariates, read(1, zones, times)[..., 0] if rasters[1] else None

    nodes = np.array([_padded(zone.positions, size) for zone in group])
    shares = np.array([np.pad(zone.shares, (0, size - len(zone.shares))) for zone in group])
    return Regions(nodes, shares, np.array(list(by_number)), sample)


def _cells(coordinates: np.ndarray, crs: str | None) -> Cells:
    """Places in the form in which rasters are read."""
    return Cells(np.empty((len(coordinates), 3)), coordinates, np.arange(len(coordinates)), crs)


def _padded(rows: np.ndarray, count: int) -> np.ndarray:
    return rows[np.minimum(np.arange(count), len(rows) - 1)]
