"""The two plots of the desktop's panel, which are narrower than those of a report."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ..core.fitting.expected import class_means
from ..core.jobs.series import Series
from ..core.model.model import Model
from ..core.reports.figures import (
    BLUE,
    COLOURS,
    INK,
    ORANGE,
    add_axes,
    distance_unit,
    time_axis,
    time_unit_name,
)
from ..core.reports.page import format_number
from ..core.variogram.sample import SampleVariogram

_CURVE = np.linspace(1e-3, 1.02, 80)  # where a curve is drawn, in shares of the longest lag
_FEW_TIMES = 60  # up to here each estimate gets a dot
_SMALL = 8  # points
_LEGEND = {"frameon": False, "fontsize": _SMALL, "handletextpad": 0.3, "handlelength": 1.2}


def draw_series(figure: Figure, series: Series) -> None:
    figure.clear()
    (axes,), clock, columns = add_axes(figure), series.period.clock, series.columns
    few = len((series.detail or series).period) <= _FEW_TIMES
    if series.detail is not None or len(series.period) == 1:
        ends = (
            time_axis(axes, clock, clock.to_axis(t))
            for t in (series.period.starts, series.period.ends)
        )
        name = "Mean of the step" if series.detail else "Value of the map"
        axes.hlines(columns["estimate"], *ends, color=INK, lw=2, label=name, zorder=5)
    if series.detail is not None or len(series.period) > 1 or "lower_95" in columns:
        _draw_estimates(axes, series.detail or series, few)
    if (station := series.station) is not None:
        x = time_axis(axes, clock, clock.to_axis(station.instants))
        name = f"{_plain(station.name[:24])}, {_length(station.distance)} away"
        axes.plot(x, station.values, "o", color=ORANGE, ms=4 if few else 2, label=name, zorder=4)
    axes.set_ylabel(_plain(series.name))
    axes.set_xlabel("" if clock.dated else f"Time ({time_unit_name(clock.unit)})")
    axes.margins(x=0.02)
    axes.legend(ncol=2, loc="lower left", bbox_to_anchor=(0, 1), borderaxespad=0, **_LEGEND)


def _draw_estimates(axes: Any, series: Series, few: bool) -> None:
    x, columns = time_axis(axes, series.period.clock, series.period.times), series.columns
    kriged = "lower_95" in columns
    name = "Estimate" if kriged else "Value of the cell"
    marker = "." if few else ""
    axes.plot(x, columns["estimate"], color=BLUE, lw=1, marker=marker, label=name, zorder=3)
    if kriged:
        limits = columns["lower_95"], columns["upper_95"]
        look = {"color": BLUE, "alpha": 0.25, "label": "95 % interval"}
        if len(x) > 1:
            axes.fill_between(x, *limits, linewidth=0, **look)
        else:
            axes.vlines(x, *limits, linewidth=8, **look)


class VariogramPlot:
    """A sample variogram as dots, by distance and by time lag, under curves that can be moved.

    Each side shows the marginal, a nearer class and the last, since the global sill and the
    joint terms of a model show only where both lags are above zero.
    """

    def __init__(self, figure: Figure, sample: SampleVariogram, model: Model) -> None:
        figure.clear()
        sample = sample.filled()
        self._curves: list[tuple[Any, Any, Any]] = []
        self._top = 1.1 * sample.gamma.max(initial=0) or 1.0
        sides = [self._draw_space] * bool(sample.distance.any())
        sides += [self._draw_time] * bool(sample.duration.any())
        self._panels = add_axes(figure, max(len(sides), 1))
        for draw, axes in zip(sides, self._panels):
            draw(axes, sample)
            axes.set_xlim(left=0)
            axes.legend(loc="lower right", labelspacing=0.1, borderaxespad=0, **_LEGEND)
            axes.xaxis.label.set_size(_SMALL)
        scale = "" if model.transform.kind == "none" else f" ({model.transform.kind})"
        self._panels[0].set_ylabel(f"Semivariance{scale}", size=_SMALL)
        for axes in self._panels[1:]:
            axes.tick_params(labelleft=False)

    def show(self, model: Model) -> None:
        """The scale holds still unless a curve would leave it."""
        top = self._top
        for line, distance, duration in self._curves:
            gamma = class_means(model, distance, duration, np.nan, 90.0)
            line.set_ydata(gamma)
            top = max(top, 1.02 * gamma.max())
        for axes in self._panels:
            axes.set_ylim(0, top)

    def _draw_space(self, axes: Any, sample: SampleVariogram) -> None:
        metres, unit = distance_unit(sample.distance.max())
        distances, lags = _CURVE * sample.distance.max(), _some(sample.time_lag)
        names = _apart(lags, time_unit_name(sample.time_unit) if sample.time_unit else "")
        for colour, lag, name in zip(COLOURS, lags, names):
            part = sample.select(sample.time_lag == lag)
            axes.plot(part.distance / metres, part.gamma, "o", ms=3, color=colour, label=name)
            (line,) = axes.plot(distances / metres, 0 * distances, color=colour, lw=1.3)
            self._curves.append((line, distances, np.average(part.duration, weights=part.pairs)))
        axes.set_xlabel(f"Distance ({unit})")

    def _draw_time(self, axes: Any, sample: SampleVariogram) -> None:
        metres, unit = distance_unit(sample.distance.max())
        durations, lags = _CURVE * sample.duration.max(), _some(sample.space_lag)
        for colour, lag, name in zip(COLOURS, lags, _apart(lags / metres, unit)):
            part = sample.select(sample.space_lag == lag)
            axes.plot(part.duration, part.gamma, "o", ms=3, color=colour, label=name)
            (line,) = axes.plot(durations, 0 * durations, color=colour, lw=1.3)
            self._curves.append((line, np.average(part.distance, weights=part.pairs), durations))
        axes.set_xlabel(f"Time lag ({time_unit_name(sample.time_unit)})")


def _apart(lags: np.ndarray, unit: str) -> list[str]:
    return [f"{format_number(lag, 3)} {unit}".strip() for lag in lags]


def _some(lags: np.ndarray) -> np.ndarray:
    distinct = np.unique(lags)
    return np.unique(distinct[[0, (len(distinct) + 1) // 4, -1]])


def _length(metres: float) -> str:
    size, unit = distance_unit(metres)
    return f"{format_number(metres / size, 3)} {unit}"


def _plain(text: str) -> str:
    return text.replace("$", r"\$")
