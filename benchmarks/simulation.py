"""Simulation: its speed beside krigekit, its memory, and its ranges at held-out stations."""

from __future__ import annotations

import itertools
import tempfile
from functools import partial
from pathlib import Path

import harness
import numpy as np
import samples
from chronokrige.core.data.observations import Observations
from chronokrige.core.model.files import read_model
from chronokrige.core.model.settings import Settings
from chronokrige.core.runtime.feedback import Feedback
from chronokrige.core.selection.assessment import select_model
from chronokrige.core.simulation.nodes import Nodes
from chronokrige.core.simulation.options import Options
from chronokrige.core.simulation.plan import plan_simulation
from chronokrige.core.simulation.request import Request
from chronokrige.core.simulation.run import run_simulation
from harness import Figure, at_least, at_most, timed
from peer import run_peer
from simulations import at_held_out, grid_nodes, means_at_held_out

MODEL = samples.REFERENCE / "model_product_sum.json"
MEAN = 18.0
NEIGHBOURS = 32
SPEED = 100_000.0  # metres for a day, in the peer's search
FOLDS = 7  # of ten stations each, but the last has nine


def measure(data: Path | None, quick: bool) -> list[Figure]:
    return [*_speed(quick), *_bands(quick), *_annual_means(quick), *_whole_runs(quick)]


def _job(quick: bool) -> tuple[Observations, Nodes]:
    coarser = 4 if quick else 1
    nodes = grid_nodes(64 // coarser, 88 // coarser, 30, 10e3 * coarser, 285e3, 5235e3)
    observations = samples.pm10()
    return observations.select(observations.time <= 30), nodes


def _simulate(observations: Observations, nodes: Nodes, realisations: int) -> None:
    """From the observations to the summaries, with the plan and the paths."""
    settings = Settings("simple", MEAN)
    options = Options(realisations, nodes=NEIGHBOURS)
    request = Request(observations, read_model(MODEL), settings, options=options)
    run_simulation(plan_simulation(request, nodes, observations.clock, Feedback()), Feedback())


def _speed(quick: bool) -> list[Figure]:
    observations, nodes = _job(quick)
    centred = observations.with_values(observations.value - MEAN)
    targets = np.column_stack([nodes.positions[nodes.place, :2], nodes.time])
    _simulate(*_job(True), 2)  # compiles
    figures = []
    for count in (1, 100):
        peer = partial(run_peer, centred, read_model(MODEL), targets, NEIGHBOURS, SPEED, count)
        ours, theirs = harness.in_turns(
            lambda count=count: timed(partial(_simulate, observations, nodes, count), 5)[0],
            lambda peer=peer: peer()[0],
        )
        name = f"Simulation, {count} realisation{'s' * (count > 1)}"
        figures += [
            Figure(name, count * len(nodes) / ours, "nodes/s"),
            Figure(f"{name}, krigekit", count * len(nodes) / theirs, "nodes/s"),
            at_least(f"{name}, beside krigekit", theirs / ours, "times", 12),
        ]
    return figures


def _bands(quick: bool) -> list[Figure]:
    """Every station is held out once, with nine others, and the model is fitted without them."""
    observations, inside, lowest = samples.pm10(), [], []
    for fold in range(1 if quick else FOLDS):
        observed, columns, least = at_held_out(observations, observations.site % FOLDS == fold)
        inside.append((columns["quantile_05"] <= observed) & (observed <= columns["quantile_95"]))
        lowest.append(least)
    share, each = 100 * np.concatenate(inside).mean(), [100 * one.mean() for one in inside]
    name = "Held-out PM10 inside the simulated 5 to 95 % band"
    return [
        Figure(name, share, "%", "87 to 93", bool(87 <= share <= 93)),
        Figure(f"{name}, lowest set of ten", min(each), "%"),
        Figure(f"{name}, highest set of ten", max(each), "%"),
        at_least("Lowest simulated PM10", min(lowest), "µg/m³", 0),
    ]


def _annual_means(quick: bool) -> list[Figure]:
    """A fifth of the stations is held out, in five turns, and the model is chosen without them.

    The result depends on which stations leave together, so they are dealt in two ways.
    """
    observations, inside = samples.pm10(), dict[str, list[bool]]()
    count = len(observations.sites)
    deals = {
        "from west to east": np.arange(count),
        "at random": np.random.default_rng(0).permutation(count),
    }
    for (deal, place), fold in itertools.product(deals.items(), range(1 if quick else 5)):
        out = place[observations.site] % 5 == fold
        automatic = select_model(observations.select(~out)).model
        for name, model in (("automatic model", automatic), ("no MODEL", None)):
            observed, simulated = means_at_held_out(observations, out, model, 100 if quick else 200)
            low, high = np.quantile(simulated, [0.025, 0.975], axis=1)
            inside.setdefault(f"{name}, dealt {deal}", []).extend(
                (low <= observed) & (observed <= high)
            )
    title = "Held-out PM10 annual means inside the simulated 95 % range"
    return [at_least(f"{title}, {k}", 100 * np.mean(v), "%", 88) for k, v in inside.items()]


def _whole_runs(quick: bool) -> list[Figure]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        run = partial(
            harness.run_qgis,
            "simulate",
            folder,
            folder / "compiled",
            INPUT=samples.PM10_YEAR,
            VALUE_FIELD="pm10",
            TIME_FIELD="date",
            INPUT_CRS="EPSG:32632",
            END="2005-01-30",
            PIXEL_SIZE=40_000 if quick else 10_000,
            THRESHOLD=50,
            OUTPUT_EXCEEDANCE=folder / "exceedance.tif",
            OUTPUT_QUANTILES=folder / "quantiles",
        )
        first, later, many = (run(REALISATIONS=count) for count in (100, 100, 1000))
    return [
        Figure("Simulation in qgis_process, a month, 100 realisations", later[0], "s"),
        at_most("Simulation, first run beyond a later one", first[0] - later[0], "s", 15),
        Figure("Simulation, peak memory with 100 realisations", later[1], "GB"),
        at_most(
            "Simulation, memory of 1,000 realisations over 100", many[1] / later[1], "times", 1.1
        ),
    ]
