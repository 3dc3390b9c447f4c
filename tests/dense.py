"""Kriging as a textbook has it: one bordered system for each target, in plain numpy."""

import numpy as np
from scipy import optimize, special


def _matern(x, order):
    x = np.maximum(x, 1e-90)
    return 2 ** (1 - order) / special.gamma(order) * x**order * special.kv(order, x)


def _shape(structure, r):
    shape = structure.shape
    if structure.type == "matern":
        return 1 - _matern(r * optimize.brentq(lambda x: _matern(x, shape) - 0.05, 0.01, 99), shape)
    return {
        "spherical": lambda: np.where(r < 1, 1.5 * r - 0.5 * r**3, 1),
        "exponential": lambda: 1 - np.exp(-3 * r),
        "gaussian": lambda: 1 - np.exp(-3 * r**2),
        "powered-exponential": lambda: 1 - np.exp(-3 * r**shape),
        "rational-quadratic": lambda: 19 * r**2 / (1 + 19 * r**2),
        "hole-effect": lambda: 1 - np.cos(np.pi * r),
        "dampened-hole": lambda: 1 - np.exp(-3 * r / shape) * np.cos(np.pi * r),
        "power": lambda: r**shape,
        "linear": lambda: r,
    }[structure.type]()


def _marginal(marginal, dx, dy, third, apart):
    gamma = marginal.nugget * apart
    for structure in marginal.structures:
        turn = np.arctan2(dx, dy) - np.radians(structure.azimuth)
        along, across = np.hypot(dx, dy) * np.cos(turn), np.hypot(dx, dy) * np.sin(turn)
        across = 0 if structure.zonal else across / structure.ratio
        lag = np.sqrt(along**2 + across**2 + third**2)
        gamma = gamma + structure.sill * _shape(structure, lag / structure.range)
    return gamma


def _product(term, dx, dy, dt, elsewhere):
    space = term.space.sill - _marginal(term.space, dx, dy, 0, elsewhere) if term.space else 1
    time = term.time.sill - _marginal(term.time, 0 * dt, 0 * dt, dt, dt != 0) if term.time else 1
    return space * time


def variogram(model, first, second, filtered=False):
    """γ between two sets of rows (x, y, t), from the variogram form of each family."""
    dx, dy, dt = np.moveaxis(first[:, None] - second[None], 2, 0)
    elsewhere, later = (np.hypot(dx, dy) > 0) | filtered, dt != 0
    if model.family == "nested":
        return model.noise * (elsewhere | later) + sum(
            term.variance - term.weight * _product(term, dx, dy, dt, elsewhere)
            for term in model.nested
        )
    space = _marginal(model.space, dx, dy, 0, elsewhere)
    time = _marginal(model.time, 0 * dt, 0 * dt, dt, later)
    noise = model.noise * (elsewhere | later)
    space_sill, time_sill, sill = model.space.sill, model.time.sill, model.global_sill
    if model.family == "product-sum":
        k = (space_sill + time_sill - sill) / (space_sill * time_sill)
        return space + time - k * space * time + noise
    if model.family == "product":
        return sill * (1 - (1 - space / space_sill) * (1 - time / time_sill)) + noise
    if model.family == "gneiting":
        shrink = (1 + time) ** (-model.interaction / 2)
        space = _marginal(model.space, dx * shrink, dy * shrink, 0, elsewhere)
        return space_sill - (space_sill - space) / (1 + time) + noise
    lag = dt * (model.space_per_time or 0)
    return space + time + _marginal(model.joint, dx, dy, lag, elsewhere | later) + noise


def solve(model, points, values, block, drift=None, target_drift=None, sill=None, filtered=False):
    """Estimate, variance and weights for the mean over the rows of `block`.

    With a `sill` this is simple kriging about zero. A block of several places has no nugget.
    """
    spread = len(np.unique(block[:, :2], axis=0)) > 1
    among = variogram(model, points, points)
    towards = variogram(model, points, block, filtered or spread).mean(axis=1)
    within = variogram(model, block, block, spread).mean()
    if sill is not None:
        weights = np.linalg.solve(sill - among, sill - towards)
        return weights @ values, sill - within - weights @ (sill - towards), weights
    drift = np.column_stack([np.ones(len(points)), *([] if drift is None else [drift])])
    right = np.concatenate([towards, [1], [] if target_drift is None else target_drift])
    matrix = np.block([[among, drift], [drift.T, np.zeros((drift.shape[1],) * 2)]])
    solution = np.linalg.solve(matrix, right)
    weights = solution[: len(points)]
    return weights @ values, solution @ right - within, weights


def neighbours(points, target, stations=0, window=np.inf, radius=np.inf, per_sector=0):
    """The rows of the nearest stations within a window, by brute force."""
    times, centre = points[:, 2], target[2]
    nearest = times[np.argmin(np.abs(times - centre))]
    if centre < times.min() or centre > times.max() or abs(nearest - centre) > window:
        centre = nearest
    inside = np.abs(times - centre) <= window + 1e-9
    places = sorted(
        {tuple(p) for p in points[inside, :2]}, key=lambda p: np.hypot(*(p - target[:2]))
    )
    kept, sectors = [], []
    for place in places:
        dx, dy = place - target[:2]
        if np.hypot(dx, dy) <= radius and sectors.count((dx < 0, dy < 0)) < (per_sector or np.inf):
            kept.append(place)
            sectors.append((dx < 0, dy < 0))
    kept = set(kept[: stations or None])
    return np.array([i for i in np.flatnonzero(inside) if tuple(points[i, :2]) in kept], dtype=int)


def rows(observations):
    return np.column_stack([observations.positions[:, :2], observations.time])
