"""The zip, installed into an empty profile of the real desktop and used through its dialogs."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rasterio
from chronokrige import core
from platforms import ROOT, Profile, build_zip
from samples import PM10_FORTNIGHT

HERE = Path(__file__).parent
READINGS = (PM10_FORTNIGHT, "pm10", "date")


class Session:
    """What session.py recorded. Asking for a step that failed, or was never reached, fails."""

    def __init__(self, folder):
        self.folder = folder
        build_zip(folder / "plugin.zip")
        self.process = Profile(folder / "profile").desktop(
            HERE / "session.py",
            PYTHONPATH=str(HERE),
            SESSION_FOLDER=str(folder),
            SESSION_STATIONS=str(PM10_FORTNIGHT),
        )
        record = folder / "record.json"
        self.steps = json.loads(record.read_text()) if record.exists() else {}

    def __getitem__(self, step):
        assert step in self.steps, self.process.stderr
        assert "error" not in self.steps[step], self.steps[step]["error"]
        return self.steps[step]["value"]


@pytest.fixture(scope="module")
def session(tmp_path_factory):
    return Session(tmp_path_factory.mktemp("desktop"))


def stack(run):
    assert run["succeeded"], run["log"]
    with rasterio.open(run["results"]["OUTPUT"]) as dataset:
        return dataset.read(masked=True).filled(np.nan)


def test_the_desktop_starts_and_leaves_without_a_crash(session):
    assert session.process.returncode == 0, session.process.stderr
    assert not session["modules"]["pyproj"], "pyproj crashes QGIS 3.40 in a background task"
    assert session["leave_while_the_panel_works"]


def test_the_zip_installs_and_can_be_disabled_and_enabled(session):
    names = sorted({file.stem for file in ROOT.glob("algorithms/*.py")} - {"__init__", "provider"})
    installed = session["install"]
    assert (installed["before"], installed["after"]) == ([], names)
    assert Path(installed["file"]).is_relative_to(session.folder)
    assert session["disable_and_enable"] == {
        "disabled": [],
        "enabled": names,
        "menus": ["Chrono&Krige"],
    }


def test_an_untouched_dialog_passes_the_defaults(session):
    assert session["untouched_dialogs"] == {name: [] for name in session["install"]["after"]}


def test_a_graphical_model_loads_results_that_play(session):
    run = session["graphical_model"]
    assert run["succeeded"], run["log"]
    assert run["timed"] == {"Errors": True, "pm10 estimate (kriging)": True, "Uncertainty": True}


def test_help_opens_the_manual_at_the_algorithm(session):
    heading, title, summary, *_ = session["help_button"]
    assert (heading, title) == ("simulate", "Simulate fields and map risk")
    assert summary.startswith("Draws")


def test_pressing_run_gives_named_maps_under_the_stations(session):
    run = session["first_run"]
    maps = stack(run)
    assert len(maps) == 14
    assert 5 < np.nanmean(maps) < 50
    names = ["stations", "pm10 standard deviation (kriging)", "pm10 estimate (kriging)"]
    assert (run["layers"], run["report"]) == (names, "Automatic model of pm10")


def test_a_reopened_project_plays(session):
    reopened = session["reopen"]
    assert (reopened["timed"], reopened["shown"]) == ([False, True], True)
    assert reopened["frames"] in (14, 15)  # QGIS 3.22 counts the end of the range as a frame


def test_a_click_gives_the_series_of_that_place_and_of_the_nearest_station(session):
    x, y = session["series_at_a_click"]["place"]
    series = pd.read_csv(session.folder / "series.csv")
    model = session["first_run"]["results"]["OUTPUT_MODEL"]
    targets = pd.DataFrame({"x": x, "y": y, "date": series.time})
    expected = core.krige_points(*READINGS, targets, model, crs="EPSG:32632")
    columns = ["estimate", "stddev", "lower_95", "upper_95"]
    assert len(series) == 14
    np.testing.assert_allclose(series[columns], expected[columns], rtol=1e-6)
    table = pd.read_csv(PM10_FORTNIGHT)
    nearest = table.station[np.hypot(table.x - x, table.y - y).idxmin()]
    assert series.reading.dropna().tolist() == table.pm10[table.station == nearest].tolist()
    assert set(series.station) == {nearest}


def test_a_slider_changes_the_error_and_the_saved_model_gives_that_error(session):
    before, after = session["slide_and_save"]
    assert before == pytest.approx(session["first_run"]["results"]["RMSE"])
    assert after != pytest.approx(before, rel=1e-3)
    scores, _ = core.cross_validate(*READINGS, session.folder / "by_eye.json", crs="EPSG:32632")
    assert scores.rmse == pytest.approx(after)


def test_each_date_shows_its_own_band(session):
    bands, screens = session["two_dates"]["bands"], session["two_dates"]["screens"]
    assert len(screens) == 2
    for day, screen in screens.items():
        misfit = {date: np.abs(np.subtract(screen, band)).max() for date, band in bands.items()}
        assert misfit.pop(day) <= 3 < min(misfit.values())


def test_tasks_in_a_row_and_at_once_give_the_same_maps(session):
    assert session["two_at_once"]["running"] >= 2
    runs = session["five_in_a_row"] + session["two_at_once"]["runs"]
    assert len(runs) == 7
    for run in runs[1:]:
        np.testing.assert_allclose(stack(run), stack(runs[0]), rtol=1e-4)


def test_cancel_leaves_no_file_and_no_layer(session):
    cancelled = session["cancel"]
    assert 0 < cancelled["percentage"] < 100
    assert not cancelled["results"]
    assert (cancelled["files"], cancelled["layers"]) == ([], 0)
    assert "Traceback" not in cancelled["log"]


def test_a_mistake_is_caught_before_the_run(session):
    (message,) = session["mistake"]
    assert "every so often" in message


def test_batch_mode_runs_each_row_with_its_own_values(session):
    assert session["batch"] is None
    for size in 20_000, 40_000:
        with rasterio.open(session.folder / f"batch_{size}.tif") as dataset:
            assert (dataset.res, dataset.count) == ((size, size), 14)


def test_a_layout_shows_the_time_of_the_canvas_and_exports_a_page_for_each(session):
    seen = session["layout_and_pages"]
    assert seen["traced"] and seen["pages"] == 14
    assert pd.Timestamp(seen["date"][0]) == pd.Timestamp(seen["date"][1])
    np.testing.assert_allclose(*seen["colours"], atol=6)


def test_a_new_stack_brings_its_own_frames_even_if_its_step_is_the_same(session):
    assert session["shifted_frames"] == [0, 1]
