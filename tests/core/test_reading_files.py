from contextlib import suppress

import numpy as np
import pytest
from chronokrige.core.errors import ChronoKrigeError
from chronokrige.core.reading.formats.files import read_table
from chronokrige.core.reading.layouts.wide import wide_to_long
from chronokrige.core.reading.observations import Fields, read_observations
from chronokrige.core.runtime.feedback import Feedback
from reading_samples import Log, labels, mutations, table

CLEAN = (
    "station,x,y,date,Höhe\n"
    "Münster,405000.5,5757000,2005-01-30,16.696\n"
    "=1+1,565000,5934000.25,2005-01-31,5\n"
    "Zürich Süd,465000,5247000,2005-01-31,0.5\n"
)
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
FILES = {
    "clean": CLEAN.encode(),
    "semicolons and cp1252": GERMAN.encode("cp1252"),
    "tabs": CLEAN.replace(",", "\t").encode(),
    "tabs and decimal commas": GERMAN.replace(";", "\t").encode(),
    "blanks": CLEAN.replace("Zürich Süd", '"Zürich Süd"').replace(",", "   ").encode(),
    "BOM": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 without BOM": CLEAN.encode("utf-16-be"),
    "a stray byte": CLEAN.encode().replace("Mü".encode(), b"M\xfc"),
    "totals": (CLEAN + "Total,1435000.5,16938000.25,2005-01-31,22.196\n").encode(),
    "old Mac": CLEAN.replace("\n", "\r").encode(),
    "title": ("Dust, daily\nSource:,EEA\n\n" + CLEAN).encode(),
    "padded title": ("Dust;;;;\n;;;;\n" + GERMAN).encode(),
    "comment": ("# a, b, c, d, e\n" + CLEAN).encode(),
    "declared delimiter": ("sep=;\n" + GERMAN).encode(),
    "blank rows": ("\n" + CLEAN.replace("\n", "\n\n,,,,\n")).encode(),
    "trailing delimiters": CLEAN.replace("\n", ",\n").encode(),
    "padding and case": CLEAN.replace("date,Höhe", "DATE,HÖHE").replace(",", " , ").encode(),
    "quotes": ('"' + GERMAN.replace(";", '","').replace("\n", '"\n"')[:-1]).encode(),
    "units and a footnote": (CLEAN.replace("\n", "\n,m,m,,µg\n", 1) + "Source: EEA\n").encode(),
}


def observe(path, content):
    path.write_bytes(content)
    return read_observations(read_table(path), Fields("Höhe", "date", "station"))


@pytest.mark.parametrize("form", FILES)
def test_each_form_of_csv_gives_the_same_observations(tmp_path, form):
    observations = observe(tmp_path / "mes données.csv", FILES[form])
    assert observations.value.tolist() == [16.696, 0.5, 5]
    assert observations.sites.names.tolist() == ["Münster", "Zürich Süd", "=1+1"]
    assert observations.sites.coordinates[[0, 2]].tolist() == [
        [405000.5, 5757000],
        [565000, 5934000.25],
    ]
    assert labels(observations)[0] == "2005-01-30T00:00:00Z"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (GERMAN.replace(";", ","), "Line 2 of in.csv has 7 cells but the header has 5"),
        (CLEAN.replace("Münster", '"Münster'), "quote in line 2 runs on"),
        ("\n\nTitle\n" + CLEAN.replace("01-30", "02-30"), "'2005-02-30' in line 5"),
        (CLEAN.split("\n", 1)[1], "no field 'Höhe' .*'field_1', 'field_2'"),
        (CLEAN.split("\n")[0], "no rows in in.csv"),
        ("", "no rows in in.csv"),
        ("PK\x03\x04\x00\x00 and so on, as in a workbook", "not text"),
    ],
)
def test_a_faulty_file_is_refused_with_its_line(tmp_path, content, message):
    with pytest.raises(ChronoKrigeError, match=message):
        observe(tmp_path / "in.csv", content.encode())


def test_damaged_files_end_in_observations_or_a_clear_error(tmp_path):
    generator, read_count = np.random.default_rng(1), 0
    for text in (one for sound in (CLEAN, GERMAN) for one in mutations(sound, generator, 120)):
        with suppress(ChronoKrigeError):
            assert np.isfinite(observe(tmp_path / "in.csv", text.encode()).value).all()
            read_count += 1
    assert read_count > 50


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        (["1988-01", "1988-02"], ["1988-01-01", "1988-02-01"]),
        (["X1988.01", "X1988.02"], ["1988-01-01", "1988-02-01"]),
        (["2000_049", "2000_065"], ["2000-02-18", "2000-03-05"]),
        (["pm10_20050130", "pm10_20050131"], ["2005-01-30", "2005-01-31"]),
        (["03/01/2005", "13/01/2005"], ["2005-01-03", "2005-01-13"]),
        (["Jan 1988 (mm)", "Feb 1988 (mm)"], ["1988-01-01", "1988-02-01"]),
        (["1999", "2000"], ["1999-01-01", "2000-01-01"]),
    ],
)
def test_wide_tables(tmp_path, names, expected):
    path = tmp_path / "wide.csv"
    path.write_text(f"Rain\nid;x;y;{names[1]};{names[0]}\n7;1;2;1,5;NA\n8;3;4;2,125;3\n")
    long = wide_to_long(read_table(path))
    assert (long.row.tolist(), long.value.tolist()) == ([0, 1, 1], [1.5, 3, 2.125])
    dates = long.times.instants.astype("datetime64[s]").astype("datetime64[D]").astype(str)
    assert dates.tolist() == [expected[1], *expected]


def test_wide_columns_that_need_a_choice():
    two = table(min_1988=[1], min_1989=[2], max_1988=[3], max_1989=[4])
    with pytest.raises(ChronoKrigeError, match="more than one series .* VALUE_FIELDS"):
        wide_to_long(two)
    with pytest.raises(ChronoKrigeError, match="name the same time"):
        wide_to_long(two, ["min_1988", "max_1988"])
    assert wide_to_long(two, time_format="max_%Y").value.tolist() == [3, 4]
    with pytest.raises(ChronoKrigeError, match="ambiguous.*TIME_FORMAT"):
        wide_to_long(table(**{"01/02/2005": [1], "01/03/2005": [2]}))
    steps = wide_to_long(table(t10=[1], t9=[2]), ["t10", "t9"])
    assert (steps.times.instants.tolist(), steps.times.dated) == ([9, 10], False)


def test_a_misspelt_date_column_is_warned_of():
    feedback = Feedback()
    wide_to_long(table(**{"2000_049": [1], "2000_065": [2], "2000_0811": [3]}), feedback=feedback)
    assert "'2000_0811' do not fit" in Log(feedback).warnings
