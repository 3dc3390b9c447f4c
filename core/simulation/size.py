"""How much memory and disk a simulation takes, so that one too large is refused at once."""

from __future__ import annotations

import os
import shutil
from contextlib import suppress
from pathlib import Path

from ..errors import ChronoKrigeError
from ..runtime.limits import require_within
from .options import Options

MAX_NODES = 2_000_000_000
DEFAULT_NODES = 2_000_000  # about the most that default cells give
_BATCH = 100  # realisations on one path by default, if they fit in _BATCH_BYTES
_BATCH_BYTES = 320_000_000
_NODE_BYTES = 110  # its place and time, the trend, the tallies and the summaries
_TERM_BYTES = 32  # for each covariate or term of drift
_USABLE = 0.8  # of the machine's memory
_FEWER = "use a larger PIXEL_SIZE, a smaller EXTENT, fewer targets or fewer times"


def batch_size(nodes: int, options: Options) -> int:
    """The realisations on one path. It follows from the job, never from the machine."""
    automatic = min(_BATCH, max(_BATCH_BYTES // (4 * nodes), 1))
    return min(options.batch_size or automatic, options.realisations)


def memory_needed(nodes: int, places: int, terms: int, options: Options) -> int:
    """Bytes. The number of realisations counts only up to one batch."""
    per_node = _NODE_BYTES + _TERM_BYTES * terms + 8 * len(options.quantiles)
    return nodes * (per_node + 4 * batch_size(nodes, options)) + places * (4 * options.nodes + 200)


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


def machine_memory() -> int | None:
    """The bytes of memory that the machine, or its container, has; None if that is unknown."""
    sizes = []
    with suppress(AttributeError, ValueError, OSError):
        sizes.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with suppress(ValueError, OSError):
        sizes.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    if not sizes:
        with suppress(ImportError):
            import psutil

            sizes.append(psutil.virtual_memory().total)
    return min(sizes, default=None)
