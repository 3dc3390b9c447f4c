"""Fills raster stacks, one block of cells and times after another."""

from __future__ import annotations

import csv
import io
import math
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from ..data.observations import Sites
from ..kriging.cache import Cache
from ..kriging.estimates import Estimates, Query, Support, report_faults
from ..rasters.covariates import CovariateRasters
from ..rasters.grid import Cells, Grid, Tile, apply
from ..rasters.stack import Writable
from ..reading.formats.formulas import escape
from ..runtime.feedback import Feedback
from ..runtime.parallel import run_chunks
from .means.blocks import BlockMeans
from .means.contrasts import Contrast
from .means.steps import check_steps
from .predictor import Estimator, Predictor

_WITH_INTERVALS = {"median", "lower_95", "upper_95", "exceedance"}
_PLAIN = {"estimate", "stddev", "variance", *_WITH_INTERVALS}
_RAMPS = {"nearest_station": "category", "neighbours": "count"}
_RAMPS |= dict.fromkeys(("nearest_distance", "mean_distance"), "spread")
# On the fast path, and on the general one: either way a block takes under a second.
_VALUES_AT_ONCE = {True: 2_100_000, False: 30_000}
_MOST_BANDS_AT_ONCE = 512  # bounds the factorisations that a block keeps in memory
# A small grid still fills the cores if its period is long, though each cut repeats some solving.
_FEWEST_BLOCKS, _FEWEST_BANDS = 4, 64
_CELL_SIDE = 4  # points along a cell in block kriging; more barely change its mean

Block = tuple[Tile, int, int]  # a tile, its first band, and the band after its last


def write_maps(
    estimator: Estimator,
    grid: Grid,
    covariates: CovariateRasters | None,
    stacks: Mapping[str, Writable | None],
    feedback: Feedback,
    mean: CovariateRasters | None = None,
    over_cell: bool = False,
    over_step: bool = False,
    scheduler: str | None = None,
    contrast: Contrast | None = None,
) -> None:
    """Write each named field, such as `estimate` or `stddev`, to its stack.

    ``over_cell`` and ``over_step`` estimate a mean over each cell or band (block kriging). With a
    ``contrast``, the grid's one band is that change.
    """
    wanted = {name: stack for name, stack in stacks.items() if stack is not None}
    times, means = grid.period.times, None
    if isinstance(estimator, Predictor) and contrast:
        means = BlockMeans.of_contrast(estimator, grid.cell_count, contrast)
    elif isinstance(estimator, Predictor) and (over_cell or over_step):
        ends = grid.period.clock.to_axis(grid.period.ends) if over_step else None
        means = BlockMeans(estimator, grid.cell_count, times, ends)
        if over_step:
            check_steps(estimator.observations, times, means.spans, feedback)
    mapper = _Mapper(estimator, grid, covariates, mean, tuple(wanted), over_cell, means)
    faults: Counter[str] = Counter()
    for (tile, first, _), part in run_chunks(mapper, mapper.blocks(), feedback, scheduler):
        faults += part.faults
        for name, stack in wanted.items():
            stack.write(tile, first, part[name])
    report_faults(faults, feedback)


def diagnostic_stacks(predictor: Predictor) -> dict[str, tuple[str, str]]:
    """The diagnostic fields that a predictor can map, each with a safe file stem and a ramp."""
    slopes = [f"slope_{name}" for name in predictor.plan.drift.names]
    names = ["local_mean", *(["intercept"] if slopes else []), *slopes]
    names += ["neighbours", "nearest_station", "nearest_distance", "mean_distance"]
    names += [f"mean_{name}" for name in predictor.plan.drift.names]
    names += ["trend"] if predictor.chain.trend else []
    stems = [re.sub(r"\W", "_", name).lower() for name in names]
    return {
        name: (f"{stem}_{place}" if stem in stems[:place] else stem, _RAMPS.get(name, "estimate"))
        for place, (name, stem) in enumerate(zip(names, stems))
    }


def station_key(sites: Sites) -> str:
    """CSV text that names the stations which the numbers of a `nearest_station` stack stand for."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["number", "station", "x", "y"])
    for number, (name, place) in enumerate(zip(sites.names, sites.coordinates.tolist()), start=1):
        writer.writerow([number, escape(str(name)), *place])
    return text.getvalue()


@dataclass(frozen=True, eq=False)
class _Placed:
    cells: Cells

    @property
    def nbytes(self) -> int:
        return 2 * self.cells.positions.nbytes


@dataclass(frozen=True, eq=False)
class _Mapper:
    """The task that turns a block into float32 arrays of (bands, rows, columns)."""

    estimator: Estimator
    grid: Grid
    covariates: CovariateRasters | None
    mean: CovariateRasters | None
    names: tuple[str, ...]
    over_cell: bool
    means: BlockMeans | None
    placed: Cache = field(default_factory=lambda: Cache(60_000_000))

    def blocks(self) -> list[Block]:
        """All tiles of some times come together, since they share those times' factorisations."""
        bands, cells = len(self.grid.period), math.prod(self.grid.tile_shape)
        arrays = max(
            1, len(self.names) // 2, len(self.estimator.observations.covariate_columns) // 2
        )
        if self.means and not self.means.is_direct:
            arrays *= max(len(offsets) for _, offsets in self.means.spans)
        most = min(_VALUES_AT_ONCE[self.estimator.is_fast] // cells // arrays, _MOST_BANDS_AT_ONCE)
        tiles = self.grid.tiles()
        if not self.estimator.shares_out:
            most = min(most, len(tiles) * max(math.ceil(bands / _FEWEST_BLOCKS), _FEWEST_BANDS))
        chunks = np.array_split(np.arange(bands), math.ceil(bands / max(most, 1)))
        if self.estimator.shares_out:  # the smoother runs backwards
            chunks.reverse()
        return [(tile, int(chunk[0]), int(chunk[-1]) + 1) for chunk in chunks for tile in tiles]

    def __call__(self, block: Block) -> Estimates:
        tile, first, end = block
        frame = self.estimator.observations.frame
        cells = self.placed.get(tile, lambda: _Placed(self.grid.cells(tile, frame))).cells
        shape = (end - first, tile.rows * tile.columns)
        maps = Estimates(shape, {name: np.full(shape, np.nan, np.float32) for name in self.names})
        for bands, support in self._supports(tile, first, end) if len(cells) else ():
            part = self._predict(cells, first + bands, support)
            whole = len(bands) == shape[0] and len(cells) == shape[1]
            maps.insert(slice(None) if whole else np.ix_(bands, cells.index), part)
        return maps.reshaped((end - first, tile.rows, tile.columns))

    def _predict(self, cells: Cells, bands: np.ndarray, support: Support) -> Estimates:
        diagnose = not _PLAIN.issuperset(self.names)
        intervals = not _WITH_INTERVALS.isdisjoint(self.names)
        sample = partial(self._sample, cells)
        if self.means:
            found = self.means.predict(cells.positions, sample, bands, support, intervals, diagnose)
        else:
            times = self.grid.period.times[bands]
            covariates, mean = sample(slice(None), times)
            known = covariates[:, :, 0]
            query = Query(cells.positions, times, known, True, diagnose=diagnose, single=True)
            found = self.estimator.predict(query, mean if mean is None else mean[..., 0], intervals)
        if "stddev" in self.names:
            found.fields["stddev"] = np.sqrt(found["variance"], dtype=np.float32)
        return Estimates(found.shape, {name: found[name] for name in self.names}, found.faults)

    def _sample(
        self, cells: Cells, chosen: np.ndarray | slice, times: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """The covariates and the known mean at the centres of some cells, as a `Sampler`."""
        observations = self.estimator.observations
        instants = observations.clock.to_instants(times)
        some = Cells(
            cells.positions[chosen], cells.coordinates[chosen], cells.index[chosen], cells.crs
        )
        covariates = np.full((1, len(some), len(observations.covariate_columns)), np.nan)
        if self.covariates:
            covariates = self.covariates.at_cells(some, instants)
        return covariates[:, :, None], self.mean.at_cells(some, instants) if self.mean else None

    def _supports(self, tile: Tile, first: int, end: int) -> list[tuple[np.ndarray, Support]]:
        """The bands of a block, counted from its first, grouped by what they average over."""
        if not self.means:
            return [(np.arange(end - first), Support())]
        places = self._across_cell(tile) if self.over_cell else np.zeros((1, 3))
        return [
            (inside - first, Support(places, offsets))
            for bands, offsets in self.means.spans
            if len(inside := bands[(bands >= first) & (bands < end)])
        ]

    def _across_cell(self, tile: Tile) -> np.ndarray:
        """Offsets in metres from a cell's centre, measured at the middle of the tile."""
        shares = (np.arange(_CELL_SIDE) + 0.5) / _CELL_SIDE
        across, down = (axis.ravel() for axis in np.meshgrid(shares, shares))
        column, row = tile.column + tile.columns // 2, tile.row + tile.rows // 2
        x, y = apply(self.grid.affine, column + across, row + down)
        positions = self.estimator.observations.frame.positions(x, y, self.grid.crs)
        return positions - positions.mean(axis=0)
