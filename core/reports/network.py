"""The report of a network's design: the map of the steps, and the error against its size."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator

from ..data.frame import transform
from ..rasters.overview import Overview
from ..rasters.stack import MemoryStack
from ..reading.table import counted
from ..runtime.feedback import Note
from .figures import BLUE, GREEN, INK, label, new_figure
from .opening import draw_overview
from .page import Page, format_number

if TYPE_CHECKING:
    from ..jobs.network import Design

_MOST_NUMBERED = 30


def network_report(design: Design, notes: Sequence[Note]) -> str:
    observations, count = design.observations, len(design.stations.names)
    added, removed = np.split(design.errors, [len(design.added.names)])
    page = Page(f"Stations for {observations.name}")
    now = observations.quantity(format_number(design.present, 3))
    text = f"With the present {counted(count, 'station')}, the error to expect averages {now}."
    for verb, errors in (("Adding", added), ("Removing", removed[np.isfinite(removed)])):
        if len(errors):
            change = 100 * (errors[-1] / design.present - 1)
            then = observations.quantity(format_number(errors[-1], 3))
            text += f" {verb} {counted(len(errors), 'station')} makes it {then} ({change:+.1f} %)."
    page.verdict(text)
    page.warnings(notes)
    figure, (axes,) = new_figure(height=5.2)
    _draw_map(axes, design)
    page.figure(figure, "The error to expect with the present stations. Numbers give the order.")
    figure, (axes,) = new_figure()
    for sign, errors, colour, name in (
        (1, added, GREEN, "Added"),
        (-1, removed, BLUE, "Removed"),
    ):
        if len(errors):
            sizes = count + sign * np.arange(len(errors) + 1)
            axes.plot(sizes, [design.present, *errors], "o-", ms=3, color=colour, label=name)
    axes.plot(count, design.present, "o", color=INK, label="Now")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    label(axes, "Stations", observations.with_unit("Mean standard deviation"))
    page.figure(figure, "Where the curve flattens, more stations stop paying.")
    page.paragraph(
        "Each step is the best one after those before it. Both lists start from the present "
        "network. The figures follow from the model alone, which knows nothing of local sources, "
        "access or cost, and takes every station to read at the same time."
    )
    page.heading("The steps")
    rows = zip(
        *design.columns().values(), *(map("{:.7g}".format, one) for one in design.coordinates.T)
    )
    page.table(("Action", "Rank", "Station", "Mean standard deviation", "x", "y"), rows)
    page.notes(notes)
    return page.html()


def _draw_map(axes: Any, design: Design) -> None:
    stack = MemoryStack(design.grid, design.observations.with_unit("Standard deviation"))
    stack.values[0] = design.deviations
    draw_overview(axes, Overview.of(stack, "count"), None)
    halo = [withStroke(linewidth=2.5, foreground="w")]
    for places, name, look in (
        (design.stations, "Station", {"s": 14, "color": "white", "edgecolors": INK}),
        (design.added, "Add", {"s": 70, "marker": "P", "color": GREEN, "edgecolors": "white"}),
        (design.removed, "Remove", {"s": 70, "marker": "X", "color": BLUE, "edgecolors": "white"}),
    ):
        if len(places.names):
            x, y = transform(
                places.coordinates[:, 0],
                places.coordinates[:, 1],
                design.observations.frame.crs,
                design.grid.crs,
            )
            x = design.grid.extent.turned_to(x)
            axes.scatter(x, y, label=name, linewidths=0.6, **look)
            for rank, place in enumerate(
                zip(x[:_MOST_NUMBERED], y) if name != "Station" else (), 1
            ):
                axes.annotate(
                    rank, place, (5, 4), textcoords="offset points", fontsize=8, path_effects=halo
                )
    axes.legend(frameon=False, fontsize=9, loc="lower center", bbox_to_anchor=(0.5, 1), ncol=3)
