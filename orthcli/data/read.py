"""The way in: a path, standard input or a DataFrame."""

import hashlib
from pathlib import Path

import pandas as pd

from orthcli.data.source import Contents, Source, Stored
from orthcli.data.table import ReadOptions, Table, Wanted

DEFAULTS = ReadOptions()


def load(source: str | Path | pd.DataFrame, options: ReadOptions = DEFAULTS) -> Source:
    if isinstance(source, pd.DataFrame):
        return Source("the DataFrame", Contents(list(source.columns), len(source), Stored(source)), None, options)
    path = Path(source)
    frame = pd.read_csv(path, dtype=object, na_filter=False)
    contents = Contents(list(frame.columns), len(frame), Stored(frame))
    return Source(path.name, contents, hashlib.sha256(path.read_bytes()).hexdigest(), options)


def read_table(source: str | Path | pd.DataFrame, wanted: Wanted, options: ReadOptions = DEFAULTS) -> Table:
    return load(source, options).table(wanted)
