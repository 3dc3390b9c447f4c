"""A spatial structure from the two ranges and the azimuth that both legacy programs give."""

from __future__ import annotations

from ...errors import ChronoKrigeError
from ...model.structures import Structure

_ZONAL = 1000  # the ratio of ranges from which a structure is meant to vary in one direction only


def spatial_structure(
    kind: str, sill: float, along: float, across: float, azimuth: float, shape: float | None = None
) -> Structure:
    """``along`` is the range in the direction ``azimuth``, in degrees clockwise from north.

    Both programs mimic zonal anisotropy, which a hole effect needs, by one enormous range.
    """
    if min(along, across) <= 0:
        raise ChronoKrigeError(f"A range of the {kind} structure is not above zero; correct it.")
    if along < across:
        along, across, azimuth = across, along, azimuth + 90
    if along >= _ZONAL * across:
        return Structure(kind, sill, across, shape, (azimuth + 90) % 180, zonal=True)
    if along == across:
        return Structure(kind, sill, along, shape)
    return Structure(kind, sill, along, shape, azimuth % 180, across / along)
