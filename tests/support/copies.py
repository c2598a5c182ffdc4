"""Builds an organization of the cast once, and gives later tests its rows with new ids and times.

Whenever a copy could differ from the real thing, it builds again.
"""

from collections import Counter
from datetime import datetime, timedelta
from functools import cache
from uuid import UUID, uuid4

from blinker import Signal
from sqlalchemy import JSON, Table
from sqlalchemy.exc import IntegrityError

from app.domain import signals
from app.domain.operations import transaction
from app.models import Base, Organization, db, now
from app.tenancy import across_organizations

# A row of any other table might hold an id where it cannot be replaced, as in a task's arguments.
COPYABLE = {"audit_events", "credentials", "memberships", "organizations", "platform_events"}
COPYABLE |= {"slugs", "users"}
OF_EACH_TEST = {"DATA_DIR": None, "STORAGE_URL": None}

_asked, _originals, _insert = Counter(), {}, cache(Table.insert)


def _receivers():
    return [set(each.receivers) for each in vars(signals).values() if isinstance(each, Signal)]


_RECEIVERS_OF_THE_APP = _receivers()


def built_or_copied(build, app, request):
    """`build` makes an organization and its people, and returns the organization."""
    key = build, repr(app.config | OF_EACH_TEST)
    _asked[key] += 1  # most settings are those of one test alone
    is_patched = "monkeypatch" in request.fixturenames or _receivers() != _RECEIVERS_OF_THE_APP
    if is_patched or _asked[key] == 1:
        return build()
    if key in _originals:
        return _originals[key].copy() or build()
    before, began, organization = _every_row(), now(), build()
    _originals[key] = Original(organization.id, began, before, _every_row())
    return organization


class Original:
    def __init__(self, organization_id, began, before, after):
        added = {
            table: [row for row in after[table] if row not in before[table]] for table in after
        }
        self.rows = {table: rows for table, rows in added.items() if rows}
        self.id, self.ids = organization_id, _values(self.rows, UUID)
        self.times = sorted(_values(self.rows, datetime))
        self.can_be_copied = (
            all(row in after[table] for table in before for row in before[table])
            and self.ids.isdisjoint(_values(before, UUID))
            and all(began <= each <= now() for each in self.times)
            and all(map(_is_plain, self.rows))
        )

    def copy(self):
        if not self.can_be_copied:
            return None
        start = now()
        new = {old: start + timedelta(microseconds=n) for n, old in enumerate(self.times)}
        new |= {old: uuid4() for old in self.ids}

        def anew(row):
            return {k: new[v] if isinstance(v, UUID | datetime) else v for k, v in row.items()}

        try:
            with transaction(), across_organizations("copying the cast"):
                for table, rows in self.rows.items():
                    db.session.connection().execute(_insert(table), list(map(anew, rows)))
                return db.session.get(Organization, new[self.id])
        except IntegrityError:  # the test has made one of its people already
            return None


def _every_row():
    with transaction(), across_organizations("copying the cast"):
        return {
            table: [dict(row) for row in db.session.execute(table.select()).mappings()]
            for table in Base.metadata.sorted_tables
        }


def _values(tables, kind):
    every = (value for rows in tables.values() for row in rows for value in row.values())
    return {value for value in every if isinstance(value, kind)}


def _is_plain(table):
    """A JSON column would take a missing value back as the text "null"."""
    is_awkward = (c.computed or (c.nullable and isinstance(c.type, JSON)) for c in table.c)
    return table.name in COPYABLE and not any(is_awkward)
