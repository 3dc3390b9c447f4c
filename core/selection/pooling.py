"""Gives each covariate one slope for all the data, shrunk as far as left-out stations say.

Kriging is linear. So the error at a left-out station, with an effect taken off, is the error of the
values less the slope times the error that the covariate itself has when it is kriged there. The
slopes are a penalised regression of the one error on the others. The penalty is chosen by leaving
stations out of that regression too, and may set any slope to zero.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..data.observations import Observations
from ..kriging.estimates import Holdout
from ..model import transforms
from ..model.effects import Effect
from ..model.model import Model
from ..model.recipe import Transform
from ..prediction.censoring import substitute
from ..prediction.effects import MeanWetness, SecondVariable
from ..prediction.predictor import Predictor
from ..runtime.feedback import Feedback
from ..runtime.parallel import run_chunks
from .lasso import Lasso
from .ranking import Ranking
from .scales import scale_like

_FOLDS = 40  # of stations
_EXPLAINED = 1e-9  # of a covariate's variance; with less error it is the same at all stations


@dataclass(frozen=True, eq=False)
class Pooled:
    """The effects, and by how much the error would be larger without each covariate, as a share.

    ``sizes`` holds what one standard deviation of each effect's covariate adds. ``optimism`` is the
    ratio of the squared errors at stations that the slopes never saw to those at the others.
    """

    effects: tuple[Effect, ...]
    gains: dict[str, float]
    sizes: dict[str, float]
    optimism: float


def no_effects(observations: Observations, second: Model | None) -> tuple[Effect, ...]:
    """An effect of zero for each covariate, and for any second variable with its model."""
    effects = [Effect(str(column)) for column in observations.covariate_columns]
    if observations.secondary and second:
        effects.append(Effect(observations.secondary.observations.name, model=second))
    return tuple(effects)


def pool(ranking: Ranking, model: Model, feedback: Feedback) -> Pooled:
    """The effects under a ``model`` that has only `no_effects`, from the ranking's sample."""
    observations, places = ranking.known, range(len(model.effects))
    forms = [form for place in places for form in _forms(observations, model, place)]
    target, *others = _errors(ranking, model, [form.values for form in forms], feedback)
    # Of a covariate's forms, the one whose errors follow those of the values the most closely.
    closeness = [abs(other @ target) / (np.linalg.norm(other) or 1.0) for other in others]
    best = {forms[number].effect.name: number for number in np.argsort(closeness, kind="stable")}
    chosen = sorted(best.values())
    design = np.column_stack([others[number] for number in chosen])
    folds = observations.sites.groups[observations.site[ranking.sample]] % _FOLDS
    is_fixed = np.array([forms[number].effect.widening is None for number in chosen])
    lasso = Lasso(design, target, folds, doubted=is_fixed)
    left = float(np.sum((target - design @ lasso.slopes) ** 2)) or 1.0

    effects, sizes = [], {}
    for number, slope, errors in zip(chosen, lasso.slopes.tolist(), design.T):
        effect, values = forms[number].effect, forms[number].values
        if effect.widening is not None and not effect.model:
            effect = replace(effect, widening=_rounded(slope**2 * float(errors @ errors) / left))
        effects.append(replace(effect, slope=_rounded(slope)) if slope else Effect(effect.name))
        sizes[effect.name] = slope * float(np.nanstd(values))
    names = np.array([forms[number].source for number in chosen])
    everything = lasso.left_out_squares()
    gains = {
        name: math.sqrt(lasso.left_out_squares(names == name) / (everything or 1.0)) - 1
        for name in dict.fromkeys(names.tolist())
    }
    return Pooled(tuple(effects), gains, sizes, max(everything / left, 1.0))


class _Form(NamedTuple):
    """A covariate on one scale, with its centred values. ``source`` names its field or raster."""

    effect: Effect
    source: str
    values: np.ndarray


def _forms(observations: Observations, model: Model, place: int) -> Iterator[_Form]:
    """The scales that an effect may take. Radar follows rain in proportion, so it must take the
    rain's root; altitude need not."""
    effect = model.effects[place]
    if effect.model:
        values = SecondVariable(observations, effect.name, effect.model).at_readings()[0]
        effect = replace(effect, centre=_rounded(float(values.mean())), widening=1.0)
        yield _Form(effect, effect.name, values - effect.centre)
        return
    values, source = observations.covariates[:, place], observations.covariate_columns[place].name
    changes = np.nan_to_num(np.diff(values[observations.repeats])).any()
    effect = replace(
        effect, widening=0.0 if changes else None, proportional=bool(model.transform.zeros)
    )
    factor = MeanWetness(observations).at(observations.time) if effect.proportional else 1.0
    for scale in filter(
        None, [Transform(), scale_like(model.transform, values[~np.isnan(values)])]
    ):
        scaled = replace(effect, transform=scale).centred(values)
        centre = _rounded(float(np.nanmean(scaled)))
        yield _Form(
            replace(effect, transform=scale, centre=centre), source, (scaled - centre) * factor
        )


def _errors(
    ranking: Ranking, model: Model, columns: list[np.ndarray], feedback: Feedback
) -> list[np.ndarray]:
    """The errors of the values and of some other columns, each kriged at left-out stations.

    They are weighted as the ranking scores them: by how much a value changes with its transform.
    """
    observations, rows = ranking.known, np.flatnonzero(ranking.sample)
    predictor = Predictor(substitute(observations), model)
    stations, time = observations.sites.groups[observations.site], observations.time_index

    def krige(values: np.ndarray) -> np.ndarray:
        """An unknown value has no error, and is its time's mean to its neighbours."""
        known = np.isfinite(values)
        means = np.bincount(time, np.where(known, values, 0)) / np.bincount(time, known).clip(min=1)
        filled = np.where(known, values, means[time])
        holdout = Holdout("station", stations, rows, filled[None], 0 * stations)
        errors = np.nan_to_num(values[rows] - predictor.windowed.leave_out(holdout)["estimate"])
        return errors * (np.mean(errors**2) > _EXPLAINED * np.var(filled))

    found = [
        errors for _, errors in run_chunks(krige, [predictor.residuals.value, *columns], feedback)
    ]
    weights, transform = np.ones(len(rows)), model.transform
    if ranking.scale.kind == "none" and transform.kind != "none":
        kriged = transforms.forward(transform, substitute(observations).value[rows]) - found[0]
        estimates = (
            transforms.backward(replace(transform, zeros=None), kriged, 0 * kriged)[0]
            + transform.shift
        )
        weights = estimates ** (1 - transform.exponent)
    return [weights * errors for errors in found]


def _rounded(value: float) -> float:
    return float(f"{value:.5g}")
