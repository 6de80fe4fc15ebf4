import csv
import io
from unittest import mock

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


def carefully():
    return mock.patch("orthcli.data.formats.text._body_in_chunks", return_value=None)


@quick
@given(st.lists(cell, min_size=1, max_size=4), kinds, st.sampled_from([None, ".", ","]))
def test_the_quick_and_the_careful_parser_agree(read, cells, kind, decimal):
    text = "n|x\n" + "0|1\n" * 20 + "".join(f"1|{cell}\n" for cell in cells)
    options = {"separator": "|", "decimal": decimal}
    with carefully():
        expected = outcome(read, text, kind, **options)
    assert outcome(read, text, kind, **options) == expected


def in_turn(work, chunks):
    """Starting threads for such tiny chunks takes longer than parsing them."""
    return list(map(work, chunks))


BLANKS = ["", " ", ",,", " , ,\t", ",,,,", '"","",""', "\u00a0,,"]
ENDINGS = [
    *["Total,,12", "Mean,1,2", "SD,,3", "Source: clinic", "Checked twice,,", "checked", '"Note: a, b"', "-----"],
    *["P7,,", "P999,,", "P999,3,", "Mary Ann,,", "7,1,2", ",1,2", "8,1", 'say "a",,', '"open', '"two\n\nlines",,'],
]


@quick
@given(
    st.sampled_from(["{}", '"{}"', "P{}", "Al B{}", ""]),
    st.lists(st.tuples(st.integers(0, 250), st.sampled_from(BLANKS)), max_size=3),
    st.lists(st.sampled_from(BLANKS + ENDINGS), max_size=4),
)
def test_both_parsers_leave_out_the_same_lines_and_say_the_same(read, ids, blanks, ending):
    lines = [f"{ids.format(n)},{n % 7},{n}" for n in range(250)]
    for position, blank in blanks:
        lines.insert(position, blank)

    def everything():
        try:
            table = read("\n".join(["Trial A", "id,x,y", *lines, *ending]), "x y", labels="id", header_row=2)
        except InputError as error:
            return str(error)
        return table.values.to_csv(), table.labels.to_csv(), table.notes, table.warnings

    with carefully():
        expected = everything()
    with mock.patch.multiple("orthcli.data.formats.chunked", CHUNK_BYTES=300, SCAN_BYTES=100, _each=in_turn):
        assert everything() == expected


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
