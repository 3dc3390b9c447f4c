"""What comes before a model: trends and sample variograms."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import pandas as pd

from ..data.clock import Duration
from ..data.durations import parse_duration
from ..jobs import exploration
from ..model.model import Model
from ..runtime.limits import PAIR_BUDGET
from ..trend.files import trend_to_json
from ..trend.parsing import parse_harmonics, parse_periods
from ..trend.recipe import Recipe
from ..trend.trend import Trend
from ..variogram.cloud import sample_cloud
from ..variogram.lags import Lags, parse_azimuths
from ..variogram.table import cloud_columns, to_columns
from .arguments import Reading, ReadingWithCovariates
from .conversion import (
    File,
    as_model,
    as_text,
    as_trend,
    indexed,
    logged,
    stamps,
    write_report,
    write_text,
)
from .signatures import public


@public
def remove_trend(
    points: Any,
    value: str,
    time: str,
    *,
    method: str | None = None,
    period: Any = None,
    segment: Any = None,
    max_gap: int = Recipe.max_gap,
    min_run: int | None = None,
    harmonics: int | Sequence[int] | None = None,
    shared_cycle: bool = False,
    degree: int | None = None,
    time_degree: int | None = None,
    report: File | None = None,
    reading: Reading,
) -> tuple[Trend, pd.DataFrame]:
    """Find each station's cycle, or a trend across the area: the algorithm removetrend.

    Args:
        method: "moving-average", "harmonics", "surface" or "median-polish". None, here and
            below, follows the data.
        period: The length of the cycle, such as "24 hours"; with numeric time, a number.
            Harmonics take a list.
        segment: How long a station keeps one cycle and level: a length such as "1 month", "all",
            or a list of the times at which segments begin.
        max_gap: The most missing values in a row that are filled for the moving average.
        min_run: The fewest values in an unbroken run that the moving average uses.
        harmonics: The number of harmonics, or one number for each period.
        shared_cycle: Fit one set of harmonics for all stations.
        degree: The degree of a surface in the coordinates.
        time_degree: Its degree in time.
        report: The path of an HTML report.

    Returns:
        The trend, for the argument ``trend`` of other functions, and the station, time, trend and
        residual under the index of ``points``. A filled gap is a row with ``filled`` = 1, under
        the index of another row of its station.
    """
    recipe = Recipe(
        method,
        parse_periods(as_text(period)),
        max_gap=max_gap,
        min_run=min_run,
        harmonics=parse_harmonics(as_text(harmonics)),
        shared=shared_cycle,
        degree=degree,
        time_degree=time_degree,
    )
    feedback = logged()
    observations = reading.observations(points, value, time, feedback)
    segments = as_text(segment)
    if segments and isinstance(segment, (list, tuple)):
        segments += ";"  # one boundary is no length
    trend, parts = exploration.remove_trend(observations, recipe, segments, feedback)
    write_report(report, "trend", observations, trend, parts, feedback.notes)
    times = stamps(observations.clock, observations.clock.to_instants(parts.time))
    columns = {"station": observations.sites.names[parts.site], "time": times, **parts.columns()}
    return trend, indexed(columns, points, parts.row)


def write_trend(trend: Trend, path: File) -> None:
    """Save a trend as the file that the algorithms and the argument ``trend`` take.

    Args:
        trend: A trend from `remove_trend`.
        path: The JSON file to write.
    """
    write_text(path, trend_to_json(trend))


@public
def sample_variogram(
    points: Any,
    value: str,
    time: str,
    *,
    model: Model | File | None = None,
    trend: Trend | File | None = None,
    space_lag: float | None = None,
    space_lags: int | None = None,
    time_lag: Any = None,
    time_lags: int | None = None,
    estimator: str = "classical",
    space_tolerance: float | None = None,
    time_tolerance: Any = None,
    azimuths: Sequence[float] = (),
    angle_tolerance: float | None = None,
    bandwidth: float | None = None,
    standardise: bool = False,
    max_pairs: int = PAIR_BUDGET // 1_000_000,
    cloud: int = 0,
    report: File | None = None,
    reading: ReadingWithCovariates,
) -> pd.DataFrame | tuple[pd.DataFrame, pd.DataFrame]:
    """Measure how values differ with distance and time lag: the algorithm samplevariogram.

    The effects of any covariates are taken off first: the model's, or else a least-squares line.

    Args:
        model: A model, or the path of its file, whose transform and cycles are applied first.
        trend: A trend from `remove_trend`, or the path of its file, which is taken off first.
        space_lag: The width of a distance class, in metres. None, here and below, follows the data.
        space_lags: The number of distance classes beyond zero.
        time_lag: The time lag, such as "1 day"; with numeric time, a number.
        time_lags: The number of time lags beyond zero.
        estimator: "classical", "cressie-hawkins", "madogram", "rodogram", "covariogram" or
            "correlogram".
        space_tolerance: How far a class reaches either side of its centre, in metres.
        time_tolerance: The same in time, written like ``time_lag``.
        azimuths: Directions in degrees clockwise from north. Without any, all are pooled.
        angle_tolerance: The degrees to either side of a direction.
        bandwidth: The furthest that a pair may lie from a direction's line, in metres.
        standardise: Scale the values to a variance of 1.
        max_pairs: The millions of pairs beyond which irregular data are sampled; 0 uses all.
        cloud: The number of single pairs to return too, drawn at random.
        report: The path of an HTML report.

    Returns:
        A row for each class, with its lags, pairs, gamma, units and scale, for `fit_model` and
        `define_model`. With ``cloud``, a second DataFrame holds the pairs.
    """
    lags = Lags(
        space_lag=space_lag,
        space_lags=space_lags,
        time_lag=_duration(time_lag, "TIME_LAG"),
        time_lags=time_lags,
        space_tolerance=space_tolerance,
        time_tolerance=_duration(time_tolerance, "TIME_TOLERANCE"),
        azimuths=parse_azimuths(as_text(azimuths)),
        angle_tolerance=angle_tolerance,
        bandwidth=bandwidth,
    )
    feedback = logged()
    sample, residuals = exploration.sample_variogram(
        reading.inputs(points, value, time, feedback).observations,
        lags,
        as_model(model) if model else None,
        as_trend(trend),
        feedback,
        estimator=estimator,
        standardise=standardise,
        max_pairs=max_pairs * 1_000_000,
    )
    pairs = sample_cloud(residuals, sample.classes, cloud) if cloud and sample.classes else None
    write_report(report, "variogram", sample, residuals, pairs, feedback.notes)
    table = pd.DataFrame(to_columns(sample))
    return table if pairs is None else (table, pd.DataFrame(cloud_columns(pairs, residuals)))


def _duration(value: Any, key: str) -> Duration | None:
    text = as_text(value)
    return None if text is None else parse_duration(text, key)
