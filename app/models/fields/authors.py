"""Declares who has made a row. app/domain/authors.py fills that in, and keeps their name."""

from dataclasses import dataclass
from typing import Any

from sqlalchemy import Column, String
from sqlalchemy.orm import mapped_column

from app.models.fields.declaration import INFO_KEY, Declaration
from app.models.fields.related import Reference
from app.models.members import Membership
from app.models.tenant import TenantModel

MAX_NAME = 255


def author(label: str, *, help: str = "") -> Any:
    """Declare who has made the row. No form and no endpoint takes it.

    Declare it as `author_id`, and the model also gets `author`, which is their membership, and the
    column `author_name`, which stays after they have left. An API key or a visitor has only that.
    `author_display_name` is a member's present name, or else the stored one.
    """
    declared = Declaration(kind="author", label=label, help=help, is_writable=False)
    return _Author(declared, Membership)


def is_author(column: Column[Any]) -> bool:
    declared = column.info.get(INFO_KEY)
    return declared is not None and declared.kind == "author"


@dataclass(frozen=True)
class _Author(Reference):
    """Turns into a reference to a membership, and the column of names."""

    def __set_name__(self, model: type[TenantModel], column_name: str) -> None:
        super().__set_name__(model, column_name)
        name = column_name.removesuffix("_id")

        def display_name(row: TenantModel) -> str | None:
            member = getattr(row, name)
            return str(member) if member else getattr(row, f"{name}_name")

        names = mapped_column(String(MAX_NAME), nullable=True, info={"is_companion": True})
        setattr(model, f"{name}_name", names)
        setattr(model, f"{name}_display_name", property(display_name))
