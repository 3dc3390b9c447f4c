"""What a mean asks of a kriging engine: how the errors of its estimates go together."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from ..engines import Engine
from ..series.engine import WholeSeries
from .regions import Places, Regions
from .series_errors import SeriesErrors
from .window_errors import WindowErrors


class MeanErrors(Protocol):
    """``places`` are the nodes of the ``regions``, with their covariates at the times in question.

    Covariances are on the model's scale.
    """

    def across_nodes(self, regions: Regions, places: Places, time: float) -> np.ndarray:
        """(regions, nodes, nodes): the correlations of the errors within each area, at one time.

        The diagonal falls short of 1 by the share of the spatial nugget, which averages out.
        """

    def across_times(
        self, regions: Regions, places: Places, starts: np.ndarray, offsets: np.ndarray
    ) -> np.ndarray:
        """(steps, regions, offsets, offsets): covariances of the errors of the regions' means."""

    def by_lag(self, regions: Regions, places: Places, times: np.ndarray, count: int) -> np.ndarray:
        """(regions, count): the autocorrelation of those errors that is usual at evenly spaced
        times."""

    def of_sum(
        self, regions: Regions, places: Places, times: np.ndarray, factors: np.ndarray
    ) -> np.ndarray:
        """The variance of a sum of each region's errors, with (1 or regions, times) ``factors``."""


def errors_of(engine: Engine, is_change: bool = False) -> MeanErrors:
    return (
        SeriesErrors(engine, is_change) if isinstance(engine, WholeSeries) else WindowErrors(engine)
    )
