"""Limits the size of input files. Each limit is far above real use; see docs/tables.md."""

MAX_BYTES = 1 << 30
"""A file may have this many bytes once unpacked."""

MAX_DOCUMENT_BYTES = 128 << 20
"""This limits what is parsed whole in memory: a JSON document, or a workbook's texts and styles."""


MAX_LINE_BYTES = 4 << 20
MAX_CELL_LENGTH = 100_000
MAX_COLUMNS = 20_000
MAX_CELLS = 200_000_000
MAX_LOCATIONS = 100_000
MAX_CATEGORIES = 1_000
