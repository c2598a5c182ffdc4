"""Finds the rows of one resource that match a search best.

Ranking every match would be slow for a common word. So only the newest matches are ranked, and if
there are more, the database is asked for those whose titles would rank higher.
"""

import re
import string
import unicodedata
from datetime import datetime
from enum import IntEnum
from functools import cached_property
from typing import Any, NamedTuple
from uuid import UUID

from sqlalchemy import ColumnElement, RowMapping, Select, Text, and_, exists, func, or_, select
from sqlalchemy.orm import aliased

from app.domain import resources
from app.domain.resources import Resource
from app.domain.searching import matching, numbers_in, words_in
from app.models import db, fields
from app.models.folding import fold
from app.models.naming import shown_columns
from app.models.spellings import pattern_for
from app.web.lists.tables import TITLE_KINDS

MAX_RANKED = 200  # rows from one query
TITLE_LENGTH = 200  # Only so much of a long text counts as a title.
START_OF_A_WORD = r"(?:^|\W)"


class Rank(IntEnum):
    """How well a row matches. The lowest is the best."""

    EXACT = 0  # The search is its title or its number.
    PREFIX = 1  # Its title starts with the search.
    WORD_START = 2  # Each word of the search starts a word of its title.
    IN_TITLE = 3
    ELSEWHERE = 4


class Match(NamedTuple):
    """A row that has been found. Matches sort with the best first."""

    rank: Rank
    title_length: int  # Of two titles that match alike, the shorter is closer.
    age: float
    id: UUID
    created_at: datetime


class Matches(NamedTuple):
    best: list[Match]
    total: int
    is_exact: bool  # if False, there are more than `total`


def best_matches(resource: Resource, search: str, most: int) -> Matches:
    """Return up to `most` of the rows that the resource's own search finds, the best first."""
    finder = _Finder(resource, search)
    latest = finder.newest()
    best = sorted(set(latest))[:most]
    if len(latest) <= MAX_RANKED:
        return Matches(best, len(latest), is_exact=True)

    best = sorted({*best, *finder.with_the_number()})[:most]
    wanted = best[-1].rank - 1
    while wanted >= Rank.EXACT:
        better = finder.with_a_title_of(Rank(wanted), until=latest[-1].created_at)
        best = sorted({*best, *better})[:most]
        if len(better) <= MAX_RANKED:  # These were all, so no other row is better still.
            break
        wanted = min(wanted, best[-1].rank) - 1
    return Matches(best, MAX_RANKED, is_exact=False)


def query_of(resource: Resource, search: str = "") -> Select[Any]:
    """Select what the resource's search finds, but not below a parent that its own list hides."""
    query = resource.query(search).order_by(None)
    parent = resource.parent
    above = resources.of_model(parent.target) if parent and parent.target else None
    if parent and above:
        listed = query_of(above).with_only_columns(above.model.id).subquery()
        parent_id = getattr(resource.model, parent.attribute)
        query = query.where(exists().where(listed.c.id == parent_id))
    return query


def title_fields(resource: Resource) -> list[str]:
    """Name the texts that a row is called by. One that is called "Invoice 7" has none."""
    first_column = fields.get(resource.model, resource.columns[0])
    if first_column.kind not in TITLE_KINDS:
        return []
    shown = [column.key for column in shown_columns(resource.model)]
    return shown if first_column.name in shown else [first_column.name]


def number_fields(resource: Resource) -> list[str]:
    """Name the numbers that a row is known by."""
    return [
        field.name
        for field in fields.of(resource.model).values()
        if field.kind == "sequence" or (field.kind == "int" and field.name == resource.columns[0])
    ]


class _Finder:
    """Runs the queries for one resource and one search. Each gives at most MAX_RANKED + 1 rows."""

    def __init__(self, resource: Resource, search: str) -> None:
        self.model = resource.model
        self.query = query_of(resource, search)
        self.titles = title_fields(resource)
        self.number_fields = number_fields(resource)
        self.search = " ".join(words_in(search))
        self.words = fold(self.search).split()
        self.numbers = numbers_in(search)

    @cached_property
    def candidate(self) -> Any:
        return aliased(self.model)

    def newest(self) -> list[Match]:
        return self._fetch(self.query, self.model)

    def with_the_number(self) -> list[Match]:
        if not (self.numbers and self.number_fields):
            return []
        columns = [getattr(self.candidate, name) for name in self.number_fields]
        query = self._narrowed_to(or_(*(column.in_(self.numbers) for column in columns)))
        return self._fetch(query, self.candidate)

    def with_a_title_of(self, rank: Rank, until: datetime) -> list[Match]:
        """Return the older matches whose titles have at least this rank, and perhaps others."""
        if not self.titles:
            return []
        title, *further_parts = [getattr(self.candidate, name) for name in self.titles]
        for part in further_parts:
            title = func.coalesce(title, "") + " " + func.coalesce(part, "")
        query = self._narrowed_to(self._title_condition(title, rank))
        query = query.where(self.candidate.created_at <= until)
        if rank == Rank.EXACT:  # Titles that are a little longer must not crowd it out.
            query = query.order_by(func.length(title))
        return self._fetch(query, self.candidate)

    def _title_condition(self, title: Any, rank: Rank) -> ColumnElement[bool]:
        # The title may spell the search with "ss" for ß, with accents apart, and with commas.
        spellings = (fold(self.search), unicodedata.normalize("NFD", self.search))
        length = max(map(len, spellings)) + len(self.words) - 1
        match rank:
            case Rank.EXACT:
                return and_(func.length(title) <= length, matching(self.search, title))
            case Rank.PREFIX:
                start = func.substr(title, 1, length, type_=Text)
                return and_(self._may_start_alike(title), matching(self.search, start))
            case Rank.WORD_START:
                patterns = [f"{START_OF_A_WORD}(?:{pattern_for(w)})" for w in self.search.split()]
                return and_(matching(self.search, title), *map(title.regexp_match, patterns))
        return matching(self.search, title)

    def _may_start_alike(self, title: Any) -> ColumnElement[bool]:
        """Rule out most titles by their first letter alone, which is much quicker."""
        initials = {word[0] for word in self.words}
        others = [each for each in string.ascii_letters if each.lower() not in initials]
        return func.substr(title, 1, 1).not_in(others)

    def _narrowed_to(self, condition: ColumnElement[bool]) -> Select[Any]:
        """As a subquery, the search itself is run only on the rows that meet the condition."""
        is_found = self.query.where(self.model.id == self.candidate.id).exists()
        return select(self.candidate).where(condition, is_found)

    def _fetch(self, query: Select[Any], model: Any) -> list[Match]:
        names = ["id", "created_at", *self.titles, *self.number_fields]
        query = query.with_only_columns(*(getattr(model, name) for name in names))
        query = query.order_by(model.created_at.desc(), model.id.desc()).limit(MAX_RANKED + 1)
        return [self._match(row) for row in db.session.execute(query).mappings()]

    def _match(self, row: RowMapping) -> Match:
        title = " ".join(row[name] or "" for name in self.titles)[:TITLE_LENGTH]
        has_the_number = any(row[name] in self.numbers for name in self.number_fields)
        rank = Rank.EXACT if has_the_number else self._rank_of(title)
        title_length = 0 if rank in (Rank.EXACT, Rank.ELSEWHERE) else len(title)
        created_at = row["created_at"]
        return Match(rank, title_length, -created_at.timestamp(), row["id"], created_at)

    def _rank_of(self, title: str) -> Rank:
        title_words = [word.lstrip("#").rstrip(",") for word in fold(title).split()]
        text = " ".join(title_words)
        if not all(word in text for word in self.words):
            return Rank.ELSEWHERE
        if set(title_words) == set(self.words):
            return Rank.EXACT
        if text.startswith(" ".join(self.words)):
            return Rank.PREFIX
        if all(re.search(START_OF_A_WORD + re.escape(word), text) for word in self.words):
            return Rank.WORD_START
        return Rank.IN_TITLE
