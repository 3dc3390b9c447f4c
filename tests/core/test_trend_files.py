"""The trend file: round trips, the stored samples of each version, and damage."""

import json

import numpy as np
import pytest
from chronokrige.core.errors import ChronoKrigeError
from chronokrige.core.trend.field import TrendField
from chronokrige.core.trend.files import read_trend, trend_to_json
from chronokrige.core.trend.fit import fit_trend
from chronokrige.core.trend.folds import trend_folds
from samples import ROOT, observations
from trend_samples import HOURS, RECIPES, network

FORMATS = ROOT / "tests" / "data" / "formats"
SAMPLES = sorted(FORMATS.glob("trend_v1_*.json"))


def two_stations():
    """The stations of the stored samples, at hours 0, 7 and 750."""
    hours = [0, 0, 7, 7, 750, 750]
    return observations([500_000, 510_000] * 3, [5_500_000] * 6, hours, [0] * 6, clock=HOURS)


def written(tmp_path, text):
    path = tmp_path / "trend.json"
    path.write_text(text, encoding="utf-8")
    return path


@pytest.mark.parametrize("recipe", RECIPES.values(), ids=RECIPES)
def test_a_round_trip_changes_nothing(recipe, tmp_path):
    data = network()
    trend = fit_trend(data, recipe)
    again = read_trend(written(tmp_path, trend_to_json(trend)))
    assert again.recipe == trend.recipe
    assert np.array_equal(TrendField(again, data).observed, TrendField(trend, data).observed)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("moving_average", [17, 26, 22.5, 32, 14, 25]),
        (
            "harmonics",
            [23, 31, 20 + 3 * np.cos(7 * np.pi / 12), 30 + np.cos(7 * np.pi / 12), 20, 30],
        ),
        ("shared_harmonics", [25, 25, *[25 + 4 * np.sin(7 * np.pi / 12)] * 2, 29, 29]),
        ("surface", [19, 29, 19.014, 29.014, 20.5, 30.5]),
        ("median_polish", [18, 28, 21, 31, 23, 33]),
    ],
)
def test_version_1_files_keep_their_meaning(name, expected):
    trend = read_trend(FORMATS / f"trend_v1_{name}.json")
    assert TrendField(trend, two_stations()).observed == pytest.approx(expected)


def damaged(node, key=""):
    """Every copy of a document with one value spoiled, and the key of that value."""
    children = node.items() if isinstance(node, dict) else enumerate(node)
    for name, child in children:
        path = f"{key}[{name}]" if isinstance(node, list) else f"{key}.{name}".lstrip(".")
        spoils = [(path, value) for value in (None, "x", -1, 0, [], {}, [[1]], float("nan"), 1e99)]
        if isinstance(child, (dict, list)):
            spoils += damaged(child, path)
        for where, value in spoils:
            copy = node.copy()
            copy[name] = value
            yield where, copy


@pytest.mark.parametrize("sample", SAMPLES, ids=lambda path: path.stem)
def test_any_damage_is_refused_or_harmless(sample, tmp_path):
    refused = 0
    for key, document in damaged(json.loads(sample.read_text())):
        try:
            trend = read_trend(written(tmp_path, json.dumps(document)))
        except ChronoKrigeError as error:
            assert "trend file trend.json" in str(error), key
            refused += 1
            continue
        try:
            field = TrendField(trend, two_stations())
        except ChronoKrigeError:
            continue
        assert np.isfinite(field.observed).all(), key
    assert refused > 100


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"version": 1', '"version": 2', "has version 2"),
        ("chronokrige-trend", "chronokrige-model", "'format'"),
        ('"levels": [30, 25]', '"levels": [30]', r"'stations\[1\].levels'"),
        ("[-3, 3, 0, 0]", '[-3, "3", 0, 0]', r"'stations\[0\].cycles\[0\]\[1\]'"),
        ("[0, 744, 1416]", "[0, 1416, 744]", "'segments'"),
        ('"step": 6', '"stride": 6', "'phases.stride'"),
        ("EPSG:32632", "EPSG:nowhere", "'frame.crs'"),
        ('"x": 510000', '"x": 500000', r"'stations\[1\].x'"),
        ('"max_gap": 4', '"max_gap": -4', "'recipe'"),
    ],
)
def test_the_key_at_fault_is_named(old, new, message, tmp_path):
    text = (FORMATS / "trend_v1_moving_average.json").read_text()
    assert old in text
    with pytest.raises(ChronoKrigeError, match=message):
        read_trend(written(tmp_path, text.replace(old, new)))


def test_a_stored_recipe_can_be_refitted():
    trend = read_trend(FORMATS / "trend_v1_harmonics.json")
    assert np.isfinite(trend_folds(network(), trend, "time").added).all()
