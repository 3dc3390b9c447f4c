"""The report of a simulation: its realisations against the data and the model."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ..rasters.overview import Overview
from ..runtime.feedback import Feedback
from ..simulation.reproduction import Variograms, data_histogram, measure_variograms, model_gamma
from ..simulation.run import Result
from ..variogram.sample import SampleVariogram
from .figures import BLUE, GREY, INK, ORANGE, distance_unit, label, new_figure, time_unit_name
from .model import add_model
from .opening import add_map
from .page import Page, format_number

_SHARES = (0.05, 0.25, 0.5, 0.75, 0.95, 0.99)  # the upper tail is where thresholds lie
_MARGINALS: dict[str, Callable[[SampleVariogram], SampleVariogram]] = {
    "space": SampleVariogram.space_marginal,
    "time": SampleVariogram.time_marginal,
}


def simulation_report(result: Result, feedback: Feedback, overview: Overview | None = None) -> str:
    simulation, options = result.simulation, result.simulation.options
    name = "value" if simulation.observations is None else simulation.observations.name
    variograms = measure_variograms(result, feedback)
    page = Page("Simulation" if simulation.observations is None else f"Simulation of {name}")
    page.verdict(_risk(result, name) or _verdict(result, variograms))
    page.warnings(feedback.notes)
    add_map(page, simulation.observations, overview)
    page.facts(
        {
            "Realisations": options.realisations,
            "Places": len(simulation.nodes.positions),
            "Times": len(simulation.nodes.times),
            "Simulated scale": _scale(result),
            "Seed": str(options.seed),
        }
    )
    if options.threshold is not None:
        page.paragraph(_verdict(result, variograms))
    _add_histogram(page, result, simulation.observations.label if simulation.observations else name)
    feedback.check()
    if variograms is not None:
        _add_variograms(page, result, variograms)
    feedback.check()
    add_model(page, simulation.model)
    page.notes(feedback.notes)
    return page.html()


def _scale(result: Result) -> str:
    kind = result.simulation.model.transform.kind
    trended = result.simulation.back.trend is not None
    names = {"none": "residuals" if trended else "values", "normal-score": "normal scores"}
    return names.get(kind, f"{kind} transform")


def _verdict(result: Result, variograms: Variograms | None) -> str:
    values, data = result.sample.values.astype(float), data_histogram(result)
    kind = "conditional" if result.simulation.options.conditional else "unconditional"
    text = (
        f"The {kind} realisations have a mean of {format_number(values.mean(), 3)} and a standard "
        f"deviation of {format_number(values.std(), 3)}"
    )
    if data is not None:
        mean, stddev = (format_number(value, 3) for value in _describe(*data)[:2])
        text += f"; the data have {mean} and {stddev}"
    misfits = []
    for axis, marginal in _MARGINALS.items():
        parts = [marginal(one) for one in variograms.realisations] if variograms else []
        if parts and len(parts[0]):
            mean_gamma = np.mean([part.gamma for part in parts], axis=0)
            expected = model_gamma(result, parts[0])
            if expected.sum() > 0:
                misfit = np.abs(mean_gamma - expected).sum() / expected.sum()
                misfits.append(f"{100 * misfit:.0f} % in {axis}")
    if misfits:
        text += f". Their variogram departs from the model's by {' and '.join(misfits)} on average"
    return text + "."


def _describe(values: np.ndarray, weights: np.ndarray) -> list[float]:
    """The mean, the standard deviation, the lowest value, some quantiles and the highest."""
    order = np.argsort(values)
    cumulative = np.cumsum(weights[order]) - weights[order] / 2
    mean = float(weights @ values)
    stddev = float(np.sqrt(weights @ np.square(values - mean)))
    return [mean, stddev, *np.interp([0, *_SHARES, 1], cumulative, values[order])]


def _risk(result: Result, name: str) -> str | None:
    options, observations = result.simulation.options, result.simulation.observations
    if options.threshold is None:
        return None
    share, count = np.nanmean(result.by_node["exceedance"]), result.by_place["count"]
    limit = (
        observations.quantity(f"{options.threshold:g}")
        if observations
        else f"{options.threshold:g}"
    )
    text = (
        f"On average, {name} exceeds {limit} at a place in {format_number(np.nanmean(count), 3)} "
        f"of the {len(result.simulation.nodes.times):,} time steps ({100 * share:.3g} %), and "
        f"at the worst place in {format_number(np.nanmax(count), 3)}."
    )
    if options.max_count is not None:
        risk = result.by_place["count_risk"]
        text += (
            f" The chance of more than {options.max_count} such steps reaches "
            f"{100 * np.nanmax(risk):.3g} %, and is over a half at {np.sum(risk > 0.5):,} places."
        )
    return text


def _add_histogram(page: Page, result: Result, name: str) -> None:
    page.heading("Histogram")
    values, data = result.sample.values.astype(float), data_histogram(result)
    pooled = values.ravel() if data is None else np.append(values, data[0])
    edges = np.histogram_bin_edges(pooled, 50, tuple(np.quantile(pooled, [0.001, 0.999])))
    figure, (bars, curves) = new_figure(2)
    shares = np.linspace(0.001, 0.999, 300)
    if data is not None:
        heights = 100 * np.histogram(data[0], edges, weights=data[1])[0]
        bars.stairs(heights, edges, fill=True, color=GREY, alpha=0.4, label="Data")
    for number, one in enumerate(values.T):
        style = {
            "color": BLUE,
            "alpha": 0.4,
            "lw": 0.8,
            "label": None if number else "Realisations",
        }
        heights = 100 * np.histogram(one, edges)[0] / len(one)
        bars.step((edges[1:] + edges[:-1]) / 2, heights, where="mid", **style)
        curves.plot(np.quantile(one, shares), 100 * shares, **style)
    rows = [["Realisations", *_describe(values.ravel(), np.full(values.size, 1 / values.size))]]
    if data is not None:
        order = np.argsort(data[0])
        ranked = np.interp(shares, np.cumsum(data[1][order]), data[0][order])
        curves.plot(ranked, 100 * shares, color=INK, linestyle="--", label="Data")
        rows.append(["Data", *_describe(*data)])
    label(bars, name, "Share of the values (%)", "Histogram")
    label(curves, name, "Share at or below (%)", "Cumulative")
    page.figure(
        figure,
        f"The first {values.shape[1]} realisations at {len(values):,} nodes. Conditional ones are "
        "set against the data of their period, and differ from them where the area or the "
        "covariates differ from the stations'.",
    )
    quantiles = [f"{100 * share:g} %" for share in _SHARES]
    page.table(["", "Mean", "Standard deviation", "Lowest", *quantiles, "Highest"], rows)


def _add_variograms(page: Page, result: Result, variograms: Variograms) -> None:
    axes = [axis for axis, part in _MARGINALS.items() if len(part(variograms.realisations[0]))]
    if not axes:
        return
    page.heading("Variograms")
    figure, panels = new_figure(len(axes))
    for axis, panel in zip(axes, panels):
        _draw_marginal(panel, result, variograms, axis)
    page.figure(
        figure,
        f"The marginal variograms of the {_scale(result)}. Unconditional realisations scatter "
        "around the model. Conditional ones follow the data where these depart from it.",
    )


def _draw_marginal(panel: Any, result: Result, variograms: Variograms, axis: str) -> None:
    parts = [_MARGINALS[axis](one) for one in variograms.realisations]
    metres, unit = distance_unit(parts[0].distance.max())

    def lags(part: SampleVariogram) -> np.ndarray:
        return part.distance / metres if axis == "space" else part.duration

    for number, part in enumerate(parts):
        name = None if number else "Realisations"
        panel.plot(lags(part), part.gamma, color=BLUE, alpha=0.4, lw=0.8, label=name)
    panel.plot(lags(parts[0]), model_gamma(result, parts[0]), color=ORANGE, lw=2, label="Model")
    if variograms.data is not None:
        data = _MARGINALS[axis](variograms.data)
        panel.plot(lags(data), data.gamma, "o", color=INK, markersize=4, label="Data")
    panel.set_xlim(left=0)
    panel.set_ylim(bottom=0)
    along = f"Time lag ({time_unit_name(parts[0].time_unit)})"
    across = f"Distance ({unit})" if axis == "space" else along
    label(panel, across, f"Semivariance of the {_scale(result)}", axis.capitalize())
