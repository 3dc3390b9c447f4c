"""Sample variograms, and models that are fitted to them or typed in."""

from __future__ import annotations

from ..model import files
from ..model.model import Model
from .conversion import File, write_text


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
