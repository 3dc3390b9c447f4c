import re
from dataclasses import replace

import numpy as np
import pytest
import samples
from chronokrige.core.data.clock import Clock
from chronokrige.core.fitting.least_squares import fit_model
from chronokrige.core.reports import page as pages
from chronokrige.core.reports.figures import label, new_figure
from chronokrige.core.reports.model import model_report
from chronokrige.core.reports.page import Page, format_number
from chronokrige.core.reports.variogram import variogram_report
from chronokrige.core.reports.variogram_marginals import add_marginals
from chronokrige.core.runtime.feedback import Note
from chronokrige.core.variogram.cloud import sample_cloud
from chronokrige.core.variogram.sample import sample_variogram
from variogram_samples import PRODUCT_SUM, exact_sample

HOSTILE = '"><script>$\\bad{$'


@pytest.fixture
def figures(monkeypatch):
    """The figures of a report, kept as they are and not drawn."""
    kept = []
    monkeypatch.setattr(pages, "to_png", lambda figure: kept.append(figure) or b"")
    return kept


def test_names_stay_text_everywhere_and_the_page_needs_no_other_file():
    page = Page(HOSTILE)
    for add in (page.verdict, page.heading, page.paragraph, page.listing):
        add(HOSTILE)
    page.facts({HOSTILE: HOSTILE})
    page.table([HOSTILE], [[HOSTILE]], HOSTILE)
    page.notes([Note(HOSTILE), Note(HOSTILE, True)])
    figure, (axes,) = new_figure(height=1.5)
    label(axes, HOSTILE, HOSTILE)
    page.figure(figure, HOSTILE)
    html = page.html()
    assert "<script" not in html
    assert html.count("&quot;&gt;&lt;script&gt;") == 15
    assert re.findall(r'(?:src|href)="(.{26})', html) == ["data:image/png;base64,iVBO"]


@pytest.mark.parametrize(
    ("value", "text"),
    [(np.int64(23230), "23,230"), (12345.6, "12,346"), (0.00297721, "0.002977"), (np.nan, "–")],
)
def test_numbers_are_short(value, text):
    assert format_number(value) == text


def test_marginals_show_the_classes_the_curves_the_pairs_and_the_units(figures):
    sample = exact_sample(PRODUCT_SUM)
    add_marginals(Page(""), sample, PRODUCT_SUM)
    space, time, space_pairs, time_pairs = figures[0].axes
    for line in space.lines:
        np.testing.assert_allclose(
            line.get_ydata(), PRODUCT_SUM.variogram(line.get_xdata() * 1e3, 0)
        )
    for line in time.lines:
        np.testing.assert_allclose(line.get_ydata(), PRODUCT_SUM.variogram(0, line.get_xdata()))
    assert len(space.lines) == len(time.lines) == 2
    assert [bar.get_height() for bar in space_pairs.patches] == sample.pairs[1:16].tolist()
    assert (space_pairs.get_xlabel(), time_pairs.get_xlabel()) == (
        "Distance (km)",
        "Time lag (days)",
    )


def test_a_model_in_hours_is_drawn_over_a_sample_in_days(figures):
    html = model_report(PRODUCT_SUM.on_clock(Clock("hour")), exact_sample(PRODUCT_SUM), [])
    assert "by 0.0%" in html
    assert "from 12 up to, but not including, 22" in html
    assert "<dt>k1</dt><dd>0.05</dd>" in html


@pytest.mark.parametrize("case", ["one time", "one station", "constant", "scattered"])
def test_thin_and_irregular_data_get_their_reports(case, figures):
    x, y, time, value = np.random.default_rng(0).uniform(0, 100, (4, 60))
    if case == "one station":
        x, y, time = x * 0, y * 0, np.arange(60)
    data = samples.observations(x, y, time * (case != "one time"), value * (case != "constant"))
    data = replace(data, clock=Clock(None, dated=False))
    sample = sample_variogram(data)
    html = variogram_report(sample, data, sample_cloud(data, sample.classes, 100), [])
    assert "<dt>Values</dt><dd>60</dd>" in html
    assert "differs from the sample" in model_report(fit_model(sample, "metric"), sample, [])
    assert all(axes.get_xlabel() or axes.get_ylabel() for f in figures for axes in f.axes)
