"""Refuses a delete that rows which are hidden from the reader depend on, and says no more."""

from typing import TYPE_CHECKING, Any

from sqlalchemy import Select, Table, func, select

from app.domain.deleting import links
from app.domain.errors import Refusal
from app.i18n import _
from app.models import db, references
from app.models.readers import including_hidden, may_be_hidden

if TYPE_CHECKING:
    from app.domain.deleting.effects import AffectedRows

REASON = _("Something that you cannot see depends on it. Ask someone who sees more to delete it.")


def are_in_the_way(affected: "AffectedRows") -> bool:
    """Say whether a hidden row would go too, or requires one that would.

    A hidden row may lose an optional reference, or an entry of a list, as any other does.
    """
    at_stake = [each for each in affected.deleted.items() if not links.is_link_table(each[0])]
    for reference, ids in affected.remaining_references():
        if not reference.column.nullable:
            at_stake.append((reference.table, ids))
    return any(may_be_hidden(table) and _has_hidden(table, ids) for table, ids in at_stake)


def refuse_if_in_the_way(affected: "AffectedRows") -> None:
    if are_in_the_way(affected):
        raise Refusal(REASON)


def _has_hidden(table: Table, ids: Select[Any]) -> bool:
    model = references.model_of(table)
    count = select(func.count(model.id)).where(model.id.in_(ids))
    seen = db.session.scalar(count)
    with including_hidden():
        return db.session.scalar(count) != seen
