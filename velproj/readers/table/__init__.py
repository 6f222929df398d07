"""The one reader under every plain table: delimited text, as people and spreadsheets save it."""

from velproj.readers.table.header import Column
from velproj.readers.table.table import TextTable, parse_table, peek_table, read_table
from velproj.readers.table.title import Title

__all__ = ["Column", "TextTable", "Title", "parse_table", "peek_table", "read_table"]
