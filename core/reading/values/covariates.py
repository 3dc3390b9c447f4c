"""Covariate fields as columns of drift: numbers as they are, categories as 0/1 dummies."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...data.collinearity import orthogonalise
from ...data.observations import Covariate, Observations
from ...errors import ChronoKrigeError
from ...runtime.feedback import Feedback
from ...runtime.limits import MAX_CATEGORIES
from ..table import Column, Table, counted, listed, quoted
from .codes import warn_of_codes
from .numbers import parse_numbers, read_numbers

_NO_CATEGORY = ("NA", "N/A", "NULL", "NaN", "nan", "#N/A")  # "none" can be a category


def read_covariate(
    column: Column, nodata: tuple[float, ...], feedback: Feedback
) -> tuple[np.ndarray, np.ndarray | None]:
    """Numbers and None, or indices into the categories and those. NaN stands for unknown."""
    if not parse_numbers(column, feedback).is_text:
        values = read_numbers(column, feedback, nodata)
        warn_of_codes(column, values, feedback)
        return values, None
    index, categories = column.labels()
    unknown = (index < 0) | np.isin(categories, _NO_CATEGORY)[index]
    return np.where(unknown, np.nan, index), categories


def expand(
    name: str, values: np.ndarray, categories: np.ndarray | None, feedback: Feedback
) -> dict[Covariate, np.ndarray]:
    """The drift columns of one field. The first category is the baseline, and has no dummy."""
    if np.isnan(values).all():
        raise ChronoKrigeError(
            f"The covariate {quoted(name)} is empty in every row with a reading; leave it out."
        )
    if categories is None:
        return {Covariate(name): values}
    present = np.unique(values[np.isfinite(values)]).astype(int)
    if len(present) > MAX_CATEGORIES:
        raise ChronoKrigeError(
            f"The covariate {quoted(name)} has {len(present):,} categories, over the limit of "
            f"{MAX_CATEGORIES}; merge them into fewer, or leave the field out."
        )
    if len(present) == 1:
        return {Covariate(name): 0 * values}
    baseline = categories[present[0]]
    feedback.info(
        f"The covariate {quoted(name)} is text, so {listed(categories[present[1:]])} "
        f"became 0/1 columns against {quoted(baseline)}."
    )
    return {
        Covariate(name, categories[one], baseline): 0 * values + (values == one)
        for one in present[1:]
    }


def as_external_drift(observations: Observations, feedback: Feedback) -> Observations:
    """The observations for a job that fits every slope freely: those that have all covariates.

    Refuses a covariate that is constant, or that follows from those before it.
    """
    unknown = np.isnan(observations.covariates)
    for column, lacking in zip(observations.covariate_columns, unknown.T):
        if lacking.any():
            names = observations.sites.names[np.unique(observations.site[lacking])]
            feedback.warn(
                f"The covariate {quoted(column.name)} has no value for "
                f"{counted(lacking.sum(), 'observation')} at {listed(map(str, names), most=5)}; "
                "those are left out."
            )
    if unknown.any(axis=1).all():
        raise ChronoKrigeError("No observation has all the covariates; leave some of them out.")
    if unknown.any():
        observations = observations.select(~unknown.any(axis=1))
    for fault in orthogonalise(observations.covariate_columns, observations.covariates)[1].values():
        raise ChronoKrigeError(f"{fault}; leave it out.")
    return observations


def covariates_like(
    table: Table, columns: Sequence[Covariate], nodata: tuple[float, ...], feedback: Feedback
) -> np.ndarray:
    """The observations' drift columns for the rows of another table; NaN where it lacks them."""
    values = np.full((len(table), len(columns)), np.nan)
    for name in dict.fromkeys(column.name for column in columns):
        if table.find(name) is None:
            continue
        field = table.column(name, "COVARIATE_FIELDS")
        places = [index for index, column in enumerate(columns) if column.name == name]
        if columns[places[0]].category is None:
            values[:, places[0]] = read_numbers(field, feedback, nodata)
        else:
            values[:, places] = _dummies(field, [columns[index] for index in places], feedback)
    return values


def _dummies(field: Column, columns: list[Covariate], feedback: Feedback) -> np.ndarray:
    codes, texts = field.distinct
    dummies = np.array([[text == column.category for column in columns] for text in texts])
    known = dummies.any(axis=1) | np.array([text == columns[0].baseline for text in texts])
    new = (~known & np.array([bool(text) for text in texts]))[codes]
    if new.any():
        feedback.warn(
            f"No observation has the category of {quoted(field.name)} in "
            f"{counted(new.sum(), 'target row')}, such as {field.example(new)}; "
            "they get no estimate."
        )
    return np.where(known[:, None], dummies, np.nan)[codes]
