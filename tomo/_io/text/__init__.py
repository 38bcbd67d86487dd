"""The one reader of text tables.

`source` decodes the bytes, `layout` finds the header and the separator, `rows` splits the cells,
and `numbers` and `times` convert a column when `Table` is asked for it.
"""

from tomo._io.text.layout import header_names, normalise
from tomo._io.text.read import map_tables, read_table
from tomo._io.text.source import first_lines
from tomo._io.text.table import Table
from tomo._io.text.time_columns import TIME_NAMES

__all__ = [
    "TIME_NAMES",
    "Table",
    "first_lines",
    "header_names",
    "map_tables",
    "normalise",
    "read_table",
]
