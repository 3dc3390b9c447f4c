"""What a legacy parameter file holds, in the units of its own data."""

from __future__ import annotations

from dataclasses import dataclass, replace

from ...data.clock import Duration
from ...model.model import Model


@dataclass(frozen=True)
class Parameters:
    """A model with its settings, and what the file says of its data."""

    model: Model
    data_file: str | None = None
    columns: tuple[int, ...] = ()  # of x, y, time and value in a GSLIB file, from 1
    limits: tuple[float, float] | None = None  # values outside are missing


def in_units(model: Model, metres_per_unit: float, time_unit: str | None) -> Model:
    """The model with its lengths in metres, and its times named."""
    radius, window = model.settings.radius, model.settings.window
    settings = replace(
        model.settings,
        radius=radius and radius * metres_per_unit,
        window=window and Duration(window.amount, time_unit),
    )
    space = model.space.stretched(metres_per_unit)
    return replace(model, space=space, time_unit=time_unit, settings=settings)
