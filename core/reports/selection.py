"""The report of the automatic mode: a verdict, the ranking, and then the evidence."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from ..kriging.plan import takes_whole_series
from ..model.model import Model
from ..model.recipe import Cycle
from ..model.settings import Settings
from ..rasters.overview import Overview
from ..runtime.feedback import Note
from ..selection.candidates import EACH_TIME_ALONE, NO_STRUCTURE, name_cycles, name_transform
from ..selection.ranking import SLOW_MAPS, TIES, Trial
from ..selection.select import Selection
from .data import add_data
from .figures import BLUE, GREY, INK, label, new_figure
from .model import add_model
from .opening import add_map
from .page import Page, format_number
from .validation import add_validation, judge_intervals

_BASELINES = {"IDW": "inverse distance weighting (IDW)", EACH_TIME_ALONE: "kriging each time alone"}
_TASKS = {
    "gap": "in a single gap",
    "outage": "through an outage of {}",
    "forecast": "in a forecast of up to {}",
}
_COLUMNS = {"station": "Station", "observation": "Gap", "time": "Outage"}


def selection_report(
    selection: Selection, notes: Sequence[Note], overview: Overview | None = None
) -> str:
    observations = selection.validation.observations
    page = Page(f"Automatic model of {observations.name}")
    page.verdict(*verdict(selection))
    page.warnings(notes)
    add_map(page, observations, overview)
    if np.ptp(observations.value):
        page.paragraph(_caveat(selection))
        page.figure(_comparison_figure(selection), "Root mean square error; shorter is better.")
        if selection.tasks:
            _add_tasks(page, selection)
        _add_choices(page, selection)
        _add_ranking(page, selection)
        add_validation(page, selection.validation)
        add_model(page, selection.model, selection.sample)
        if text := _scale_of_model(selection):
            page.paragraph(text)
    add_data(page, observations)
    page.notes(notes)
    return page.html()


def verdict(selection: Selection) -> tuple[str, bool]:
    """The outcome in plain words, and whether it calls for caution."""
    scores, observations = selection.scores, selection.validation.observations
    if not np.ptp(observations.value):
        return f"Every value of {observations.name} is {observations.value[0]:g}.", True
    intervals, doubtful = judge_intervals(selection.validation)
    place = observations.design.kind.unread_place
    nothing = selection.choice.family == NO_STRUCTURE
    sentences = (
        "No structure was found: the values behave as pure noise." * nothing,
        f"Expect an error of about {_figure(scores.rmse)} (RMSE) at {place}, where the values "
        f"themselves have a standard deviation of {_figure(observations.value.std())}.",
        _factor(selection) if selection.kind.is_skewed else "",
        intervals,
        _comparison(selection),
        _at_stations(selection),
    )
    return " ".join(filter(None, sentences)), doubtful or not selection.has_spatial_structure


def _factor(selection: Selection) -> str:
    """The error of values that span powers of ten, whose RMSE is that of the highest few."""
    factor = np.exp(np.sqrt(np.nanmean(np.square(selection.validation.scaled_error))))
    return (
        "As the values span powers of ten, the highest few decide that figure; the median "
        f"there is typically off by a factor of {format_number(float(factor), 2)}."
    )


def _comparison(selection: Selection) -> str:
    parts = []
    for name, scores in selection.baselines.items():
        if scores.rmse > 0:
            change = selection.scores.rmse / scores.rmse - 1
            side = f"{100 * abs(change):.1f} % {'below' if change < 0 else 'above'}"
            side = "about the same as" if abs(change) <= TIES["station"] else side
            parts.append(f"{side} that of {_BASELINES[name]}, {_figure(scores.rmse)}")
    return f"The error is {', and '.join(parts)}." if parts else ""


def _at_stations(selection: Selection) -> str:
    """The errors where a station has readings of its own."""
    parts = [
        f"{_figure(task.rmse)} {_TASKS[name].format(task.length)}"
        for name, task in selection.tasks.items()
    ]
    listed = f"{', '.join(parts[:-1])} and {parts[-1]}" if len(parts) > 1 else "".join(parts)
    return f"At a station, expect about {listed}." if parts else ""


def _add_tasks(page: Page, selection: Selection) -> None:
    scores = selection.scores
    rows = [("At a place without a station", scores.rmse, 100 * scores.coverage_95, scores.count)]
    rows += [
        (
            _TASKS[name].format(task.length).capitalize(),
            task.rmse,
            100 * task.coverage_95,
            task.count,
        )
        for name, task in selection.tasks.items()
    ]
    caption = (
        "The rows after the first come from readings that were hidden at the stations in the "
        "middle of the network, over a part of the period, so they are rough."
    )
    page.table(("Estimate", "RMSE", "Inside the 95 % interval (%)", "Values"), rows, caption)


def _caveat(selection: Selection) -> str:
    observations, count = selection.validation.observations, selection.scores.count
    unit, part = observations.design.kind.left_out, ""
    if count < len(observations):
        part = f" They cover {count:,} of the {len(observations):,} values."
    return (
        f"For these scores each {unit}, and estimated from the others.{part} They come from the "
        "same data that chose, fitted and calibrated the model, so they flatter it: slightly for a "
        "large network, and by several per cent for one of a dozen or two stations. They do not "
        "hold beyond the network, or for kinds of places that it does not sample."
    )


def _comparison_figure(selection: Selection) -> Figure:
    names = {"IDW": "Inverse distance weighting", EACH_TIME_ALONE: "Kriging each time alone"}
    errors = {"Chosen model": selection.scores.rmse}
    errors |= {names[key]: scores.rmse for key, scores in [*selection.baselines.items()][::-1]}
    figure, (axes,) = new_figure(height=0.7 + 0.33 * len(errors))
    colours = [BLUE] + [GREY] * len(selection.baselines)
    bars = axes.barh(list(errors), list(errors.values()), 0.65, color=colours)
    axes.bar_label(bars, [format_number(e) for e in errors.values()], padding=4, color=INK)
    axes.invert_yaxis()
    axes.margins(x=0.08)
    axes.grid(axis="y", visible=False)
    label(axes, f"Error in {selection.validation.observations.name}", "")
    return figure


def _add_choices(page: Page, selection: Selection) -> None:
    model, choice = selection.model, selection.choice
    unused = tuple(c for c in selection.cycles_found if c not in model.cycles)
    unused = tuple(c for c in unused if c.period not in choice.own_cycles)
    cycles = name_cycles(model.cycles or tuple(map(Cycle, choice.own_cycles)))
    cycles += f" (found, but of no help: {name_cycles(unused)})" if unused else ""
    calibration = f"× {model.variance_scale:g}, to match the errors at left-out stations"
    drift = f" on {', '.join(model.covariates)}" if model.covariates else ""
    remembers = takes_whole_series(selection.validation.observations, model, Settings())
    rows = [
        ("Model", choice.form, "FAMILY, SPACE_STRUCTURE, ANISOTROPY"),
        ("Fitted by", model.fit.get("method", "the variance of the values"), "FITTING"),
        ("Transform", name_transform(model.transform), "TRANSFORM, ZEROS"),
        ("Cycles", cycles, "CYCLES"),
        ("Method", f"{model.settings.method} kriging{drift}", "COVARIATE_RASTERS"),
        (
            "Time window of maps",
            "the whole series" if remembers else _window(selection.ranking[0]),
            "WINDOW",
        ),
        ("Stations with their own noise level", _noisy(model), "FIT_NOISE"),
        ("Variance", calibration if model.variance_scale != 1 else "as fitted", "CALIBRATE"),
        ("Least estimate", "no limit" if model.minimum is None else "zero", "ALLOW_NEGATIVE"),
    ]
    page.heading("What was chosen")
    page.table(("Choice", "Outcome", "Parameter that sets it"), rows)


def _noisy(model: Model) -> str:
    """The noisiest few, each with its factor."""
    worst = sorted(model.station_noise, key=lambda entry: -entry[1])[:5]
    others = len(model.station_noise) - len(worst)
    listed = ", ".join(f"{name} × {factor:g}" for name, factor in worst)
    return (listed or "none") + f" and {others} more" * (others > 0)


def _add_ranking(page: Page, selection: Selection) -> None:
    schemes = [s for s in _COLUMNS if any(s in trial.rmse for trial in selection.ranking)]
    rows = [
        (
            trial.candidate.form,
            name_transform(trial.model.transform),
            name_cycles(trial.model.cycles),
            None if trial.candidate.family == NO_STRUCTURE else trial.candidate.fitting,
            _window(trial),
            *(trial.rmse.get(scheme, math.nan) for scheme in schemes),
        )
        for trial in selection.ranking
    ]
    page.heading("The candidates")
    page.paragraph(_rule(selection, schemes))
    header = ("Model", "Transform", "Cycles", "Fitting", "Window", *(_COLUMNS[s] for s in schemes))
    total = len(selection.validation.observations)
    caption = "Root mean square errors"
    if not selection.kind.is_ordinary:
        caption += " of the transformed values"
    if selection.ranked_on < total:
        caption += (
            f", on an even sample of {selection.ranked_on:,} of the {total:,} values, so they "
            "differ a little from those above"
        )
    page.table(header, rows, f"{caption}.", chosen=0)


def _rule(selection: Selection, schemes: Sequence[str]) -> str:
    rule = (
        "Candidates are ranked by their error at left-out stations, and those within "
        f"{100 * TIES['station']:g} % of the best are tied. With few values, the more "
        "elaborate must win by more. "
    )
    if len(schemes) == 1:
        return rule + "The simplest of them is chosen."
    if selection.model.nested:
        return rule + (
            "The simplest of them is chosen, and a transform must also serve single left-out "
            "values (gap). The nested model then spreads the winner's variogram in space over "
            "fast, slow and permanent terms, for gaps, outages and forecasts."
        )
    rule += (
        "A tie is broken by leaving out single values (gap), then whole times (outage), and last "
        "in favour of the simpler. Those two are scored only where needed, and with a window of "
        "at least one step."
    )
    if not all(trial.model.is_separable for trial in selection.ranking):
        margin = f"{100 * SLOW_MAPS:g}\u00a0%"
        rule += f" The metric families map far more slowly, so they must win by {margin}."
    return rule


def _window(trial: Trial) -> str:
    window = trial.model.settings.window
    if window is None:
        return "from the data"
    return "all times" if math.isinf(window.amount) else f"±{window}" if window.amount else "none"


def _scale_of_model(selection: Selection) -> str:
    model = selection.model
    steps = [f"the transform ({name_transform(model.transform)})"] * (
        model.transform.kind != "none"
    )
    steps += ["taking off the cycles"] * bool(model.cycles)
    steps += ["taking off the covariates"] * bool(model.covariates)
    scale = f"The variograms describe the values after {' and '.join(steps)}. " * bool(steps)
    if selection.choice.fitting == "least-squares" or model.nested:
        return scale
    return scale + (
        "The model was fitted to predict well, not to follow the sample variogram, so it may "
        "leave the points at long lags, which kriging hardly uses."
    )


def _figure(value: float) -> str:
    return format_number(float(value), 3)
