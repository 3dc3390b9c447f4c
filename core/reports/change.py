"""The report of a change: where it is, and where it is clear."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch

from ..prediction.distribution import Z_95
from ..rasters.overview import Overview
from ..runtime.feedback import Note
from .figures import new_figure
from .opening import draw_cells, draw_overview
from .page import Page, format_number

if TYPE_CHECKING:
    from ..jobs.change import Change

_CLASSES = {"Clear fall": "#3681ba", "Not clear": "#d9dee3", "Clear rise": "#c84440"}
_MOST_ROWS = 200


def change_report(change: Change, notes: Sequence[Note]) -> str:
    observations, question = change.observations, change.question
    page = Page(f"{observations.name}: {question.words}")
    found = {key: stack.values for key, stack in change.maps.items()} or change.columns()
    known = np.isfinite(found["estimate"])
    estimate, stddev = found["estimate"][known], found["stddev"][known]
    if not known.any():
        page.verdict("No place has an estimate.", warning=True)
        page.notes(notes)
        return page.html()
    falls, rises = np.mean(estimate < -Z_95 * stddev), np.mean(estimate > Z_95 * stddev)
    where = "cells" if change.maps else "points"
    what = question.words if question.is_slope else "change"
    mean = observations.quantity(format_number(estimate.mean(), 3))
    error = observations.quantity(format_number(np.median(stddev), 2))
    page.verdict(
        f"The values clearly fall at {falls:.0%} of the {where}, and clearly rise at {rises:.0%}. "
        f"On average the {what} is {mean}, and the error to expect at one place is {error}."
    )
    if question.is_slope:
        page.paragraph("A slope describes its own period. It is no forecast.")
    page.warnings(notes)
    if change.maps:
        _add_maps(page, change)
    if change.points is not None:
        columns = change.columns()
        header = "Point", "Estimate", "Standard deviation", "Lower 95 %", "Upper 95 %"
        rows = [(number, *row) for number, row in enumerate(zip(*columns.values()), 1)]
        page.heading("At the points")
        chance = f"Chance above {question.threshold:g}"
        page.table(
            (*header, chance), rows[:_MOST_ROWS], f"In the order of TARGETS, up to {_MOST_ROWS}."
        )
    page.notes(notes)
    return page.html()


def _add_maps(page: Page, change: Change) -> None:
    figure, (left, right) = new_figure(2, height=4.8)
    estimate = Overview.of(change.maps["estimate"], "error")
    scores = estimate.mean / np.maximum(Overview.of(change.maps["stddev"], "spread").mean, 1e-300)
    draw_overview(left, estimate, change.observations)
    classes, colours = np.sign(scores) * (np.abs(scores) > Z_95), list(_CLASSES.values())
    draw_cells(
        right, estimate, classes, change.observations, cmap=ListedColormap(colours), vmin=-1, vmax=1
    )
    keys = [Patch(color=colour, label=name) for name, colour in _CLASSES.items()]
    right.legend(
        handles=keys, frameon=False, fontsize=9, loc="lower center", bbox_to_anchor=(0.5, 1), ncol=3
    )
    caption = "The estimate, and where it is clear: there its 95 % interval does not hold zero."
    page.figure(figure, f"{caption} Dots are stations.")
