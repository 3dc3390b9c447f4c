"""What the report of a jack-knife says."""

from dataclasses import replace

import numpy as np
import pytest
from chronokrige.core.reports import page
from chronokrige.core.reports.validation import judge_intervals, validation_report
from chronokrige.core.runtime.feedback import Note
from chronokrige.core.validation.scores import Validation
from models import MODELS, network, scattered


def validation(data, error=0.5, stddev=0.5, bias=0.0):
    errors = np.random.default_rng(0).normal(bias, error, len(data))
    estimate, stddev = data.value - errors, np.full(len(data), stddev)
    lower, upper = estimate - 1.96 * stddev, estimate + 1.96 * stddev
    return Validation(data, estimate, stddev, lower, upper, errors / stddev)


def test_intervals_that_fail_only_at_high_estimates_do_not_hold():
    data = network(stations=30, days=140)
    found = validation(data)
    assert judge_intervals(found)[1] is False
    missed = (found.estimate > np.quantile(found.estimate, 0.9)) & (np.arange(len(data)) % 8 == 0)
    text, doubtful = judge_intervals(
        replace(found, upper=np.where(missed, found.lower, found.upper))
    )
    assert doubtful and "are too narrow where the estimates are high" in text


@pytest.fixture
def undrawn(monkeypatch):
    """Plots are built but not turned into pictures, which takes most of the time."""
    monkeypatch.setattr(page, "to_png", lambda figure: b"")


def test_the_report_has_every_part_and_keeps_names_as_text():
    data = network(stations=30, days=140)
    names = np.array(["<script>", *data.sites.names[1:]], dtype=object)
    found = validation(replace(data, sites=replace(data.sites, names=names), name="$x_$"))
    html = validation_report(found, None, "station", [Note("Dropped <3> rows.")])
    assert f"about {found.scores.rmse:.3g} (RMSE) at a place without a station" in html
    assert "The 95 % intervals hold" in html and "verdict warning" not in html
    assert html.count("<img") == 5 and html.count("<tr>") == 31
    assert html.index(">S2<") < html.index(">S10<")
    assert "<script>" not in html and "&lt;script&gt;" in html and "&lt;3&gt;" in html


@pytest.mark.parametrize(
    ("faults", "sentence"),
    [
        ({"stddev": 0.3}, "intervals are too narrow"),
        ({"stddev": 1.5}, "intervals are too wide"),
        ({"error": 9, "stddev": 9}, "no closer than the mean"),
        ({"bias": 1}, "too low"),
    ],
)
def test_the_verdict_warns(faults, sentence, undrawn):
    html = validation_report(validation(scattered(600), **faults), MODELS["product"], "time", [])
    assert sentence in html and "verdict warning" in html


def test_estimates_without_intervals_or_none_at_all(undrawn):
    found = validation(network(), stddev=np.nan)
    found.estimate[1:] = np.nan
    html = validation_report(found, None, "observation", [])
    assert "95 %" not in html and f"are not scored: {len(found.estimate) - 1}." in html
    nothing = replace(found, estimate=found.stddev)
    assert "No value got an estimate" in validation_report(nothing, None, "forecast", [])
