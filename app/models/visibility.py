"""Declares who sees a model's rows. app/tenancy/visibility holds every ORM statement to that.

    class Project(TenantModel):
        __visible_to__ = VisibleTo("author", "members", see_all="projects:view_all")

A model with no declaration is seen by every member, and by no guest. docs/visibility.md is the
manual.
"""

from collections.abc import Callable
from typing import Any
from uuid import UUID
from weakref import WeakKeyDictionary

from sqlalchemy import Column, ColumnElement, String, Table
from sqlalchemy.orm import Mapped, mapped_column

from app.models import references
from app.models.base import Base
from app.models.tenant import TenantModel

# Takes the model and the id of the reader's membership, both as SQL.
Condition = Callable[[Any, Any], ColumnElement[bool]]


class VisibleTo:
    """A row is seen by whoever one of the `ways` leads to. A child also needs its parent seen.

    A way is the name of a reference, or of a list of them. One to `Membership` leads to that
    member or guest, and one to another model leads to whoever sees that row. A way can also be a
    `Condition`, which never lets a guest in.

    Those with the permission `see_all` need no way. `guests_if` narrows what guests see.
    """

    def __init__(
        self,
        *ways: str | Condition,
        see_all: str = "",
        guests_if: Callable[[Any], ColumnElement[bool]] | None = None,
    ) -> None:
        self.names = [way for way in ways if isinstance(way, str)]
        self.conditions = [way for way in ways if not isinstance(way, str)]
        self.see_all = see_all
        self.guests_if = guests_if


# For a table that even guests may read whole, such as one of tax rates.
EVERYONE = VisibleTo()


class AboutRow(TenantModel):
    """Something about a row of any resource. It is hidden with that row, and erased with it.

    Give the table an index that starts with organization_id and row_id.
    """

    __abstract__ = True

    row_table: Mapped[str] = mapped_column(String(100))
    row_id: Mapped[UUID]


# For an alias that finds only the children of a row which is seen, the column that refers to that
# row. The guard need not ask about that parent again for each child.
BELOW_A_SEEN_ROW: WeakKeyDictionary[object, Column[Any]] = WeakKeyDictionary()


def declaration_of(table: Table) -> VisibleTo | None:
    return getattr(references.model_of(table), "__visible_to__", None)


def tables_about_rows() -> list[Table]:
    models = [mapper.class_ for mapper in Base.registry.mappers]
    return [references.table_of(model) for model in models if issubclass(model, AboutRow)]
