"""Finds the rows that cells refer to, by their names, with no query for each cell."""

import re
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from typing import Any
from uuid import UUID

from sqlalchemy import Select, select
from sqlalchemy.orm import lazyload

from app.adapters.sheets import Row
from app.domain import resources
from app.domain.paging import count_up_to
from app.domain.text import fit
from app.features.imports.reading.plan import ID, Plan, fields_by_column
from app.features.imports.reading.words import tidy, translations_of
from app.i18n import _
from app.models import Membership, TenantModel, db, fields
from app.models.folding import fold
from app.web.lists.preloading import load_references
from app.web.pickers import MAX_CHOSEN

BATCH = 1000
LONG_LIST = 2000  # rows, whose names are too many to load while someone waits
MAX_SEARCHED = 25  # names. Searching a list for more takes as long as loading all of its names.
MAX_QUOTED = 60
MAX_NAMESAKES = 100
MAX_PARTS = 4 * MAX_CHOSEN  # of one cell, since a name may have commas of its own
ID_PATTERN = re.compile(r"[0-9a-f]{8}(-?[0-9a-f]{4}){3}-?[0-9a-f]{12}", re.IGNORECASE)
SEPARATOR = re.compile(r"[,;|\n]")
NAMING_KINDS = ("string", "email", "url", "int", "sequence")


def id_in(text: str) -> UUID | None:
    text = text.strip()
    return UUID(text) if ID_PATTERN.fullmatch(text) else None


class Names:
    """What one model's rows are called: by their titles, their unique values and their ids."""

    def __init__(self, model: type[TenantModel]) -> None:
        self.model = model
        self.stored_ids: set[UUID] = set()
        # Each entry has a row's id and its name as it is spelt. The key has no case or accents.
        self._entries: dict[str, list[tuple[UUID, str]]] = {}
        self._longest = 36  # the length of an id

    def load(self, wanted: Collection[str] | None, already_named: Collection[UUID]) -> None:
        """Learn the names of the rows that the model's list shows.

        In a long list, it searches for the `wanted` ones first. Only if the list's search misses
        one of those does it go through every row.
        """
        resource = resources.of_model(self.model)
        if wanted is not None and resource and _is_long(self.model):
            ids = _search_for(resource, wanted)
            if len(ids) < LONG_LIST:
                self._learn(resource.query().where(self.model.id.in_(ids)), already_named)
                if all(map(self._find, wanted)):
                    return
        self._learn(_rows_of(self.model), already_named)

    def add(self, row_id: UUID, names: Iterable[str]) -> None:
        for name in dict.fromkeys(map(tidy, names)):
            self._entries.setdefault(fold(name), []).append((row_id, name))
            self._longest = max(self._longest, len(name), len(fold(name)))

    def remove(self, row_id: UUID, names: Iterable[str]) -> None:
        for name in dict.fromkeys(map(tidy, names)):
            self._entries[fold(name)].remove((row_id, name))

    def one(self, text: str) -> UUID:
        """Return the id of the only row of this name, or raise a ValueError that says why not."""
        found = self._find(text)
        if len(found) == 1:
            return found[0]
        name = quoted(text)
        if self.model is Membership and found:
            raise ValueError(
                _("Several members are called “%(name)s”. Give the address.", name=name)
            )
        if self.model is Membership:
            raise ValueError(_("No member has the address or name “%(name)s”.", name=name))
        if found:
            raise ValueError(_("Several are called “%(name)s”. Give the ID instead.", name=name))
        raise ValueError(
            _("There is none called “%(name)s”. Check the spelling, or add it first.", name=name)
        )

    def several(self, text: str) -> list[UUID]:
        """Return the ids for a list of names, such as "Lee, Ann; Acme"."""
        ways = self._ways_to_split(text)
        if len(ways) > 1:
            raise ValueError(_("These names can be split in two ways. Give their IDs instead."))
        ids = sorted({self.one(name) for name in ways[0]})
        if len(ids) > MAX_CHOSEN:
            raise _too_many()
        return ids

    def _learn(self, query: Select[Any], already_named: Collection[UUID]) -> None:
        query = query.execution_options(yield_per=BATCH)
        if self.model is not Membership:  # whose name is its user's
            query = query.options(lazyload("*"))
        declared = fields.of(self.model).values()
        has_own_name = any(each.required and each.kind in NAMING_KINDS for each in declared)
        unique = unique_fields(self.model)
        for batch in db.session.scalars(query).partitions():
            if not has_own_name:  # its title may be built from another row's
                load_references(batch, [])
            for row in batch:
                if row.id not in already_named and row.id not in self.stored_ids:
                    self.add(row.id, _names_of(row, unique))
                self.stored_ids.add(row.id)

    def _ways_to_split(self, text: str) -> list[tuple[str, ...]]:
        """Return up to two ways to cut the text into known names, which may have commas too.

        If there is none, return the way that gets furthest, which ends in an unknown name.
        """
        cuts = [-1, *(found.start() for found in SEPARATOR.finditer(text)), len(text)]
        if len(cuts) > MAX_PARTS:
            raise _too_many()
        ways: dict[int, list[tuple[str, ...]]] = {-1: [()]}  # to read the text up to each cut
        for index, start in enumerate(cuts):
            for end in cuts[index + 1 :] if start in ways else []:
                name = tidy(text[start + 1 : end])
                if len(name) > self._longest:
                    break
                if not name or self._find(name):
                    longer = [(*way, name) if name else way for way in ways[start]]
                    ways[end] = list(dict.fromkeys([*ways.get(end, []), *longer]))[:2]
        if len(text) in ways:
            return ways[len(text)]
        furthest = max(ways)
        return [(*ways[furthest][0], SEPARATOR.split(text[furthest + 1 :])[0])]

    def _find(self, text: str) -> list[UUID]:
        """Return the rows that are spelt just so, or else those with other case or accents."""
        name = tidy(text)
        row_id = id_in(name)
        if row_id in self.stored_ids:
            return [row_id]
        entries = self._entries.get(fold(name), [])
        alike = {each_id for each_id, _spelling in entries[:MAX_NAMESAKES]}
        if len(entries) > MAX_NAMESAKES:  # going through them for each cell would take too long
            return list(alike)
        exact = {each_id for each_id, spelling in entries if spelling == name}
        return list(exact or alike)


def few_names_in(
    rows: Iterable[Row], plan: Plan, by_column: Mapping[int, fields.Field]
) -> dict[type[TenantModel], set[str]]:
    """Return the names that the rows refer to, by model. Leave out a model that has many."""
    referring = {column: field.target for column, field in by_column.items() if field.target}
    found: dict[type[TenantModel], set[str]] = {model: set() for model in referring.values()}
    for row in rows:
        for column, model in referring.items():
            text = plan.text_of(row.cell(column))
            parts = SEPARATOR.split(text) if by_column[column].kind == "refs" else [text]
            if model in found:
                found[model].update(filter(None, map(tidy, parts)))
        found = {model: names for model, names in found.items() if len(names) <= MAX_SEARCHED}
        if not found:
            break
    return found


def refers_to_a_long_list(resource: resources.Resource, plan: Plan) -> bool:
    targets = {field.target for field in fields_by_column(resource, plan).values()}
    return any(_is_long(model) for model in targets if model)


def names_in_file(model: type[TenantModel], plan: Plan, row: Row) -> list[str]:
    """Return what the file's other rows may call this one, which will get another id."""
    texts = {target: tidy(plan.text_of(row.cell(at))) for at, target in enumerate(plan.targets)}
    names = [texts.get(name, "") for name in (ID, *(each.name for each in unique_fields(model)))]
    naming = [each for each in fields.of(model).values() if each.kind in NAMING_KINDS]
    values = {each.name: texts[each.name] for each in naming if texts.get(each.name)}
    if values:
        with suppress(AttributeError, TypeError, ValueError):  # its title needs more than these
            names += translations_of(str(model(**values)))
    return [name for name in names if name]


def unique_fields(model: type[TenantModel]) -> list[fields.Field]:
    """Return the unique fields that people know a row by. One that no page shows is not used."""
    resource = resources.of_model(model)
    shown = [*resource.columns, *resource.facts] if resource else []
    declared = fields.of(model).values()
    return [
        each
        for each in declared
        if each.unique and each.kind in NAMING_KINDS and each.name in shown
    ]


def quoted(text: str) -> str:
    """Shorten a cell's text for a message."""
    text = tidy(text)
    return text if len(text) <= MAX_QUOTED else f"{text[:MAX_QUOTED]}…"


def _rows_of(model: type[TenantModel]) -> Select[Any]:
    resource = resources.of_model(model)
    return resource.query() if resource else select(model)


def _search_for(resource: resources.Resource, texts: Iterable[str]) -> set[UUID]:
    """Return the ids of the rows that the list's search finds for any of the texts."""
    ids = set()
    for text in texts:
        if row_id := id_in(text):
            ids.add(row_id)
        else:
            found = resource.query(fit(text, 255)).with_only_columns(resource.model.id)
            ids.update(db.session.scalars(found.limit(LONG_LIST)))
    return ids


def _is_long(model: type[TenantModel]) -> bool:
    return count_up_to(select(model), LONG_LIST) == LONG_LIST


def _names_of(row: TenantModel, unique: list[fields.Field]) -> list[str]:
    names = translations_of(str(row))
    if isinstance(row, Membership):
        names.append(row.user.email)
    values = [getattr(row, each.name) for each in unique]
    return names + [str(value) for value in values if value is not None]


def _too_many() -> ValueError:
    return ValueError(_("Choose at most %(most)s.", most=MAX_CHOSEN))
