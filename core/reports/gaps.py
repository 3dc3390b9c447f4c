"""The report on filled gaps: how many, how sure, and each station's series."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from ..quality.gaps import Filled
from ..runtime.feedback import Note
from .figures import BLUE, INK, ORANGE, new_figure, time_axis
from .opening import add_map
from .page import Page

_MOST_DRAWN = 400  # stations; more make a page too heavy to open
_PER_FIGURE = 8
_PANEL = 1.5  # inches
_FEW_ROWS = 150  # in a series, up to which there is room for large dots
_CAPTION = "Readings in blue; filled values in orange, with their 95 % intervals."


def gaps_report(filled: Filled, notes: Iterable[Note] = ()) -> str:
    name, stations, is_filled = filled.observations.name, filled.stations, filled.columns["filled"]
    page, notes = Page(f"Gaps filled in {name}"), list(notes)
    page.verdict(filled.summary())
    page.warnings(notes)
    add_map(page, filled.observations)
    series = np.split(np.arange(len(stations)), np.flatnonzero(stations[1:] != stations[:-1]) + 1)
    series = sorted((rows for rows in series if len(rows)), key=lambda rows: -is_filled[rows].sum())
    count = int(is_filled.sum())
    page.facts({"Stations": len(series), "Readings": len(stations) - count, "Filled": count})
    page.table(
        ("Station", "Readings", "Filled", "Standard deviation of the filled"),
        (_row(filled, rows) for rows in series),
        "The stations with the most filled values come first, here and in the plots.",
    )
    page.heading("Each station" if len(series) <= _MOST_DRAWN else f"{_MOST_DRAWN} stations")
    for start in range(0, min(len(series), _MOST_DRAWN), _PER_FIGURE):
        shown = series[start : start + _PER_FIGURE]
        figure, panels = new_figure(height=_PANEL * len(shown), rows=len(shown))
        # Fixed margins, since fitting them would take most of the time of the whole job.
        figure.set_layout_engine(None)
        for place, (axes, rows) in enumerate(zip(panels[::-1], shown[::-1])):
            axes.set_position((0.08, (place + 0.2) / len(shown), 0.9, 0.62 / len(shown)))
            _draw(axes, filled, rows)
            axes.set_ylabel(name[:14], color=INK, fontsize=9)
            title = str(stations[rows[0]])
            axes.set_title(title, loc="left", y=1, pad=3, fontsize=10, fontweight="bold", color=INK)
        page.figure(figure, _CAPTION)
    page.notes(notes)
    return page.html()


def _row(filled: Filled, rows: np.ndarray) -> tuple[object, ...]:
    estimated = rows[filled.columns["filled"][rows] == 1]
    spread = np.median(filled.columns["stddev"][estimated]) if len(estimated) else None
    name = filled.observations.sites.names[filled.site[rows[0]]]
    return str(name), len(rows) - len(estimated), len(estimated), spread


def _draw(axes: Any, filled: Filled, rows: np.ndarray) -> None:
    time, value = filled.time[rows], filled.columns["value"][rows]
    lower, upper = (filled.columns[name][rows] for name in ("lower_95", "upper_95"))
    x, estimated = time_axis(axes, filled.observations.clock, time), np.isfinite(lower)
    # Lines stop at the gaps that were left open.
    step = np.median(np.diff(x)) if len(x) > 1 else 1.0
    cuts = np.flatnonzero(np.diff(x) > 1.5 * step) + 1 if filled.observations.step else []
    dots = {"marker": ".", "ms": 3 if len(rows) <= _FEW_ROWS else 1.5, "lw": 0.8}
    read = np.where(estimated, np.nan, value)
    axes.plot(np.insert(x, cuts, np.nan), np.insert(read, cuts, np.nan), color=BLUE, **dots)
    width = float(np.clip(600 * step / (np.ptp(x) or step), 0.5, 5))
    bars = x[estimated], lower[estimated], upper[estimated]
    axes.vlines(*bars, color=ORANGE, alpha=0.3, lw=width)
    axes.plot(x[estimated], value[estimated], ".", color=ORANGE, ms=2.5)
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.locator_params(axis="y", nbins=3)
