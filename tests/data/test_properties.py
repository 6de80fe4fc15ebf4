import csv
import io

import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

from orthcli.errors import InputError

quick = settings(derandomize=True, deadline=None, max_examples=150, database=None)
PIECES = [*'0179.,;|\t\n\n\r" -+eEx#/:é\ufeff', "NA", "inf", "TRUE", "Total", "1,234", "1.234", "1/2/2020", "9" * 19]
soup = st.lists(st.sampled_from(PIECES), max_size=30).map("".join)
cell = st.lists(st.sampled_from([piece for piece in PIECES if piece not in '\n\r"|']), max_size=4).map("".join)
starts = st.sampled_from([b"", b"x,y\n", b"x;y\n1;2\n", b"x y\n", b"\xff\xfe", b"\x1f\x8b", b"PK\x03\x04", b"PAR1"])
kinds = st.sampled_from(["values", "categories", "labels"])


def outcome(read, source, kind, **options):
    """The column x, or the message that refuses it."""
    try:
        table = read(source, **{kind: "x"}, **options)
    except InputError as error:
        return str(error)
    column = (table.labels if kind == "labels" else table.values)["x"]
    assert len(table.labels) == len(table.values) > 0
    assert column.dtype in ("float64", "datetime64[us]", "category")
    return [None if pd.isna(value) else value for value in column.astype(object)]


@quick
@given(starts, st.binary(max_size=60) | soup.map(str.encode), kinds)
def test_any_bytes_give_a_table_or_a_message(read, start, rest, kind):
    assert outcome(read, start + rest, kind)


@quick
@given(
    st.lists(st.none() | st.booleans() | st.integers() | st.floats() | st.text() | st.dates() | cell, min_size=1), kinds
)
def test_any_data_frame_gives_a_table_or_a_message(read, cells, kind):
    result = outcome(read, pd.DataFrame({"x": cells}), kind)
    assert len(result) == len(cells) if isinstance(result, list) else kind != "categories"


@quick
@given(st.lists(cell, min_size=1, max_size=4), kinds, st.sampled_from([None, ".", ","]))
def test_the_quick_and_the_careful_parser_agree(read, cells, kind, decimal):
    text = "n|x\n" + "0|1\n" * 20 + "".join(f"1|{cell}\n" for cell in cells)
    with_blank_line = text.replace("\n", "\n\n", 1)
    options = {"separator": "|", "decimal": decimal}
    assert outcome(read, text, kind, **options) == outcome(read, with_blank_line, kind, **options)


@quick
@given(
    st.lists(
        st.tuples(
            st.from_regex(r"0[0-9]{1,18}", fullmatch=True),
            st.floats(allow_nan=False, allow_infinity=False),
            st.sampled_from(["None", "a, b", 'say "x"', "Zürich", "a;b|c", "two\nlines"]),
        ),
        max_size=6,
    ),
    st.sampled_from(",;\t| "),
    st.sampled_from(".,"),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    st.sampled_from(["", "Trial A\n\n"]),
)
def test_round_trip(read, rows, separator, decimal, ending, encoding, quoting, title):
    rows = [("01", 0.5, "None"), *rows]
    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator, quoting=quoting, lineterminator="\n")
    writer.writerows([("id", "x", "arm"), *((id_, repr(x).replace(".", decimal), arm) for id_, x, arm in rows)])
    table = read((title + text.getvalue()).replace("\n", ending).encode(encoding), "x arm", labels="id")
    assert list(zip(table.labels["id"], table.values["x"], table.values["arm"], strict=True)) == rows
