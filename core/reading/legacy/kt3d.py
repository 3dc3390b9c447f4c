"""KT3D.PAR of De Cesare, Myers and Posa (2002), Computers & Geosciences 28, 205-212.

It is the file of GSLIB's KT3D with time as the third coordinate. Temporal structures add 5 to
GSLIB's codes, and two last lines hold the temporal nugget, the global sill and the family.
"""

from __future__ import annotations

import re
from dataclasses import replace

from ...choices import DRIFT_TERMS
from ...data.clock import Duration
from ...errors import ChronoKrigeError
from ...model.model import Model
from ...model.settings import Settings
from ...model.structures import Marginal, Structure
from ...runtime.feedback import Feedback
from .lines import Line, blamed, ends_early
from .parameters import Parameters
from .structures import spatial_structure

_TYPES = ("spherical", "exponential", "gaussian", "power", "hole-effect")
_METHODS = ("simple", "ordinary", "simple", "external-drift")
_HEAD = 9  # lines from the data file to the output file
_SEARCH = 10  # lines from the block discretisation to the column of the drift


def find_grid(lines: list[Line]) -> int | None:
    """The index of the line nx, xmn, xsiz. All else is found from it, whatever precedes it."""
    for index in range(len(lines) - 4):
        sizes = [len(line.values) for line in lines[index : index + 5]]
        if min(sizes[:4]) >= 3 and sizes[4] == 2:
            return index
    return None


def read_kt3d(lines: list[Line], grid: int, feedback: Feedback) -> Parameters:
    file, start = lines[0].file, grid + 3 + _SEARCH
    if len(lines) <= start:
        raise ends_early(file, "the number of structures")
    settings = _read_settings(lines[grid + 3 : start], feedback)
    count, nugget = lines[start].numbers(2, "number of structures, spatial nugget")
    end = start + 1 + 2 * lines[start].whole(count, "number of structures")
    if len(lines) < end + 2:
        raise ends_early(
            file, "the temporal nugget, global sill and family that the space-time KT3D adds"
        )
    axes: tuple[list[Structure], list[Structure]] = ([], [])
    for index in range(start + 1, end, 2):
        temporal, structure = _read_structure(lines[index], lines[index + 1], feedback)
        axes[temporal].append(structure)
    time_nugget, sill = lines[end].numbers(2, "temporal nugget, global sill")
    family = ("product", "product-sum")[lines[end + 1].code(2, "0 product, 1 product-sum")]
    with blamed(file):
        space, time = Marginal(nugget, tuple(axes[0])), Marginal(time_nugget, tuple(axes[1]))
        model = Model(family, space, time, global_sill=sill, time_unit=None, settings=settings)
    return _with_data(Parameters(model), lines[:grid])


def _read_structure(first: Line, second: Line, feedback: Feedback) -> tuple[bool, Structure]:
    code, sill, azimuth, dip, tilt = first.numbers(5, "it, cc, ang1, ang2, ang3")
    major, minor, vertical = second.numbers(3, "a_hmax, a_hmin, a_vert")
    if code not in range(1, 11):
        raise first.fault("a structure code from 1 to 5 in space, or from 6 to 10 in time")
    if dip or tilt:
        raise first.fault("zero for ang2 and ang3, as space cannot be tilted into time")
    temporal, kind = code > 5, _TYPES[(int(code) - 1) % 5]
    with blamed(f"line {first.number} of {first.file}"):
        if kind == "power":  # GSLIB keeps the exponent in place of the range
            return temporal, Structure(kind, sill, 1.0, major)
        if not temporal:
            return False, spatial_structure(kind, sill, major, minor, azimuth)
        if vertical != major:
            feedback.warn(
                f"The ranges in line {second.number} of {second.file} differ; time is the third "
                f"coordinate, so the temporal structure took a_vert ({vertical:g})."
            )
        return True, Structure(kind, sill, vertical)


def _read_settings(lines: list[Line], feedback: Feedback) -> Settings:
    block, counts, octant, radii, _, kind, terms, trend = lines[:8]
    least, most = counts.counts(2, "least and most data")
    major, minor, window = radii.numbers(3, "search radii in space, space and time")
    code = kind.code(4, "0 simple, 1 ordinary, 2 simple with a varying mean, 3 external drift")
    packed = re.match(r"[01]{9}\b", terms.text)
    flags = [*map(int, packed[0])] if packed else terms.counts(9, "drift terms")
    drift = tuple(term for term, flag in zip(DRIFT_TERMS, flags) if flag and code in (1, 3))
    per_octant = octant.counts(1, "most data per octant")[0]
    remarks = {
        f"KT3D takes the {most} nearest observations; the model file takes the {most} nearest "
        "stations, with all their observations in the time window.": True,
        "The search ellipse became a circle with the longer radius.": major != minor,
        "The limit for each octant became a limit for each sector in space.": per_octant,
        "The mean varies, so give MEAN_FIELD or MEAN_RASTER when kriging.": code == 2,
        "The method needs a covariate, so give COVARIATE_FIELDS when kriging.": code == 3,
        "KT3D kriged blocks, which a model file does not record; ask for them when kriging.": (
            max(block.counts(3, "block discretisation")) > 1
        ),
        "KT3D estimated the trend, which is the local mean among the diagnostics of kriging.": (
            trend.code(2, "0 variable, 1 trend")
        ),
    }
    for text in (text for text, applies in remarks.items() if applies):
        feedback.info(text)
    mean = kind.numbers(2, "kriging type, mean")[1] if code == 0 else None
    with blamed(f"lines {counts.number} to {radii.number} of {counts.file}"):
        return Settings(
            method="universal" if drift and code == 1 else _METHODS[code],
            mean=mean,
            drift=drift,
            neighbours=most,
            window=Duration(window),
            radius=max(major, minor),
            min_neighbours=least,
            max_per_sector=per_octant or None,
        )


def _with_data(parameters: Parameters, head: list[Line]) -> Parameters:
    """Add the data file, its columns and its trimming limits, if the file has those lines."""
    if len(head) < _HEAD:
        return parameters
    name, places, limits = head[-_HEAD:][:3]
    if len(places.values) < 4:
        return parameters
    # From GSLIB 2.9 a drill-hole column comes first.
    columns = places.counts(len(places.values), "columns of x, y, time and value")
    low, high = limits.numbers(2, "trimming limits")
    if not low < high:
        raise ChronoKrigeError(
            f"The trimming limits in line {limits.number} of {limits.file} leave no value; "
            "put the lower one first."
        )
    first = int(len(columns) == 6)
    return replace(
        parameters,
        data_file=name.text.split()[0],
        columns=tuple(columns[first : first + 4]),
        limits=(low, high),
    )
