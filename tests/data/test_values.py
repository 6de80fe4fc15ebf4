import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from orthcli.errors import InputError


@pytest.mark.parametrize(
    ("cells", "options", "expected"),
    [
        (["1e-3", "+2", ".5", "−4", " 7 "], {}, [0.001, 2, 0.5, -4, 7]),
        (["1.234", "2.345"], {}, [1.234, 2.345]),
        (["1,234.5", "1,234", "12"], {}, [1234.5, 1234, 12]),
        (["1,234,567", "12,34,567"], {}, [1234567, 1234567]),
        (["1\u202f234,5", "0,25"], {"separator": ";"}, [1234.5, 0.25]),
        (["1'234.5"], {"separator": ";"}, [1234.5]),
        (["1,234", "0,125"], {"separator": ";"}, [1.234, 0.125]),
        (["1,234"], {"decimal": ","}, [1.234]),
        (["1,234"], {"decimal": "."}, [1234]),
        (["1.234"], {"decimal": ","}, [1234]),
        (["1.234"], {"thousands": "."}, [1234]),
        (["1", "", "NA", "na", ".", "#N/A", "NULL", ".A", ".z"], {}, [1] + [np.nan] * 8),
        (["1", "-99.0", "Refused"], {"missing": ("-99", "refused")}, [1, np.nan, np.nan]),
        (["1", "-99"], {"missing": ("-99",)}, [1, np.nan]),
        (["", "NA"], {}, [np.nan, np.nan]),
    ],
)
def test_numbers(read_column, cells, options, expected):
    assert_array_equal(read_column(cells, **options).values["x"].to_numpy(), np.array(expected, float), strict=True)


@pytest.mark.parametrize(
    ("cells", "options", "message"),
    [
        (["1", "2", "3O"], {}, r'"x" of study.csv.*"3O" in row 3.*data.missing.*C\(x\).*data.categorical'),
        (["1", "2", "?", "?", "?"], {}, '"\\?" in row 3'),
        (["1.5", "2.5", "3,5"], {}, '"3,5" in row 3'),
        (["1.5"], {"decimal": ","}, "data.decimal"),
        (["12%", "15%"], {}, "percent"),
        (["1,234", "12"], {}, "data.decimal"),
        (["1.234", "12"], {"separator": ";"}, "data.decimal"),
        (["1", "-Inf"], {}, "infinite value in row 2"),
        (["1", "1e999"], {}, "infinite value in row 2"),
        (["01/02/2020", "03/04/2020"], {}, "data.date_order"),
        (["13/02/2020", "02/13/2020"], {}, "row 2 is not a day-first date"),
        (["13/02/2020"], {"date_order": "month-first"}, "not a month-first date"),
        (["2020-01-02", "2020-02-30"], {}, '"2020-02-30" in row 2'),
        (["2020-01-02", "2020-01-03", "soon"], {}, '"soon" in row 3'),
    ],
)
def test_refusals(read_column, cells, options, message):
    with pytest.raises(InputError, match=message):
        read_column(cells, **options)


def test_other_columns_settle_a_mark(read):
    assert read("w;x\n0,5;1,234\n", "x").values["x"].tolist() == [1.234]
    table = read('w,x\n0.5,"1,234"\n', "x")
    assert table.values["x"].tolist() == [1234]
    assert "separating thousands" in table.warnings[0]


@pytest.mark.parametrize(
    "text",
    [
        *["2020-01-13", "2020/1/13", "13/01/2020", "1/13/2020", "13.1.2020", "13JAN2020", "13-Jan-20"],
        *["13JAN2020:00:00:00", "January 13, 2020", "Mon, 13th Jan 2020", "1/13/2020 12:00 AM"],
        "2020-01-13T05:30:00+05:30",
    ],
)
def test_dates(read_column, text):
    assert read_column([text, "NA"]).values["x"].tolist() == [pd.Timestamp(2020, 1, 13), pd.NaT]


def test_date_order(read_column):
    assert read_column(["01/02/2020"], date_order="day-first").values["x"][0] == pd.Timestamp(2020, 2, 1)
    assert read_column(["01/02/2020", "01/20/2020"]).values["x"][0] == pd.Timestamp(2020, 1, 2)


def test_text_levels(read_column):
    table = read_column(["b", "None", "NA", "null", "Na", ""])
    assert table.values["x"].cat.categories.tolist() == ["Na", "None", "b", "null"]
    assert table.values["x"].isna().tolist() == [False, False, True, False, False, True]
    assert table.notes == ('Column "x" has "NA" in 1 row, read as missing.',)
    assert read_column(["TRUE", "FALSE"]).values["x"].tolist() == ["TRUE", "FALSE"]


@pytest.mark.parametrize(
    ("cells", "levels", "warning"),
    [
        (["Male", "male"], ["Male", "male"], "differ only in case"),
        (["a b", "a  b"], ["a  b", "a b"], "differ only in case or spaces"),
        (["a", "a "], ["a"], "surrounding spaces"),
        (["EU", "NA", "AS"], ["AS", "EU"], "North America"),
    ],
)
def test_doubtful_levels_draw_a_warning(read_column, cells, levels, warning):
    table = read_column(cells)
    assert table.values["x"].cat.categories.tolist() == levels
    assert warning in table.warnings[0]


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["10", "2", "2.0"], [10, 2, 2]),
        (["1", "2", "3+"], ["1", "2", "3+"]),
        (["007", "7"], ["007", "7"]),
        (["1.1", "1.10"], ["1.1", "1.10"]),
        (["123456789012345678", "123456789012345679"], ["123456789012345678", "123456789012345679"]),
        (["1,234", "5"], ["1,234", "5"]),
        (["inf", "1"], ["inf", "1"]),
        (["01/02/2020"], ["01/02/2020"]),
    ],
)
def test_categories(read_column, cells, expected):
    assert read_column(cells, "categories").values["x"].tolist() == expected


def test_declared_categories_sort_by_value(read_column):
    column = read_column(["10", "2", "-1.5", ""], categorical=("x",)).values["x"]
    assert (column.cat.categories.tolist(), column.cat.codes.tolist()) == (["-1.5", "2", "10"], [2, 1, 0, -1])
    with pytest.raises(InputError, match=r'data.categorical uses "xx"'):
        read_column(["1"], categorical=("xx",))


def test_a_data_frame_is_typed_and_left_alone(read):
    frame = pd.DataFrame(
        {
            "x": [0.5, 1.5],
            "flag": [True, False],
            "gaps": pd.array([None, True], dtype="boolean"),
            "count": pd.array([3, None], dtype="Int64"),
            "mixed": [1.5, "2"],
            "grade": pd.Categorical(["low", "high"], ["low", "mid", "high"]),
        },
        index=[7, 3],
    )
    before = frame.copy()
    table = read(frame, "x flag gaps count mixed grade", missing=None)
    assert_array_equal(table.values[["x", "count", "mixed"]], [[0.5, 3, 1.5], [1.5, np.nan, 2]])
    assert table.values["flag"].tolist() == ["TRUE", "FALSE"]
    assert table.values["gaps"].dropna().to_dict() == {1: "TRUE"}
    assert table.values["grade"].cat.categories.tolist() == ["low", "high"]
    assert (table.values.index.tolist(), table.sha256) == ([0, 1], None)
    assert np.shares_memory(table.values["x"].to_numpy(), frame["x"].to_numpy())
    pd.testing.assert_frame_equal(frame, before)
