"""Maps as a film."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from ..animation.film import Film, write_film
from ..animation.overlays import Overlay
from ..errors import ChronoKrigeError
from ..reading.formats.frames import crs_text
from ..runtime.atomic import Staging
from .conversion import File, as_text, listed, logged
from .maps import Maps, stored
from .signatures import public


@public
def animate(
    stack: Maps | File,
    output: File,
    *,
    overlays: Any = (),
    start: Any = None,
    end: Any = None,
    title: str | None = None,
    frame_rate: float = Film.rate,
    size: int = Film.size,
) -> None:
    """Write maps as a GIF with the date and a legend: the algorithm animate.

    Args:
        stack: Maps, whose estimates are shown, or the path of a GeoTIFF or NetCDF stack.
        output: The path of the film, which ends in .gif.
        overlays: A GeoDataFrame or GeoSeries, or a list of them, such as stations and borders.
        start: The first time to show. None is the first map.
        end: The last time to show. None is the last map.
        title: The heading. None is the name of the stack.
        frame_rate: Frames a second, from 0.01 to 50.
        size: Pixels along the longer side of the map, from 100 to 4,000.
    """
    film = Film(as_text(start), as_text(end), title, frame_rate, size)
    layers = (
        [overlays] if hasattr(overlays, "columns") or hasattr(overlays, "crs") else listed(overlays)
    )
    drawn = [_as_overlay(layer, number) for number, layer in enumerate(layers, 1)]
    with stored(stack) as maps, Staging() as staging:
        write_film(maps, drawn, film, staging.path(Path(output)), logged())


def _as_overlay(layer: Any, number: int) -> Overlay:
    if not hasattr(layer, "geometry"):
        raise ChronoKrigeError(
            f"Overlay {number} is a {type(layer).__name__}; give a GeoDataFrame or a GeoSeries."
        )
    shapes = [shape.__geo_interface__ for shape in layer.geometry if shape is not None]
    return Overlay.from_geojson(str(number), shapes, crs_text(layer.crs))
