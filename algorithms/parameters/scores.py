"""The scores of a jack-knife, as number outputs that a graphical model can branch on."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from ..framework.form import Form, tr
from ..framework.job import Job

if TYPE_CHECKING:
    from ...core.validation.scores import Scores


def _labels() -> dict[str, str]:
    return {
        "RMSE": tr("Root mean squared error"),
        "MAE": tr("Mean absolute error"),
        "BIAS": tr("Mean of observed minus estimate"),
        "CORRELATION": tr("Correlation of observed and estimate"),
        "COVERAGE_95": tr("Share of observations inside their 95 % interval"),
    }


def define_scores(form: Form) -> None:
    for key, label in _labels().items():
        form.number_output(key, label)


def set_scores(job: Job, scores: Scores) -> None:
    """A score that cannot be had is NULL, as JSON has no NaN."""
    for key, label in _labels().items():
        value = getattr(scores, key.lower())
        job.results[key] = value if math.isfinite(value) else None
        if math.isfinite(value):
            job.feedback.info(f"{label}: {value:.4g}")
