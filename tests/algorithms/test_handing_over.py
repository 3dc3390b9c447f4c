"""Names, units and provenance in results, and the algorithms that follow a map, in QGIS."""

import re
import shlex

import netCDF4
import numpy as np
import pandas as pd
import pytest
import rasterio
import samples
from chronokrige import core
from layers import frame_of
from qgis.core import QgsApplication, QgsProcessingParameterDefinition, QgsProject

MODEL = samples.REFERENCE / "model_product_sum.json"
READINGS = {"INPUT": samples.PM10_FORTNIGHT, "VALUE_FIELD": "pm10", "TIME_FIELD": "date"}
DATA = {**READINGS, "INPUT_CRS": "EPSG:32632", "MODEL": MODEL, "PIXEL_SIZE": 50_000}
PYTHON = (samples.PM10_FORTNIGHT, "pm10", "date")
OPTIONS = {"crs": 32632, "model": MODEL, "pixel_size": 50_000}
DAYS = sorted(set(pd.read_csv(samples.PM10_FORTNIGHT).date))
UNIT = "µg/m³ <dry>"


def test_an_imported_layer_remembers_its_name_and_unit_for_every_result(run, tmp_path):
    named = {"VALUE_NAME": "PM₁₀", "VALUE_UNIT": UNIT, "INPUT_CRS": "EPSG:32632"}
    run("importreadings", **READINGS, **named, OUTPUT=tmp_path / "a.gpkg")
    data = {
        "INPUT": tmp_path / "a.gpkg",
        "VALUE_FIELD": "value",
        "TIME_FIELD": "time",
        "MODEL": MODEL,
    }
    run(
        "krige",
        **data,
        PIXEL_SIZE=50_000,
        OUTPUT=tmp_path / "a.tif",
        OUTPUT_STDDEV=tmp_path / "b.nc",
        load=True,
    )
    assert f"PM₁₀ estimate ({UNIT}, kriging, a.tif)" in [
        one.name() for one in QgsProject.instance().mapLayers().values()
    ]
    run("aggregate", INPUT=tmp_path / "b.nc", STATISTIC="maximum", OUTPUT=tmp_path / "c.tif")
    for file, name in (("a.tif", "PM₁₀ estimate"), ("c.tif", "maximum of PM₁₀ standard deviation")):
        with rasterio.open(tmp_path / file) as stack:
            assert (stack.tags()["name"], set(stack.units)) == (name, {UNIT})
    with netCDF4.Dataset(tmp_path / "b.nc") as file:
        assert file["PM10_standard_deviation"].units == UNIT
    run("crossvalidate", **data, OUTPUT=tmp_path / "a.csv", OUTPUT_HTML=tmp_path / "a.html")
    report = (tmp_path / "a.html").read_text()
    assert "<title>Cross-validation of PM₁₀" in report and "µg/m³ &lt;dry&gt; (RMSE)" in report


def test_a_report_names_its_origin_and_a_command_that_repeats_it(run, profile, tmp_path):
    periods = {"BEFORE": f"{DAYS[0]}/{DAYS[3]}", "AFTER": f"{DAYS[-4]}/{DAYS[-1]}"}
    maps, report = tmp_path / "a change.tif", tmp_path / "a.html"
    run("krigechange", **DATA, **periods, OUTPUT=maps, OUTPUT_HTML=report)
    text, expected = report.read_text(), core.krige_change(*PYTHON, *periods.values(), **OPTIONS)
    assert re.search(r"Made from pm10_fortnight.csv on \d{4}-\d\d-\d\d with ChronoKrige \d", text)
    maps.unlink()
    command = re.findall("(?s)<pre>(.*?)</pre>", text)[-1].replace("&#x27;", "'")
    assert profile.process(*shlex.split(command.replace("\\\n", ""))[1:]).returncode == 0
    with rasterio.open(maps) as stack:
        np.testing.assert_allclose(stack.read(), expected.estimate, atol=1e-5)
    low, high = re.search(
        r'minimumValue="(.*?)" maximumValue="(.*?)"', maps.with_suffix(".qml").read_text()
    ).groups()
    assert float(low) == -float(high)


def test_a_change_at_points_keeps_their_fields(run, tmp_path):
    homes = pd.DataFrame({"name": ["a", "b"], "x": [500_000, 600_000], "y": 5_600_000})
    homes.to_csv(tmp_path / "homes.csv", index=False)
    results = run(
        "krigechange", **DATA, TARGETS=tmp_path / "homes.csv", OUTPUT_POINTS="TEMPORARY_OUTPUT"
    )
    found, expected = (
        frame_of(results["OUTPUT_POINTS"]),
        core.krige_change(*PYTHON, targets=homes, **OPTIONS),
    )
    assert found.name.tolist() == ["a", "b"]
    np.testing.assert_allclose(found[expected.columns], expected)


def test_a_design_is_that_of_python_and_shows_its_actions(run, tmp_path):
    outputs = {"OUTPUT": "TEMPORARY_OUTPUT", "OUTPUT_HTML": tmp_path / "a.html", "load": True}
    run("designnetwork", **DATA, ADD=2, REMOVE=3, **outputs)
    (layer,) = QgsProject.instance().mapLayers().values()
    found, expected = frame_of(layer), core.design_network(*PYTHON, add=2, remove=3, **OPTIONS)
    assert found.station.tolist() == expected.station.tolist()
    np.testing.assert_allclose(found.mean_stddev, expected.mean_stddev)
    assert [one.value() for one in layer.renderer().categories()] == ["add", "remove"]
    assert "Adding 2 stations makes it" in (tmp_path / "a.html").read_text()


@pytest.mark.parametrize("filled", [False, True])
def test_contours_open_with_their_times_and_their_look(run, tmp_path, filled):
    run("krige", **DATA, OUTPUT=tmp_path / "a.tif")
    run(
        "contours",
        INPUT=tmp_path / "a.tif",
        LEVELS="15; 30",
        FILLED=filled,
        OUTPUT=tmp_path / "a.gpkg",
        load=True,
    )
    (layer,) = QgsProject.instance().mapLayers().values()
    assert layer.featureCount() == len(
        core.contours(tmp_path / "a.tif", levels=[15, 30], filled=filled)
    )
    assert layer.temporalProperties().endField() == "time_end" and layer.labelsEnabled() != filled
    assert not filled or [one.label() for one in layer.renderer().categories()] == [
        "> 30",
        "15 – 30",
        "≤ 15",
    ]


def test_the_risk_report_leads_with_the_risk_and_its_map(run, tmp_path):
    run(
        "simulate",
        **DATA,
        REALISATIONS=3,
        THRESHOLD=20,
        MAX_COUNT=3,
        OUTPUT_HTML=tmp_path / "a.html",
    )
    text = (tmp_path / "a.html").read_text()
    assert re.search('class="verdict">On average, pm10 exceeds 20', text)
    assert re.search("<figcaption>(.*?)<", text)[1] == "The map, with the stations."


def test_no_dialog_shows_more_than_ten_fields():
    advanced = QgsProcessingParameterDefinition.Flag.FlagAdvanced
    provider = QgsApplication.processingRegistry().providerById("chronokrige")
    shown = {
        one.name(): sum(not each.flags() & advanced for each in one.parameterDefinitions())
        for one in provider.algorithms()
    }
    assert {name: count for name, count in shown.items() if count > 10} == {}
