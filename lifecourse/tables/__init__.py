"""Users' data as pandas tables, from files or from memory."""

from lifecourse.tables.columns import column, column_name, numeric_column, place
from lifecourse.tables.reading import as_table, read_table

__all__ = ["as_table", "column", "column_name", "numeric_column", "place", "read_table"]
