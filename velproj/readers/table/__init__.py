"""The one reader under every plain table: delimited text, as people and spreadsheets save it."""

from velproj.readers.table.header import Column
from velproj.readers.table.table import TextTable, parse_table, peek_table, read_table

__all__ = ["Column", "TextTable", "parse_table", "peek_table", "read_table"]
