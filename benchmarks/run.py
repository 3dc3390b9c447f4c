"""Runs the benchmarks and prints their figures as a Markdown table. Run it on an idle machine."""

from __future__ import annotations

import argparse
import importlib
import sys
from pathlib import Path

JOBS = (
    "kriging",
    "means",
    "scale",
    "simulation",
    "variogram",
    "milan",
    "loading",
    "quality",
    "bundles",
    "covariates",
    "questions",
    "release",
    "accuracy",
)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", help=f"some of {', '.join(JOBS)}; by default all")
    parser.add_argument("--data", type=Path, help="a folder with the data sets of docs/accuracy.md")
    parser.add_argument("--quick", action="store_true", help="small sizes, to try the set-up")
    options = parser.parse_args()
    for job in set(options.jobs) - set(JOBS):
        parser.error(f"there is no benchmark '{job}'")
    importlib.import_module("harness")
    print("| Job | Figure | Measured | Target | Met |\n|---|---|---|---|---|")
    missed = 0
    for job in options.jobs or JOBS:
        for figure in importlib.import_module(job).measure(options.data, options.quick):
            value = f"{figure.value:,.0f}" if abs(figure.value) >= 1000 else f"{figure.value:.4g}"
            met = "" if figure.met is None else "yes" if figure.met else "NO"
            missed += met == "NO"
            row = (job, figure.name, f"{value} {figure.unit}".strip(), figure.target, met)
            print(f"| {' | '.join(row)} |", flush=True)
    return int(missed > 0 and not options.quick)


if __name__ == "__main__":
    sys.exit(main())
