"""SAS, Stata and SPSS files, through pyreadstat."""

import codecs
import io
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from orthcli.data.formats.decode import decoded
from orthcli.data.formats.raw_table import (
    Declaration,
    InMemory,
    RawTable,
    chosen_table,
    optional_library,
    refusing_damage,
)
from orthcli.data.table import ReadOptions
from orthcli.data.types.column import Remarks, Typing, text_of, trimmed
from orthcli.data.types.dates import DAY_SECONDS, TimeFormat
from orthcli.errors import InputError

KINDS = {"sas7bdat": "a SAS file", "xport": "a SAS transport file", "dta": "a Stata file", "sav": "an SPSS file"}
FIRST_BYTES = {
    "sas7bdat": rb"\x00{12}\xc2\xea\x81\x60",
    "xport": rb"HEADER RECORD\*{7}LIB",
    "dta": rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01",  # an old file has its release, byte order and file type
    "sav": rb"\$FL[23]",
}

TRANSPORT_RECORD = 80
TRANSPORT_HEADER = rb"HEADER RECORD\*{7}(LIBRARY |LIBV8   |MEMBER  |MEMBV8  )HEADER RECORD!{7}"

# SAS's formats by name, without their width. The first pattern that matches decides.
SAS_LANGUAGE = r"(?:EUR|[A-Z]{3})DF"
SAS_FORMATS = {
    "datetime": (
        r"DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC|WEEKV)|[BE]8601(D[NTXZ]|LX)|IS8601D[NTZ]"
        rf"|NLDATM\w*|{SAS_LANGUAGE}DT|JDATEMDW?T|JDATEYTW?|JNENGOTW?"
    ),
    "date": (
        r"DATE|DAY|DOWNAME|JULDAY|JULIAN|MONNAME|MONTH|MONYY|QTRR?|WEEKDAT[EX]|WEEKDAY|WEEK[UVW]|WORDDAT[EX]|YEAR"
        r"|YYMON|YYWEEK[UVW]|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|([BE]|IS)8601DA|PDJUL[GI]|NENGO|MINGUO"
        rf"|HDATE|HEBDATE|JDATE\w+|JNENGOW?|NLDATE\w*|{SAS_LANGUAGE}(DD|DE|DN|DWN|MN|MY|WDX|WKX)"
    ),
    "clock": r"TOD|TIMEAMPM|NLTIME|NLTIMAP",
    "duration": r"TIME|HHMM|HOUR|MMSS|([BE]|IS)8601(T[MXZ]|LZ)|JTIMEH\w*",
}
SPSS_FORMATS = {"datetime": r"[AEJS]?DATE|DATETIME|YMDHMS|MOYR|QYR|WKYR", "duration": r"[DM]?TIME"}
STATA_PERIODS = {"w": "weeks", "m": "months", "q": "quarters", "h": "half-years"}


def stats_format(data: bytes) -> str | None:
    """Tell which of the formats in KINDS a file has, if any."""
    return next((form for form, start in FIRST_BYTES.items() if re.match(start, data)), None)


def read_stats(data: bytes, form: str, name: str, options: ReadOptions) -> RawTable:
    """Read a file's stored values, and what it declares about them. Values that it declares missing are NaN."""
    pyreadstat = optional_library("pyreadstat", "stats", name, KINDS[form])
    remarks = Remarks()
    if form == "xport":
        data = _transport_member(data, name, options, remarks)

    def read(**settings: Any) -> tuple[pd.DataFrame, Any]:
        return getattr(pyreadstat, f"read_{form}")(io.BytesIO(data), disable_datetime_conversion=True, **settings)

    def recode(value: Any) -> Any:
        return decoded(value.encode("latin-1"), encoding) if unreadable and isinstance(value, str) else value

    unreadable = ""
    with refusing_damage(name, KINDS[form], "Export it again, or set data.encoding if its text is at fault."):
        try:
            frame, meta = read(encoding=options.encoding)
        except (UnicodeDecodeError, pyreadstat.ReadstatError):
            # Latin-1 takes any bytes. They are decoded here, so that bad text refuses only its own column.
            frame, meta = read(encoding="ISO-8859-1")
            encoding = options.encoding or _own_encoding(read, pyreadstat.ReadstatError)
            unreadable = f"Some text in {name} is not valid {encoding}. Set data.encoding, for example to cp1252."

    declarations = {}
    for position, title in enumerate(frame.columns):
        stored_type = meta.readstat_variable_types.get(title)
        if stored_type == "string":
            frame[title] = frame[title].map(recode) if unreadable else frame[title]
        elif frame[title].dtype == object:  # integers with gaps
            frame[title] = frame[title].astype(float)
        elif stored_type == "float":
            # Stata's default type. Back at its own precision, ids too long for it can be refused.
            frame[title] = frame[title].astype(np.float32)
        labels = meta.variable_value_labels.get(title) or {}
        declarations[position] = Declaration(
            Typing.DECLARED,
            recode(meta.column_names_to_labels.get(title) or "").strip(),
            {trimmed(text_of(recode(code))): recode(str(label)) for code, label in labels.items()},
            None if stored_type == "string" else time_format(form, meta.original_variable_types.get(title) or ""),
        )
    header = [recode(title) for title in frame.columns]
    return RawTable(header, len(frame), InMemory(frame), remarks, declarations=declarations, unreadable=unreadable)


def _own_encoding(read: Callable[..., tuple[pd.DataFrame, Any]], failure: type[Exception]) -> str:
    """The encoding that the file states, or UTF-8 if it states none or its very names and labels are not in it."""
    try:
        return codecs.lookup(read(metadataonly=True)[1].file_encoding or "utf-8").name
    except (UnicodeDecodeError, LookupError, failure):
        return "utf-8"


def _transport_member(data: bytes, name: str, options: ReadOptions, remarks: Remarks) -> bytes:
    """A transport file with only the chosen data set. pyreadstat would take the next one's headers for rows."""
    if len(data) % TRANSPORT_RECORD:  # it does not record its number of rows
        raise InputError(f"{name} is a SAS transport file that has been cut short or altered. Copy it again.")
    headers = [found for found in re.finditer(TRANSPORT_HEADER, data) if found.start() % TRANSPORT_RECORD == 0]
    ends = [*(found.start() for found in headers[1:]), len(data)]
    members = []
    titles = []
    for found, end in zip(headers, ends, strict=False):
        if found[1].startswith(b"MEMB"):
            members.append(slice(found.start(), end))
            title_at = found.start() + 2 * TRANSPORT_RECORD + 8
            title_bytes = 8 if found[1].startswith(b"MEMBER") else 32
            titles.append(data[title_at : title_at + title_bytes].decode("latin-1").strip())
    if len(members) < 2:
        return data
    chosen = chosen_table(titles, options.sheet, "data set", name, remarks)
    return data[: members[0].start] + data[members[chosen]]


def time_format(form: str, spelt: str) -> TimeFormat | None:
    """Interpret a column's display format, or give None if it has nothing to do with time."""
    if form == "dta":
        return _stata_format(spelt)
    name = re.sub(r"[0-9]*\.?[0-9]*$", "", spelt.strip().upper())
    patterns = SPSS_FORMATS if form == "sav" else SAS_FORMATS
    origin = "1582-10-14" if form == "sav" else "1960-01-01"
    kind = next((kind for kind, pattern in patterns.items() if re.fullmatch(pattern, name)), None)
    if kind == "date":
        return TimeFormat(spelt, "date", DAY_SECONDS, origin, whole_days=True)
    if kind in ("datetime", "clock"):
        return TimeFormat(spelt, "clock" if kind == "clock" else "date", 1, origin)
    return TimeFormat(spelt, "duration") if kind else None


def _stata_format(spelt: str) -> TimeFormat | None:
    """Interpret a %t format. Months and other periods stay counts, so that consecutive ones are one step apart."""
    if not (found := re.fullmatch(r"%-?[0-9]*(?:t([a-zC])|d)(.*)", spelt)):
        return None
    letter = found[1] or "d"
    details = found[2]
    if letter == "d":
        return TimeFormat(spelt, "date", DAY_SECONDS, "1960-01-01", whole_days=True)
    if letter in "cC":
        only_clock = details and re.fullmatch(r"(?:[Hh][Hh]|[Mm]M|mm|SS|s+|[AaPp]\.?[Mm]|!.|[\W_])+", details)
        return TimeFormat(spelt, "clock" if only_clock else "date", 0.001, "1960-01-01")
    if letter in STATA_PERIODS:
        return TimeFormat(spelt, "count", origin=" since the start of 1960", unit=STATA_PERIODS[letter])
    if letter == "b":
        return TimeFormat(spelt, "count", origin=" in its own calendar", unit="business days")
    return TimeFormat(spelt, "count", origin="", unit="years") if letter == "y" else None
