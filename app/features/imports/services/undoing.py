"""Takes an import back through the resource's services, from its last row to its first.

A row that anyone has worked on since is left as it is, and the reason is recorded.
"""

from collections.abc import Iterator
from typing import Any

from sqlalchemy import Row, update

from app.domain import batches
from app.domain.errors import Refusal
from app.domain.operations import lock
from app.features.imports.models import Import, ImportRow
from app.features.imports.services import finding, later_changes, typed_json
from app.features.imports.services.place import Place
from app.i18n import _, translate
from app.models import TenantModel, db, fields
from app.tenancy import Actor
from app.web.resources import may_use

READ_AT_ONCE = 1000

Record = Row[*tuple[Any, ...]]  # the columns of an ImportRow


def may_undo(job: Import) -> bool:
    """Say whether the reader may delete what the import has created, and edit what it updated."""
    resource = finding.resource_of(job)
    if job.created and not may_use(resource, "delete"):
        return False
    return not job.updated or may_use(resource, "edit")


class Undo:
    """One worker's turn at undoing."""

    def __init__(self, actor: Actor, job: Import, place: Place) -> None:
        self.actor = actor
        self.job = job
        self.place = place
        self.resource = finding.resource_of(job)

    def go(self) -> None:
        if not may_undo(self.job):
            raise Refusal(_("Ask someone who may delete and edit these rows to undo the import."))
        batches.take(self._records(), self._work, self._record)

    def _records(self) -> Iterator[Record]:
        """Yield plain columns. A model would be read again after each batch and each refusal."""
        written = finding.written_rows(self.job).with_only_columns(
            ImportRow.id,
            ImportRow.position,
            ImportRow.outcome,
            ImportRow.created_at,
            ImportRow.row_id,
            ImportRow.fingerprint,
            ImportRow.old_values,
        )
        latest_first = written.order_by(ImportRow.position.desc()).limit(READ_AT_ONCE)
        before = self.job.undo_before
        while some := db.session.execute(latest_first.where(ImportRow.position < before)).all():
            yield from some
            before = some[-1].position

    def _work(self, record: Record) -> None:
        row = self._unchanged_row(record)
        if record.outcome == "updated":
            self._put_back(row, dict(typed_json.loads(record.old_values)))
        elif later_changes.is_in_use(row, (self.job.created_at, record.created_at)):
            raise Refusal(_("Something has been added to it, or refers to it."))
        else:
            self.resource.services.delete(self.actor, row)

    def _unchanged_row(self, record: Record) -> TenantModel:
        model = self.resource.model
        lock(model, record.row_id)
        row: TenantModel | None = db.session.scalar(
            self.resource.query().where(model.id == record.row_id)
        )
        if row is None:
            raise Refusal(_("It is no longer in the list."))
        if later_changes.fingerprints(model, [row.id])[row.id] != record.fingerprint:
            raise Refusal(_("It has been changed since."))
        return row

    def _put_back(self, row: TenantModel, old_values: dict[str, Any]) -> None:
        """A state goes back first, since it may lock the other fields."""
        for name, workflow in fields.workflows(type(row)).items():
            present = getattr(row, name)
            old = old_values.pop(name, present)
            if old == present:
                continue
            step = self.resource.step_to(old)
            if step is None or old not in workflow.targets_of(present):
                raise Refusal(_("No step leads back to the state that it had."))
            step(self.actor, row)
        if old_values:
            self.resource.services.edit(self.actor, row, old_values)

    def _record(self, outcomes: list[batches.Outcome[Record, None]]) -> None:
        self.place.require()
        undone_ids = [each.item.id for each in outcomes if each.refusal is None]
        undone = update(ImportRow).where(ImportRow.id.in_(undone_ids))
        db.session.execute(undone.values(outcome="undone", problems=None, old_values=None))
        for each in outcomes:
            if each.refusal:
                problem = [None, "", translate(each.refusal.message)]
                kept = update(ImportRow).filter_by(id=each.item.id)
                db.session.execute(kept.values(problems=[problem]))
        self.job.undone += len(undone_ids)
        self.job.kept += len(outcomes) - len(undone_ids)
        self.job.undo_before = outcomes[-1].item.position
        self.place.move_on()
