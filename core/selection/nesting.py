"""Gives the variogram that maps best a memory, and each station its own noise level."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ..data.observations import Observations
from ..model import covariance, packing
from ..model.model import Model
from ..model.settings import Settings
from ..model.structures import Marginal, Term
from ..runtime.feedback import Feedback
from ..validation.jackknife import jackknife
from ..validation.scores import Validation

_FEWEST_VISITS = 8  # to the usual station; with fewer, scales of time cannot be told apart
_SLOPES = {"spherical": 1.5, "exponential": 3.0}  # at the origin, in sills for each range
_STRAIGHT = 0.75  # a tangent that rises less than this across the stations hides any bend
_MOST_GROWTH = 2.0  # of the partial sill, or shrinking of the offsets: long means rest on both
_MOST_LASTING = 0.9  # of an error; a nearer approach to all would take any variance
_FEWEST_ERRORS = 5  # of a station, for a noise level of its own
_ROUNDS = 2  # a poor sensor first casts doubt on its neighbours, and the second round lifts it
_FACTORS = (0.2, 50.0)  # no station is trusted blindly, or lost
# Where stations are read together, the smoother learns lesser differences by itself, and in two
# networks they made the maps worse by 1 to 2 %.
_POOR = 3.0
_FEW_NEIGHBOURS = 4  # stations; a reading's own series says the most about its noise


def has_long_series(observations: Observations) -> bool:
    """Whether the stations are read often enough for a nested model."""
    visits = np.bincount(observations.site)[observations.site]
    return observations.design.has_series and bool(np.median(visits) >= _FEWEST_VISITS)


def spatial_variogram(model: Model, extent: float | None) -> Marginal:
    """The variogram at one time of a model with one structure in space.

    A range far beyond the ``extent`` of the stations, in metres, only says that the variogram is a
    straight line. Its sill would make the whole region change as fast as its parts, so it gives
    way to a spherical structure of the same slope that ends at the extent.
    """
    nugget, sill = _parts(model.terms, model.white_noise)
    shape = next(term.space.structures[0] for term in model.terms if term.space)
    shape, slope = replace(shape, sill=sill), _SLOPES.get(shape.type)
    if extent and slope and slope * extent < _STRAIGHT * shape.range * shape.ratio:
        reach = extent / shape.ratio
        sill *= slope / _SLOPES["spherical"] * reach / shape.range
        shape = replace(shape, type="spherical", sill=sill, range=reach)
    return Marginal(nugget, (shape,))


def with_spatial_variogram(model: Model, space: Marginal) -> Model:
    """A nested model whose variogram at one time has the same share of nugget as ``space``.

    That share decides the weights of a map, and was chosen on left-out stations. The permanent
    term takes up the difference: the likelihood sees it only once, so it knows it the least, and
    it has no say at a station with a series of its own.
    """
    moving = [term for term in model.terms if term.time is not None]
    nugget, sill = _parts(moving, model.noise)
    own, wanted = _parts(model.terms, model.noise), (space.nugget, space.structures[0].sill)
    factor = own[1] / wanted[1]
    if wanted[0]:
        # Between keeping the partial sill and keeping the nugget, as the moving terms leave room.
        least = max(sill / wanted[1], nugget / wanted[0])
        factor = min(max(math.sqrt(factor * own[0] / wanted[0]), least), _MOST_GROWTH * factor)
    shape = space.structures[0]
    offsets = max(factor * wanted[0] - nugget, (own[0] - nugget) / _MOST_GROWTH, 0.0)
    offsets = min(offsets, _MOST_GROWTH * sum(own))  # a pure nugget would ask for no end of them
    permanent = Term(Marginal(offsets, (replace(shape, sill=max(factor * wanted[1] - sill, 0)),)))
    return replace(model, nested=tuple(t if t.time else permanent for t in model.nested))


def _parts(terms: list[Term] | tuple[Term, ...], noise: float) -> tuple[float, float]:
    """The nugget and the partial sill of the variogram in space, at one time."""
    spatial = [(term.variance, term.space) for term in terms if term.space]
    nugget = sum(variance * space.nugget / space.sill for variance, space in spatial)
    return nugget + noise, sum(variance for variance, _ in spatial) - nugget


def with_lasting_errors(model: Model, validation: Validation) -> Model:
    """The model with as large a permanent term as the errors at left-out stations show.

    The share of an error that lasts decides how sure an annual mean is. The term only grows, and
    in the proportions of the whole variogram in space, so the maps keep their weights.
    """
    known = np.isfinite(validation.z)
    site, z = validation.observations.site[known], validation.z[known]
    if not z.any():
        return model
    means = np.bincount(site, z) / np.maximum(np.bincount(site), 1)
    # The same stations set the nugget and the range, which flatters their means (Akaike's FPE).
    stations = max(len(np.unique(site)), 6)
    between = np.mean(means[site] ** 2) * (stations + 2) / (stations - 2)
    found = min(float(between / (between + np.mean((z - means[site]) ** 2))), _MOST_LASTING)
    variance = float(np.mean(validation.gaussian[1][known] ** 2))
    nugget, sill = _parts(model.terms, model.noise)
    unexplained = max(variance - nugget, 0) / sill  # of a partial sill, by the other stations
    times = np.unique(validation.observations.time[known])
    points = np.pad(times[:, None], ((0, 0), (3, 0)))
    lasting = model.noise / len(times)
    for term in (term for term in model.terms if term.space):
        own = _parts([term], 0.0)
        in_time = covariance.between(packing.pack([Term(None, term.time)]), points, points)
        lasting += (own[0] + unexplained * own[1]) * in_time.mean() / in_time[0, 0]
    growth = max(found - lasting / variance, 0) / (1 - found)

    def grown(space: Marginal) -> Marginal:
        (shape,) = space.structures
        larger = replace(shape, sill=float(shape.sill + growth * sill))
        return Marginal(float(space.nugget + growth * nugget), (larger,))

    terms = (Term(grown(t.space)) if t.space and not t.time else t for t in model.nested)
    return replace(model, nested=tuple(terms))


def with_station_noise(
    model: Model, observations: Observations, sample: np.ndarray, feedback: Feedback
) -> Model:
    """The model with a noise factor for each station, as far as they differ by more than chance.

    A factor is the mean square of the station's standardised errors when single readings are left
    out. Its logarithm is shrunk by the share of its variance that is chance (empirical Bayes).
    """
    if observations.design.shares_times:
        near, chosen = Settings(window=observations.clock.duration(observations.interval)), sample
    else:
        near, chosen = Settings(neighbours=_FEW_NEIGHBOURS), None
    count = len(observations.sites)
    logs, plain = np.zeros(count), replace(model, cycles=())
    for _ in range(_ROUNDS):
        z = jackknife(observations, plain, near, "observation", feedback=feedback, chosen=chosen).z
        site, squares = observations.site[np.isfinite(z)], np.square(z[np.isfinite(z)])
        errors = np.bincount(site, minlength=count)
        means = np.bincount(site, squares, count) / np.maximum(errors, 1)
        known = (errors >= _FEWEST_ERRORS) & (means > 0)
        if known.sum() < 3:
            return model
        chance = np.var((squares / np.where(known, means, 1)[site])[known[site]]) / errors[known]
        found = logs[known] + np.log(means[known])
        found -= np.median(found)
        real = max(float(np.var(found) - chance.mean()), 0.0)
        if real < chance.mean():
            return model
        logs[known] = np.clip(found * real / (real + chance), *np.log(_FACTORS))
        plain = replace(plain, station_noise=_named(observations, logs))
    if observations.design.shares_times:
        logs[logs < math.log(_POOR)] = 0
    return replace(model, station_noise=_named(observations, logs))


def _named(observations: Observations, logs: np.ndarray) -> tuple[tuple[str, float], ...]:
    names = observations.sites.names
    return tuple((names[site], float(f"{math.exp(logs[site]):.3g}")) for site in logs.nonzero()[0])
