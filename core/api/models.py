"""Models that are fitted to a sample variogram or typed in, and their files."""

from __future__ import annotations

from typing import Any

from ..jobs import models
from ..model import files
from ..model.model import Model
from ..variogram.table import from_table
from .conversion import File, as_model, as_table, logged, write_report, write_text
from .signatures import Arguments, public


class Typed(models.TypedModel, Arguments):
    """The parts of a model, as keyword arguments."""


@public
def fit_model(
    variogram: Any,
    *,
    held: Typed,
    anisotropy: str = "none",
    fit_noise: bool = False,
    report: File | None = None,
) -> Model:
    """Fit a model to a sample variogram by weighted least squares: the algorithm fitmodel.

    Values that are given are held, and the rest are fitted: "spherical + exponential" names the
    structures alone, and "spherical(range=50 km)" holds one value.

    Args:
        variogram: The DataFrame from `sample_variogram`, or the path of such a table.
        anisotropy: "none", "geometric" or "zonal". The last two need several directions.
        fit_noise: Fit a variance that no two readings share.
        report: The path of an HTML report.

    Returns:
        The model, on the scale of the variogram.
    """
    feedback = logged()
    sample = from_table(as_table(variogram), feedback, held.time_unit)
    model = models.fit_model(sample, held, anisotropy, fit_noise, feedback)
    write_report(report, "model", model, sample, feedback.notes)
    return model


@public
def define_model(
    *,
    given: Typed,
    model: Model | File | None = None,
    variogram: Any = None,
    report: File | None = None,
) -> Model:
    """Make a model from typed values, such as those of a paper: the algorithm definemodel.

    Args:
        model: A model to start from, or the path of its file. It gives what is left out.
        variogram: The sample variogram that the typed sills follow, as a DataFrame or a path. The
            model takes its scale, and the report draws one over the other.
        report: The path of an HTML report.

    Returns:
        The model. An invalid one is refused, with the values that would do.
    """
    feedback, sample = logged(), None
    if variogram is not None:
        sample = from_table(as_table(variogram), feedback, given.time_unit)
    typed, sample = models.define_model(given, as_model(model) if model else None, sample, feedback)
    write_report(report, "model", typed, sample, feedback.notes)
    return typed


def read_model(path: File) -> Model:
    """Read a model file of any version.

    Args:
        path: The JSON file.
    """
    return files.read_model(path)


def write_model(model: Model, path: File) -> None:
    """Save a model as the file that the algorithms and `read_model` take.

    Args:
        model: A model from any function here.
        path: The JSON file to write.
    """
    write_text(path, files.model_to_json(model))
