"""Tables as people save them: CSV in its many dialects, and xlsx."""

from sheets.export import csv_lines, write_csv
from sheets.header import Column
from sheets.source import Limits, SheetError, StoredNumber
from sheets.table import Row, Table, open_table

__all__ = [
    "Column",
    "Limits",
    "Row",
    "SheetError",
    "StoredNumber",
    "Table",
    "csv_lines",
    "open_table",
    "write_csv",
]
