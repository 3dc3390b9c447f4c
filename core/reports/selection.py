"""The report of the automatic mode: a verdict, the ranking, and then the evidence."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from ..kriging.plan import takes_whole_series
from ..model.model import Model
from ..model.settings import Settings
from ..rasters.overview import Overview
from ..runtime.feedback import Note
from ..selection.assessment import Selection
from ..selection.candidates import EACH_TIME_ALONE, NO_STRUCTURE, name_cycles, name_transform
from ..validation.scores import Scores
from .data import add_data
from .effects import add_effects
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
_SAME = 0.005  # a smaller difference between two errors is not worth a word
_HARDLY_BETTER = (
    0.8  # of the values' standard deviation: such an error leaves two thirds unexplained
)


def selection_report(
    selection: Selection, notes: Sequence[Note], overview: Overview | None = None
) -> str:
    observations = selection.validation.observations
    page = Page(f"Automatic model of {observations.name}")
    page.verdict(*verdict(selection))
    page.warnings(notes)
    add_map(page, observations, overview)
    if selection.choice.trials:
        page.paragraph(_caveat(selection))
        page.figure(_comparison_figure(selection), "Root mean square error; shorter is better.")
        if selection.tasks:
            _add_tasks(page, selection)
        _add_choices(page, selection)
        if selection.choice.pooled:
            add_effects(page, selection.choice.pooled, selection.model)
        _add_ranking(page, selection)
        add_validation(page, selection.validation)
        add_model(page, selection.model, selection.sample)
        page.paragraph(_scale_of_model(selection.model))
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
    sentences, spread = [], float(observations.value.std())
    is_poor = scores.rmse > _HARDLY_BETTER * spread
    if selection.choice.candidate.family == NO_STRUCTURE:
        sentences.append("No structure was found: the values behave as pure noise.")
    elif is_poor:
        sentences.append("Away from the readings, the map is hardly better than their plain mean.")
    sentences += [
        f"Expect an error of about {observations.quantity(_figure(scores.rmse))} (RMSE) at "
        f"{place}, where the values themselves have a standard deviation of "
        f"{_figure(spread)}.",
        _factor(selection) if selection.choice.ranking.scale.kind != "none" else "",
        intervals,
        _comparison(selection),
        _at_stations(selection),
    ]
    caution = not selection.has_spatial_structure or is_poor or doubtful
    return " ".join(filter(None, sentences)), caution


def _factor(selection: Selection) -> str:
    """The error of values that span powers of ten, whose RMSE is that of the highest few."""
    if (winner := selection.choice.winner) is None:
        return ""
    factor = np.exp(winner.losses["station"].overall[0])
    return (
        "As the values span powers of ten, the highest few decide that figure; the median "
        f"there is typically off by a factor of {format_number(float(factor), 2)}."
    )


def _fair_baselines(selection: Selection) -> dict[str, Scores]:
    """A method that errs by more than the values vary is no rival, and beating it says nothing."""
    spread = selection.validation.observations.value.std()
    return {name: one for name, one in selection.baselines.items() if one.rmse <= spread}


def _comparison(selection: Selection) -> str:
    parts = []
    for name, scores in _fair_baselines(selection).items():
        if scores.rmse > 0:
            change = selection.scores.rmse / scores.rmse - 1
            side = f"{100 * abs(change):.1f} % {'below' if change < 0 else 'above'}"
            side = "about the same as" if abs(change) <= _SAME else side
            parts.append(f"{side} that of {_BASELINES[name]}, {_figure(scores.rmse)}")
    return f"The error is {', and '.join(parts)}." if parts else ""


def _at_stations(selection: Selection) -> str:
    """The errors where a station has readings of its own."""
    parts = [
        f"{_figure(task.scores.rmse)} {_TASKS[name].format(task.length)}"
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
            task.scores.rmse,
            100 * task.scores.coverage_95,
            task.scores.count,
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
    if (pooled := selection.choice.pooled) and pooled.optimism > 1.02:
        part += (
            " These stations also gave the covariates their slopes. At stations that did not, "
            f"expect an error about {math.sqrt(pooled.optimism) - 1:.0%} larger; the intervals "
            "allow for that."
        )
    return (
        f"For these scores each {unit}, and estimated from the others.{part} They come from the "
        "same data that chose, fitted and calibrated the model, so they flatter it: slightly for a "
        "large network, and by several per cent for one of a dozen or two stations. They do not "
        "hold beyond the network, or for kinds of places that it does not sample."
    )


def _comparison_figure(selection: Selection) -> Figure:
    names = {"IDW": "Inverse distance weighting", EACH_TIME_ALONE: "Kriging each time alone"}
    errors = {"Chosen model": selection.scores.rmse}
    errors |= {names[key]: one.rmse for key, one in reversed(_fair_baselines(selection).items())}
    errors["Mean of all values"] = float(selection.validation.observations.value.std())
    figure, (axes,) = new_figure(height=0.7 + 0.33 * len(errors))
    colours = [BLUE] + [GREY] * (len(errors) - 1)
    bars = axes.barh(list(errors), list(errors.values()), 0.65, color=colours)
    axes.bar_label(bars, [format_number(e) for e in errors.values()], padding=4, color=INK)
    axes.invert_yaxis()
    axes.margins(x=0.08)
    axes.grid(axis="y", visible=False)
    label(axes, f"Error in {selection.validation.observations.label}", "")
    return figure


def _add_choices(page: Page, selection: Selection) -> None:
    model, choice = selection.model, selection.choice
    drifts = [effect.name for effect in model.effects if effect.varies]
    drift = f" on {', '.join(drifts)}" if drifts else ""
    variance = "as fitted"
    if "scale" in model.fit:
        variance = f"the fitted sills × {model.fit['scale']:g}, to match left-out stations"
    bounds = ["none" if bound is None else f"{bound:g}" for bound in (model.minimum, model.maximum)]
    rows = [
        ("Model", choice.candidate.form, "FAMILY, SPACE_STRUCTURE, ANISOTROPY"),
        ("Fitted by", model.fit.get("method", "the variance of the values"), "FITTING"),
        ("Transform", name_transform(model.transform), "TRANSFORM, ZEROS"),
        ("Cycles", name_cycles(choice.cycles), "CYCLES"),
        ("Method", f"{model.settings.method} kriging{drift}", "COVARIATE_RASTERS"),
        ("Time window of maps", _window(selection), "WINDOW"),
        ("Variance", variance, "CALIBRATE"),
        ("Lowest possible value", bounds[0], "MINIMUM, ALLOW_NEGATIVE"),
        ("Highest possible value", bounds[1], "MAXIMUM"),
    ]
    page.heading("What was chosen")
    page.table(("Choice", "Outcome", "Parameter that sets it"), rows)


def _add_ranking(page: Page, selection: Selection) -> None:
    choice = selection.choice
    tasks, rows = list(choice.trials[0].losses), []
    for trial in choice.trials:
        scores = (trial.losses[t].overall if t in trial.losses else [math.nan] * 2 for t in tasks)
        names = trial.candidate.form, name_transform(trial.candidate.transform)
        rows.append((*names, *(float(score) for pair in scores for score in pair)))
    page.heading("The candidates")
    page.paragraph(
        "The first candidate is the plainest. Each later one takes the lead only if its scores "
        "are lower, both overall and, by more than chance, at the usual station. The RMSE judges "
        "the estimates, and the CRPS (continuous ranked probability score) the whole distribution."
    )
    header = [f"{task.capitalize()}: {score}" for task in tasks for score in ("RMSE", "CRPS")]
    caption = "The scores come from a sample of the values, before calibration."
    if choice.ranking.scale.kind != "none":
        caption += " They are in natural logarithms."
    chosen = choice.trials.index(choice.winner) if choice.winner else None
    page.table(("Model", "Transform", *header), rows, caption, chosen=chosen)


def _window(selection: Selection) -> str:
    model, window = selection.model, selection.model.settings.window
    if takes_whole_series(selection.validation.observations, model, Settings()):
        return "the whole series"
    if window is None:
        return "from the data"
    return "all times" if math.isinf(window.amount) else f"±{window}" if window.amount else "none"


def _scale_of_model(model: Model) -> str:
    steps = []
    if model.transform.kind != "none":
        steps.append(f"the transform ({name_transform(model.transform)})")
    if model.cycles:
        steps.append("taking off the cycles")
    if any(effect.slope for effect in model.effects):
        steps.append("taking off the covariates")
    scale = f"The variograms describe the values after {' and '.join(steps)}. " if steps else ""
    return scale + (
        "This is the model that gives the intervals. It was fitted to estimate well, so it may "
        "leave the points at long lags, which kriging hardly uses."
    )


def _figure(value: float) -> str:
    return format_number(float(value), 3)
