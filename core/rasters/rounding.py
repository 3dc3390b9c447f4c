"""Round numbers for pixel sizes, time steps and colour scales."""

from __future__ import annotations

import math

_LADDER = (1.0, 2.0, 2.5, 5.0, 10.0)


def round_size(size: float) -> float:
    """The nearest of 1, 2, 2.5 and 5 times a power of ten, by ratio."""
    exponent = math.floor(math.log10(size))
    rung = min(_LADDER, key=lambda rung: abs(math.log10(rung / size) + exponent))
    return float(f"{rung}e{exponent}")


def round_outward(low: float, high: float, size: float) -> tuple[float, float]:
    """The narrowest interval between multiples of ``size`` that holds the given one."""
    first, last = math.floor(low / size + 1e-9), math.ceil(high / size - 1e-9)
    return float(f"{first * size:.15g}"), float(f"{max(last, first + 1) * size:.15g}")
