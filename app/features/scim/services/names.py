"""Checks and sets the names by which a provider finds a person or a group."""

from sqlalchemy import select

from app.domain.errors import Refusal
from app.domain.text import UNPRINTABLE
from app.features.scim.models import MAX_NAME_LENGTH, ScimGroup, ScimUser
from app.models import db, now


class Taken(Refusal):
    """SCIM answers this with a 409, from which a provider learns to look the other one up."""


def set_names(row: ScimUser | ScimGroup, name: str, external_id: str | None) -> None:
    folded = name.casefold()
    if not name.strip() or not all(map(could_be_stored, [name, folded, external_id or ""])):
        raise Refusal(f"A name or an externalId is one line of 1 to {MAX_NAME_LENGTH} characters.")
    model = type(row)
    if db.session.scalar(select(model.id).where(model.folded_name == folded, model.id != row.id)):
        raise Taken(f"The name {name} is taken.")
    row.name = name
    row.folded_name = folded
    row.external_id = external_id
    row.updated_at = now()


def could_be_stored(text: str) -> bool:
    return len(text) <= MAX_NAME_LENGTH and not UNPRINTABLE.search(text)
