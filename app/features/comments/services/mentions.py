"""Finds whom a comment mentions: @Ann Lee, @ann@example.com, or @Ann if only one is called so."""

import re
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple
from uuid import UUID

from sqlalchemy import select

from app.features.comments.models import RowComment
from app.features.comments.services import markdown
from app.models import Membership, TenantModel, User, db
from app.models.folding import fold
from app.models.readers import including_hidden
from app.tenancy import Actor, visibility

MAX_WORDS = 5  # of a name
# It starts at an @ that is no part of an address, and goes on for as many words as a name may have.
WORD = r"\w[\w.'’+-]*(?:@[\w.-]+)?"  # noqa: RUF001
MENTION = re.compile(rf"(?<![\w@./])@(?=({WORD}(?: {WORD}){{0,{MAX_WORDS - 1}}}))")
POSSESSIVE_OR_STOP = re.compile(r"(['’]s)?[.'’+-]*$")  # noqa: RUF001


class Person(NamedTuple):
    id: UUID  # of their membership
    name: str
    email: str  # empty if the writer may not learn it


def people_for(actor: Actor, row: TenantModel, *, is_note: bool) -> list[Person]:
    """Return those who can be mentioned: all who will see the comment.

    A guest must not learn who else there is, so they can name only those who have written to them.
    """
    people = select(Membership.id, User.name, User.email).join(Membership.user)
    people = people.where(Membership.id.in_(visibility.ids_of_those_who_see(row)))
    if is_note:
        people = people.where(~Membership.is_guest())
    if actor.is_guest:
        authors = select(RowComment.author_id).filter_by(row_id=row.id, is_note=False)
        people = people.where(Membership.id.in_(authors))
    with including_hidden():
        found = db.session.execute(people).all()
    return [
        Person(member_id, name or email, "" if actor.is_guest else email)
        for member_id, name, email in found
    ]


def find(text: str, people: list[Person]) -> dict[str, UUID]:
    """Return the memberships' ids, by the words that mention each."""
    return {words: member_id for words, member_id in _read(text, people) if member_id}


def unmatched(text: str, people: list[Person]) -> list[str]:
    """Return the mentions that fit none of these people, or more than one."""
    return list(dict.fromkeys(words for words, member_id in _read(text, people) if not member_id))


def _read(text: str, people: list[Person]) -> Iterator[tuple[str, UUID | None]]:
    """The longest name that fits wins, so that @Ann Lee is not taken for another Ann."""
    ids_by_name = _ids_by_name(people)
    for prose in markdown.prose_of(text):
        for match in MENTION.finditer(prose):
            words = match[1].split(" ")
            starts = [" ".join(words[:count]) for count in range(len(words), 0, -1)]
            names = [POSSESSIVE_OR_STOP.sub("", start[:300]) for start in starts]
            name = next((each for each in names if _key(each) in ids_by_name), names[-1])
            ids = ids_by_name.get(_key(name), set())
            yield f"@{name}", next(iter(ids)) if len(ids) == 1 else None


def _ids_by_name(people: list[Person]) -> dict[str, set[UUID]]:
    found = defaultdict(set)
    for person in people:
        first_name = person.name.partition(" ")[0]
        for name in (person.name, first_name, person.email, person.email.partition("@")[0]):
            if name:
                found[_key(name)].add(person.id)
    return dict(found)


def _key(name: str) -> str:
    return fold(name).rstrip(".")  # as in "Ann Lee Jr."
