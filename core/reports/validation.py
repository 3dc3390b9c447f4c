"""The report of a jack-knife: how large the errors are, where and when, and if intervals hold."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..model.model import Model
from ..runtime.feedback import Note
from ..validation.scores import Validation
from .data import draw_sites
from .figures import new_figure
from .model import add_model
from .opening import add_map
from .page import Page, format_number
from .stations import by_name
from .validation_plots import agreement_figure, coverage_figure, time_figure

_MOST_STATIONS_LISTED = 500  # keeps the page quick to open
_COVERAGE_SLACK = 0.025  # either side of 95 %, beyond what chance allows
_HIGH_SLACK = 0.05  # wider, since the high estimates come from a few episodes
_FEWEST_HIGH = 30
_SCHEMES = {
    "station": (
        "at a place without a station",
        "Each station was left out with all its values, and estimated from the other stations.",
    ),
    "observation": (
        "in filling a single missing value",
        "Each value was left out alone. Its station's other values stayed in, so the error of a "
        "map between the stations will be larger; SCHEME station measures that.",
    ),
    "time": (
        "at a time when no station was read",
        "Each time was left out at all stations, and estimated from the other times.",
    ),
    "forecast": (
        "in this forecast",
        "Everything after the cut-off was left out, and estimated from what came before.",
    ),
}


def validation_report(
    validation: Validation, model: Model | None, scheme: str, notes: Sequence[Note]
) -> str:
    """The report of crossvalidate. There is no model for inverse distance weighting."""
    page = Page(f"Cross-validation of {validation.observations.name}")
    _add_verdict(page, validation, scheme)
    page.warnings(notes)
    add_map(page, validation.observations)
    page.paragraph(
        _SCHEMES[scheme][1]
        + (
            " The method is inverse distance weighting, which gives no intervals."
            if model is None
            else " The model stayed as it is, so the scores flatter it a little if it was fitted "
            "to these values."
        )
    )
    add_validation(page, validation)
    if model is not None:
        add_model(page, model, None)
    page.notes(notes)
    return page.html()


def add_validation(page: Page, validation: Validation) -> None:
    """Add the scores, observed against estimated, the errors by station and time, and coverage."""
    scores = validation.scores
    if not scores.count:
        return
    page.heading("Observed against estimated")
    facts: dict[str, object] = {
        "Values scored": scores.count,
        "RMSE": scores.rmse,
        "Mean absolute error": scores.mae,
        "Bias": format_number(scores.bias, 2),
        "Correlation": format_number(scores.correlation, 3),
    }
    if math.isfinite(scores.coverage_95):
        facts["Inside 95 % interval"] = _percent(scores.coverage_95)
    page.facts(facts)
    page.figure(
        agreement_figure(validation),
        "Errors are observed minus estimated. Without bias, the observations that share an "
        "estimate centre on the diagonal.",
    )
    _add_stations(page, validation)
    if np.ptp(validation.observations.time[np.isfinite(validation.estimate)]):
        page.heading("Over time")
        page.figure(time_figure(validation), "Means over all sites, and the size of the errors.")
    if np.isfinite(validation.z).any():
        page.heading("Do the intervals hold?")
        page.figure(
            coverage_figure(validation),
            "Below the grey line the intervals are too narrow, and above it too wide. If they fail "
            "where the estimates are high, errors grow with the value and a transform may help.",
        )


def _add_verdict(page: Page, validation: Validation, scheme: str) -> None:
    scores = validation.scores
    if not scores.count:
        page.verdict("No value got an estimate; widen RADIUS or lower MIN_NEIGHBOURS.", True)
        return
    values = validation.observations.value
    spread = float(values[np.isfinite(validation.estimate)].std())
    useless = scores.rmse >= spread > 0
    intervals, doubtful = judge_intervals(validation)
    error = validation.observations.quantity(format_number(scores.rmse, 3))
    sentences = [
        f"Expect an error of about {error} (RMSE) {_SCHEMES[scheme][0]}, "
        f"where the values themselves have a standard deviation of {format_number(spread, 3)}.",
        "The estimates are thus no closer than the mean of these values would be."
        if useless
        else "",
        _judge_bias(scores.bias, scores.rmse),
        intervals,
    ]
    if missed := len(values[validation.held]) - scores.count:
        sentences.append(f"Held-out values without an estimate are not scored: {missed:,}.")
    page.verdict(" ".join(filter(None, sentences)), useless or doubtful)


def _judge_bias(bias: float, rmse: float) -> str:
    if abs(bias) <= 0.25 * rmse or rmse == 0:
        return ""
    size = format_number(abs(bias), 3)
    return f"On average the estimates are {size} too {'low' if bias > 0 else 'high'}."


def judge_intervals(validation: Validation) -> tuple[str, bool]:
    """Whether the 95 % intervals hold, overall and at high estimates, and whether they are off."""
    coverage, count = validation.scores.coverage_95, validation.scores.count
    if not math.isfinite(coverage):
        return "", False
    # A zero or a non-detect cannot fall under its interval, so true intervals hold more of them.
    bounded = 0.0 if validation.bound is None else float(np.isfinite(validation.bound).mean())
    slack = _slack(_COVERAGE_SLACK, count)
    state = "hold"
    if not 0.95 - slack <= coverage <= 0.95 + slack + 0.05 * bounded:
        state = "are too narrow" if coverage < 0.95 else "are too wide"
    found = f"{_percent(coverage)} of the values lie inside"
    rows = np.flatnonzero(np.isfinite(validation.estimate))
    high = rows[np.argsort(-validation.estimate[rows], kind="stable")[: count // 10]]
    if len(high) >= _FEWEST_HIGH:
        inside = float(validation.inside[high].mean())
        found += f", and {_percent(inside)} at the highest tenth of the estimates"
        if inside < 0.95 - _slack(_HIGH_SLACK, len(high)) and state != "are too narrow":
            state = "are too narrow where the estimates are high"
    return f"The 95 % intervals {state}: {found}.", state != "hold"


def _slack(least: float, count: int) -> float:
    """How far from 95 % a share of this many values may lie."""
    return max(least, 2 * math.sqrt(0.95 * 0.05 / count))


def _add_stations(page: Page, validation: Validation) -> None:
    scored = np.isfinite(validation.estimate)
    observations, error = validation.observations.select(scored), validation.error[scored]
    counts = np.maximum(np.bincount(observations.site), 1)
    rmse = np.sqrt(np.bincount(observations.site, error**2) / counts)
    bias = np.bincount(observations.site, error) / counts
    design = validation.observations.design
    page.heading(f"By {design.kind.place}")
    figure, (left, right) = new_figure(2, height=4.0)
    reach = float(np.abs(bias).max()) or 1.0
    draw_sites(left, observations, rmse, "RMSE")
    look = {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach, "edgecolors": "grey"}
    draw_sites(right, observations, bias, "Bias (observed minus estimated)", **look)
    page.figure(figure, "Red sites read higher than their estimates, and blue ones lower.")
    if not design.shares_times:
        return
    sites, caption = by_name(observations), ""
    if len(sites) > _MOST_STATIONS_LISTED:
        sites = sites[np.argsort(-rmse[sites], kind="stable")[:_MOST_STATIONS_LISTED]]
        caption = f"The {_MOST_STATIONS_LISTED} stations with the largest errors."
    each, names = validation.by_station(), observations.sites.names
    header = ["Station", "Values", "RMSE", "MAE", "Bias", "Correlation", "Inside 95 % interval (%)"]
    rows = [
        (names[site], s.count, s.rmse, s.mae, s.bias, s.correlation, round(100 * s.coverage_95, 1))
        for site, s in ((site, each[site]) for site in sites)
    ]
    width = len(header) - math.isnan(validation.scores.coverage_95)
    page.table(header[:width], [row[:width] for row in rows], caption)


def _percent(share: float) -> str:
    return f"{100 * share:.1f} %"
