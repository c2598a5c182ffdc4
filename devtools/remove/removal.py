"""What goes with a folder: its tables, and whatever its own removal.py adds."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

from sqlalchemy import ForeignKeyConstraint, Table

from app.discovery import PRODUCT, Folder
from app.models import Base

# Some rows of a table: its name, a condition in SQL, and what they are.
Rows = tuple[str, str, str]


@dataclass(frozen=True)
class Removal:
    folder: Folder
    # COLUMNS: those that it has added to other tables, as "table.column".
    columns: list[str]
    # ROWS: its rows in other tables.
    rows: list[Rows]
    # IN_THE_WAY: rows that stop its migration. In place of what they are, each says what to do.
    in_the_way: list[Rows]
    # TEMPLATE_HELPERS: the names that it gives to every template.
    template_helpers: list[str]
    # NOTES: what the owner should know before they agree.
    notes: list[str]

    @classmethod
    def of(cls, folder: Folder) -> Self:
        declared = vars(folder.import_module("removal")) if folder.has_module("removal") else {}
        return cls(
            folder,
            columns=declared.get("COLUMNS", []),
            rows=declared.get("ROWS", []),
            in_the_way=declared.get("IN_THE_WAY", []),
            template_helpers=declared.get("TEMPLATE_HELPERS", []),
            notes=declared.get("NOTES", []),
        )

    @property
    def name(self) -> str:
        return self.folder.name

    @property
    def is_resource(self) -> bool:
        return self.folder.path.parent == PRODUCT

    def holds_module(self, module_name: str) -> bool:
        return f"{module_name}.".startswith(f"{self.folder.package}.")

    def tables(self) -> list[Table]:
        """Return the tables of the folder's models, with parents before their children."""
        models = [mapper.class_ for mapper in Base.registry.mappers]
        own = {model.__table__ for model in models if self.holds_module(model.__module__)}
        return [table for table in Base.metadata.sorted_tables if table in own]

    def references(self) -> list[ForeignKeyConstraint]:
        """Return the foreign keys that lead from other tables into the folder's."""
        own = self.tables()
        others = [table for table in Base.metadata.sorted_tables if table not in own]
        keys = [key for table in others for key in table.foreign_key_constraints]
        return [key for key in keys if key.referred_table in own]

    def source_files(self) -> list[Path]:
        """Return the folder's Python files, without its tests."""
        tests = self.folder.path / "tests"
        return [file for file in self.folder.path.rglob("*.py") if not file.is_relative_to(tests)]
