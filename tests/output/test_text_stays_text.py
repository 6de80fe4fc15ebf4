import csv
import io
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from orthcli.output.printed import PrintedTable, latex, markdown
from orthcli.output.report.document import Bullets, Code, Picture, Prose, Report, ReportSection, SmallPrint
from orthcli.output.report.html import as_html
from orthcli.output.store.csv_text import csv_chunks
from tests import samples

HOSTILE = ["=1+1", "@SUM(A1)", "$x^{$", "<b>bold</b>", "[red]r[/red]", "\x1b[2J", "_hidden"]


def csv_text(table):
    return b"".join(csv_chunks(table)).decode()


@pytest.mark.parametrize(
    ("cell", "written"),
    [("=A1", "'=A1"), ("+cmd", "'+cmd"), ("-2+3", "'-2+3"), ("@x", "'@x"), ("-2.5e3", "-2.5e3"), ('a,"b"', 'a,"b"')],
)
def test_a_spreadsheet_runs_no_cell(cell, written):
    text = csv_text(pd.DataFrame({cell: ["plain", cell], "n": [-1.0, np.nan]}))
    assert list(csv.reader(io.StringIO(text))) == [[written, "n"], ["plain", "-1.0"], [written, ""]]


@given(st.lists(st.floats(), min_size=1))
def test_numbers_read_back_exactly(numbers):
    lines = csv_text(pd.DataFrame({"n": 1, "x": numbers})).splitlines()[1:]
    np.testing.assert_array_equal([float(line[2:] or "nan") for line in lines], numbers)


def test_markdown_and_latex_escape_their_marks():
    table = PrintedTable("T", ["Term"], [[r"a|b *c* <i> 5% \input{x} y_1 &"]])
    assert r"a\|b \*c\* \<i\> 5% \\input{x} y_1 \&" in markdown(table)
    assert r"a\textbar{}b {*}c{*} $<$i$>$ 5\% \textbackslash{}input\{x\} y\_1 \&" in latex(table)


def test_every_part_of_a_report_escapes_its_text():
    text = '"><b>\x1b'
    table = PrintedTable(text, [text] * 2, [[text] * 2], notes=[text], is_pattern=True)
    elements = [table, Picture(b"", text), Prose([text, Code(text)]), SmallPrint([text]), Bullets([text], "note", text)]
    page = as_html(Report(text, text, [ReportSection(text, text, text, [*elements, Code("<b>")])])).decode()
    assert page.count(r"&quot;&gt;&lt;b&gt;\x1b") == 20
    assert "<b>" not in page


def test_labels_from_the_data_in_every_output(orth, save, tmp_path):
    frame = samples.data("six_cities")
    frame["group"] = [HOSTILE[child % len(HOSTILE)] for child in frame.child]
    frame["child"] = frame.group + frame.child.astype(str)
    config = save("model.yaml", samples.config("six_cities", "wheeze ~ 0 + group"))
    ran = orth("diagnose", config, save("data.csv", frame), "--threads", 1)
    assert "group: [red]r[/red]" in ran.out
    assert "\x1b" not in ran.out + ran.err
    out = tmp_path / "orth-out"
    assert not pd.read_csv(out / "clusters.csv").cluster.str.startswith(("=", "@")).any()
    page = (out / "report.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;bold" in page
    assert "<b>" not in page
    labels = "".join(ElementTree.parse(out / "plots" / "dfbeta.svg").getroot().itertext())
    assert "group: $x^{$" in labels
    assert "group: <b>bold</b>" in labels
