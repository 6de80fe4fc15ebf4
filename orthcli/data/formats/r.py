"""R's .rds and .RData files.

rdata parses the file into R's own objects. They are turned into columns here, each when it is first used, because
its converter drops labels and fails on classes that it does not know, in any column.
"""

import io
import re
import struct
import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from orthcli import limits
from orthcli.data.formats.decode import decoded, too_packed
from orthcli.data.formats.raw_table import (
    Declaration,
    LazyColumns,
    RawTable,
    chosen_table,
    optional_library,
    refusing_damage,
)
from orthcli.data.table import ReadOptions
from orthcli.data.types.column import Remarks, Typing, text_of, trimmed
from orthcli.data.types.dates import DAY_SECONDS, TimeFormat
from orthcli.errors import InputError

KIND = "an R data file"
REMEDY = "Save the data frame alone with saveRDS(), or with write.csv()."
MAGIC = re.compile(
    rb"RD[ABX][23]\r?\n|X\n\x00\x00\x00[\x02\x03]|B\n[\x02\x03]\x00\x00\x00|A\r?\n[23]\r?\n\d{6}\r?\n\d{6}\r?\n"
)
VECTORS = {"LGL", "INT", "REAL", "STR"}
LATIN1 = 1 << 2  # the bits with which R marks a string's encoding
UTF8 = 1 << 3
# Codes of R's serialization.
WEAK_REFERENCE = 23
RAW = 24
BASE_NAMESPACE = 250
UNBOUND_VALUE = 252
PAIRS_IN_BYTECODE = {2, 6, 21, 239, 240, 243, 244}
HAS_ATTRIBUTES = 1 << 9
DIFFTIME_UNITS = {"secs": "seconds", "mins": "minutes"}

RObject = Any  # as rdata.parser gives it


def read_r(data: bytes, name: str, options: ReadOptions, overpacked: bool) -> RawTable:
    """Open the data frame in an R file, or the one of several that `data.sheet` chooses."""
    parser = optional_library("rdata.parser", "r", name, KIND)
    if overpacked and len(data) > limits.OVERPACKED_BYTES:
        raise too_packed(name)
    remarks = Remarks()
    with refusing_damage(name, KIND, REMEDY), warnings.catch_warnings(action="ignore"):
        parsed = _parsed(data, parser)
        native = options.encoding or _native_encoding(parsed.extra.encoding)
        file = _RFile(name, native)
        frame = file.chosen_frame(parsed.object, options.sheet, remarks)
        attributes = file.attributes(frame)
        header = file.texts(attributes.get("names"))
        rows = file.row_count(attributes["row.names"])
        vectors = list(_unwrapped(frame).value)
        # The foreign package keeps the labels of all columns on the data frame.
        labels = file.texts(attributes.get("variable.labels") or attributes.get("var.labels"))
        labels = labels if len(labels) == len(vectors) else [""] * len(vectors)
        declarations = {at: file.declaration(vector, labels[at], rows) for at, vector in enumerate(vectors)}
    stored_columns = LazyColumns(partial(file.columns, vectors))
    unreadable = f"Some text in {name} is not valid {native}. Set data.encoding, for example to cp1252."
    return RawTable(header, rows, stored_columns, remarks, declarations=declarations, unreadable=unreadable)


def _parsed(data: bytes, parser: Any) -> Any:
    """Parse a file with rdata, extended for R's usual binary form.

    Alone it stops at four kinds of object that fitted models hold, and so at many saved workspaces. They are skipped.
    """
    if not (start := re.match(rb"(RDX[23]\n)?X\n", data)):
        return parser.parse_data(data, expand_altrep=False)
    from rdata.parser._xdr import ParserXDR

    nothing = parser.RObjectInfo(parser.RObjectType.NILVALUE, False, False, False, 0, 0)

    class Parser(ParserXDR):
        def parse_int(self) -> int:
            # With NumPy, as rdata does it, a column of text takes half as long again.
            return int(struct.unpack(">i", self.file.read(4))[0])

        def parse_R_object(self, references: Any = None, bytecode: Any = None, info_int: int | None = None) -> RObject:
            if info_int in PAIRS_IN_BYTECODE:  # these have no flags of their own
                return super().parse_R_object(references, bytecode, info_int)
            flags = self.parse_int()
            kind = flags & 0xFF
            if kind not in (WEAK_REFERENCE, RAW, BASE_NAMESPACE, UNBOUND_VALUE):
                self.file.seek(-4, io.SEEK_CUR)
                return super().parse_R_object(references)  # a function inside bytecode starts its own
            skipped = parser.RObject(nothing, None, None)
            if kind == WEAK_REFERENCE:
                references.append(skipped)
            if kind == RAW:
                self.file.read(self.parse_int())
            if flags & HAS_ATTRIBUTES:
                self.parse_R_object(references)
            return skipped

    return Parser(memoryview(data)[start.end() :], expand_altrep=False, altrep_constructor_dict={}).parse_all()


def _native_encoding(stated: str | None) -> str:
    """The encoding of text without a mark: that of the R that saved it, which under a C locale is often UTF-8."""
    return stated if stated and re.match(r"(?i)cp\d|iso-?8859|latin|gb|big5|euc|shift", stated) else "utf-8"


class _RFile:
    """Interprets the parsed objects of one file. `native` is the encoding of its text that has no mark."""

    def __init__(self, name: str, native: str) -> None:
        self.name = name
        self.native = native

    def chosen_frame(self, top: RObject, sheet: str | int | None, remarks: Remarks) -> RObject:
        """Find the data frame: the file's one object, or one in its workspace or list."""
        if self.is_frame(top):
            return top
        frames = {title: item for title, item in self.named_items(top) if self.is_frame(item)}
        if not frames:
            raise InputError(f"{self.name} holds no data frame. Make one with as.data.frame(), and save that.")
        return list(frames.values())[chosen_table(list(frames), sheet, "data frame", self.name, remarks)]

    def columns(self, vectors: list[RObject], positions: list[int]) -> list[pd.Series]:
        """Convert some of a data frame's vectors."""
        with refusing_damage(self.name, KIND, REMEDY):
            return [self.series(vectors[position]) for position in positions]

    def attributes(self, item: RObject) -> dict[str, RObject]:
        """Give an object's attributes by name."""
        return dict(self._pairs(item.value[2] if _type(item) == "ALTREP" else item.attributes))

    def classes(self, item: RObject) -> list[str]:
        """Give an object's S3 classes."""
        return self.texts(self.attributes(item).get("class"))

    def is_frame(self, item: RObject) -> bool:
        """Tell whether an object is a data frame, such as a tibble or a data.table."""
        return _type(_unwrapped(item)) == "VEC" and "data.frame" in self.classes(item)

    def named_items(self, item: RObject) -> list[tuple[str, RObject]]:
        """Give the objects of a workspace, or the elements of a list, with their names or numbers."""
        if _type(_unwrapped(item)) != "VEC":
            return list(self._pairs(item))
        names = dict(enumerate(self.texts(self.attributes(item).get("names"))))
        return [(names.get(at) or str(at + 1), element) for at, element in enumerate(_unwrapped(item).value)]

    def row_count(self, row_names: RObject) -> int:
        """Count a data frame's rows. R stores the row names 1 to n as the pair NA, -n."""
        names = self.values(row_names)
        return abs(int(names[1])) if len(names) == 2 and names.dtype == float and np.isnan(names[0]) else len(names)

    def texts(self, item: RObject | None) -> list[str]:
        """Give a vector as text, with nothing for NA."""
        return [text_of(value) for value in self.values(item).tolist()] if item and _is_vector(item) else []

    def values(self, item: RObject) -> np.ndarray:
        """Give a vector's elements: numbers with NaN for NA, or else objects with None."""
        item = _unwrapped(item)
        if _type(item) == "ALTREP":
            return self._expanded(item)
        if _type(item) == "STR":
            return np.array([self._text(element) for element in item.value], dtype=object)
        absent = np.ma.getmaskarray(item.value)
        stored = np.ma.getdata(item.value)
        if _type(item) == "LGL":
            return np.where(absent, np.array(None), stored.astype(object))
        return np.where(absent, np.nan, stored) if absent.any() else stored

    def declaration(self, vector: RObject, label: str, rows: int) -> Declaration:
        """Describe a column from its attributes."""
        attributes = self.attributes(vector)
        classes = self.classes(vector)
        if "POSIXlt" in classes:
            return Declaration(fault="is a POSIXlt. Convert it with as.POSIXct(), and save the data again.")
        if not _is_vector(vector) or _length(vector) != rows:
            return Declaration(fault="is a list, a matrix or the like. Save it as columns of one value for each row.")
        value_labels = {}
        if (codes := attributes.get("labels") or attributes.get("value.labels")) and "factor" not in classes:
            meanings = self.texts(self.attributes(codes).get("names"))
            pairs = zip(self.texts(codes), meanings, strict=False)
            value_labels = {trimmed(code): meaning for code, meaning in pairs if code}
        label = " ".join(self.texts(attributes.get("label"))) or label
        numbers = _type(_unwrapped(vector)) != "STR"
        form = self._time_format(classes, attributes) if numbers else None
        return Declaration(Typing.DECLARED, label.strip(), value_labels, form)

    def series(self, vector: RObject) -> pd.Series:
        """Convert a column. Dates and durations stay numbers, for their declared format to convert."""
        attributes = self.attributes(vector)
        classes = self.classes(vector)
        values = self.values(vector)
        if "factor" in classes:
            return self._factor(values, self.texts(attributes.get("levels")), "ordered" in classes)
        if "integer64" in classes:  # its doubles hold the bits of integers
            integers = values.view(np.int64)
            return pd.Series(pd.arrays.IntegerArray(integers, integers == np.iinfo(np.int64).min))
        if values.dtype == float:
            values = np.where(np.isnan(values), np.nan, values)  # R's NA is a NaN that makes arithmetic warn
        series = pd.Series(values, dtype=values.dtype)
        # haven keeps the values that an SPSS file declares missing, and lists them here.
        if "na_values" in attributes:
            series = series.mask(series.isin(self.values(attributes["na_values"])))
        if "na_range" in attributes:
            series = series.mask(series.between(*self.values(attributes["na_range"])))
        return series

    def _factor(self, codes: np.ndarray, levels: list[str], ordered: bool) -> pd.Series:
        distinct = [level for level in dict.fromkeys(levels) if level]
        positions = np.append(-1, pd.Index(distinct, dtype="str").get_indexer(levels))
        from_one = np.nan_to_num(codes).astype(int)
        return pd.Series(pd.Categorical.from_codes(positions[from_one], distinct, ordered))

    def _time_format(self, classes: list[str], attributes: dict[str, RObject]) -> TimeFormat | None:
        if "Date" in classes:
            return TimeFormat("Date", "date", DAY_SECONDS)
        if "POSIXct" in classes:
            return TimeFormat("POSIXct", "date")
        if "difftime" in classes:
            unit = "".join(self.texts(attributes.get("units")))
            return TimeFormat("difftime", "count", origin="", unit=DIFFTIME_UNITS.get(unit, unit))
        return None

    def _pairs(self, node: RObject | None) -> Iterator[tuple[str, RObject]]:
        """The entries of a pairlist."""
        while node is not None and _type(node) == "LIST":
            item, rest = node.value
            if node.tag is not None:
                yield self._text(_symbol(node.tag)) or "", item
            node = rest

    def _text(self, item: RObject) -> str | None:
        if item.value is None:
            return None
        if item.info.gp & UTF8 or item.value.isascii():
            return str(item.value.decode(errors="replace"))
        return decoded(item.value, "cp1252" if item.info.gp & LATIN1 else self.native)

    def _expanded(self, item: RObject) -> np.ndarray:
        """A vector that R stored as a recipe: a sequence such as 1:n, or numbers that are to become text."""
        state = item.value[1]
        if _recipe(item) == "deferred_string":
            numbers = self.values(state.value[0]).tolist()
            return np.array([None if np.isnan(number) else f"{number:.15g}" for number in numbers], dtype=object)
        length, start, step = state.value
        if 8 * length > limits.PACKING_RATIO_FROM_BYTES:
            raise too_packed(self.name)
        return np.asarray(start + step * np.arange(length))


def _type(item: RObject) -> str:
    return str(item.info.type.name)


def _symbol(item: RObject) -> RObject:
    """A symbol's name. One that has occurred before is stored as a reference."""
    return (item.referenced_object if _type(item) == "REF" else item).value


def _recipe(item: RObject) -> str:
    """The kind of an ALTREP object, which is R's compact form of a vector; empty for any other."""
    return _symbol(item.value[0].value[0]).value.decode() if _type(item) == "ALTREP" else ""


def _unwrapped(item: RObject) -> RObject:
    while _recipe(item).startswith("wrap_"):
        state = item.value[1]
        item = state.value[0]
    return item


def _is_vector(item: RObject) -> bool:
    item = _unwrapped(item)
    return _type(item) in VECTORS or _recipe(item) in ("compact_intseq", "compact_realseq", "deferred_string")


def _length(vector: RObject) -> int:
    vector = _unwrapped(vector)
    if _type(vector) != "ALTREP":
        return len(vector.value)
    first = vector.value[1].value[0]
    return _length(first) if _recipe(vector) == "deferred_string" else int(first)
