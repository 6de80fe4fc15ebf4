"""From the bytes that were saved to bytes that can be parsed: unpacked and, for text, in UTF-8."""

import codecs
import io
import re
from collections.abc import Iterator
from importlib import import_module
from typing import IO

import numpy as np

from orthcli import limits
from orthcli.data.formats.raw_table import UNREADABLE, refusing_damage
from orthcli.data.types.column import Remarks, shown
from orthcli.errors import InputError

PIECE_BYTES = 2**22
# The first bytes of each kind, with its name and the standard module that reads it.
COMPRESSIONS = {
    rb"\x1f\x8b": ("a gzip file", "gzip"),
    rb"BZh[1-9](1AY|\x17rE)": ("a bzip2 file", "bz2"),
    rb"\xfd7zXZ": ("an xz file", "lzma"),
}

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
OTHER_CODE_PAGES = ["cp1250", "cp1251", "cp1253", "cp1255", "cp1256", "cp874", "cp932", "gb18030", "cp949", "cp950"]
# Male, female, yes, no and the like. Often they are all the text there is, which is too little for a detector.
COMMON_CHARACTERS = {
    "gb18030": "男女是否有无",
    "cp932": "男女有無はいえ",
    "cp950": "男女是否有無",
    "cp949": "남여녀예아니오",
}
SAMPLE_BYTES = 2**16
FOREIGN_SAMPLE_BYTES = 2**22
FOREIGN_LINE = rb"(?m)^[\x00-\x09\x0b-\x7f]*+[\x80-\xff].*"
FOREIGN_RUN = rb"[\x80-\xff]+"
RUN_APART = rb"(?<![A-Za-z\x80-\xff])[\x80-\xff]{2}(?![A-Za-z\x80-\xff])"  # two bytes, in no Latin word
CONTROL = rb"[\x01-\x08\x0e-\x19]"
REMEDY = "Set data.encoding, for example to cp1252, or save the file as UTF-8."


def pieces(stream: IO[bytes]) -> Iterator[bytes]:
    """Read a stream a few megabytes at a time."""
    while piece := stream.read(PIECE_BYTES):
        yield piece


def check_size(unpacked: int, packed: int, name: str) -> None:
    """Refuse a compressed file that unpacks to more than the limits."""
    if unpacked > limits.UNPACKED_BYTES:
        raise too_packed(name, f"{limits.UNPACKED_BYTES / 2**30:g} GiB")
    if unpacked > max(limits.PACKING_RATIO_FROM_BYTES, limits.PACKING_RATIO * packed):
        raise too_packed(name)


def too_packed(name: str, limit: str = f"{limits.PACKING_RATIO} times its size") -> InputError:
    """Make the error that refuses a compressed file for its unpacked size."""
    return InputError(
        f"{name} unpacks to more than {limit}, the limit for a compressed file. "
        "If it really holds that much data, give it as a plain CSV file or as Parquet."
    )


def unpacked(data: bytes, name: str) -> bytes:
    """Undo gzip, bzip2 or xz compression, measuring a large file before the memory for it is taken."""
    found = [compression for start, compression in COMPRESSIONS.items() if re.match(start, data)]
    if not found:
        return data
    kind, module = found[0]
    with refusing_damage(name, kind), import_module(module).open(io.BytesIO(data)) as stream:
        kept = []
        size = 0
        for piece in pieces(stream):
            size += len(piece)
            check_size(size, len(data), name)
            if size <= limits.PACKING_RATIO_FROM_BYTES:
                kept.append(piece)
        if size <= limits.PACKING_RATIO_FROM_BYTES:
            return b"".join(kept)
        # A large file has only been measured so far.
        kept.clear()
        stream.seek(0)
        return stream.read(size)


def to_utf8(data: bytes, name: str, stated: str | None, remarks: Remarks) -> tuple[bytes, str]:
    """Recode text of any encoding and line ending as UTF-8 with line feeds.

    Bytes that are not text become UNREADABLE, and so refuse only a column that is used. The second result is the
    message for such a column, or is empty if there are none.
    """
    marked = next((encoding for mark, encoding in BYTE_ORDER_MARKS.items() if data.startswith(mark)), None)
    encoding = marked or stated or _wide_encoding(data[:SAMPLE_BYTES])
    data, fault = _recoded(data, encoding, name) if encoding else (data, "")
    has_nulls = b"\0" in data
    if has_nulls and _is_binary(data):
        raise InputError(
            f"{name} holds binary data, and is not a text, Excel, Parquet, R, SAS, Stata or SPSS file that can be "
            "read. Export it as CSV, or set data.encoding if it is text."
        )
    data = _with_line_feeds(data)
    if not encoding and not _is_utf8(data):
        data, fault = _guessed(data, name, remarks)
    elif encoding and encoding != "utf-8":
        remarks.notes.append(f"The encoding is {encoding}.")
    if has_nulls:
        data = data.replace(b"\0", UNREADABLE.encode())
        fault = fault or f"{name} holds binary zeros there. Correct the cell, or export it again."
    if marks := re.match(rb"(?:\xef\xbb\xbf)++", data):
        data = data[marks.end() :]
    return data.removesuffix(b"\x1a"), fault  # DOS ends a file with Ctrl-Z


def _is_binary(data: bytes) -> bool:
    """Whether there are many zero bytes, or one in the first line. Databases leave the odd one in a cell of text."""
    if not 0 < data.find(b"\n") < data.find(b"\0"):
        return True
    return data.count(b"\0") > len(data) / 50 or re.search(CONTROL, data[:SAMPLE_BYTES]) is not None


def _with_line_feeds(data: bytes) -> bytes:
    if b"\r" not in data:
        return data
    # Deleting one byte is twice as quick as replacing two, and is enough for a Windows file.
    codes = np.frombuffer(data, np.uint8)
    alone = codes[:-1] == ord("\r")
    alone &= codes[1:] != ord("\n")
    if codes[-1] != ord("\r") and not alone.any():
        return data.translate(None, b"\r")
    return data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def _is_utf8(data: bytes) -> bool:
    return data.isascii() or _first_invalid(data, "utf-8") is None


def _first_invalid(data: bytes, encoding: str) -> int | None:
    try:
        data.decode(encoding)
    except UnicodeDecodeError as error:
        return error.start
    return None


def _line_at(data: bytes, position: int) -> int:
    return data.count(b"\n", 0, position) + 1


def _recoded(data: bytes, encoding: str, name: str) -> tuple[bytes, str]:
    """Text in UTF-8, with the message for any bytes that were not valid in its encoding."""
    try:
        return data.decode(encoding).encode(), ""
    except UnicodeDecodeError as error:
        fault = f"Line {_line_at(data, error.start)} of {name} is not valid {encoding}. {REMEDY}"
    except (LookupError, ValueError):
        raise InputError(f'data.encoding is "{encoding}", which is not a known text encoding. {REMEDY}') from None
    if not codecs.lookup(encoding).name.startswith(("utf-8", "cp", "iso8859", "gb", "big5", "shift", "euc", "ascii")):
        raise InputError(fault)  # in UTF-16, for one, a lost byte spoils the separators too
    return data.decode(encoding, "replace").encode(), fault


def decoded(raw: bytes, encoding: str) -> str:
    """Decode one text, with UNREADABLE for any bytes that are not valid."""
    try:
        return raw.decode(encoding, "replace")
    except (LookupError, ValueError):
        raise InputError(f'data.encoding is "{encoding}", which is not a known text encoding. Try cp1252.') from None


def _wide_encoding(start: bytes) -> str | None:
    """Recognize UTF-16 without a byte-order mark, whose digits and separators leave every other byte zero."""
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 5 and min(even, odd) < len(start) / 50:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _guessed(data: bytes, name: str, remarks: Remarks) -> tuple[bytes, str]:
    """Recode text that is not UTF-8 from the code page that fits it best."""
    invalid_at = _first_invalid(data, "utf-8") or 0
    lines = _foreign_lines(data, invalid_at)
    valid = b"\n".join(line for line in lines if _is_utf8(line))
    invalid = b"\n".join([line for line in lines if not _is_utf8(line)][:1000])
    sample = b"\n".join(lines[:1000])
    by_words = _by_common_words(sample)
    western = not by_words and _is_western(invalid)
    if western:
        encoding: str | None = "latin-1" if re.search(rb"[\x81\x8d\x8f\x90\x9d]", data) else "cp1252"
    else:
        encoding = by_words or _detected(sample)

    if valid and (western or _is_meant_as_utf8(valid, invalid, encoding)):
        # One name would become two categories, whichever encoding were chosen.
        line = _line_at(data, invalid_at)
        fault = f"{name} mixes encodings: line {line} is not UTF-8, but other lines are. {REMEDY}"
        return data.decode(errors="replace").encode(), fault
    if encoding is None:
        fault = f"{name} is not UTF-8, and its encoding could not be told. {REMEDY}"
        return data.decode(errors="replace").encode(), fault
    example = re.search(r"\w{0,20}[^\x00-\x7f]\w*", lines[0].decode(encoding, "replace"))
    remarks.caveat(
        "guessed-encoding",
        "{file} is not UTF-8, and was read as {encoding}. If {example} is wrong, set data.encoding.",
        file=name,
        encoding=encoding,
        example=shown(example[0] if example else ""),
    )
    return _recoded(data, encoding, name)


def _foreign_lines(data: bytes, invalid_at: int) -> list[bytes]:
    """Distinct lines that are not ASCII: from the first of them, from the first that is not UTF-8, and from the end."""
    first = re.search(FOREIGN_RUN, data)
    lines: dict[bytes, None] = {}
    stop = 0
    for position in (first.start() if first else 0, invalid_at, max(0, len(data) - FOREIGN_SAMPLE_BYTES)):
        start = max(stop, data.rfind(b"\n", 0, position) + 1)
        stop = data.find(b"\n", position + FOREIGN_SAMPLE_BYTES) + 1 or len(data)
        lines |= dict.fromkeys(line[:SAMPLE_BYTES] for line in re.findall(FOREIGN_LINE, data[start:stop]))
    return list(lines)


def _is_western(sample: bytes) -> bool:
    """Whether accents come one at a time, or two inside a word. Detectors misjudge such text among many digits."""
    runs = re.findall(FOREIGN_RUN, sample)
    long_runs = sum(len(run) > 2 for run in runs)
    return long_runs <= len(runs) / 10 and len(re.findall(RUN_APART, sample)) <= len(runs) / 2


def _by_common_words(sample: bytes) -> str | None:
    """The East Asian encoding under which words such as male and female are much of the text, if any."""
    for encoding, common in COMMON_CHARACTERS.items():
        if _first_invalid(sample, encoding) is None:
            foreign = re.findall(r"[^\x00-\x7f]", sample.decode(encoding))
            known = [character for character in foreign if character in common]
            if len(set(known)) > 1 and 5 * len(known) >= len(foreign):
                return encoding
    return None


def _detected(sample: bytes) -> str | None:
    from charset_normalizer import from_bytes  # slow to import, and seldom needed

    best = from_bytes(sample, cp_isolation=["cp1252", *OTHER_CODE_PAGES]).best()
    return best.encoding if best else None


def _is_meant_as_utf8(valid: bytes, invalid: bytes, encoding: str | None) -> bool:
    """Whether the lines that are valid UTF-8 were written as such, beside others that fit `encoding`.

    One East Asian character in seven is valid UTF-8 by chance, as a two-byte letter. A longer run seldom is.
    """
    if encoding is None or _first_invalid(valid, encoding) is not None:
        return True
    words = {run.decode() for run in re.findall(FOREIGN_RUN, valid)}
    if words & set(re.findall(r"[^\x00-\x7f]+", invalid.decode(encoding, "replace"))):
        return True
    unlikely = [word for word in words if len(word) > 2 or len(word.encode()) > 2 * len(word)]
    return 2 * len(unlikely) > len(words)
