"""Keeps the sills of a product or product-sum model inside the valid region.

With marginal sills Ss and St and global sill G, that region is max(Ss, St) ≤ G < Ss + St. G is
read first, then Ss from what G allows, then St from what both allow. Held nuggets and sills
narrow those intervals.
"""

from __future__ import annotations

import math

from ..errors import ChronoKrigeError
from .parameter_vector import ParameterVector
from .specification import MarginalSpec, ModelSpec

_MARGIN = 1e-4  # of the global sill, kept between it and Ss + St, where systems are singular
Totals = tuple[float, float, float]  # Ss, St and G


def total_sills(
    vector: ParameterVector, family: str, spec: ModelSpec, wanted: Totals, top: float
) -> Totals:
    """Ss, St and G, where ``top`` is the most that a free sill may be."""
    space, time = spec.space, spec.time
    if space.is_closed and time.is_closed and (spec.global_sill, spec.k) != (None, None):
        sills = space.held_sill, time.held_sill
        stated = spec.global_sill
        return *sills, global_sill_of(family, *sills, spec.k or 0) if stated is None else stated
    least = max(space.held_sill, time.held_sill, top * 1e-6)
    if family == "product":
        return _product(vector, spec, wanted, least, max(top, 2 * least))
    if spec.k is not None:
        return _with_held_k(vector, spec, wanted, spec.k)
    most = (_most(space) + _most(time)) / (1 + _MARGIN)
    sill = spec.global_sill or vector.logarithmic(
        "global sill", least, max(min(most, max(top, 2 * least)), least), wanted[2]
    )
    _require_room(spec, sill, f"the global sill {sill:.10g}")
    needed = sill * (1 + _MARGIN)
    low = max(needed - _most(time), _MARGIN * sill)
    space_sill = _total(vector, "space", space, low, sill, wanted[0])
    return space_sill, _total(vector, "time", time, needed - space_sill, sill, wanted[1]), sill


def global_sill_of(family: str, space: float, time: float, k: float) -> float:
    """The global sill for the marginal sills and k1."""
    if family == "product":
        return k * space * time
    largest = max(space, time)
    if largest and not 0 < k * largest <= 1 + 1e-9:
        raise ChronoKrigeError(
            f"K = {k:.10g} makes the product-sum model invalid; choose one above 0 and up to "
            f"{1 / largest:.10g}."
        )
    return max(space + time - k * space * time, largest)


def share_out(
    vector: ParameterVector, name: str, axis: MarginalSpec, total: float, wanted: list[float]
) -> list[float]:
    """The nugget and partial sills of an axis that add up to ``total``."""
    sills = [sill or 0.0 for sill in axis.sills]
    free = [index for index, sill in enumerate(axis.sills) if sill is None]
    rest = max(total - axis.held_sill, 0.0)
    for place, index in enumerate(free):
        share = 1.0
        if index != free[-1]:
            share = wanted[index] / (sum(wanted[i] for i in free[place:]) or 1)
            share = vector.linear(f"{name} share", 0, 1, share)
        sills[index] = rest * share
        rest -= sills[index]
    return sills


def _product(
    vector: ParameterVector, spec: ModelSpec, wanted: Totals, least: float, top: float
) -> Totals:
    """The marginals of a product model both rise to the global sill."""
    closed = {axis.held_sill for axis in (spec.space, spec.time) if axis.is_closed}
    if spec.k is not None:
        sill = 1 / spec.k
    elif spec.global_sill is not None:
        sill = spec.global_sill
    elif len(closed) == 1:
        sill = least
    else:
        sill = vector.logarithmic("global sill", top * 1e-6 if closed else least, top, wanted[2])
    if len(closed) < 2:
        _require_room(spec, sill, f"the global sill {sill:.10g}")
    space, time = (a.held_sill if a.is_closed else sill for a in (spec.space, spec.time))
    return space, time, sill if spec.k is None else spec.k * space * time


def _with_held_k(vector: ParameterVector, spec: ModelSpec, wanted: Totals, k: float) -> Totals:
    _require_room(spec, 1 / k, f"1/K = {1 / k:.10g}")
    space, time = (
        axis.held_sill
        if axis.is_closed
        else vector.logarithmic(
            f"{name} total", max(axis.held_sill, 1e-4 * min(wanted[2], 1 / k)), 1 / k, sill
        )
        for name, axis, sill in zip(("space", "time"), (spec.space, spec.time), wanted)
    )
    return space, time, global_sill_of("product-sum", space, time, k)


def _total(
    vector: ParameterVector, name: str, axis: MarginalSpec, low: float, high: float, wanted: float
) -> float:
    if axis.is_closed:
        return axis.held_sill
    return vector.linear(f"{name} total", max(low, axis.held_sill), high, wanted)


def _most(axis: MarginalSpec) -> float:
    return axis.held_sill if axis.is_closed else math.inf


def _require_room(spec: ModelSpec, limit: float, subject: str) -> None:
    for name in ("space", "time"):
        held = getattr(spec, name).held_sill
        if held > limit * (1 + 1e-12):
            raise ChronoKrigeError(
                f"The sills held in {name.upper()}_STRUCTURES add up to {held:.10g}, but may be "
                f"at most {subject}; lower them, or let the fit find the global sill."
            )
