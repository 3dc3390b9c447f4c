"""The times within a step at which a mean over time is taken."""

from __future__ import annotations

import numpy as np

from ...data.clock import SAME_TIME
from ...data.observations import Observations
from ...runtime.feedback import Feedback

_UNSEEN = 0.05  # the share of a step that may lie outside the observed period without a warning
_STEP_POINTS = 8  # times within a step, where the data have no step of their own

Spans = list[tuple[np.ndarray, np.ndarray]]  # the numbers of some steps, and their offsets


def by_length(observations: Observations, starts: np.ndarray, ends: np.ndarray | None) -> Spans:
    """The steps of each length, and the offsets from their start at which they are averaged.

    A regular series is averaged as its readings are: once for each of its own steps. Without
    ``ends``, each step is only its start.
    """
    if ends is None:
        return [(np.arange(len(starts)), np.zeros(1))]
    lengths, step, groups = np.round(ends - starts, 9), observations.step, []
    for length in np.unique(lengths):
        offsets = np.arange(0, length - SAME_TIME, step) if step else evenly(length, _STEP_POINTS)
        groups.append((np.flatnonzero(lengths == length), offsets))
    return groups


def check_steps(
    observations: Observations, starts: np.ndarray, spans: Spans, feedback: Feedback
) -> None:
    """Say what a mean over time stands for, where that may not be what was meant."""
    if all(len(offsets) == 1 for _, offsets in spans):
        feedback.warn("BLOCK_STEP changes nothing, as no step spans two readings; lengthen STEP.")
    first, last = observations.times[[0, -1]] + np.array([-1, 1]) * (observations.step or 0) / 2
    unseen = np.zeros(len(starts))
    for steps, offsets in spans:
        inside = np.searchsorted(offsets, [first - starts[steps], last - starts[steps]])
        unseen[steps] = 1 - (inside[1] - inside[0]) / len(offsets)
    partial = np.flatnonzero((unseen > _UNSEEN) & (unseen < 1))
    if len(partial):
        clock, worst = observations.clock, partial[unseen[partial].argmax()]
        feedback.warn(
            f"{unseen[worst]:.0%} of the step from {clock.label(clock.to_instants(starts[worst]))} "
            "lies outside the observed period, and its mean includes a forecast of that part; "
            "choose START and STEP to fit the readings."
        )


def evenly(length: float, count: int) -> np.ndarray:
    """The middles of equal parts of a length."""
    return (np.arange(count) + 0.5) * length / count
