"""Ties a covariate raster to the drift columns of the observations."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..data.observations import Covariate
from ..errors import ChronoKrigeError
from ..runtime.feedback import Feedback
from ..runtime.limits import MAX_CATEGORIES
from .layers import CovariateLayer


def as_new_columns(
    layer: CovariateLayer, name: str, sampled: np.ndarray, feedback: Feedback
) -> CovariateLayer:
    """A raster without a field: one column, or a dummy for each category but the lowest."""
    codes = np.unique(sampled[np.isfinite(sampled)])
    if not layer.categorical and not (layer.raster.paletted and len(codes) <= MAX_CATEGORIES):
        feedback.info(f"The covariate {name} is read from its raster at the stations.")
        return replace(layer, columns=(Covariate(name),))
    if len(codes) > MAX_CATEGORIES:
        raise ChronoKrigeError(
            f"The raster {layer.name} has {len(codes):,} categories at the stations, over the "
            f"limit of {MAX_CATEGORIES}; merge some, or give it in COVARIATE_RASTERS as a number."
        )
    labels = [f"{code:.7g}" for code in codes]
    if len(codes) == 1:
        raise ChronoKrigeError(
            f"Every station is in category {labels[0]} of the raster {layer.name}, so it explains "
            "nothing; leave it out."
        )
    feedback.info(
        f"The raster {name} is read as categories, of which the stations have {', '.join(labels)}."
    )
    columns = tuple(Covariate(name, label, labels[0]) for label in labels[1:])
    return replace(layer, columns=columns, codes=codes, dummies=np.eye(len(codes))[:, 1:])


def as_field(
    layer: CovariateLayer,
    columns: tuple[Covariate, ...],
    field: np.ndarray,
    sampled: np.ndarray,
    feedback: Feedback,
) -> CovariateLayer:
    """A raster that stands for a field, whose (observations, columns) values are ``field``."""
    name = columns[0].name
    feedback.info(f"The raster {layer.name} gives the covariate {name} away from the stations.")
    layer, known = replace(layer, columns=columns), np.isfinite(sampled)
    if columns[0].category is None:
        differ = _numbers_differ(field[known, 0], sampled[known])
    else:
        layer = _match_categories(layer, field[known], sampled[known])
        differ = np.mean((layer.encode(sampled[known]) != field[known]).any(axis=1)) > 0.25
    if differ:
        feedback.warn(
            f"At the stations, the raster {layer.name} is far from the field {name}; check that "
            "both are in one unit, and that rasters and fields are given in the same order."
        )
    return layer


def _numbers_differ(field: np.ndarray, sampled: np.ndarray) -> bool:
    """Whether the raster is a worse guess at the field than the field's own mean."""
    return bool(len(field) > 2 and np.mean((field - sampled) ** 2) > field.var() > 0)


def _match_categories(
    layer: CovariateLayer, field: np.ndarray, sampled: np.ndarray
) -> CovariateLayer:
    """Each raster value means the category of that number, else that of most stations on it."""
    codes, code = np.unique(sampled, return_inverse=True)
    if not 0 < len(codes) <= 3 * MAX_CATEGORIES:
        raise ChronoKrigeError(
            f"The field {layer.columns[0].name} holds categories, but the raster {layer.name} has "
            f"{len(codes):,} different values at the stations; pair it with a raster of classes."
        )
    rows, row = np.unique(field, axis=0, return_inverse=True)
    votes = np.zeros((len(codes), len(rows)))
    np.add.at(votes, (code, row.ravel()), 1)
    meaning = dict(zip(codes.tolist(), rows[votes.argmax(axis=1)]))
    for column, dummy in zip(layer.columns, np.eye(len(layer.columns))):
        if str(column.category).isdecimal():
            meaning[float(str(column.category))] = dummy
    ordered = sorted(meaning)
    return replace(layer, codes=np.array(ordered), dummies=np.array([meaning[c] for c in ordered]))
