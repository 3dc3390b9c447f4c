"""Reports speak of parameters as the dialogs do, and dialogs link to the manual."""

from pathlib import Path

import pytest
from chronokrige.algorithms.framework.labels import label_report, label_text
from qgis.core import QgsApplication
from qgis.PyQt.QtCore import QUrl


@pytest.fixture
def krige():
    return QgsApplication.processingRegistry().algorithmById("chronokrige:krige")


def test_keys_and_ids_become_labels(krige):
    text = "Widen WINDOW, set SCHEME=forecast, or use fitmodel. The RMSE of 'MASK' in MODEL.csv"
    assert label_text(text, krige) == (
        "Widen “Time window”, set “What to leave out” = forecast, or use “Fit model”. "
        "The RMSE of 'MASK' in MODEL.csv"
    )


def test_a_report_keeps_its_listings_its_markup_and_the_names_of_the_data(krige):
    kept = '<pre>WINDOW="1 day"</pre><img alt="see WINDOW"><p>The mean of POWER</p>'
    assert label_report(f"{kept}<td>WINDOW</td>", krige, {"POWER"}) == (
        f'{kept}<td><span title="WINDOW">“Time window”</span></td>'
    )


def test_help_leads_to_each_algorithm_in_the_manual(krige):
    for algorithm in krige.provider().algorithms():
        url = QUrl(algorithm.helpUrl())
        assert f"\n## {url.fragment()}\n" in Path(url.toLocalFile()).read_text(encoding="utf-8")
        assert url.fragment() == algorithm.name()
