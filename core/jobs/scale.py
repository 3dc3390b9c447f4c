"""Notices a model whose variance is far from that of the data, as on another scale it is."""

from __future__ import annotations

import numpy as np

from ..data.clock import Clock
from ..data.observations import Observations
from ..model.model import Model
from ..runtime.feedback import Feedback
from ..variogram.sample import SampleVariogram

# At this ratio of variances, intervals are twice or half as wide as they should be. A model of
# another season stays within it, while a wrong unit or transform goes far beyond.
FAR = 4.0
_PAIRS = 6_000  # of each kind, which gives a mean of squares to about 5 %
_NEAR = 0.1  # the share of the pairs, the most alike, on which kriging leans
_FEWEST_VALUES = 30  # fewer can differ fourfold from their model by chance


def warn_of_other_scale(residuals: Observations, model: Model, feedback: Feedback) -> None:
    """Compare the model with the squared differences of the residuals that it is to describe.

    A sill alone says little, since a long range is never reached within the data. Nor do far
    pairs, which a model for maps need not follow, so near pairs must be off in the same way.
    """
    if len(residuals) < _FEWEST_VALUES or not np.ptp(residuals.value):
        return
    generator, count = np.random.default_rng(0), len(residuals)
    first = generator.integers(count - 1, size=_PAIRS)
    pairs = [generator.integers(count, size=(_PAIRS, 2)), np.column_stack([first, first + 1])]
    if len(residuals.repeats):
        pairs.append(generator.choice(residuals.repeats, _PAIRS))
    one, other = np.concatenate(pairs).T
    one, other = one[one != other], other[one != other]
    places, model = residuals.sites.positions, model.for_observations(residuals)
    apart = places[residuals.site[one]] - places[residuals.site[other]]
    lags = np.vstack([apart.T, residuals.time[one] - residuals.time[other]])
    expected = model.sill - model.covariance(lags)
    found = np.square(residuals.value[one] - residuals.value[other]) / 2
    near = expected <= np.quantile(expected, _NEAR)
    ratio, near_ratio = (
        expected[some].mean() / (found[some].mean() or np.nan) for some in (slice(None), near)
    )
    if (ratio > FAR and not near_ratio <= FAR) or (ratio < 1 / FAR and near_ratio < 1 / FAR):
        kind = model.transform.kind
        scale, harmed = ("", "intervals")
        if kind != "none":
            scale, harmed = f" on its {kind} scale", "estimates and intervals"
        feedback.warn(
            f"The model's variance is about {ratio:.3g} times that of the data{scale}, so the "
            f"{harmed} will be wrong; check that the model belongs to this variable, unit and "
            "transform, or choose one with selectmodel."
        )


def ratio_to_sample(model: Model, sample: SampleVariogram) -> float:
    """The model's mean semivariance over the classes of a sample variogram, divided by theirs."""
    model, classes = model.on_clock(Clock(sample.time_unit)), sample.as_semivariance().filled()
    if not classes.gamma.any():
        return 1.0
    expected = model.variogram(classes.distance, classes.duration, np.nan_to_num(classes.azimuth))
    return float(classes.pairs @ expected / (classes.pairs @ classes.gamma))
