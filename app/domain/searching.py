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
    func,
    literal,
    or_,
    select,
    true,
)
from sqlalchemy.orm import RelationshipProperty, aliased

from app.domain.text import humanize, snake_case
from app.i18n import translate
from app.models import Membership, TenantModel, User, fields
from app.models.naming import shown_columns
from app.models.spellings import pattern_for
from app.tenancy import current_organization_id

MAX_WORDS = 12
NUMBER = re.compile(r"[0-9]{1,9}")  # with more digits, it might not fit an integer column

Searched = SQLColumnExpression[Any]


def matching(search: str, *columns: Searched | str) -> ColumnElement[bool]:
    """Return the condition that each word of the search is in one of the columns.

    Case and accents are ignored, and % and _ are ordinary characters. A choice is found by its
    label too. A relationship, such as `Ticket.customer`, is found by the name of the related row.
    A text counts as a part of every row, as the word Invoice is of "Invoice 7".
    """
    conditions = []
    for word in _words_in(search):
        if pattern := pattern_for(word):
            conditions.append(_any_column_matches(pattern, columns))
    return and_(true(), *conditions)


def exact_number_first(search: str, *columns: Searched) -> list[ColumnElement[int]]:
    """Return terms for `order_by`, with which a search for 7 or #7 puts row 7 before 17 and 70."""
    numbers = [int(word) for word in _words_in(search) if NUMBER.fullmatch(word)]
    if not numbers:
        return []
    terms: list[ColumnElement[int]] = []
    for column in columns:
        if isinstance(getattr(column, "type", None), Integer):
            terms.append(case((column.in_(numbers), 0), else_=1))
    return terms


def _words_in(search: str) -> list[str]:
    # People type "#7" for a number, and "Lee, Ann" for a name.
    words = [word.lstrip("#").rstrip(",") or word for word in search.split()]
    without_repeats = list(dict.fromkeys(words))
    return without_repeats[:MAX_WORDS]


def _any_column_matches(pattern: str, columns: Sequence[Any]) -> ColumnElement[bool]:
    conditions = []
    texts = []
    for column in columns:
        if isinstance(column, str):
            texts.append(_in_both_languages(column))
        elif isinstance(getattr(column, "property", None), RelationshipProperty):
            conditions.append(_related_row_matches(pattern, column))
        elif isinstance(column.type, Enum):
            conditions.append(column.in_(_matching_choices(pattern, column.type)))
        else:
            texts.append(column)
    if texts:
        conditions.append(_any_text_matches(pattern, texts))
    return or_(false(), *conditions)


def _any_text_matches(pattern: str, columns: Sequence[Searched]) -> ColumnElement[bool]:
    """Join the columns into one text, so that the pattern is run once for each row."""
    texts = [func.coalesce(cast(column, Text), "") for column in columns]
    joined: ColumnElement[str] = texts[0]
    for text in texts[1:]:
        joined = joined + "\n" + text
    return joined.regexp_match(pattern)


def _matching_choices(pattern: str, choices: Enum) -> list[str]:
    return [
        value
        for value in choices.enums
        if re.search(pattern, value) or re.search(pattern, translate(humanize(value)))
    ]


def _related_row_matches(pattern: str, attribute: Any) -> ColumnElement[bool]:
    """Match by a subquery that does not depend on the row, so that the database runs it once."""
    relationship: RelationshipProperty[Any] = attribute.property
    matching_ids = _ids_with_matching_name(pattern, relationship.mapper.class_)
    if relationship.secondary is None:
        pairs = relationship.local_remote_pairs or ()
        reference = next(local for local, remote in pairs if remote.name == "id")
        return reference.in_(matching_ids) | _former_author_matches(pattern, attribute)

    # A many-to-many list, such as a ticket's tags, is searched through its link table.
    holder_id = _link_column_for_id(relationship.synchronize_pairs)
    entry_id = _link_column_for_id(relationship.secondary_synchronize_pairs or ())
    is_own = relationship.secondary.c.organization_id == current_organization_id()  # for the index
    holders = select(holder_id).where(is_own, entry_id.in_(matching_ids)).correlate(None)
    condition: ColumnElement[bool] = attribute.class_.id.in_(holders)
    return condition


def _former_author_matches(pattern: str, attribute: Any) -> ColumnElement[bool]:
    """Match the stored name of an author who is no member. Other references have no such name."""
    model = attribute.class_
    if not issubclass(model, TenantModel) or fields.get(model, attribute.key).kind != "author":
        return false()
    is_no_member = getattr(attribute.parent.entity, f"{attribute.key}_id").is_(None)
    stored_name = getattr(attribute.parent.entity, f"{attribute.key}_name")
    return and_(is_no_member, _any_text_matches(pattern, [stored_name]))


def _link_column_for_id(pairs: Sequence[tuple[Any, Any]]) -> Any:
    """Return the link table's column that refers to `id`. The other pair is organization_id."""
    return next(link_column for column, link_column in pairs if column.name == "id")


def _ids_with_matching_name(pattern: str, model: Any) -> Select[Any]:
    target = aliased(model)  # it may be the list's own model, as in a tree
    if model is Membership:
        user = aliased(User)
        name_matches = _any_text_matches(pattern, [user.name, user.email])
        return select(target.id).join(user, target.user).where(name_matches)
    names = [getattr(target, column.key) for column in shown_columns(model)]
    if not any(isinstance(name.type, String) for name in names):  # it is shown as "Invoice 7"
        names.append(_in_both_languages(humanize(snake_case(model.__name__))))
    return select(target.id).where(_any_text_matches(pattern, names))


def _in_both_languages(text: str) -> ColumnElement[str]:
    """Pages show a title in the reader's language, and the audit log shows it in English."""
    return literal(f"{text}\n{translate(text)}")
