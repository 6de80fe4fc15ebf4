"""Checks of the config's `data` section that do not depend on the file."""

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
