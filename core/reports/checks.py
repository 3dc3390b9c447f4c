"""The report on readings that are probably wrong, with the worst first."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from ..quality.checks import FLAGS, Check, Finding
from ..runtime.feedback import Note
from .data import draw_sites
from .figures import BLUE, GREY, ORANGE, label, new_figure, time_axis
from .page import Page, format_number

_MOST_LISTED = 200
_MOST_DRAWN = 12
_CONTEXT = 40  # readings drawn on each side of a finding, at least
_MEANINGS = (
    "A spike stands out from both the readings around it and the neighbours. A stuck sensor "
    "repeats one value while its neighbours change. In a shift, a station steps up or down "
    "against its neighbours and stays there. With an offset, it always reads far above or below "
    "them. A flag is a suspicion: a local fire or cloudburst "
    "is a spike too, and of two levels that last equally long the wrong one may be flagged."
)


def checks_report(check: Check, notes: Iterable[Note] = ()) -> str:
    observations, findings = check.observations, check.findings
    page = Page(f"Check of {observations.name}")
    page.verdict(check.summary(), warning=bool(findings or observations.misdated))
    counts = {f"Flagged as {flag}": int(np.sum(check.flag == flag)) for flag in FLAGS}
    page.facts({"Readings": len(observations), **counts, "Gross errors": int(check.is_gross.sum())})
    page.paragraph(_MEANINGS)
    if findings:
        page.heading("The worst first")
        _add_plots(page, check)
        page.heading("Findings")
        page.table(
            ("Station", "Flag", "From", "To", "Readings", "Mean", "Expected", "First in"),
            (_row(check, finding) for finding in findings[:_MOST_LISTED]),
            f"The worst {min(len(findings), _MOST_LISTED)} of {len(findings):,}, by the sum of "
            "their squared departures from what was expected.",
        )
        _add_map(page, check)
    page.notes(notes)
    return page.html()


def _row(check: Check, finding: Finding) -> tuple[Any, ...]:
    observations, rows = check.observations, finding.rows
    clock = observations.clock
    ends = (clock.label(t) for t in clock.to_instants(observations.time[rows[[0, -1]]]))
    return (
        str(observations.sites.names[observations.site[rows[0]]]),
        finding.flag + (" (gross error)" if check.is_gross[rows].any() else ""),
        *(end.removesuffix("T00:00:00Z") for end in ends),
        len(rows),
        observations.value[rows].mean(),
        check.expected[rows].mean(),
        observations.where(rows[0]),
    )


def _add_plots(page: Page, check: Check) -> None:
    """One plot for each station and flag, so that one bad sensor does not fill the page."""
    observations = check.observations
    worst: dict[tuple[int, str], Finding] = {}
    for finding in check.findings:
        worst.setdefault((observations.site[finding.rows[0]], finding.flag), finding)
    for finding in list(worst.values())[:_MOST_DRAWN]:
        station, flag, start, end, count, mean, expected, _ = _row(check, finding)
        figure, (axes,) = new_figure(height=2.4)
        _draw(axes, check, finding)
        label(axes, "", observations.label, f"{station}: {flag}")
        read, due = (format_number(one) for one in (mean, expected))
        when = start if count == 1 else f"{start} to {end}, {count:,} readings"
        page.figure(figure, f"{when}: {read}, where {due} was expected.")


def _draw(axes: Any, check: Check, finding: Finding) -> None:
    observations, first = check.observations, finding.rows[0]
    series = np.flatnonzero(observations.site == observations.site[first])
    style = "-"
    if len(series) == 1:  # scattered readings have only each other
        series, style = np.arange(len(observations)), ""
    start, margin = np.searchsorted(series, first), max(_CONTEXT, len(finding.rows))
    rows = series[max(start - margin, 0) : start + len(finding.rows) + margin]
    x, value = (
        time_axis(axes, observations.clock, observations.time[rows]),
        observations.value[rows],
    )
    flagged, dot = check.flag[rows] != "", "." if len(rows) < 200 else ""
    axes.plot(
        x, check.expected[rows], color=GREY, lw=1, ls=style, label="Expected" if style else ""
    )
    axes.plot(x, value, color=BLUE, lw=0.8, ls=style, marker=dot, ms=3, label="Read")
    size = 6 if flagged.sum() < 20 else 2.5
    axes.plot(x[flagged], value[flagged], "o", color=ORANGE, ms=size, label="Flagged")


def _add_map(page: Page, check: Check) -> None:
    observations = check.observations
    share = np.zeros(len(observations.sites))
    sites, columns = check.by_station()
    share[sites] = columns["flagged_percent"]
    figure, (axes,) = new_figure(height=4.6)
    look = {"cmap": "Oranges", "vmin": 0, "edgecolors": GREY}
    draw_sites(axes, observations, share, "Flagged (%)", **look)
    # The flagged ones once more, on top, where sound neighbours cannot hide them.
    places, values = axes.collections[0].get_offsets(), axes.collections[0].get_array()
    axes.scatter(*places[values > 0].T, c=values[values > 0], s=60, vmax=values.max(), **look)
    page.heading("Where")
    page.figure(figure, "The share of each station's readings that is flagged.")
