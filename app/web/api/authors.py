"""A row's author in the API: the id of their membership, and their name."""

from typing import Any
from uuid import UUID

from pydantic import AliasChoices, Field

from app.models import fields


def define_output(field: fields.Field) -> dict[str, Any]:
    """Define `author_id` and `author_name` for an `Output`."""
    about_id = "Their membership. It is null if they have left, or never were a member."
    name = f"{field.name}_name"
    read_from = AliasChoices(f"{field.name}_display_name", name)
    return {
        field.attribute: (UUID | None, Field(description=about_id)),
        name: (str | None, Field(validation_alias=read_from, description=field.help or None)),
    }
