"""Plots of the two marginal variograms: sample points, pair counts and a model's curves."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.ticker import EngFormatter, MaxNLocator

from ..fitting.expected import class_means
from ..model.model import Model
from ..variogram.sample import SampleVariogram
from .figures import BLUE, COLOURS, GREY, ORANGE, distance_unit, label, new_figure, time_unit_name
from .page import Page, format_number

_MEASURES = {
    "madogram": "Madogram",
    "rodogram": "Rodogram",
    "covariogram": "Covariance",
    "correlogram": "Correlation",
}
CURVE = np.linspace(1e-4, 1.04, 300)  # where a curve is drawn, in shares of the longest lag


def measure_name(sample: SampleVariogram) -> str:
    """What the sample's values are, with their unit, for an axis."""
    measure = _MEASURES.get(sample.estimator, "Semivariance")
    if sample.estimator == "correlogram":
        return measure
    if sample.standardised:
        return f"{measure}, standardised"
    name = sample.name if len(sample.name) < 16 else "value"
    unit = {"madogram": name, "rodogram": f"√{name}"}.get(sample.estimator, f"{name}²")
    return f"{measure} ({unit})"


def add_marginals(page: Page, sample: SampleVariogram, model: Model | None = None) -> None:
    """Add γ(h, 0) and γ(0, u), or the classes nearest to them, above their numbers of pairs."""
    space, time = sample.space_marginal(), sample.time_marginal()
    drawn = [(draw, part) for draw, part in ((_draw_space, space), (_draw_time, time)) if len(part)]
    figure, panels = new_figure(len(drawn), height=4.4, rows=2)
    panels[0].get_gridspec().set_height_ratios([4, 1])
    for (draw, part), above, below in zip(drawn, panels, panels[len(drawn) :]):
        above.sharex(below)
        draw(above, below, part, model)
        above.tick_params(labelbottom=False)
        above.update_datalim([(0, 0)])
        above.set_xlim(left=0)
        below.yaxis.set_major_locator(MaxNLocator(2, integer=True))
        below.yaxis.set_major_formatter(EngFormatter(sep=""))
    tops = panels[: len(drawn)]
    lowest = min(part.gamma.min(initial=0) for _, part in drawn)
    highest = max(axes.dataLim.y1 for axes in tops)
    for axes in tops:
        # One scale shows which sill is the higher, unless it would flatten a marginal.
        top = highest if axes.dataLim.y1 > highest / 3 else axes.dataLim.y1
        axes.set_ylim(1.1 * lowest, 1.08 * top or 1)
    curves = "" if model is None else " and the model (lines)"
    page.figure(figure, f"The marginal variograms (dots){curves}, with the pairs behind each dot.")


def _draw_space(above: Any, below: Any, part: SampleVariogram, model: Model | None) -> None:
    metres, unit = distance_unit(part.distance.max())
    duration = float(np.average(part.duration, weights=part.pairs))
    distances = CURVE * part.distance.max()
    directions = part.directions
    width = 0.8 * _spacing(part.space_lag)
    width /= max(len(directions), 1)
    for index, azimuth in enumerate(directions or [np.nan]):
        own = part.select(part.azimuth == azimuth) if directions else part
        colour = COLOURS[index % len(COLOURS)]
        name = f"{azimuth:g}°" if directions else None
        _draw_dots(above, own.distance / metres, own.gamma, colour, name, model is None)
        shift = (index - (max(len(directions), 1) - 1) / 2) * width
        below.bar(
            (own.space_lag + shift) / metres, own.pairs, width / metres, color=colour, alpha=0.6
        )
        if model is not None and len(own):
            half_angle = np.interp(distances, own.distance, own.half_angle)
            curve = class_means(model, distances, duration, azimuth, half_angle)
            above.plot(distances / metres, curve, color=colour if directions else ORANGE)
    lag = f"{format_number(duration, 3)} {time_unit_name(part.time_unit)}"
    label(
        above, "", measure_name(part), f"Space, {lag} apart" if duration else "Space, at one time"
    )
    label(below, f"Distance ({unit})", "Pairs")


def _draw_time(above: Any, below: Any, part: SampleVariogram, model: Model | None) -> None:
    distance = float(np.average(part.distance, weights=part.pairs))
    _draw_dots(above, part.duration, part.gamma, BLUE, None, model is None)
    below.bar(part.time_lag, part.pairs, 0.8 * _spacing(np.r_[0, part.time_lag]), alpha=0.6)
    if model is not None:
        durations = CURVE * part.duration.max()
        curve = class_means(model, distance, durations, part.azimuth[0], part.half_angle[0])
        above.plot(durations, curve, color=ORANGE)
    elif part.estimator in ("classical", "cressie-hawkins", "covariogram") and part.variance > 0:
        level = 1 if part.standardised else part.variance
        above.axhline(level, color=GREY, linestyle=":", label="Variance of the values")
    metres, unit = distance_unit(distance)
    where = f"{format_number(distance / metres, 3)} {unit} apart" if distance else "at one place"
    label(above, "", measure_name(part), f"Time, {where}")
    label(below, f"Time lag ({time_unit_name(part.time_unit)})", "Pairs")


def _draw_dots(
    axes: Any, x: np.ndarray, y: np.ndarray, colour: str, name: str | None, joined: bool
) -> None:
    line = "-" if joined else ""
    size = 5 if len(x) < 40 else 3
    axes.plot(x, y, marker="o", markersize=size, linestyle=line, lw=0.8, color=colour, label=name)


def _spacing(centres: np.ndarray) -> float:
    distinct = np.unique(centres)
    return float(np.diff(distinct).min() if len(distinct) > 1 else distinct[0])
