"""Reads and imports a sheet as the feature's task does, without its pages and its records."""

from contextlib import contextmanager
from typing import NamedTuple
from zoneinfo import ZoneInfo

from app.adapters import sheets
from app.domain import on_behalf
from app.features.imports import reading
from app.i18n import dates, translate, using_language
from app.models import db
from app.tenancy import current_actor, organization_scope
from tests.support.cast import account


@contextmanager
def acting(organization, who="admin", language="en", zone="UTC"):
    user = account(who)
    remembered = {
        "kind": "user",
        "id": str(user.id),
        "name": user.name,
        "email": user.email,
        "ip_address": None,
        "language": language,
        "zone": zone,
    }
    with organization_scope(organization.id), on_behalf.of(remembered) as actor:
        yield actor


@contextmanager
def in_locale(language, zone="UTC"):
    with using_language(language), dates.using_zone(ZoneInfo(zone)):
        yield


def rows_of(sheet):
    """Take pasted text, or lists of typed cells."""
    if isinstance(sheet, str):
        return list(sheets.read_text(sheet).rows)
    return [sheets.Row(number, list(cells)) for number, cells in enumerate(sheet, start=1)]


def plan_for(resource, sheet):
    return reading.propose(resource, rows_of(sheet), is_csv=isinstance(sheet, str))


class Result(NamedTuple):
    plan: reading.Plan
    questions: list
    entries: list
    reader: reading.Reader

    @property
    def errors(self):
        """Each is the row's number, the column's heading and the message."""
        return [
            (
                entry.row.number,
                None if column is None else self.plan.headings[column],
                translate(why),
            )
            for entry in self.entries
            for column, why in entry.errors
        ]

    def values(self, name):
        return [entry.values.get(name) for entry in self.entries]


def read(resource, sheet, **options):
    return read_rows(resource, rows_of(sheet), is_csv=isinstance(sheet, str), **options)


def read_rows(resource, rows, *, is_csv, key=None, answers=None, save=False, **options):
    plan = reading.propose(resource, rows, is_csv=is_csv)
    if key is not None:
        plan.key = key
    plan.formats |= answers or {}
    questions = reading.survey(resource, plan, rows)
    reader = reading.Reader(resource, plan, current_actor(), **options)
    entries = []
    for row in reading.data_rows(resource, plan, rows):
        entry = reader.read(row)
        if save and not entry.errors:
            reader.save(entry)
        entries.append(entry)
    return Result(plan, questions, entries, reader)


def create(resource, **values):
    return resource.services.create(current_actor(), values)


def stored(resource):
    return db.session.scalars(resource.query().order_by(resource.model.created_at)).all()
