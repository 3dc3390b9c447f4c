"""Plots of the whole space-time variogram: as a surface, a map of classes, and slices."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.tri import Triangulation

from ..fitting.expected import class_means, expected_gamma
from ..model.model import Model
from ..variogram.sample import SampleVariogram
from .figures import INK, colour_bar, distance_unit, label, new_figure, time_unit_name
from .page import Page
from .variogram_marginals import CURVE, measure_name

_MOST_SLICES = 5  # curves that colour alone can tell apart


def add_surface(page: Page, sample: SampleVariogram, model: Model | None = None) -> None:
    """Add γ(h, u), if the sample spans both space and time, beside a model's surface if given."""
    sample = sample.filled()
    if min(len(np.unique(sample.space_lag)), len(np.unique(sample.time_lag))) < 2:
        return
    pooled = " The directions are pooled." if len(sample.directions) > 1 else ""
    names = sample.time_unit, measure_name(sample)
    figure, (left, right) = new_figure(2, height=4.2)
    if model is None:
        limits = sample.gamma.min(), sample.gamma.max()
        draw_surface(left, *_lattice(sample), names, limits, "Surface")
        _draw_classes(right, sample, measure_name(sample), "Classes", cmap="viridis")
        page.figure(figure, f"The variogram over distance and time lag; blank is no pairs.{pooled}")
        return
    fitted = replace(sample, gamma=expected_gamma(model, sample))
    limits = 0.0, max(sample.gamma.max(), fitted.gamma.max())
    draw_surface(left, *_lattice(sample), names, limits, "Sample")
    draw_surface(right, *_lattice(fitted), names, limits, "Model")
    page.figure(figure, f"The sample's surface and the model's, at the same lags.{pooled}")

    figure, (left, right) = new_figure(2, height=3.8)
    _draw_slices(left, sample, model)
    misfit = 100 * (fitted.gamma - sample.gamma) / (sample.gamma.mean() or 1)
    reach = max(float(np.quantile(np.abs(misfit), 0.98)), 5)
    style = {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach}
    name = "Model − sample (% of the mean)"
    _draw_classes(right, replace(sample, gamma=misfit), name, "Misfit", **style)
    page.figure(figure, "Kriging depends most on the short lags, at the lower left of the misfit.")


def draw_surface(
    flat: Any,
    distances: np.ndarray,
    lags: np.ndarray,
    gamma: np.ndarray,
    names: tuple[str | None, str],
    limits: tuple[float, float],
    title: str,
) -> None:
    """Replace ``flat`` with a view of ``gamma`` (lags, distances) in three dimensions.

    ``names`` are the time unit and the label of the vertical axis.
    """
    axes = flat.figure.add_subplot(flat.get_subplotspec(), projection="3d")
    flat.remove()
    metres, unit = distance_unit(distances.max())
    x, y = np.meshgrid(distances / metres, lags)
    low, high = limits[0], limits[1] if limits[1] > limits[0] else limits[0] + 1
    known = np.isfinite(gamma)
    look = {"cmap": "viridis", "vmin": low, "vmax": high}
    if (
        known.sum() >= 3
        and np.linalg.matrix_rank(np.cov(x[known] / x.max(), y[known] / y.max())) > 1
    ):
        mesh = Triangulation(x[known] / x.max(), y[known] / y.max())
        axes.plot_trisurf(
            x[known], y[known], gamma[known], triangles=mesh.triangles, antialiased=False, **look
        )
        axes.plot_wireframe(x, y, gamma, color="white", linewidth=0.3, rcount=25, ccount=25)
    axes.view_init(elev=24, azim=-128)
    axes.set_box_aspect((1.15, 1.15, 0.8), zoom=0.92)
    axes.set_zlim(min(low, 0), high)
    axes.tick_params(colors=INK, labelsize=8, pad=0)
    axes.locator_params(nbins=5)
    label(axes, f"Distance ({unit})", f"Time lag ({time_unit_name(names[0])})", title)
    axes.zaxis.set_rotate_label(False)
    axes.set_zlabel(names[1], color=INK, rotation=90)


def _lattice(sample: SampleVariogram) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The centres of the classes, and the sample as a (lags, distances) array."""
    distances, column = np.unique(sample.space_lag, return_inverse=True)
    lags, row = np.unique(sample.time_lag, return_inverse=True)
    totals, pairs = np.zeros((2, len(lags), len(distances)))
    np.add.at(totals, (row, column), sample.pairs * sample.gamma)
    np.add.at(pairs, (row, column), sample.pairs)
    return distances, lags, totals / np.where(pairs > 0, pairs, np.nan)


def _draw_classes(axes: Any, sample: SampleVariogram, name: str, title: str, **style: Any) -> None:
    distances, lags, gamma = _lattice(sample)
    metres, unit = distance_unit(distances.max())
    mesh = axes.pcolormesh(distances / metres, lags, gamma, shading="nearest", **style)
    axes.grid(False)
    colour_bar(axes, mesh, name)
    label(axes, f"Distance ({unit})", f"Time lag ({time_unit_name(sample.time_unit)})", title)


def _draw_slices(axes: Any, sample: SampleVariogram, model: Model) -> None:
    """γ against distance at a few time lags, spaced more closely where they are short."""
    title = "Slices"
    if sample.directions:
        title = f"Slices, towards {sample.directions[0]:g}°"
        sample = sample.select(sample.azimuth == sample.directions[0])
    lags = np.unique(sample.time_lag)
    shown = np.unique(np.round(np.geomspace(1, len(lags), _MOST_SLICES)).astype(int) - 1)
    metres, unit = distance_unit(sample.distance.max())
    distances = CURVE * sample.distance.max()
    for lag, colour in zip(lags[shown], colormaps["viridis"](np.linspace(0, 0.85, len(shown)))):
        part = sample.select(sample.time_lag == lag)
        duration = np.average(part.duration, weights=part.pairs)
        half_angle = np.interp(distances, part.distance, part.half_angle)
        curve = class_means(model, distances, duration, part.azimuth[0], half_angle)
        axes.plot(part.distance / metres, part.gamma, "o", color=colour, markersize=3.5)
        axes.plot(distances / metres, curve, color=colour, label=f"{lag:.4g}")
    axes.set_ylim(bottom=0)
    label(axes, f"Distance ({unit})", measure_name(sample), title)
    heading = f"Time lag ({time_unit_name(sample.time_unit)})"
    axes.legend(title=heading, ncol=3, frameon=False, fontsize=9, title_fontsize=9, loc="best")
