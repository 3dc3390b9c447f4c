"""Lays nodes over a grid or over target points, and puts their values back there."""

from __future__ import annotations

import csv
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..data.clock import Clock
from ..data.frame import Frame
from ..data.observations import Targets
from ..errors import ChronoKrigeError
from ..rasters.covariates import CovariateRasters
from ..rasters.grid import Grid, Tile
from ..rasters.period import Period
from ..rasters.stack import Writable
from ..reading.places.ground import choose_frame
from ..runtime.feedback import Feedback
from .nodes import Nodes, lattice, nodes_at
from .options import Options
from .size import require_memory

_VALUES_AT_ONCE = 2_000_000  # written between two checks for cancellation


@dataclass(frozen=True, eq=False)
class GridLayout:
    """The nodes of a grid. Each tile holds the next places, at the flat indexes beside it."""

    grid: Grid
    nodes: Nodes
    tiles: list[tuple[Tile, np.ndarray]]

    @property
    def whole_period(self) -> Grid:
        """The same cells with one band, which lasts from the first time to the end of the last."""
        period = self.grid.period
        return replace(self.grid, period=Period(period.clock, period.starts[:1], period.ends[-1:]))

    def write(self, stack: Writable, values: np.ndarray, feedback: Feedback) -> None:
        """Write a value for each node, or one for each place to a stack of `whole_period`."""
        table, first = values.reshape(len(self.nodes.positions), -1), 0
        for tile, index in self.tiles:
            step = max(_VALUES_AT_ONCE // (tile.rows * tile.columns), 1)
            for band in range(0, table.shape[1], step):
                feedback.check()
                part = table[first : first + len(index), band : band + step].T
                maps = np.full((len(part), tile.rows * tile.columns), np.nan, np.float32)
                maps[:, index] = part
                stack.write(tile, band, maps.reshape(-1, tile.rows, tile.columns))
            first += len(index)


def frame_of(grid: Grid, feedback: Feedback) -> Frame:
    """The frame for a grid that is simulated without observations."""
    return choose_frame(
        np.unique(np.column_stack(grid.extent.lattice()), axis=0), grid.crs, feedback
    )


def lay_over_grid(
    grid: Grid,
    frame: Frame,
    options: Options,
    feedback: Feedback,
    covariates: CovariateRasters | None = None,
    mean: CovariateRasters | None = None,
) -> GridLayout:
    """A node for each cell centre and band. Cells where a raster never has a value get none."""
    starts, rasters = grid.period.starts, [covariates or None, mean or None]
    columns = sum(len(layers.columns) for layers in rasters if layers)
    require_memory(grid.cell_count * len(starts), grid.cell_count, columns, options)
    tiles, positions, sampled = [], [], []
    for tile in grid.tiles():
        feedback.check()
        cells = grid.cells(tile, frame)
        values = np.empty((len(cells), len(starts), 0))
        for layers in filter(None, rasters):
            own = layers.at_cells(cells, starts).transpose(1, 0, 2)
            own = np.broadcast_to(own, (len(cells), len(starts), own.shape[2]))
            values = np.concatenate([values, own], axis=2)
        known = np.isfinite(values).all(axis=2).any(axis=1)
        tiles.append((tile, cells.index[known]))
        positions.append(cells.positions[known])
        sampled.append(values[known].reshape(np.count_nonzero(known) * len(starts), columns))
    values = np.concatenate(sampled)
    if not len(values):
        raise ChronoKrigeError(
            "No cell has both a place on the ground and every covariate; check EXTENT and the "
            "rasters."
        )
    split = (values[:, :-1], values[:, -1]) if mean else (values, None)
    return GridLayout(grid, lattice(np.concatenate(positions), grid.period.times, *split), tiles)


@dataclass(frozen=True, eq=False)
class PointLayout:
    """The nodes of target points. ``node`` is that of each target."""

    targets: Targets
    nodes: Nodes
    node: np.ndarray

    def columns(
        self, by_node: dict[str, np.ndarray], by_place: dict[str, np.ndarray]
    ) -> dict[str, np.ndarray]:
        """The summaries for each target. Those of a place are repeated at each of its times."""
        place = self.nodes.place[self.node]
        fields = {name: values[self.node].astype(float) for name, values in by_node.items()}
        return fields | {name: values[place] for name, values in by_place.items()}

    def write(self, path: Path, values: np.ndarray, clock: Clock, feedback: Feedback) -> None:
        """Write a value for each node as a CSV table. `target` counts the input's rows from 1."""
        labels = np.array([clock.label(time) for time in clock.to_instants(self.nodes.times)])
        with path.open("w", newline="", encoding="utf-8") as stream:
            writer = csv.writer(stream, lineterminator="\n")
            writer.writerow(["target", "x", "y", "time", "value"])
            for start in range(0, len(self.node), _VALUES_AT_ONCE // 20):
                feedback.check()
                some = slice(start, start + _VALUES_AT_ONCE // 20)
                found = values[self.node[some]]
                columns = (
                    self.targets.row[some] + 1,
                    *self.targets.coordinates[some].T,
                    labels[self.nodes.moment[self.node[some]]],
                    np.where(np.isnan(found), "", found.astype(str)),
                )
                writer.writerows(zip(*(column.tolist() for column in columns)))


def lay_over_targets(targets: Targets, options: Options, feedback: Feedback) -> PointLayout:
    nodes, node = nodes_at(targets)
    places = len(nodes.positions) if nodes.is_lattice else len(nodes)
    require_memory(len(nodes), places, targets.covariates.shape[1], options)
    if unknown := np.count_nonzero(~nodes.wanted[node]):
        feedback.warn(f"{unknown:,} targets lack a covariate or the mean, and get no values.")
    return PointLayout(targets, nodes, node)
