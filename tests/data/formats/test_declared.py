"""A column is what its file declares: dates, durations, text that looks like numbers, and labels."""

import datetime
import re
from dataclasses import replace

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
from numpy.testing import assert_allclose

from orthcli.data.read import load, matching, read_table
from orthcli.data.table import ColumnRequest, ReadOptions
from orthcli.errors import InputError

WRITERS = {
    "sav": pyreadstat.write_sav,
    "dta": pyreadstat.write_dta,
    "xpt": pyreadstat.write_xport,
    "parquet": pd.DataFrame.to_parquet,
    "xlsx": lambda frame, path: frame.to_excel(path, index=False),
}
DAY = 86_400
APRIL = pd.Timestamp(2020, 4, 1)
SINCE_1960 = 22_006  # days
SINCE_1582 = 159_781


@pytest.fixture
def saved(tmp_path):
    """Writes values as the column x, with a display format if one is given."""

    def saved(form, values, display=None, **settings):
        path = tmp_path / f"study.{form}"
        if display:
            settings["variable_format"] = {"x": display}
        WRITERS[form](pd.DataFrame({"n": np.arange(len(values), dtype=float), "x": values}), path, **settings)
        return path

    return saved


def sheet(folder, values, display, epoch=None):
    book = openpyxl.Workbook()
    book.epoch = epoch or book.epoch
    book.active.append(["n", "x"])
    for n, value in enumerate(values):
        book.active.append([n, value])
        book.active.cell(n + 2, 2).number_format = display
    book.save(folder / "book.xlsx")
    return folder / "book.xlsx"


@pytest.mark.parametrize(
    ("form", "displays", "stored"),
    [
        ("dta", "%td %-td %d %tdnn/dd/CCYY %tdMonth_dd,_CCYY %dD_m_Y %-tdCY", SINCE_1960),
        ("dta", "%tc %tC %-tc %tcDDmonCCYY_HH:MM %tcHH:MM %tcnn/dd/ccYY", SINCE_1960 * DAY * 1000),
        (
            "xpt",
            "DATE9. MONYY7. YYMMDD10. WORDDATE18. YYQ6. JULIAN7. E8601DA10. YEAR4. EURDFDE9. NLDATE20.",
            SINCE_1960,
        ),
        ("xpt", "DATETIME20. DTDATE9. DTMONYY7. E8601DZ25. E8601DN10. NLDATM30. TOD8.", SINCE_1960 * DAY),
        ("sav", "DATE11 ADATE10 EDATE10 SDATE10 JDATE7 MOYR8 QYR8 WKYR10 DATETIME20", SINCE_1582 * DAY),
    ],
)
def test_every_date_format(read, saved, form, displays, stored):
    for display in displays.split():
        table = read(saved(form, [stored, np.nan], display), "x")
        assert table.values["x"].tolist() == [APRIL, pd.NaT], display
        assert table.units == {"x": "days"}


@pytest.mark.parametrize(
    ("form", "displays", "hour"),
    [
        ("sav", "TIME8 DTIME11 TIME11.2", 3600),
        ("xpt", "TIME8. HHMM5. HOUR4. MMSS8. TOD8. TIMEAMPM11. E8601TM8.", 3600),
        ("dta", "%tcHH:MM %tcHH:MM:SS.sss %tchh:MM_am", 3_600_000),
    ],
)
def test_a_duration_does_not_wrap(read, saved, form, displays, hour):
    for display in displays.split():
        table = read(saved(form, np.array([12, 24, 36.5, -9, np.nan]) * hour, display), "x", missing=("-9",))
        assert_allclose(table.values["x"], [12, 24, 36.5, -9, np.nan], err_msg=display)
        assert table.notes == ('Column "x" holds durations, read as hours.',)
        assert table.units == {"x": "hours"}


def test_durations_as_categories_keep_their_order(read, saved):
    column = read(saved("sav", np.array([108, 12, 36]) * 3600.0, "TIME9"), categories="x").values["x"]
    assert column.cat.categories.tolist() == ["12:00:00", "36:00:00", "108:00:00"]


@pytest.mark.parametrize(("display", "unit"), [("%tm", "months"), ("%tqCCYY!qq", "quarters"), ("%ty", "years")])
def test_stata_periods_stay_one_step_apart(read, saved, display, unit):
    table = read(saved("dta", [721.0, 722.0], display), "x")
    assert (table.values["x"].tolist(), table.units) == ([721, 722], {"x": unit})


@pytest.mark.parametrize(("form", "display"), [("sav", "MONTH9"), ("xpt", "BEST12."), ("dta", "%9.0g")])
def test_other_formats_are_numbers(read, saved, form, display):
    table = read(saved(form, [3.0], display), "x")
    assert (table.values["x"].tolist(), table.units) == ([3], {})


def test_an_impossible_date_refuses_only_a_model_that_uses_it(read, saved):
    path = saved("xpt", [0, 1.9e9], "DATE9.")
    assert read(path, "n").values["n"].tolist() == [0, 1]
    assert read(path, "x", missing=("1.9e9",)).values["x"].tolist() == [pd.Timestamp(1960, 1, 1), pd.NaT]
    with pytest.raises(InputError, match=r"format DATE9.*1900000000 in row 2"):
        read(path, "x")


def test_dates_in_any_century(read, read_column, saved):
    dates = [datetime.date(2020, 4, 1), datetime.date(9999, 12, 31), datetime.date(202, 3, 4)]
    path = saved("dta", [float((date - datetime.date(1960, 1, 1)).days) for date in dates], "%td")
    for table in (read(path, "x"), read(saved("parquet", dates), "x"), read_column([str(date) for date in dates])):
        assert table.values["x"].dt.date.tolist() == dates
        assert "9999-12-31 in row 2" in str(table.warnings[0])
    assert read(path, "x", missing=("9999-12-31",)).values["x"].isna().tolist() == [False, True, False]


@pytest.mark.parametrize("display", ["h:mm", "[h]:mm", "mm:ss", "h:mm:ss AM/PM"])
@pytest.mark.parametrize("epoch", [None, datetime.datetime(1904, 1, 1)])
def test_durations_in_a_sheet(read, tmp_path, display, epoch):
    table = read(sheet(tmp_path, [0.5, 1, 1.5, 70, -0.25, "NA", "30:15"], display, epoch), "x")
    assert_allclose(table.values["x"], [12, 24, 36, 1680, -6, np.nan, 30.25])
    assert table.units == {"x": "hours"}


def test_a_sheet_with_only_long_times_or_early_dates(read, tmp_path):
    assert read(sheet(tmp_path, [1, 1.5], "h:mm"), "x").values["x"].tolist() == [24, 36]
    dates = [datetime.datetime(1850, 6, 1), datetime.datetime(1899, 1, 2)]
    assert read(sheet(tmp_path, dates, "yyyy-mm-dd"), "x").values["x"].tolist() == dates
    with pytest.raises(InputError, match='"soon" in row 3 is not one'):
        read(sheet(tmp_path, [0.5, 0.25, "soon"], "h:mm"), "x")


def test_times_in_parquet_and_data_frames(read, saved):
    assert read(saved("parquet", [datetime.time(6, 30)]), "x").values["x"].tolist() == [6.5]
    table = read(pd.DataFrame({"x": pd.to_timedelta([36], "h")}), "x")
    assert (table.values["x"].tolist(), table.units) == ([1.5], {"x": "days"})


@pytest.mark.parametrize("form", WRITERS)
def test_codes_stored_as_text_are_categories(read, saved, form):
    path = saved(form, ["10", "01", "04", "01"])
    table = read(path, "x")
    assert table.values["x"].cat.categories.tolist() == ["01", "04", "10"]
    assert "as.numeric(x)" in str(table.warnings[0])
    wanted = ColumnRequest({"x": "mean.formula"}, {}, {})
    assert read_table(path, replace(wanted, numbers=wanted.values)).values["x"].tolist() == [10, 1, 4, 1]
    assert read_table(path, ColumnRequest({"x": "time"}, {}, {})).values["x"].tolist() == [10, 1, 4, 1]
    assert load(path, matching(ReadOptions(), {})).table(wanted).values["x"].tolist() == [10, 1, 4, 1]


def test_a_few_plain_digits_are_codes_only_if_declared_text(read, saved):
    assert read(saved("sav", ["10", "2"]), "x").values["x"].cat.categories.tolist() == ["2", "10"]
    assert read(saved("xlsx", ["10", "2"]), "x").values["x"].tolist() == [10, 2]
    assert read(saved("sav", ["0", "1"]), "x").values["x"].tolist() == [0, 1]


@pytest.mark.parametrize("texts", [["5.4", "6.25"], [str(age) for age in range(20, 60)]], ids=["decimals", "many"])
def test_measurements_stored_as_text_stay_numbers(read, saved, texts):
    table = read(saved("sav", texts), "x")
    assert table.values["x"].tolist() == [float(text) for text in texts]
    assert "stored as text, and read as numbers" in str(table.warnings[0])


def test_codes_in_a_data_frame_stay_numbers(read):
    table = read(pd.DataFrame({"x": ["01", "04"]}), "x")
    assert table.values["x"].tolist() == [1, 4]
    assert "write C(x)" in str(table.warnings[0])


@pytest.mark.parametrize("form", ["sav", "dta"])
def test_labels_are_passed_on(read, saved, form):
    path = saved(form, [1, 2], column_labels={"x": "Treatment"}, variable_value_labels={"x": {1: "Active", 2: "Sham"}})
    table = read(path, "n", "x")
    assert table.values["x"].tolist() == [1, 2]
    assert table.variable_labels == {"x": "Treatment"}
    assert table.value_labels == {"x": {"1": "Active", "2": "Sham"}}


@pytest.mark.parametrize("form", ["sav", "dta", "xpt"])
def test_bad_text_refuses_only_its_own_column(read, saved, form):
    data = saved(form, ["plain", "cafXs"]).read_bytes().replace(b"cafXs", b"caf\xe9s")
    assert read(data, "n").values["n"].tolist() == [0, 1]
    assert read(data, "x", encoding="cp1252").values["x"].tolist() == ["plain", "cafés"]
    with pytest.raises(InputError, match=r"in row 2.*Set data.encoding"):
        read(data, "x")


@pytest.mark.parametrize("version", [5, 8])
def test_a_transport_file_with_two_data_sets(read, saved, version):
    first = saved("xpt", [1.0, 2.0], table_name="DM", file_format_version=version).read_bytes()
    second = saved("xpt", [7.0], table_name="VISITS", file_format_version=version).read_bytes()
    for data in (first + second[240:], first + second):
        table = read(data, "x")
        assert table.values["x"].tolist() == [1, 2]
        assert re.search('"DM" was read, and not "VISITS". Set data.sheet', str(table.warnings[0]))
        assert read(data, "x", sheet="visits").values["x"].tolist() == [7]
