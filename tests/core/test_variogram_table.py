import numpy as np
import pytest
import samples
from chronokrige.core.errors import ChronoKrigeError
from chronokrige.core.reading.formats.files import read_table
from chronokrige.core.reading.table import Table
from chronokrige.core.runtime.feedback import Feedback
from chronokrige.core.variogram.lags import Lags
from chronokrige.core.variogram.sample import sample_variogram
from chronokrige.core.variogram.table import from_table, to_columns
from variogram_samples import PRODUCT_SUM, exact_sample

COLUMNS = to_columns(exact_sample(PRODUCT_SUM))


def changed(**columns):
    rows = len(COLUMNS["pairs"])
    merged = {**COLUMNS, **columns}
    filled = {k: np.full(rows, v, object) if isinstance(v, str) else v for k, v in merged.items()}
    return Table({name: column for name, column in filled.items() if column is not None})


def test_a_table_comes_back_whole_from_shuffled_text():
    random = np.random.default_rng(0)
    x, y, time, value, height = random.uniform(0, 100, (5, 200))
    data = samples.observations(x, y, time, value, {"height": height})
    lags = Lags(azimuths=(0, 60, 120), bandwidth=10)
    sample = sample_variogram(data, lags, "covariogram", standardise=True)
    order = random.permutation(len(sample))
    texts = {k: v[order].astype(str).astype(object) for k, v in to_columns(sample).items()}
    back = from_table(Table(texts))
    assert max(map(len, texts)) <= 10
    for name, column in vars(sample.filled()).items():
        if name != "classes":
            np.testing.assert_equal(getattr(back.filled(), name), column, name)


def test_kilometres_are_converted():
    table = changed(
        space_unit="km", space_lag=COLUMNS["space_lag"] / 1000, distance=COLUMNS["distance"] / 1000
    )
    np.testing.assert_allclose(from_table(table).distance, COLUMNS["distance"])


def test_units_in_field_names_are_read_and_missing_ones_are_warned_of():
    feedback = Feedback()
    sample = from_table(read_table(samples.REFERENCE / "sample_variogram.csv"), feedback)
    assert (sample.time_unit, sample.pairs[1], feedback.notes) == ("day", 676, [])
    assert from_table(changed(space_unit=None, time_unit=None), feedback).time_unit is None
    assert [note.warning for note in feedback.notes] == [True, True]
    assert from_table(changed(time_unit="number"), time_unit="week").time_unit == "week"


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"gamma": None}, "no field 'gamma'"),
        ({"gamma": -COLUMNS["gamma"]}, "gamma in row 2"),
        ({"time_unit": "fortnight"}, "'fortnight' is unknown"),
        ({"estimator": "correlogram", "variance": None}, "'variance' is missing"),
        ({"time_unit": np.resize(np.array(["day", "hour"], object), 208)}, "mixes"),
    ],
)
def test_a_damaged_table_is_refused_by_field(columns, words):
    with pytest.raises(ChronoKrigeError, match=words):
        from_table(changed(**columns))
