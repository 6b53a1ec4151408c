"""How large a file may be. Each limit is far above real use, and stated in docs/tables.md."""

MAX_BYTES = 1 << 30
MAX_DOCUMENT_BYTES = 128 << 20
"""For what a library holds whole: a JSON array, or the texts and styles of a workbook."""

MAX_LINE_BYTES = 4 << 20
MAX_CELL_LENGTH = 100_000
MAX_COLUMNS = 20_000
MAX_CELLS = 200_000_000
MAX_LOCATIONS = 100_000
MAX_CATEGORIES = 1_000
