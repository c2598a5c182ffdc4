"""Turns what somebody has typed into a search box into SQL that works alike on both databases."""

import re
from collections.abc import Sequence
from typing import Any

from sqlalchemy import (
    ColumnElement,
    Enum,
    Integer,
    Select,
    SQLColumnExpression,
    String,
    Text,
    and_,
    case,
    cast,
    false,
    or_,
    select,
    true,
)
from sqlalchemy.orm import RelationshipProperty

from app.domain.text import humanize, snake_case
from app.i18n import translate
from app.models import Membership, TenantModel, User, db, fields
from app.models.containing import contains, has_word
from app.models.folding import fold
from app.models.naming import shown_columns
from app.models.spellings import pattern_for
from app.tenancy import current_organization_id

MAX_WORDS = 12
MAX_LISTED_IDS = 100  # More related rows than this are found by a subquery.
NUMBER = re.compile(r"[0-9]{1,9}")  # with more digits, it might not fit an integer column
PART_OF_A_NUMBER = re.compile(r"-?[0-9]*")

Searched = SQLColumnExpression[Any]


def matching(search: str, *columns: Searched | str) -> ColumnElement[bool]:
    """Return the condition that each word of the search is in one of the columns.

    Case and accents are ignored, and % and _ are ordinary characters. A choice is found by its
    label too. A relationship, such as `Ticket.customer`, is found by the name of the related row.
    A text counts as a part of every row, as the word Invoice is of "Invoice 7".
    """
    return and_(true(), *(_any_column_matches(word, columns) for word in words_in(search)))


def exact_number_first(search: str, *columns: Searched) -> list[ColumnElement[int]]:
    """Return terms for `order_by`, with which a search for 7 or #7 puts row 7 before 17 and 70."""
    numbers = numbers_in(search)
    if not numbers:
        return []
    terms: list[ColumnElement[int]] = []
    for column in columns:
        if isinstance(getattr(column, "type", None), Integer):
            terms.append(case((column.in_(numbers), 0), else_=1))
    return terms


def words_in(search: str) -> list[str]:
    """Return the words that are looked for. One with nothing to look for is left out."""
    # People type "#7" for a number, and "Lee, Ann" for a name.
    words = [word.lstrip("#").rstrip(",") or word for word in search.split()]
    without_repeats = list(dict.fromkeys(words))
    return [word for word in without_repeats[:MAX_WORDS] if pattern_for(word)]


def numbers_in(search: str) -> list[int]:
    return [int(word) for word in words_in(search) if NUMBER.fullmatch(word)]


def _any_column_matches(word: str, columns: Sequence[Any]) -> ColumnElement[bool]:
    """What cannot match is left out of the SQL, since each condition costs time in every row."""
    conditions: list[ColumnElement[bool]] = []
    for column in columns:
        if isinstance(column, str):
            if _is_in_label(word, column):
                return true()
        elif isinstance(getattr(column, "property", None), RelationshipProperty):
            conditions.append(_related_row_matches(word, column))
        elif isinstance(column.type, Enum):
            if choices := _matching_choices(word, column.type):
                conditions.append(column.in_(choices))
        elif isinstance(column.type, Integer):
            if PART_OF_A_NUMBER.fullmatch(fold(word)):
                conditions.append(cast(column, Text).like(f"%{fold(word)}%"))
        else:
            conditions.append(contains(column, word))
    return or_(false(), *conditions)


def _is_in_label(word: str, label: str) -> bool:
    """Pages show a label in the reader's language, and the audit log shows it in English."""
    return has_word(f"{label}\n{translate(label)}", word)


def _matching_choices(word: str, choices: Enum) -> list[str]:
    return [
        value
        for value in choices.enums
        if has_word(value, word) or has_word(translate(humanize(value)), word)
    ]


def _related_row_matches(word: str, attribute: Any) -> ColumnElement[bool]:
    relationship: RelationshipProperty[Any] = attribute.property
    # Few related rows match as a rule, and often none. Asking for them first spares the database a
    # look-up for each of the list's rows.
    query = _ids_with_matching_name(word, relationship.mapper.class_)
    first_ids = db.session.scalars(query.limit(MAX_LISTED_IDS + 1)).all()
    matching_ids = first_ids if len(first_ids) <= MAX_LISTED_IDS else query.correlate(None)
    if relationship.secondary is None:
        pairs = relationship.local_remote_pairs or ()
        reference = next(local for local, remote in pairs if remote.name == "id")
        refers_to_one = reference.in_(matching_ids) if first_ids else false()
        return or_(refers_to_one, _former_author_matches(word, attribute))
    if not first_ids:
        return false()

    # A many-to-many list, such as a ticket's tags, is searched through its link table.
    holder_id = _link_column_for_id(relationship.synchronize_pairs)
    entry_id = _link_column_for_id(relationship.secondary_synchronize_pairs or ())
    is_own = relationship.secondary.c.organization_id == current_organization_id()  # for the index
    holders = select(holder_id).where(is_own, entry_id.in_(matching_ids)).correlate(None)
    condition: ColumnElement[bool] = attribute.class_.id.in_(holders)
    return condition


def _former_author_matches(word: str, attribute: Any) -> ColumnElement[bool]:
    """Match the stored name of an author who is no member. Other references have no such name."""
    model = attribute.class_
    if not issubclass(model, TenantModel) or fields.get(model, attribute.key).kind != "author":
        return false()
    is_no_member = getattr(attribute.parent.entity, f"{attribute.key}_id").is_(None)
    stored_name = getattr(attribute.parent.entity, f"{attribute.key}_name")
    return and_(is_no_member, contains(stored_name, word))


def _link_column_for_id(pairs: Sequence[tuple[Any, Any]]) -> Any:
    """Return the link table's column that refers to `id`. The other pair is organization_id."""
    return next(link_column for column, link_column in pairs if column.name == "id")


def _ids_with_matching_name(word: str, model: Any) -> Select[Any]:
    if model is Membership:
        name_matches = _any_column_matches(word, [User.name, User.email])
        return select(Membership.id).where(User.id == Membership.user_id, name_matches)
    names = [getattr(model, column.key) for column in shown_columns(model)]
    if not any(isinstance(name.type, String) for name in names):  # it is shown as "Invoice 7"
        names.append(humanize(snake_case(model.__name__)))
    return select(model.id).where(_any_column_matches(word, names))
