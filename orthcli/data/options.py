"""The config's `data` section, apart from any file."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

from orthcli.data.cells import number_text
from orthcli.data.table import ReadOptions
from orthcli.errors import InputError


def check_options(options: ReadOptions) -> None:
    if options.decimal not in (None, ".", ","):
        raise InputError(f'data.decimal is "{options.decimal}". Give "." or ",".')
    if options.thousands and (len(options.thousands) > 1 or options.thousands.isalnum() or options.thousands in "+-"):
        raise InputError(f'data.thousands is "{options.thousands}". Give one mark, such as "," or " ".')
    if options.decimal and options.decimal == options.thousands:
        raise InputError(f'data.decimal and data.thousands are both "{options.decimal}". Change one of them.')
    if options.date_order not in (None, "day-first", "month-first"):
        raise InputError(f'data.date_order is "{options.date_order}". Give day-first or month-first.')
    if options.header_row is not None and not 1 <= options.header_row < 2**31:
        raise InputError(f"data.header_row is {options.header_row}. Give the line of the column names; the first is 1.")


def matching(options: ReadOptions, levels: Mapping[str, Iterable[str]]) -> ReadOptions:
    """For more rows of columns whose categories are known. Where 250.1 and 250.10 can differ, spelling is kept."""
    verbatim = tuple(name for name, known in levels.items() if not all(map(_plain_number, known)))
    return replace(options, categorical=(*options.categorical, *levels), verbatim=verbatim)


def _plain_number(text: str) -> bool:
    try:
        return number_text(float(text)) == text
    except ValueError:
        return False
