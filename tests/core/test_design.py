"""Each kind of data is recognised, and its subsets are judged for themselves."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
import samples
from chronokrige.core.data.design import DRIVES, NETWORK, POINTS, WELLS
from models import network, scattered, wells


def read_at(site, day):
    return samples.observations(site, site, day, np.zeros(len(site)))


SITES = np.arange(200)
CASES = {  # the data, their kind, and whether they have series and surveys
    "network": (network(), NETWORK, True, True),
    "two days with gaps": (read_at([0, 1, 2, 0, 1], [0, 0, 0, 1, 1]), NETWORK, False, True),
    "wells": (wells(), WELLS, True, False),
    "stations that come and go": (
        read_at(SITES.repeat(4), (SITES[:, None] + np.arange(4)).ravel()),
        WELLS,
        True,
        True,
    ),
    "points": (scattered(), POINTS, False, False),
    "yearly surveys": (read_at(SITES, SITES // 50 * 365), POINTS, False, True),
    "drives": (replace(scattered(), on_track=True), DRIVES, False, False),
}


@pytest.mark.parametrize(("data", "kind", "series", "surveys"), CASES.values(), ids=CASES)
def test_the_kind_and_its_facts(data, kind, series, surveys):
    design = pickle.loads(pickle.dumps(data.design))  # as a Dask worker gets it
    assert (design.kind, design.has_series, design.has_surveys) == (kind, series, surveys)
    assert design.shares_times == (kind == NETWORK)


def test_only_staggered_readings_hide_a_regular_step():
    assert CASES["stations that come and go"][0].step == 1
    assert read_at(SITES % 10, SITES).step is None


def test_a_subset_is_judged_anew_but_stays_on_its_track():
    data, drives = network(), CASES["drives"][0]
    assert data.design.kind == NETWORK
    assert data.select(data.time == 0).design.kind == POINTS
    assert drives.select(drives.time < 4).design.kind == DRIVES


def test_only_series_have_a_time_between_visits():
    assert read_at(SITES % 10, SITES).revisit_interval == 10
    assert scattered().revisit_interval is None
