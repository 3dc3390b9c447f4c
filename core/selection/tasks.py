"""Scores a model at the stations themselves: in gaps, through outages and in forecasts."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..data.clock import Duration
from ..data.observations import Observations
from ..kriging.estimates import Estimates, Query
from ..kriging.series.smoother import Caches, Smoother
from ..model.model import Model
from ..prediction.censoring import substitute
from ..prediction.predictor import Predictor
from ..runtime.feedback import Feedback

# The part of the data that is scored. It gives some 500 gaps, in about a second.
_STATIONS, _STRETCHES, _STEPS = 30, 3, 130
_OUTAGE, _LEAD = 14, 7  # intervals between readings: a fortnight and a week of daily data
_ORIGINS = 24
_FEWEST_VALUES = 10


@dataclass(frozen=True)
class Task:
    """The error on hidden values. ``length`` is that of an outage, or the longest lead."""

    rmse: float
    coverage_95: float
    count: int
    length: Duration | None = None


def score_tasks(observations: Observations, model: Model, feedback: Feedback) -> dict[str, Task]:
    """The tasks `gap`, `outage` and `forecast`, for a model that takes the whole series.

    One reading in twenty is hidden, and a tenth of each series in runs.
    """
    part = _part(substitute(observations))
    order = np.argsort(part.site, kind="stable")
    visit = np.empty(len(part), dtype=int)
    visit[order] = np.arange(len(part)) - np.searchsorted(part.site[order], part.site[order])
    run = int(np.clip(np.median(np.bincount(part.site)[part.site]) // 10, 2, _OUTAGE))
    generator = np.random.default_rng(0)
    turn = generator.integers(0, 10 * run, len(part.sites))[part.site]
    outage = (visit + turn) // run % 10 == 5
    gap = ~outage & (generator.random(len(part)) < 0.05)
    known = part.select(~(gap | outage))
    predictor = Predictor(known, model, feedback=feedback.quiet())
    smoother = Smoother(predictor.residuals, predictor.plan, Caches())

    def task(held: Observations, found: Estimates, chosen: np.ndarray, length: float) -> Task:
        chosen = chosen & np.isfinite(found["estimate"])
        errors, value = (held.value - found["estimate"])[chosen], held.value[chosen]
        inside = (found["lower_95"][chosen] <= value) & (value <= found["upper_95"][chosen])
        span = part.clock.duration(float(f"{length * part.interval:.2g}")) if length else None
        count = max(len(errors), 1)
        return Task(
            float(np.sqrt(errors @ errors / count)), inside.sum() / count, len(errors), span
        )

    hidden = part.select(gap | outage)
    query = Query(hidden.positions, hidden.time, hidden.covariates)
    found = predictor.restore(smoother.krige(query), query, None, intervals=True)
    tasks = {
        "gap": task(hidden, found, gap[gap | outage], 0),
        "outage": task(hidden, found, outage[gap | outage], run),
    }
    lead, times = min(_LEAD, run), known.times
    origins = np.unique(times[np.linspace(len(times) // 10, len(times) - 1, _ORIGINS).astype(int)])
    origin = origins[np.maximum(np.searchsorted(origins, part.time) - 1, 0)]
    ahead = (part.time > origin) & (part.time <= origin + (lead + 0.01) * part.interval)
    if ahead.any():
        later = part.select(ahead)
        query = Query(later.positions, later.time, later.covariates)
        found = predictor.restore(smoother.forecast(query, origin[ahead]), query, None, True)
        tasks["forecast"] = task(later, found, np.ones(len(later), dtype=bool), lead)
    return {name: one for name, one in tasks.items() if one.count >= _FEWEST_VALUES}


def _part(observations: Observations) -> Observations:
    """The stations nearest to the middle of the network, over a few stretches of the period."""
    sites = np.unique(observations.site)
    positions = observations.sites.positions[sites]
    near = np.argsort(np.linalg.norm(positions - np.median(positions, axis=0), axis=1))
    chosen = np.isin(observations.site, sites[near[:_STATIONS]])
    if (
        observations.design.shares_times
    ):  # stations that take turns have few readings each, and keep them
        chosen &= observations.stretches(_STRETCHES, _STEPS)
    return observations.select(chosen)
