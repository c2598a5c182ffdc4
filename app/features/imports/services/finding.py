"""Finds imports and their rows, for those who may see them."""

from collections.abc import Sequence
from uuid import UUID

from sqlalchemy import ColumnElement, Select, and_, or_, select
from werkzeug.exceptions import NotFound

from app.domain import resources
from app.domain.errors import Refusal
from app.domain.resources import Resource
from app.features.imports.models import NOT_STARTED, Import, ImportRow
from app.i18n import _
from app.models import db, now, references
from app.models.readers import may_be_hidden
from app.tenancy import Actor

MAX_LISTED = 20


def find(actor: Actor, import_id: UUID) -> Import:
    found = db.session.scalar(select(Import).filter_by(id=import_id).where(_is_seen_by(actor)))
    if found is None:
        raise NotFound
    return found


def latest(actor: Actor, resource: Resource, parent_id: UUID | None) -> Sequence[Import]:
    """Return the latest imports into one list."""
    of_list = select(Import).filter_by(resource_name=resource.name, parent_id=parent_id)
    seen = of_list.where(_is_seen_by(actor)).order_by(Import.created_at.desc())
    return db.session.scalars(seen.limit(MAX_LISTED)).all()


def resource_of(job: Import) -> Resource:
    resource = resources.named(job.resource_name)
    if resource is None:
        raise Refusal(_("The list of this import no longer exists."))
    return resource


def rows_of(job: Import) -> Select[ImportRow]:
    """Select what the latest run has recorded."""
    return select(ImportRow).filter_by(import_id=job.id, run=job.run)


def previewed_rows(job: Import) -> Select[ImportRow]:
    return rows_of(job).where(ImportRow.shown.is_not(None)).order_by(ImportRow.number)


def refused_rows(job: Import) -> Select[ImportRow]:
    return rows_of(job).filter_by(outcome="refused").order_by(ImportRow.number)


def written_rows(job: Import) -> Select[ImportRow]:
    """Select the rows that the import has created or updated, and that have not been undone."""
    return rows_of(job).where(ImportRow.outcome.in_(["created", "updated"]))


def kept_rows(job: Import) -> Select[ImportRow]:
    """Select the rows that the latest undo has had to leave."""
    tried = written_rows(job).where(ImportRow.position >= job.undo_before)
    return tried.order_by(ImportRow.number)


def _is_seen_by(actor: Actor) -> ColumnElement[bool]:
    """An import is its maker's. Once it has started, so that the audit log tells of it, those who
    read that log see it too, if no row of its list is hidden from them."""
    is_seen = Import.maker_id == actor.id
    if actor.can("audit:view"):
        tables = {each.name: references.table_of(each.model) for each in resources.every()}
        closed = [name for name, table in tables.items() if may_be_hidden(table)]
        is_open = and_(Import.status.not_in(NOT_STARTED), Import.resource_name.not_in(closed))
        is_seen = or_(is_seen, is_open)
    return and_(is_seen, Import.expires_at > now())
