"""What the benchmarks share. Importing it makes the checkout and the tests' helpers importable."""

from __future__ import annotations

import functools
import importlib
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

ROOT = Path(__file__).resolve().parents[1]
sys.path.append(str(ROOT / "tests"))
importlib.import_module("conftest")

Result = TypeVar("Result")


@dataclass(frozen=True)
class Figure:
    """A measurement. ``target`` is in words; ``met`` is None for a figure that has none."""

    name: str
    value: float
    unit: str
    target: str = ""
    met: bool | None = None


def at_least(name: str, value: float, unit: str, target: float) -> Figure:
    return Figure(name, value, unit, f"at least {target:g}", bool(value >= target))


def at_most(name: str, value: float, unit: str, target: float) -> Figure:
    return Figure(name, value, unit, f"at most {target:.4g}", bool(value <= target))


def timed(work: Callable[[], Result], repeats: int = 1) -> tuple[float, Result]:
    """The median seconds on the wall of some runs, and the last result."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - start)
    return sorted(seconds)[repeats // 2], result


def in_turns(*sides: Callable[[], float], rounds: int = 3) -> list[float]:
    """The median figure of each side. They take turns, so a busy spell slows them alike."""
    figures = [[side() for side in sides] for _ in range(rounds)]
    return [statistics.median(column) for column in zip(*figures)]


def run_measured(
    command: Sequence[object], environment: dict[str, str]
) -> tuple[float, float, str]:
    """Run a program to success. Returns its seconds, its peak memory in GB, and its output.

    GNU time measures the memory, because a child of this process would inherit its peak.
    """
    program = shutil.which("time")
    if program is None:
        raise SystemExit("The benchmarks measure memory with GNU time; install the package 'time'.")
    with tempfile.NamedTemporaryFile("r") as peak:
        arguments = [program, "--format=%M", f"--output={peak.name}", *map(str, command)]
        seconds, done = timed(
            lambda: subprocess.run(arguments, env=environment, capture_output=True, text=True)
        )
        if done.returncode:
            raise RuntimeError(f"{command[0]} failed:\n{done.stdout}{done.stderr}")
        return seconds, int(peak.read()) * 1024 / 1e9, done.stdout


def run_qgis(
    algorithm: str,
    folder: Path,
    cache: Path | None = None,
    variables: dict[str, str] | None = None,
    plugin: Path = ROOT,
    **parameters: object,
) -> tuple[float, float]:
    """The seconds and peak GB of a whole `qgis_process` run.

    ``cache`` holds compiled code, and ``variables`` are added to the environment.
    """
    environment = _profile_environment(folder, plugin) | (
        {"NUMBA_CACHE_DIR": str(cache)} if cache else {}
    )
    environment |= variables or {}
    program = shutil.which("qgis_process.bin") or "qgis_process"
    pairs = [f"{key}={value}" for key, value in parameters.items()]
    return run_measured([program, "run", f"chronokrige:{algorithm}", "--", *pairs], environment)[:2]


@functools.cache
def _profile_environment(folder: Path, plugin: Path) -> dict[str, str]:
    """One profile for each folder, since compiled code is found again by the plugin's path."""
    from platforms import Profile

    environment = Profile(folder / f"profile of {plugin.name}").link_checkout(plugin).environment
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed plugin keeps its bytecode
    return environment


def run_python(module: str, function: str, *arguments: object) -> tuple[float, float]:
    """Call a benchmark's function in a process of its own. Returns its result and the peak GB."""
    code = f"import {module}; print({module}.{function}(*{arguments!r}))"
    environment = {**os.environ, "PYTHONPATH": str(ROOT / "benchmarks")}
    _, peak, output = run_measured([sys.executable, "-c", code], environment)
    return float(output), peak
