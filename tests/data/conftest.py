from dataclasses import replace

import pandas as pd
import pytest

from orthcli.data.read import read_table
from orthcli.data.table import ColumnRequest, ReadOptions

PLACE = "mean.formula (model.yaml, line 4)"


@pytest.fixture(scope="session")
def read(tmp_path_factory):
    """Reads text, bytes, a path or a DataFrame. Each kind of column is a string of names."""
    file = tmp_path_factory.mktemp("data") / "study.csv"

    def read(source, values="", categories="", labels="", **options):
        if isinstance(source, str | bytes):
            file.write_bytes(source.encode() if isinstance(source, str) else source)
            source = file
        wanted = ColumnRequest(*(dict.fromkeys(names.split(), PLACE) for names in (values, categories, labels)))
        table = read_table(source, wanted, ReadOptions(**options))
        return replace(table, warnings=tuple(map(str, table.warnings)))

    return read


@pytest.fixture(scope="session")
def read_column(read):
    """Reads cells as the column x of a text file."""

    def read_column(cells, kind="values", separator=",", **options):
        rows = [
            f'{n}{separator}"{cell}"' if separator in cell else f"{n}{separator}{cell}" for n, cell in enumerate(cells)
        ]
        return read("\n".join([f"n{separator}x", *rows]), **{kind: "x"}, **options)

    return read_column


@pytest.fixture
def study():
    return pd.DataFrame(
        {
            "id": [10, 10, 2, 2],
            "code": ["007", "007", "7", "7"],
            "dose": [0.1, 1 / 3, None, -1234.5],
            "arm": ["None", "Zürich", None, "None"],
            "seen": pd.to_datetime(["2020-01-02", "2020-03-04", None, "1959-12-31"]).as_unit("us"),
        }
    )
