"""The default job in QGIS as Windows and macOS have it, beside the same job with every package."""

from __future__ import annotations

import subprocess
import tempfile
from pathlib import Path

import harness
import numpy as np
import samples
from bare import ABSENT
from chronokrige.core.rasters.stack import read_stack
from harness import Figure, at_most

# numpy alone reaches BLAS through these names, so with them loaded first its products are plain
# loops, as in a numpy built without BLAS, while scipy's are not. numpy.linalg stays fast.
PLAIN_LOOPS = """
#define LOOPS(T, gemm, syrk, gemv) \\
void gemm(int order, int ta, int tb, int m, int n, int k, T alpha, T *a, int sa, T *b, int sb, \\
          T beta, T *c, int sc) { \\
  int fa = (ta != 111) != (order != 101), fb = (tb != 111) != (order != 101); \\
  long ai = fa ? 1 : sa, ak = fa ? sa : 1, bk = fb ? 1 : sb, bj = fb ? sb : 1; \\
  for (long i = 0; i < m; i++) for (long j = 0; j < n; j++) { \\
    T *out = c + (order == 101 ? i * sc + j : j * sc + i); \\
    *out = 0; \\
    for (long l = 0; l < k; l++) *out += a[i * ai + l * ak] * b[l * bk + j * bj]; } } \\
void syrk(int order, int up, int t, int n, int k, T alpha, T *a, int sa, T beta, T *c, int sc) { \\
  gemm(order, t, t == 111 ? 112 : 111, n, n, k, alpha, a, sa, a, sa, beta, c, sc); } \\
void gemv(int order, int t, int m, int n, T alpha, T *a, int sa, T *x, int sx, T beta, T *y, \\
          int sy) { \\
  gemm(101, (t != 111) != (order != 101) ? 112 : 111, 111, t == 111 ? m : n, 1, \\
       t == 111 ? n : m, alpha, a, sa, x, sx, beta, y, sy); }
LOOPS(double, cblas_dgemm, cblas_dsyrk, cblas_dgemv)
LOOPS(float, cblas_sgemm, cblas_ssyrk, cblas_sgemv)
"""


def measure(data: Path | None, quick: bool) -> list[Figure]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        bare, without_blas = imitations(folder)
        _interpolate(folder, samples.PM10_FORTNIGHT, {})  # compiles
        readings = samples.PM10_FORTNIGHT if quick else samples.PM10_YEAR
        full, expected = _interpolate(folder, readings, {})
        figures = [Figure("Default PM10 job with every package", full, "s")]
        cases = ("Without the optional packages", bare, 1.5), ("And no BLAS", without_blas, 2)
        for label, variables, target in cases:
            seconds, found = _interpolate(folder, readings, variables)
            change = np.abs(found - expected).max() / expected.max()
            figures.append(at_most(f"{label}: time", seconds / full, "times", target))
            figures.append(at_most(f"{label}: change, of the largest value", change, "", 1e-6))
    return figures


def imitations(folder: Path) -> tuple[dict[str, str], dict[str, str]]:
    """The variables that hide the optional packages, and those that hide numpy's BLAS too."""
    hiding = f"import sys; sys.modules.update(dict.fromkeys({ABSENT}))"
    (folder / "sitecustomize.py").write_text(hiding)
    command = ["cc", "-O2", "-shared", "-fPIC", "-x", "c", "-o", folder / "loops.so", "-"]
    subprocess.run(command, input=PLAIN_LOOPS, text=True, check=True)
    bare = {"PYTHONPATH": str(folder)}
    return bare, bare | {"LD_PRELOAD": str(folder / "loops.so")}


def _interpolate(
    folder: Path, readings: Path, variables: dict[str, str]
) -> tuple[float, np.ndarray]:
    """The seconds of the default job with its report, and the values of both stacks."""
    stacks = {"OUTPUT": folder / "estimate.tif", "OUTPUT_STDDEV": folder / "stddev.tif"}
    seconds, _ = harness.run_qgis(
        "interpolate",
        folder,
        variables=variables,
        INPUT=readings,
        VALUE_FIELD="pm10",
        TIME_FIELD="date",
        INPUT_CRS=samples.UTM.crs,
        OUTPUT_HTML=folder / "report.html",
        **stacks,
    )
    return seconds, np.array([read_stack(path).read() for path in stacks.values()])
