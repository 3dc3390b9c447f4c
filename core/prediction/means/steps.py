"""The times within a step at which a mean over time is taken."""

from __future__ import annotations

import numpy as np

from ...data.clock import SAME_TIME, Duration
from ...data.observations import Observations
from ...runtime.feedback import Feedback

_UNSEEN = 0.05  # the share of a step that may lie outside the observed period without a warning
STEP_POINTS = 8  # times within a step, where the data have no step of their own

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
        offsets = np.arange(0, length - SAME_TIME, step) if step else evenly(length, STEP_POINTS)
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


def is_long(observations: Observations, length: float) -> bool:
    """Whether a step of this length spans several readings of a station."""
    return length >= 1.5 * (observations.step or observations.revisit_interval or np.inf)


def tell_meaning(
    observations: Observations, step: Duration | None, over_step: bool, feedback: Feedback
) -> str | None:
    """Say what a result stands for, if its ``step`` is longer than the readings'. It is returned
    in a few words, for the result's name."""
    if step is None or not is_long(observations, observations.clock.length(step)):
        return None
    if over_step:
        feedback.info(f"Each result is the mean over its step of {step}.")
        return f"mean of {step}"
    feedback.warn(
        f"Each result shows the start of its step alone, and is no mean over that {step}. "
        "For means, use BLOCK_STEP, or estimate every time and aggregate."
    )
    return f"start of each {step}, not its mean"


def evenly(length: float, count: int) -> np.ndarray:
    """The middles of equal parts of a length."""
    return (np.arange(count) + 0.5) * length / count
