from contextlib import suppress

import numpy as np
import pytest
from chronokrige.core.errors import ChronoKrigeError
from reading_samples import mutations, read


@pytest.mark.parametrize(
    ("texts", "expected"),
    [
        ([" 1.5 ", "+2", "\u22123e2", ".5", "1.5D1"], [1.5, 2, -300, 0.5, 15]),
        (["1,5", "16,696", "2"], [1.5, 16.696, 2]),
        (["1.234,5", "7"], [1234.5, 7]),
        (["1,234.5", "2,000"], [1234.5, 2000]),
        (["1\u00a0234,5", "1'000"], [1234.5, 1000]),
        (["\uff13\uff0e\uff11"], [3.1]),
        (["1.234", "7"], [1.234, 7]),
        (["0,125", "1,234"], [0.125, 1.234]),
    ],
)
def test_numbers_as_text(texts, expected):
    assert read(v=texts)[0].value.tolist() == expected


def test_the_other_fields_settle_a_doubtful_comma():
    assert read(v=["1,234"], x=["500000,5"])[0].value.tolist() == [1.234]
    observations, log = read(v=["1,234"], x=["500000.5"])
    assert observations.value.tolist() == [1234]
    assert "read as thousands" in log.warnings
    observations, _ = read(x=["630.000"], y=["4.900.000"], v=["1,5"])
    assert observations.sites.coordinates.tolist() == [[630_000, 4_900_000]]
    assert "'1.234' in row 1 was read as a decimal" in read(v=["1.234"], x=["500000,5"])[1].warnings
    with pytest.raises(ChronoKrigeError, match="'1,234' in row 1 could mark decimals or thousands"):
        read(v=["1,234"])


def test_two_decimal_marks_in_one_field_are_refused():
    with pytest.raises(ChronoKrigeError, match=r"'v' mixes .*'1\.5' in row 1.*'2,5' in row 2"):
        read(v=["1.5", "2,5"])


@pytest.mark.parametrize(
    "column",
    [
        ["1", "", None, "NA", "NaN", "inf", "-Inf", "NULL", "2"],
        np.array([1, *[np.nan] * 5, np.inf, -np.inf, 2]),
    ],
)
def test_missing_values_are_dropped_and_counted(column):
    observations, log = read(v=column)
    assert (observations.value.tolist(), observations.row.tolist()) == ([1, 2], [0, 8])
    assert "Dropped 7 rows of 9 in the input without a number in 'v', first in row 2" in log
    assert not log.warnings


def test_censored_values_and_stray_words_are_named():
    observations, log = read(v=["1", "n.d.", "2", "> 200", "broken", "1_000"])
    assert observations.value.tolist() == [1, 2]
    assert "2 censored values of 'v', such as 'n.d.' in row 2" in log.warnings
    assert "2 rows where 'v' is not a number, such as 'broken' in row 5" in log.warnings


def test_a_value_below_its_detection_limit_is_kept_with_that_limit():
    observations, log = read(v=["3", "<0,5", "ND < 10", "\u22642", "<0"])
    assert observations.value.tolist() == [3, 0.25, 5, 1]
    np.testing.assert_array_equal(observations.limit, [np.nan, 0.5, 10, 2])
    assert "Kept 3 censored values of 'v' as below the detection limit, such as '<0,5'" in log
    assert "Left out 1 censored value of 'v', such as '<0'" in log.warnings
    assert read(v=["3", "4"])[0].limit is None


@pytest.mark.parametrize(("other", "limit"), [("<4", 4), ("4", 3)])
def test_an_unstated_limit_is_the_lowest_stated_one_or_else_the_lowest_value(other, limit):
    observations, log = read(v=["3", "BDL", other, "<LOD"])
    assert observations.limit[[1, 3]].tolist() == [limit, limit]
    assert f"names no detection limit, so {limit} was assumed for 2 rows" in log.warnings


def test_duplicates_stay_censored_only_if_all_are():
    observations, _ = read(v=["<1", "<3", "<2", "5"], x=[5e5] * 4, t=[1, 1, 2, 2])
    assert observations.value.tolist() == [1, 3]
    np.testing.assert_array_equal(observations.limit, [2, np.nan])


def test_a_field_of_words_is_refused():
    with pytest.raises(ChronoKrigeError, match="'v' holds text .* 'high' in row 1; choose"):
        read(v=["high", "low", "3"])


@pytest.mark.parametrize("code", [-9999, -99.9, 9999, -3.4028235e38])
def test_a_code_is_dropped_by_nodata_and_else_warned_of(code):
    column = np.array([12, code, 31], dtype=np.float32)
    observations, log = read({"nodata": code}, v=column)
    assert (observations.value.tolist(), log.warnings) == ([12, 31], "")
    observations, log = read(v=column)
    assert len(observations) == 3
    assert "in row 2, which looks like a no-data code" in log.warnings
    advised = float(log.warnings.split("NODATA to ")[1].rstrip("."))
    assert len(read({"nodata": advised}, v=column)[0]) == 2


def test_a_plausible_999_is_not_suspected():
    assert not read(v=np.array([985.0, 999, 1020]))[1].warnings


def test_random_numbers_survive_each_convention():
    numbers = np.round(
        np.random.default_rng(1).normal(0, 1, 200) * 10.0 ** np.arange(-2, 8).repeat(20), 2
    )
    for group, decimal in (("", "."), ("", ","), (",", "."), (".", ","), (" ", ",")):
        marks = str.maketrans({",": group, ".": decimal})
        texts = [f"{number:,.2f}".translate(marks) for number in numbers]
        np.testing.assert_array_equal(read(v=texts)[0].value, numbers)


def test_damaged_text_ends_in_a_value_or_a_clear_error():
    generator, read_count = np.random.default_rng(2), 0
    for sound in ("1,234.5", "-1,5e3", "<0.5"):
        for text in mutations(sound, generator, 60):
            for field in ("v", "x"):
                with suppress(ChronoKrigeError):
                    observations, _ = read(crs=None, **{field: ["2", text]})
                    assert np.isfinite([*observations.value, *observations.positions.flat]).all()
                    read_count += 1
    assert read_count > 200
