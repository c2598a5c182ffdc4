"""Declares lines: rows that have an order, and are edited and saved as a part of their parent.

    class Invoice(TenantModel):
        lines: Mapped[list["InvoiceLine"]] = fields.lines(_("Lines"), "invoice_lines")

    class InvoiceLine(TenantModel):
        invoice_id: Mapped[UUID] = fields.line_of(Invoice)

docs/lines.md is the manual.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal
from hashlib import sha256
from typing import Any

from sqlalchemy import Integer, inspect
from sqlalchemy.ext.orderinglist import ordering_list
from sqlalchemy.orm import mapped_column, relationship

from app.models import references
from app.models.fields import reading
from app.models.fields.declaration import INFO_KEY, Declaration, Field
from app.models.fields.related import Reference
from app.models.naming import humanize, snake_case
from app.models.tenant import TenantModel

MAX_LINES = 500  # of one kind, in one parent


def lines(label: str, table: str, *, history: bool = True) -> Any:
    """Declare a row's lines, which are kept in the table of this name.

    Declare it as `lines`, and the model also gets `lines_version`, a text that changes whenever
    they do.
    """
    declared = Declaration(kind="lines", label=label, required=False, history=history)
    return _Lines(declared, table)


def line_of(parent: type[TenantModel]) -> Any:
    """Declare the row that a line belongs to.

    Declare it as `invoice_id`, and the model also gets `invoice`, and `position`, which counts the
    lines of an invoice from 0.
    """
    label = humanize(snake_case(parent.__name__))
    declared = Declaration(kind="ref", label=label, is_writable=False)
    return _LineOf(declared, parent, is_parent=True)


def parent_of_line(model: type[TenantModel]) -> Field | None:
    """Return the field that `line_of` has declared, or None if the model's rows are not lines."""
    for attribute, column in inspect(model).columns.items():
        if isinstance(getattr(column, "info", {}).get("reference"), _LineOf):
            return reading.get(model, attribute)
    return None


def version_of(lines: Iterable[TenantModel]) -> str:
    """Hash the lines' order and all that is stored in them."""
    digest = sha256()
    for line in lines:
        mapper = inspect(type(line))
        for column in references.table_of(type(line)).columns:
            value = getattr(line, mapper.get_property_by_column(column).key)
            if isinstance(value, Decimal):  # 2 has just been set, and 2.00 is read back
                value = value.normalize()
            digest.update(repr(value).encode())
    return digest.hexdigest()[:32]


@dataclass(frozen=True)
class _Lines:
    """Turns into a relationship that keeps its order, and the version of that list."""

    declared: Declaration
    table: str

    def __set_name__(self, model: type[TenantModel], name: str) -> None:
        def line_model() -> Any:
            return references.model_of(model.metadata.tables[self.table])

        def column_to_parent() -> Any:
            return getattr(line_model(), _name_of_parent_column(line_model()))

        def relationship_to_parent() -> Any:
            return getattr(line_model(), column_to_parent().key.removesuffix("_id"))

        # They load when they are first used, since most lists and pickers never show them.
        related_rows = relationship(
            line_model,
            foreign_keys=column_to_parent,
            back_populates=relationship_to_parent,
            order_by=lambda: [line_model().position, line_model().created_at, line_model().id],
            collection_class=ordering_list("position"),
            cascade="all, delete-orphan",
            passive_deletes=True,
            info={INFO_KEY: self.declared},
        )
        setattr(model, name, related_rows)
        setattr(model, f"{name}_version", property(lambda row: version_of(getattr(row, name))))


@dataclass(frozen=True)
class _LineOf(Reference):
    """Turns into a reference to the parent, and the column of positions."""

    is_line = True  # amounts.py asks, since a line has its parent's currency

    def __set_name__(self, model: type[TenantModel], column_name: str) -> None:
        super().__set_name__(model, column_name)
        # The default is for a line that is added past its parent's list. It then comes last.
        position = mapped_column(
            Integer, nullable=False, default=MAX_LINES, info={"is_companion": True}
        )
        setattr(model, "position", position)  # noqa: B010


def _name_of_parent_column(line_model: type[TenantModel]) -> str:
    for column in references.table_of(line_model).columns:
        if isinstance(column.info.get("reference"), _LineOf):
            return column.name
    raise TypeError(f"{line_model.__name__} needs a field that is declared with fields.line_of.")
