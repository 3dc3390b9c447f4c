"""How much memory and disk a simulation takes, so that one too large is refused at once."""

from __future__ import annotations

import shutil
from pathlib import Path

from ..errors import ChronoKrigeError
from ..runtime.limits import require_within
from ..runtime.memory import machine_memory
from .options import Options

MAX_NODES = 2_000_000_000  # paths number them with 32 bits
DEFAULT_NODES = 2_000_000  # about the most that default cells give: a run of under a minute
_BATCH = 100  # realisations on one path by default; by then the weights are a small part
_BATCH_BYTES = 240_000_000  # a batch and its working copy keep a run to about a gigabyte
_NODE_BYTES = 110  # its place and time, the trend, the tallies and the summaries
_TERM_BYTES = 32  # for each covariate or term of drift
_USABLE = 0.8  # of the machine's memory; the rest is for QGIS and the system
_FEWER = "use a larger PIXEL_SIZE, a smaller EXTENT, fewer targets or fewer times"


def batch_size(nodes: int, options: Options) -> int:
    """The realisations on one path. It follows from the job, never from the machine."""
    automatic = min(_BATCH, max(_BATCH_BYTES // (4 * nodes), 1))
    return min(options.batch_size or automatic, options.realisations)


def memory_needed(nodes: int, places: int, terms: int, options: Options) -> int:
    """Bytes. The number of realisations counts only up to one batch."""
    per_node = _NODE_BYTES + _TERM_BYTES * terms + 8 * len(options.quantiles)
    return nodes * (per_node + 8 * batch_size(nodes, options)) + places * (4 * options.nodes + 200)


def require_memory(nodes: int, places: int, terms: int, options: Options) -> None:
    needed, memory = memory_needed(nodes, places, terms, options), machine_memory()
    if memory is not None and needed > _USABLE * memory:
        remedy = f"lower BATCH_SIZE, or {_FEWER}" if (options.batch_size or 1) > 1 else _FEWER
        raise ChronoKrigeError(
            f"Simulating {nodes:,} nodes would take about {needed / 1e9:,.1f} GB of memory, and "
            f"this computer has {memory / 1e9:,.1f} GB; {remedy}."
        )
    require_within(nodes, MAX_NODES, "The simulation", "nodes", _FEWER)


def require_disk(folder: Path, realisations: int, bytes_each: int) -> None:
    """Refuse realisations that the disk of an existing folder cannot hold. Noise hardly packs."""
    needed, free = realisations * bytes_each, shutil.disk_usage(folder).free
    if needed > free:
        raise ChronoKrigeError(
            f"The {realisations:,} realisations would take up to {needed / 1e9:,.1f} GB, and their "
            f"disk has {free / 1e9:,.1f} GB free; leave OUTPUT_FOLDER empty to keep only the "
            "summaries, or ask for fewer REALISATIONS."
        )
