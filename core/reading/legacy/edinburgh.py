"""The parameter files of Geostats and Gaussim, in the Edinburgh Space-Time Geostatistics package.

Each value follows a heading. The structures come last, one to a line, first those in space.
"""

from __future__ import annotations

import re
from dataclasses import replace

from ...data.clock import Duration
from ...errors import ChronoKrigeError
from ...model.correlations import UNBOUNDED
from ...model.model import Model
from ...model.settings import Settings
from ...model.structures import Marginal, Structure
from ...runtime.feedback import Feedback
from .lines import Line, blamed
from .parameters import Parameters
from .structures import spatial_structure

_METHODS = ("simple", "ordinary", "external-drift")
_TYPES = {
    "linear": "linear",
    "power": "power",
    "exponential": "exponential",
    "spherical": "spherical",
    "gaussian": "gaussian",
    "quadratic": "rational-quadratic",
    "rationalquadratic": "rational-quadratic",
    "hole": "hole-effect",
    "dampenedhole": "dampened-hole",
}
_STRUCTURE = re.compile(r"[\"']?([a-z][a-z_ ]*?)[\"']?[\s,]+([-+.\d].*)", re.IGNORECASE)


def heading_index(lines: list[Line], heading: str) -> int | None:
    starts = (" ".join(line.text.upper().split()).lstrip("\"'-[ ") for line in lines)
    return next((at for at, text in enumerate(starts) if text.startswith(heading)), None)


def below(lines: list[Line], heading: str) -> Line:
    """The line after a heading."""
    index = heading_index(lines[:-1], heading)
    if index is None:
        raise ChronoKrigeError(
            f"{lines[0].file} has no heading {heading} with a value below it; restore both lines."
        )
    return lines[index + 1]


def read_edinburgh(lines: list[Line], feedback: Feedback) -> Parameters:
    file = lines[0].file
    method = _METHODS[below(lines, "METHOD").code(3, "0 simple, 1 ordinary, 2 external drift")]
    neighbours, window = below(lines, "SEARCH").counts(2, "neighbours, window")
    nuggets = below(lines, "TAU").numbers(2, "spatial and temporal nugget")
    (sill,) = below(lines, "GLOBAL SILL").numbers(1, "global sill")
    code = below(lines, "COVARIANCE MODEL").code(2, "0 product, 1 product-sum")
    in_space, in_time = _read_structures(lines, feedback)
    settings = Settings(method, neighbours=neighbours, window=Duration(window), filter_nugget=True)
    with blamed(file):
        model = Model(
            ("product", "product-sum")[code],
            Marginal(nuggets[0], in_space),
            Marginal(nuggets[1], in_time),
            global_sill=sill,
            time_unit=None,
            settings=settings,
        )
    feedback.info("The Edinburgh programs smooth at the data, so the model filters the nugget.")
    if method != "ordinary":
        key = "MEAN_FIELD" if method == "simple" else "COVARIATE_FIELDS"
        feedback.info(f"When kriging, give the field 'secondary' as {key}.")
    if heading_index(lines, "SIMULATIONS") is not None:
        (count,) = below(lines, "SIMULATIONS").counts(1, "number of realisations")
        feedback.info(f"To repeat this simulation, set REALISATIONS to {count}.")
        model = replace(model, fit={"realisations": count})
    return Parameters(model, data_file=below(lines, "FILENAMES").text.strip("\"'"))


def _read_structures(
    lines: list[Line], feedback: Feedback
) -> tuple[tuple[Structure, ...], tuple[Structure, ...]]:
    declared = below(lines, "STRUCTURES")
    counts = declared.counts(2, "spatial and temporal structures")
    rest = lines[lines.index(declared) + 1 :]
    space, time = heading_index(rest, "SPATIAL"), heading_index(rest, "TEMPORAL")
    if space is None or time is None or time < space:
        raise ChronoKrigeError(
            f"{declared.file} lacks the headings Spatial and Temporal; put one above the "
            "structures in space, then the other above those in time."
        )
    blocks = rest[space + 1 : time], rest[time + 1 :]
    if [len(block) for block in blocks] != counts:
        raise ChronoKrigeError(
            f"Line {declared.number} of {declared.file} declares {counts[0]} spatial and "
            f"{counts[1]} temporal structures, but {len(blocks[0])} and {len(blocks[1])} follow; "
            "make them agree."
        )
    return (
        tuple(_read_structure(line, True, feedback) for line in blocks[0]),
        tuple(_read_structure(line, False, feedback) for line in blocks[1]),
    )


def _read_structure(line: Line, spatial: bool, feedback: Feedback) -> Structure:
    parts = _STRUCTURE.fullmatch(line.text)
    kind = parts and _TYPES.get(re.sub("[_ ]", "", parts[1].lower()))
    if not parts or not kind:
        raise line.fault(
            "Linear, Power, Exponential, Spherical, Gaussian, Quadratic, Hole or Dampened_Hole, "
            "and its numbers"
        )
    cells = replace(line, text=parts[2])
    if not spatial:
        sill, major, extra = cells.numbers(3, "sill, range, auxiliary")
        minor, azimuth = major, 0.0
    elif cells.values[3:] == [0]:  # either of two zeros may be missing
        sill, minor, major, extra, azimuth = *cells.numbers(4, "sill and ranges"), 0.0
    else:
        meaning = "sill, minor and major range, auxiliary, rotation"
        sill, minor, major, extra, azimuth = cells.numbers(5, meaning)
    if kind == "rational-quadratic":
        feedback.warn(
            f"The quadratic structure in line {line.number} was given its contribution as its sill "
            "and its range as its effective range; check it against a sample variogram."
        )
    with blamed(f"line {line.number} of {line.file}"):
        if kind in UNBOUNDED:
            return Structure(kind, sill, 1.0, extra if kind == "power" else None)
        if kind == "exponential" and extra not in (0, 1):
            return spatial_structure("powered-exponential", sill, major, minor, azimuth, extra)
        if kind != "dampened-hole":
            return spatial_structure(kind, sill, major, minor, azimuth)
        structure = spatial_structure(kind, sill, major, minor, azimuth)
        return replace(structure, shape=extra / structure.range)
