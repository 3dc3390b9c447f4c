"""The report on a sample variogram."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..data.observations import Observations
from ..runtime.feedback import Note
from ..variogram.cloud import Cloud
from ..variogram.sample import SampleVariogram
from .data import add_data
from .figures import BLUE, ORANGE, distance_unit, label, new_figure, time_unit_name
from .opening import add_map
from .page import Page
from .variogram_marginals import add_marginals
from .variogram_surface import add_surface

_FEW_PAIRS = 30  # the usual least number for a class to be trusted
_MOST_PAIRS_DRAWN = 20_000  # more only cover each other


def variogram_report(
    sample: SampleVariogram, observations: Observations, cloud: Cloud | None, notes: Sequence[Note]
) -> str:
    page = Page(f"Sample variogram of {sample.name}")
    page.warnings(notes)
    add_map(page, observations)
    filled = sample.filled()
    page.facts(
        {
            "Estimator": sample.estimator,
            "Pairs": int(sample.pairs.sum()),
            "Classes with pairs": f"{np.count_nonzero(sample.pairs):,} of {len(sample):,}",
            f"With under {_FEW_PAIRS} pairs": int(np.sum(filled.pairs < _FEW_PAIRS)),
            "Variance": sample.variance,
        }
    )
    if len(filled):
        page.heading("The variogram")
        add_marginals(page, sample)
        add_surface(page, sample)
    if cloud is not None and len(cloud.gamma):
        _add_cloud(page, cloud, sample)
    add_data(page, observations)
    page.notes(notes)
    return page.html()


def _add_cloud(page: Page, cloud: Cloud, sample: SampleVariogram) -> None:
    figure, (left, right) = new_figure(2)
    metres, unit = distance_unit(cloud.distance.max())
    gamma = cloud.gamma[:_MOST_PAIRS_DRAWN]
    sides = (
        (left, cloud.distance / metres, f"Distance ({unit})", "Cloud by distance"),
        (right, cloud.duration, f"Time lag ({time_unit_name(sample.time_unit)})", "By time lag"),
    )
    for axes, lags, name, title in sides:
        axes.scatter(lags[: len(gamma)], gamma, s=7, color=BLUE, alpha=0.3, linewidths=0)
        axes.axhline(gamma.mean(), color=ORANGE, linewidth=1, label="Mean")
        axes.set_yscale("function", functions=(lambda y: np.sqrt(np.abs(y)), np.square))
        axes.set_ylim(0, 1.1 * gamma.max() or 1)
        label(axes, name, f"Half squared difference ({sample.name[:15]}²)", title)
    page.figure(
        figure,
        f"{len(gamma):,} pairs drawn at random, on a square-root scale. A few far above the rest "
        "point to outliers, which the Cressie-Hawkins estimator resists; the cloud table names "
        "their stations and times.",
    )
