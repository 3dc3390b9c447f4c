"""The plots of a trend's cycles, and of the time variogram with and without them."""

from __future__ import annotations

from typing import Any, cast

import numpy as np
from matplotlib import colormaps

from ..data.clock import SECONDS, Clock, Duration
from ..data.observations import Observations
from ..errors import ChronoKrigeError
from ..trend.harmonics import Harmonics
from ..trend.moving_average import SeasonalIndices
from ..trend.polish import TimeEffects
from ..trend.regression import Regression
from ..trend.trend import Trend
from ..variogram.lags import Lags
from ..variogram.sample import sample_variogram
from .figures import BLUE, GREY, ORANGE, label, new_figure, time_axis, time_unit_name
from .page import Page

_MOST_LINES = 100  # more merge into a band
_MOST_IN_LEGEND = 12  # the months of a year
_MONDAY = 4 * SECONDS["day"]  # 5 January 1970
_WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
_MONTH_LETTERS = "JFMAMJJASOND"


def add_cycles(page: Page, observations: Observations, trend: Trend) -> None:
    """Add each cycle by segment and by station, then what changes from one time to the next."""
    if trend.recipe.periods:
        page.heading("The cycle" if len(trend.recipe.periods) == 1 else "The cycles")
    for period in trend.recipe.periods:
        _add_cycle(page, trend, period)
    if isinstance(trend.shared, TimeEffects):
        page.heading("The time effects")
        figure, (axes,) = new_figure(height=3.0)
        x = time_axis(axes, trend.clock, trend.shared.times)
        axes.plot(x, trend.shared.effects, linewidth=0.9)
        label(axes, "Time", f"Effect on {observations.label}")
        page.figure(figure, "What all stations have in common at each time.")
    elif trend.table is not None and len(trend.table.segments) > 1:
        figure, (axes,) = new_figure(height=2.8)
        edges = time_axis(axes, trend.clock, trend.table.segments.edges)
        for levels in _some(trend.table.levels):
            axes.stairs(levels, edges, baseline=None, color=GREY, alpha=0.45, linewidth=0.8)
        mean = trend.table.levels.mean(axis=0)
        axes.stairs(mean, edges, baseline=None, color=BLUE, linewidth=2.2, label="Mean")
        label(axes, "Time", trend.name, "Levels")
        page.figure(figure, "The constant that each station's cycle is added to in each segment.")


def add_time_variogram(
    page: Page, raw: Observations, residuals: Observations, trend: Trend
) -> None:
    """Add the variogram along time before and after, over two of the shortest cycle."""
    if not raw.design.shares_times:
        return
    lags = Lags(space_lags=0)
    if trend.recipe.periods:
        period = min(map(raw.clock.length, trend.recipe.periods))
        lag = raw.step * np.ceil(period / raw.step / 24) if raw.step else period / 12
        lags = Lags(
            space_lags=0, time_lag=raw.clock.duration(lag), time_lags=round(2 * period / lag)
        )
    try:
        samples = [sample_variogram(values, lags).time_marginal() for values in (raw, residuals)]
    except ChronoKrigeError:
        page.paragraph("The stations have too few pairs of readings for a variogram along time.")
        return
    figure, (axes,) = new_figure(height=3.2)
    for sample, name, colour in zip(samples, ("Raw values", "Residuals"), (ORANGE, BLUE)):
        axes.plot(sample.duration, sample.gamma, ".-", color=colour, label=name)
    axes.set_xlim(left=0)
    axes.set_ylim(bottom=0)
    lag_name = f"Time lag ({time_unit_name(raw.clock.unit)})"
    label(axes, lag_name, f"Semivariance of {raw.name}", "Variogram along time")
    caption = "A cycle shows as a dip at its period"
    remark = ", which the residuals should have lost." if trend.recipe.periods else "."
    page.figure(figure, caption + remark)


def _add_cycle(page: Page, trend: Trend, period: Duration) -> None:
    table = trend.table
    panels = 1 if table is None or len(table.segments) == 1 else 2
    figure, axes = new_figure(panels, height=3.6)
    times, x, name = _one_period(trend, period)
    shape, cycles = _coefficients(trend)
    basis = _basis(trend, shape, period, times)
    if table is not None:
        axes[0].plot(x, (_some(cycles.mean(axis=1)) @ basis).T, color=GREY, alpha=0.45, lw=0.8)
    mean = cycles.mean(axis=(0, 1)) @ basis
    axes[0].plot(x, mean, color=BLUE, linewidth=2.2, label=None if table is None else "Mean")
    titles = ["All stations" if table is None else "Each station", "Each segment"]
    if table is not None and panels == 2:
        _draw_segments(axes[1], x, cycles.mean(axis=0) @ basis, trend.clock, table.segments.edges)
    for panel, title in zip(axes, titles):
        _mark_period(panel, name)
        label(panel, name, f"Departure of {trend.name} from its level", title)
    if panels == 2 and axes[1].get_legend():
        axes[1].legend(frameon=False, fontsize=8, loc="center left", bbox_to_anchor=(1, 0.5))
    both = ", averaged over the segments (left) and over the stations (right)"
    averaged = both if panels == 2 else ""
    page.figure(figure, f"The cycle of {period}{averaged}.")


def _draw_segments(
    axes: Any, x: np.ndarray, curves: np.ndarray, clock: Clock, edges: np.ndarray
) -> None:
    starts = [clock.label(start).removesuffix("T00:00:00Z") for start in clock.to_instants(edges)]
    shown = np.arange(len(curves))[:: -(-len(curves) // _MOST_LINES)]
    named = set(shown[:: -(-len(shown) // _MOST_IN_LEGEND)])
    for index in shown:
        colour = colormaps["viridis"](0.92 * index / (len(curves) - 1))
        name = starts[index] if index in named else None
        axes.plot(x, curves[index], color=colour, linewidth=1.3, label=name)


def _one_period(trend: Trend, period: Duration) -> tuple[np.ndarray, np.ndarray, str]:
    """Axis times through one period, their x values, and the name of that axis."""
    clock = trend.clock
    length = clock.length(period)
    share = np.linspace(0, 1, 337)
    first = float(clock.to_instants(trend.span[0]))
    if clock.dated:
        days = period.amount * SECONDS[period.unit or str(clock.unit)] / SECONDS["day"]
        years = Clock("year")
        calendar = {
            1: (first - first % SECONDS["day"], 24, "Hour of the day"),
            7: (first - (first - _MONDAY) % SECONDS["week"], 7, "Day of the week"),
            365: (float(years.to_instants(np.floor(years.to_axis(first)))), 12, "Month"),
        }
        for whole, (start, count, name) in calendar.items():
            if abs(days / whole - 1) < (2e-3 if whole == 365 else 1e-9):
                return clock.to_axis(start) + share * length, share * count, name
    name = f"{time_unit_name(clock.unit).capitalize()} since {clock.label(first)}"
    return trend.span[0] + share * length, share * length, name


def _mark_period(axes: Any, name: str) -> None:
    axes.margins(x=0)
    if name == "Hour of the day":
        axes.set_xticks(range(0, 25, 3))
    elif name == "Day of the week":
        axes.set_xticks(range(7), _WEEKDAYS)
    elif name == "Month":
        axes.set_xticks(range(12), list(_MONTH_LETTERS))


def _coefficients(trend: Trend) -> tuple[SeasonalIndices | Harmonics, np.ndarray]:
    """The cycles' shape and coefficients (stations, segments, terms); a shared one as a station."""
    if trend.table is not None:
        return trend.table.shape, trend.table.cycles
    shared = cast(Regression, trend.shared)
    return cast(Harmonics, shared.form), shared.coefficients[None, None, 1:]


def _basis(
    trend: Trend, shape: SeasonalIndices | Harmonics, period: Duration, times: np.ndarray
) -> np.ndarray:
    """What each coefficient adds at each time, without the waves of other cycles."""
    basis = np.zeros((len(shape), len(times)))
    for coefficient, weight in shape.terms(times):
        basis[coefficient, np.arange(len(times))] += weight
    if isinstance(shape, Harmonics):
        count = trend.recipe.harmonics[trend.recipe.periods.index(period)]
        order = trend.clock.length(period) / np.repeat(shape.periods, 2)
        basis[(np.abs(order - np.round(order)) > 1e-6) | (order > count + 0.5)] = 0
    return basis


def _some(rows: np.ndarray) -> np.ndarray:
    return rows[:: -(-len(rows) // _MOST_LINES)]
