"""What people call things: the words for a name in code, and the columns that rows are known by."""

import re
from typing import Any

from sqlalchemy import Column, Enum, Integer, String, Text, inspect

from app.i18n import looked_up
from app.models.members import Membership
from app.models.secret_columns import is_secret
from app.models.tenant import TenantModel
from app.models.users import User

BETWEEN_WORDS = re.compile(r"(?<=[a-z0-9])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])")  # of a class's name
# A single letter, or a word without vowels, such as "kg".
LOOKS_LIKE_A_UNIT = re.compile(r"[a-z]|[b-df-hj-np-tv-xz\u00b5\u03bc\d\W]+")


def snake_case(name: str) -> str:
    """Turn TimeEntry into time_entry, and FAQItem into faq_item."""
    return BETWEEN_WORDS.sub("_", name).lower()


def humanize(name: str) -> str:
    """Turn in_progress into "In progress", which is translated if a catalogue has those words.

    What looks like a symbol keeps its case, which is part of its meaning: kg, mW, pH.
    """
    words = name.replace("_", " ")
    first_word = words.partition(" ")[0]
    is_symbol = first_word != first_word.lower() or LOOKS_LIKE_A_UNIT.fullmatch(words)
    if not is_symbol:
        words = words[:1].upper() + words[1:]
    return looked_up(words)


def noun_of(model: type[TenantModel]) -> str:
    """Return what a sentence calls one of the model's rows: "time entry", or "FAQ item"."""
    words = BETWEEN_WORDS.split(model.__name__)
    return " ".join(word if word.isupper() else word.lower() for word in words)


def naming_columns(model: type[TenantModel]) -> list[Any]:
    """Return the model's short texts and whole numbers, with the likeliest name first."""
    if model is Membership:
        return [User.name, User.email]
    texts = []
    numbers = []
    for column in inspect(model).columns:
        if not isinstance(column, Column) or is_secret(column) or "is_companion" in column.info:
            continue
        if isinstance(column.type, Integer):
            numbers.append(column)
        elif isinstance(column.type, String) and not isinstance(column.type, Enum):
            texts.append(column)
    short_texts = [column for column in texts if not isinstance(column.type, Text)]
    return [*sorted(short_texts or texts, key=_likeliest_name_first), *numbers]


def shown_columns(model: type[TenantModel]) -> list[Any]:
    """Return those that a link to a row shows, if `__str__` is as the generator writes it."""
    columns = naming_columns(model)
    if model is Membership:
        return columns
    whole_name = [each for each in columns if each.name in ("first_name", "last_name")]
    return whole_name if len(whole_name) == 2 else columns[:1]


def _likeliest_name_first(column: Column[Any]) -> tuple[bool, bool]:
    """Sort "name" and "title" first, and then required columns before optional ones."""
    return column.name not in ("name", "title"), bool(column.nullable)
