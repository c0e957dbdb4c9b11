"""A table of text cells, whatever file it came in. Every reader of rows and columns starts here.

`names` says what a heading means, and `values` what a cell holds.
"""

from spmet_jax.formats.containers import Sheet
from spmet_jax.formats.tables import names, values
from spmet_jax.formats.tables.layout import SEPARATORS, Recognises
from spmet_jax.formats.tables.table import TextTable, choose_table, named_tables, open_sheets, open_table

__all__ = [
    "SEPARATORS",
    "Recognises",
    "Sheet",
    "TextTable",
    "choose_table",
    "named_tables",
    "names",
    "open_sheets",
    "open_table",
    "values",
]
