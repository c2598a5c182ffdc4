"""The steps of a migration that keep the stored values, on SQLite and PostgreSQL alike.

A step that meets a value which would not survive raises, and the whole upgrade is rolled back.
Released migrations call these functions, so keep their names and what they do.
"""

from migrations.steps.checks import check_no_rows, check_reference, check_unique
from migrations.steps.columns import (
    clear,
    fill,
    fill_currency,
    make_optional,
    make_required,
    number_rows,
)
from migrations.steps.history import erase_from_history, rename_in_history
from migrations.steps.leftovers import remove_from_lists, sweep_stored_files
from migrations.steps.names import forget, rename_column, rename_table
from migrations.steps.tables import alter_table
from migrations.steps.types import change_type, create_enum

__all__ = [
    "alter_table",
    "change_type",
    "check_no_rows",
    "check_reference",
    "check_unique",
    "clear",
    "create_enum",
    "erase_from_history",
    "fill",
    "fill_currency",
    "forget",
    "make_optional",
    "make_required",
    "number_rows",
    "remove_from_lists",
    "rename_column",
    "rename_in_history",
    "rename_table",
    "sweep_stored_files",
]
