"""The report of removetrend: what the trend looks like, and what it leaves."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..data.observations import Observations
from ..runtime.feedback import Note
from ..trend.decomposition import Decomposition
from ..trend.trend import Trend
from .data import add_data, draw_sites
from .figures import BLUE, GREY, ORANGE, label, new_figure, time_axis
from .opening import add_map
from .page import Page, format_number
from .stations import by_name
from .trend_cycles import add_cycles, add_time_variogram

_MOST_STATIONS_LISTED = 500  # keeps the page quick to open
_MOST_POINTS_DRAWN = 1_500  # about two for each pixel across
_LITTLE = 0.02  # of the variance; removing less narrows an interval by under 1 %


def trend_report(
    observations: Observations, trend: Trend, parts: Decomposition, notes: Sequence[Note]
) -> str:
    page = Page(f"The trend of {observations.name}")
    residuals = observations.with_values(parts.residual[~parts.filled])
    _add_verdict(page, observations, residuals, trend, parts)
    page.warnings(notes)
    add_map(page, observations)
    add_cycles(page, observations, trend)
    if len(observations) >= 1.5 * observations.site_count:
        page.heading("What is left")
        add_time_variogram(page, observations, residuals, trend)
        _add_series(page, observations, trend, parts)
    _add_stations(page, observations, residuals, parts)
    add_data(page, observations)
    page.notes(notes)
    return page.html()


def _add_verdict(
    page: Page, raw: Observations, residuals: Observations, trend: Trend, parts: Decomposition
) -> None:
    before, after = float(raw.value.std()), float(residuals.value.std())
    share = max(1 - (after / before) ** 2, 0) if before else 0.0
    advice = (
        "That is too little to matter: try another method or period, or krige without a trend."
        if share < _LITTLE
        else "Give the trend file as TREND, with the raw values, to the variogram and to kriging."
    )
    page.verdict(
        f"The trend is {trend.recipe}. It accounts for {share:.0%} of the variance of {raw.name}. "
        + advice,
        warning=share < _LITTLE,
    )
    facts: dict[str, object] = {
        "Standard deviation before": before,
        "Standard deviation after": after,
        "Variance removed": f"{share:.1%}",
    }
    if trend.table is not None and len(trend.table.segments) > 1:
        facts["Segments"] = len(trend.table.segments)
    if trend.recipe.method == "moving-average":
        facts["Values filled"] = int(parts.filled.sum())
    page.facts(facts)


def _add_series(page: Page, observations: Observations, trend: Trend, parts: Decomposition) -> None:
    """The station with the most filled values, else with the most values, around its first gap."""
    counts = np.bincount(observations.site)
    gaps = np.bincount(parts.site, parts.filled, len(counts)) * (counts > 0.9 * counts.max())
    site = int(np.argmax(gaps if gaps.any() else counts))
    rows = np.flatnonzero(parts.site == site)
    periods = [observations.clock.length(period) for period in trend.recipe.periods]
    start = parts.time[rows[np.argmax(parts.filled[rows])]] - 2 * min(periods, default=0)
    start = max(start, parts.time[rows[0]])
    inside = (parts.time[rows] >= start) & (
        parts.time[rows] < start + 7 * min(periods, default=np.inf)
    )
    rows = rows[inside][:_MOST_POINTS_DRAWN]
    figure, (axes,) = new_figure(height=3.0)
    x, filled = time_axis(axes, observations.clock, parts.time[rows]), parts.filled[rows]
    axes.plot(
        x[~filled], parts.value[rows][~filled], ".", color=GREY, markersize=4, label="Observed"
    )
    axes.plot(x, parts.trend[rows], color=BLUE, linewidth=1.4, label="Trend")
    if filled.any():
        axes.plot(x[filled], parts.value[rows][filled], "x", color=ORANGE, label="Filled")
    label(axes, "Time", observations.label, f"Station {observations.sites.names[site]}")
    axes.legend(frameon=False, fontsize=9, ncol=3, loc="lower right", bbox_to_anchor=(1, 0.97))
    page.figure(
        figure, "A stretch of one station's series. Residuals are its departures from the trend."
    )


def _add_stations(
    page: Page, observations: Observations, residuals: Observations, parts: Decomposition
) -> None:
    site, name = observations.site, observations.name
    counts = np.bincount(site)

    def mean(values: np.ndarray) -> np.ndarray:
        return np.bincount(site, values) / np.maximum(counts, 1)

    fitted = parts.trend[~parts.filled]
    level, left = mean(fitted), np.sqrt(mean(residuals.value**2))
    swing = np.sqrt(mean((fitted - level[site]) ** 2))
    page.heading(f"By {observations.design.kind.place}")
    figure, (first, second) = new_figure(2, height=4.0)
    draw_sites(first, observations, level, f"Mean trend of {name}")
    draw_sites(second, observations, left, "Root mean square residual")
    low, high = (format_number(value) for value in (fitted.min(), fitted.max()))
    page.figure(
        figure, f"The trend, which runs from {low} to {high}, and the size of the residuals."
    )
    used = by_name(observations)
    if observations.design.shares_times and len(used) <= _MOST_STATIONS_LISTED:
        filled = np.bincount(parts.site[parts.filled], minlength=len(counts))
        columns = (observations.sites.names, counts, filled, level, swing, left)
        page.table(
            [
                "Station",
                "Values",
                "Filled",
                "Mean trend",
                "Trend's standard deviation",
                "RMS residual",
            ],
            zip(*(column[used] for column in columns)),
        )
