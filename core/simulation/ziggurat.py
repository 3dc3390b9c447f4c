"""Standard normal numbers by the ziggurat method (Marsaglia and Tsang 2000).

They are those that numpy makes of the same bits, in under half the time: numpy takes each sign
through a branch that the processor cannot guess. Drawing them is much of a simulation.
"""

from __future__ import annotations

import math
from functools import cache

import numpy as np

from ..runtime import jit

_LAYERS, _EDGE = 256, 3.6541528853610088  # the tail starts at the edge
_STEPS = 2**23  # across a layer: what a word has left after the layer and the sign
_WORDS = 1.05  # for each number; 1.02 are needed on average
_FEWEST = 100_000  # numbers that repay compiling, and for which so many words always suffice


def standard_normal(generator: np.random.Generator, count: int) -> np.ndarray:
    """The first float32 numbers of a generator, which must not be used again."""
    if jit.numba is None or count < _FEWEST:
        return generator.standard_normal(count, np.float32)
    numbers = np.empty(count, np.float32)
    words = generator.bit_generator.random_raw(int(_WORDS * count / 2)).view(np.uint32)
    _fill(words, *_layers(), numbers)
    return numbers


@cache
def _layers() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For layers of equal area: the steps that lie wholly under the density, the length of a step
    with either sign, and the density at the end. The first is the base, and the second the top."""
    height = math.exp(-(_EDGE**2) / 2)
    area = _EDGE * height + math.sqrt(math.pi / 2) * math.erfc(_EDGE / math.sqrt(2))
    ends = [_EDGE]
    while len(ends) < _LAYERS - 1:
        ends.insert(0, math.sqrt(-2 * math.log(area / ends[0] + math.exp(-(ends[0] ** 2) / 2))))
    widths, covered = np.array([area / height, *ends]), np.array([_EDGE, 0, *ends[:-1]])
    steps = np.append(widths, -widths) / _STEPS
    densities = np.exp(-np.square([0, *ends]) / 2)
    return (
        np.rint(_STEPS * covered / widths).astype("u4"),
        steps.astype("f4"),
        densities.astype("f4"),
    )


@jit.exact_kernel
def _fill(
    words: np.ndarray,
    inside: np.ndarray,
    steps: np.ndarray,
    densities: np.ndarray,
    numbers: np.ndarray,
) -> None:
    at, unit, edge = 0, np.float32(2**-24), np.float32(_EDGE)
    for place in range(len(numbers)):
        while True:
            word, at = words[np.uint64(at)], at + 1
            layer, step = np.uint64(word & 255), word >> 9
            number = np.float32(step) * steps[np.uint64(word & 511)]
            if step < inside[layer]:
                break
            if layer:  # in the wedge between the layer and the density
                share, at = np.float32(words[at] >> 8) * unit, at + 1
                low, high = densities[layer], densities[np.int64(layer) - 1]
                if low + (high - low) * share < math.exp(-0.5 * number * number):
                    break
                continue
            beyond = limit = np.float32(0)
            while limit + limit <= beyond * beyond:  # in the tail
                beyond = np.float32(-1 / _EDGE) * math.log1p(-np.float32(words[at] >> 8) * unit)
                limit, at = -math.log1p(-np.float32(words[at + 1] >> 8) * unit), at + 2
            number = -(edge + beyond) if step & 256 else edge + beyond
            break
        numbers[place] = number
