"""The stated limits of a data file. docs/data-files.md explains each."""

UNPACKED_BYTES = 4 * 2**30  # of a gzip file or a workbook
# Real data seldom packs by more than 50 to 1, so a bomb need not be unpacked all the way to be known.
PACKING_RATIO = 250
PACKING_RATIO_FROM_BYTES = 256 * 2**20
SHEET_CELLS = 200_000_000  # in the rectangle that holds a sheet's values
HEADER_SEARCH_ROWS = 200
