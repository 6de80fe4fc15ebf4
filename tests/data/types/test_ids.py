import numpy as np
import pandas as pd
import pytest

from orthcli.errors import InputError


@pytest.mark.parametrize(
    ("cells", "levels"),
    [
        (["10", "2", "-3", "NA", "na"], [-3, 2, 10]),
        (["10.0", "2.0"], [2, 10]),
        (["7", "007", "10"], ["007", "7", "10"]),
        (["7", "+7"], ["+7", "7"]),
        (['="007"', "8"], ["007", "8"]),
        (["P10", "P2", " P2"], ["P2", "P10"]),
        (["123456789012345679", "123456789012345678", ""], [123456789012345678, 123456789012345679]),
        (["12345678901234567890123", "9"], ["9", "12345678901234567890123"]),
        (["9223372036854775807", "1"], [1, 2**63 - 1]),
        (["9223372036854775808", "1"], ["1", "9223372036854775808"]),
        (["1e+05", "99999"], ["99999", "1e+05"]),
    ],
)
def test_ids_stay_exact_and_sort_naturally(read_column, cells, levels):
    assert read_column(cells, "labels").labels["x"].cat.categories.tolist() == levels


@pytest.mark.parametrize(
    ("cells", "options", "warning"),
    [
        (["1", "1.0"], {}, "spelt in two ways"),
        (["a1", "A1"], {}, "differ only in case"),
        (["1", "2", "unknown", "3"], {}, '"unknown" among numbers'),
        (["1", "99"], {"missing": ("99",)}, "kept as an id"),
        (["123456789012345000", "123456789012346000", "123456789012347000"], {}, "end in zeros"),
    ],
)
def test_doubtful_ids_are_kept_apart_with_a_warning(read_column, cells, options, warning):
    table = read_column(cells, "labels", **options)
    assert table.labels["x"].nunique() == len(cells)
    assert warning in str(table.warnings[0])


@pytest.mark.parametrize("text", ["1.23457E+17", "1,23457E+11", "1E+17", "123456789012345680.0"])
def test_rounded_ids_are_refused(read_column, text):
    with pytest.raises(InputError, match=r"in row 2.*may have merged"):
        read_column(["1", text], "labels")


@pytest.mark.parametrize("ids", [np.array([np.nan, 2.0**53]), np.array([1, 2**24], dtype=np.float32)])
def test_floats_too_long_to_be_exact_are_refused(read, ids):
    with pytest.raises(InputError, match=r"in row 2.*may have merged"):
        read(pd.DataFrame({"id": ids}), labels="id")


@pytest.mark.parametrize("ids", [[1, 1, 4], [4, 1, 4, 2], [2**62, -(2**62), 5], [3.0, 1.0]], ids=str)
def test_stored_ids(read, ids):
    labels = read(pd.DataFrame({"id": ids}), labels="id").labels["id"]
    assert (labels.tolist(), labels.cat.categories.tolist()) == (ids, sorted(set(ids)))
    assert labels.cat.categories.dtype == np.int64


@pytest.mark.parametrize("dtype", ["Int64", "float64", "object"])
def test_a_missing_id_is_nan(read, dtype):
    frame = pd.DataFrame({"id": pd.Series([5, None, 3], dtype=dtype)})
    assert read(frame, labels="id").labels["id"].cat.codes.tolist() == [1, -1, 0]
