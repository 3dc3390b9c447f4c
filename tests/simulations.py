"""Simulations through the core, with every realisation kept."""

import numpy as np
import samples
from chronokrige.core.data.observations import Targets
from chronokrige.core.model.model import Model
from chronokrige.core.model.settings import Settings
from chronokrige.core.model.structures import Marginal, Structure, Term
from chronokrige.core.runtime.feedback import Feedback
from chronokrige.core.simulation.layout import lay_over_targets
from chronokrige.core.simulation.nodes import lattice
from chronokrige.core.simulation.options import Options
from chronokrige.core.simulation.plan import plan_simulation
from chronokrige.core.simulation.request import Request
from chronokrige.core.simulation.run import run_simulation


def marginal(kind, reach, nugget=0.0, **geometry):
    return Marginal(nugget, (Structure(kind, 1 - nugget, reach, **geometry),))


SPACE, TIME = marginal("exponential", 80e3, 0.1), marginal("spherical", 6, 0.1)
MODELS = {
    "large k2 and k3": Model("product-sum", SPACE, TIME, global_sill=1.8),
    "noise": Model("product-sum", SPACE, TIME, global_sill=1.5, noise=0.3),
    "product": Model("product", marginal("matern", 60e3, ratio=0.5), TIME, global_sill=1.0),
    "sum": Model("sum", SPACE, TIME),
    "metric": Model("metric", joint=marginal("exponential", 80e3, 0.1), space_per_time=15e3),
    "sum-metric": Model("sum-metric", SPACE, TIME, marginal("spherical", 5e4), space_per_time=1e4),
    "gneiting": Model("gneiting", SPACE, marginal("linear", 3), interaction=0.8),
    "nested": Model(
        "nested",
        nested=(
            Term(SPACE, marginal("exponential", 3)),
            Term(marginal("spherical", 5e4, 0.5), marginal("dampened-hole", 4, shape=5), 0.4),
            Term(marginal("exponential", 3e4, 0.6), None, 0.5),
            Term(None, TIME, 0.3),
        ),
        noise=0.1,
    ),
}


def grid_nodes(columns, rows, times, size=10e3, west=0.0, south=0.0):
    x, y = np.indices((columns, rows)).reshape(2, -1) * size
    times = np.arange(times) if np.isscalar(times) else np.asarray(times)
    return lattice(samples.UTM.positions(x + west, y + south), times.astype(float))


def simulate(where, observations, model, settings=None, trend=None, scheduler=None, **options):
    """The result, its realisations as (nodes, realisations), and the log as text."""
    feedback, kept = Feedback(), []
    request = Request(observations, model, settings or Settings(), trend, Options(**options))
    simulation = plan_simulation(request, where, samples.DAYS, feedback)
    result = run_simulation(simulation, feedback, lambda _, one: kept.append(one.copy()), scheduler)
    return result, np.column_stack(kept), "\n".join(note.text for note in feedback.notes)


def means_at_held_out(observations, out, model, realisations=200, **options):
    """Each held-out station's mean, and that of every realisation over the times it was read.

    ``out`` masks whole stations, which are simulated at all times from the others.
    """
    held = observations.select(out)
    sites, station = np.unique(held.site, return_inverse=True)
    nodes = lattice(observations.sites.positions[sites], observations.times)
    values = simulate(nodes, observations.select(~out), model, realisations=realisations, **options)
    values = values[1][station * len(nodes.times) + observations.time_index[out]]
    shares = (station == np.arange(len(sites))[:, None]) / np.bincount(station)[:, None]
    return shares @ held.value, shares @ values


def at_held_out(observations, out, realisations=100):
    """Simulate with defaults at the observations of a mask, from the others.

    Gives their values, the summaries there, and the lowest value of any realisation.
    """
    held = observations.select(out)
    coordinates = held.sites.coordinates[held.site]
    targets = Targets(held.positions, coordinates, held.time, held.covariates, held.row)
    layout = lay_over_targets(targets, Options(), Feedback())
    result, values, _ = simulate(
        layout.nodes,
        observations.select(~out),
        None,
        realisations=realisations,
        quantiles=(0.05, 0.95),
    )
    return held.value, layout.columns(result.by_node, result.by_place), np.nanmin(values)
