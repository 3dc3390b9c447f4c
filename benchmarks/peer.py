"""Times krigekit, the fastest peer, in a Python environment of its own.

The environment is made on first use under build/. Set KRIGEKIT_PYTHON to use another.
"""

from __future__ import annotations

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import harness
import numpy as np
from chronokrige.core.data.observations import Observations
from chronokrige.core.model.model import Model
from chronokrige.core.runtime.parallel import thread_count

REQUIREMENT = "krigekit==0.3.1"
_TYPES = {"exponential": "exp", "spherical": "sph", "gaussian": "gau"}


def run_peer(
    observations: Observations,
    model: Model,
    targets: np.ndarray,
    neighbours: int,
    speed: float,
    realisations: int = 0,
) -> tuple[float, np.ndarray]:
    """The seconds of krigekit's solve alone, and its values at rows of (x, y, time).

    It does ordinary kriging, or simulation with simple kriging about zero, on as many threads
    as we use. ``model`` is a product-sum with one structure on each axis. ``speed`` is the
    metres that its search counts for one unit of time.
    """
    settings = {"k1": model.k[0], "neighbours": neighbours, "speed": speed}
    settings |= {"realisations": realisations, "threads": thread_count()}
    axes = {
        axis: (_TYPES[structure.type], marginal.nugget, structure.sill, structure.range)
        for axis, marginal in (("space", model.space), ("time", model.time))
        for structure in marginal.structures
    }
    points = np.column_stack([observations.positions, observations.time])
    with tempfile.TemporaryDirectory() as folder:
        job, result = Path(folder, "job.npz"), Path(folder, "result.npz")
        np.savez(job, points=points, values=observations.value, targets=targets)
        worker = Path(__file__).resolve().with_name("peer_worker.py")
        command = [_python(), "-I", worker, job, result, json.dumps(settings | axes)]
        subprocess.run(list(map(str, command)), check=True, cwd=folder, stdout=subprocess.DEVNULL)
        with np.load(result) as found:
            return float(found["seconds"]), found["values"]


def _python() -> Path:
    if "KRIGEKIT_PYTHON" in os.environ:
        return Path(os.environ["KRIGEKIT_PYTHON"]).absolute()
    folder = harness.ROOT / "build" / "krigekit"
    python, ready = folder / "bin" / "python", folder / REQUIREMENT
    if not ready.exists():
        print(f"Installing {REQUIREMENT} into {folder}", file=sys.stderr)
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", REQUIREMENT], check=True)
        ready.touch()
    return python
