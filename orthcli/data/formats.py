"""Tells a file's format from its first bytes, since names mislead and standard input has none."""

import re

from orthcli.data.excel import read_excel
from orthcli.data.parquet import MAGIC, Part, read_parquet
from orthcli.data.source import Contents
from orthcli.data.stats import read_stats, stats_format
from orthcli.data.table import ReadOptions
from orthcli.data.text import read_text
from orthcli.data.unpack import gunzip
from orthcli.errors import InputError

GZIP = b"\x1f\x8b"
WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
UNREAD = {
    rb"\x1f\x8b|BZh[1-9]1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a": (
        "is compressed in a way that is not read. Unpack it first."
    ),
    rb"RD[AX][23]\n|X\n\x00\x00\x00[\x02\x03]": "is an R data file, which is not read. Save it with write.csv().",
    rb"\*\*COMPRESSED\*\*": "was written by PROC CPORT, which only SAS reads. Export it as sas7bdat, xpt or CSV.",
    rb"version https://git-lfs": "is a Git LFS pointer, not the data. Run git lfs pull.",
    rb"%PDF-": "is a PDF document. Give the table as CSV.",
}


def contents_of(data: bytes, name: str, options: ReadOptions, parse_all: bool) -> Contents:
    if data.startswith(GZIP):
        data = gunzip(data, name)
    for start, problem in UNREAD.items():
        if re.match(start, data):
            raise InputError(f"{name} {problem}")
    if data.startswith(WORKBOOKS):
        return read_excel(data, name, options)
    if data.startswith(MAGIC) and b"\0" in data:  # a text file may begin with a column called PAR1
        return read_parquet([Part(name, data)], name)
    if form := stats_format(data):
        return read_stats(data, form, name, options)
    return read_text(data, name, options, parse_all)
