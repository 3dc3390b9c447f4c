"""What the screen for gross errors costs, and which planted faults it and checkdata find."""

from __future__ import annotations

from functools import partial
from pathlib import Path

import numpy as np
from harness import Figure, at_least, at_most, timed

ERRORS = {"× 1000": 1000, "× 100": 100, "× 10": 10, "with the wrong sign": -1}


def measure(data: Path | None, quick: bool) -> list[Figure]:
    import samples
    from chronokrige.core.quality.outliers import find_gross_errors

    pm10, rows = samples.pm10(), 10_000 if quick else 100_000
    seconds = timed(partial(find_gross_errors, pm10), 5)[0]
    figures = [at_most("Screening a year of PM10", seconds, "s", 0.25)]
    for kind in ("stations", "wells", "scattered"):
        small, large = (
            timed(partial(find_gross_errors, _synthetic(kind, count)), 3)[0]
            for count in (rows, 10 * rows)
        )
        figures.append(at_most(f"Cost of ten times the rows, {kind}", large / small, "times", 20))
    planted = np.random.default_rng(0).choice(len(pm10), 100, replace=False)
    for name, factor in ERRORS.items():
        value = pm10.value.copy()
        value[planted] *= factor
        found = find_gross_errors(pm10.with_values(value))[0]
        figures.append(Figure(f"Left out of 100 PM10 readings {name}", found[planted].sum(), ""))
        figures.append(at_most("Others left out", found.sum() - found[planted].sum(), "", 0))
    return figures + _faults(quick)


def _synthetic(kind: str, rows: int) -> object:
    import samples

    generator = np.random.default_rng(1)
    sites = rows if kind == "scattered" else rows // 200
    x, y = np.tile(generator.uniform(0, 1e5, (2, sites)), rows // sites)
    time = np.arange(rows) // sites + (kind != "stations") * generator.random(rows)
    return samples.observations(x, y, time, generator.gamma(3, 6, rows))


def _faults(quick: bool) -> list[Figure]:
    """Each well-filled station in turn gets the shift, and two others the spike and the run."""
    import samples
    from chronokrige.core.quality.checks import FLAGS, check_observations

    pm10, generator, trials = samples.pm10(), np.random.default_rng(0), []
    stations = np.flatnonzero(np.bincount(pm10.site) > 300)
    for turn, shifted in enumerate(stations[: 3 if quick else None]):
        start, value = (0, 91, 182)[turn % 3], pm10.value.copy()
        frozen, spiked = generator.choice(np.setdiff1d(stations, shifted), 2, replace=False)
        shift = np.flatnonzero((pm10.site == shifted) & (abs(pm10.time - start - 91) <= 91))
        stuck = np.flatnonzero(pm10.site == frozen)[generator.integers(240) :][:60]
        spike = generator.choice(np.flatnonzero(pm10.site == spiked), 1)
        value[shift] *= 0.4
        value[stuck] = value[stuck[0]]
        value[spike] *= 10
        flag = check_observations(pm10.with_values(value)).flag
        faults = dict(zip(FLAGS, (spike, stuck, shift)))
        others = np.delete(flag, np.concatenate([spike, stuck, shift]))
        found = [np.mean(flag[rows] == name) > 0.5 for name, rows in faults.items()]
        trials.append([*found, np.mean(others != "")])
    *shares, others = 100 * np.array(trials).T
    return [
        *(
            at_least(f"Of {len(trials)} trials, {name} found in", share.mean(), "%", 80)
            for name, share in zip(FLAGS, shares)
        ),
        at_most("Other rows flagged, at worst", others.max(), "%", 2),
    ]
