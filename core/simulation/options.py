"""What a user asks of a simulation."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass

from ..choices import SIMULATION_ALGORITHMS, SIMULATION_SCALES
from ..errors import ChronoKrigeError
from ..model.validity import check_bounds

MAX_REALISATIONS = 1_000_000  # beyond this, float32 running sums stop gaining digits
NODES_RANGE = (4, 256)  # from one on each side, to where a node takes a millisecond


@dataclass(frozen=True)
class Options:
    """How to simulate, and what to summarise. Whatever is None is chosen, and logged.

    ``transform`` is "normal-score", or "none" for the scale that the model belongs to. ``nodes``
    is the number of earlier nodes that each node is conditioned on, and ``batch_size`` the number
    of realisations that share a path. ``quantiles`` are shares, and ``max_count`` is the number of
    time steps that a place may spend above ``threshold``. ``algorithm`` is "term-by-term" or
    "sequential".
    """

    realisations: int = 100
    seed: int = 1
    threshold: float | None = None
    max_count: int | None = None
    quantiles: tuple[float, ...] = ()
    conditional: bool = True
    transform: str | None = None
    minimum: float | None = None
    maximum: float | None = None
    decluster_size: float | None = None
    nodes: int = 32
    batch_size: int | None = None
    algorithm: str | None = None

    def __post_init__(self) -> None:
        for key, (least, most) in {
            "realisations": (1, MAX_REALISATIONS),
            "seed": (0, math.inf),
            "max_count": (0, math.inf),
            "decluster_size": (0, math.inf),
            "nodes": NODES_RANGE,
            "batch_size": (1, math.inf),
        }.items():
            value = getattr(self, key)
            if value is not None and not least <= value <= most:
                allowed = f"{least} or more" if math.isinf(most) else f"from {least} to {most:,}"
                raise ChronoKrigeError(f"{key.upper()} is {value:,}; make it {allowed}.")
        if not math.isfinite(self.threshold or 0):
            raise ChronoKrigeError("THRESHOLD is not a number; give one, or omit it.")
        check_bounds(self.minimum, self.maximum)
        if self.max_count is not None and self.threshold is None:
            raise ChronoKrigeError("MAX_COUNT counts the times above THRESHOLD; give that too.")
        if not all(0 < share < 1 for share in self.quantiles):
            raise ChronoKrigeError(
                "Every quantile must lie above 0 and below 100 %; give QUANTILES such as 5, 50, 95."
            )
        for key, names in (("transform", SIMULATION_SCALES), ("algorithm", SIMULATION_ALGORITHMS)):
            if getattr(self, key) not in (None, *names):
                raise ChronoKrigeError(
                    f"{key.upper()} cannot be '{getattr(self, key)}'; use {' or '.join(names)}."
                )


def parse_quantiles(text: str) -> tuple[float, ...]:
    """Shares from a list such as "5, 50, 95". Without a % sign, numbers all below 1 are shares."""
    separator = r"[;\s]+" if ";" in text else r"[,\s]+"
    parts = re.split(separator, text.replace("%", " ").strip("[]() "))
    try:
        numbers = {float(part.replace(",", ".")) for part in parts if part}
    except ValueError:
        numbers = set()
    if not numbers:
        raise ChronoKrigeError(f"QUANTILES cannot be '{text}'; give percentages such as 5, 50, 95.")
    whole = 100 if "%" in text or max(numbers) >= 1 else 1
    return tuple(sorted(number / whole for number in numbers))


def quantile_name(share: float) -> str:
    """The name of a quantile's field or file: quantile_05, or quantile_97_5."""
    whole, _, fraction = f"{100 * share:.8f}".rstrip("0").partition(".")
    return f"quantile_{whole:0>2}" + (f"_{fraction}" if fraction else "")
