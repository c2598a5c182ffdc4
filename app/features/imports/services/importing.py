"""Takes a file's rows through the resource's services, as a rehearsal or for good.

Both are one piece of code, so the preview says what the import will do.
"""

from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime
from hashlib import blake2b
from itertools import islice
from typing import Any, cast
from uuid import UUID

from sqlalchemy import insert

from app.adapters import sheets
from app.domain import batches, billing, outbox, resources
from app.domain.errors import Refusal
from app.domain.operations import transaction
from app.domain.text import UNPRINTABLE, fit
from app.features.imports import reading
from app.features.imports.models import Import, ImportRow, Outcome
from app.features.imports.services import finding, later_changes, storing, typed_json
from app.features.imports.services.place import Place
from app.i18n import _, number, translate
from app.models import TenantModel, db, fields, now, references
from app.tenancy import Actor
from app.web.resources import may_use

PREVIEWED = 20  # rows
MAX_QUOTED = 200  # characters of a cell or a value, on a page

Item = tuple[int, sheets.Row]  # with its position
Problem = tuple[int | None, str]  # a column, and a cause


@dataclass
class Result:
    """What has become of one row. It holds no model, since a rehearsal rolls those back."""

    outcome: Outcome
    problems: list[Problem] = field(default_factory=list)
    claims: list[str] = field(default_factory=list)
    shown: list[tuple[int | None, str]] | None = None
    row_id: UUID | None = None
    old_values: str | None = None
    at: datetime = field(default_factory=now)


class Run:
    """One worker's turn at checking or importing."""

    def __init__(self, actor: Actor, job: Import, place: Place) -> None:
        self.job = job
        self.place = place
        self.is_rehearsal = job.status == "checking"
        self.resource = finding.resource_of(job)
        self.rows_name = storing.Source(**job.source).data_rows
        plan = reading.Plan(**job.plan)
        _refuse_if_impossible(self.resource, plan, job.parent_id)
        self.reader = reading.Reader(
            self.resource,
            plan,
            actor,
            job.parent_id,
            rehearsal=self.is_rehearsal,
            earlier=self._created_earlier(),
            rows=storing.rows(job.id, self.rows_name, job.reached),
        )
        self.key_column = plan.column_for(plan.key)
        self.claimed = self._claimed_earlier()  # a unique value's hash -> the row that has it
        self.previewed = self._previewed_earlier()
        self.room = 0
        self.over_limit: str | None = None

    def go(self) -> None:
        if self.is_rehearsal:
            self._measure_room()
        outbox.restart_turn()  # or a slow preparation would leave each turn a single batch
        start = self.job.reached
        items = enumerate(storing.rows(self.job.id, self.rows_name, start), start)
        batches.take(items, self._work, self._record, rehearse=self.is_rehearsal)

    def _work(self, item: Item) -> Result:
        """Save one row. If a row beside it is refused, this is rolled back and called again."""
        position, row = item
        entry = self.reader.read(row)
        claims = {
            _hash(column, value): column
            for column, value in self.reader.unique_values(entry).items()
        }
        problems = [(error.column, error.message) for error in entry.errors]
        problems += self._repeats(row, claims)
        if problems:
            return Result("refused", problems)

        result = Result("unchanged") if entry.is_unchanged else self._save(position, entry)
        result.claims += claims
        self.claimed.update(dict.fromkeys(result.claims, row.number))
        return result

    def _repeats(self, row: sheets.Row, claims: dict[str, int]) -> Iterator[Problem]:
        for claim, column in claims.items():
            first = self.claimed.get(claim, row.number)
            if first != row.number:
                yield column, _("Row %(row)s of the file has this too.", row=number(first))

    def _save(self, position: int, entry: reading.Entry) -> Result:
        old_values = None if entry.existing is None else _old_values(entry.existing, entry)
        title = str(entry.existing) if entry.existing and self.is_rehearsal else ""
        saved = self.reader.save(entry)
        result = Result("created" if entry.existing is None else "updated")
        if result.outcome == "created" and self.key_column is not None:
            # After a pause, a later row with this key would find the new row, and update it.
            result.claims.append(_hash(self.key_column, saved.id))
        if not self.is_rehearsal:
            result.row_id = saved.id
            result.old_values = old_values
        elif position in self.previewed or len(self.previewed) < PREVIEWED:
            self.previewed.add(position)
            # The service may have changed a value.
            entry.values.update({name: getattr(saved, name) for name in entry.values})
            shown = self.reader.shown(entry)
            result.shown = [(column, _quoted(text)) for column, text in shown.items()]
            if entry.existing:
                result.shown.append((None, _quoted(title)))
        return result

    def _record(self, outcomes: list[batches.Outcome[Item, Result]]) -> None:
        self.place.require()
        written_ids = [each.result.row_id for each in outcomes if each.result]
        fingerprints = later_changes.fingerprints(self.resource.model, filter(None, written_ids))
        records = []
        for outcome in outcomes:
            result = self._result_of(outcome)
            setattr(self.job, result.outcome, getattr(self.job, result.outcome) + 1)
            records.append(self._columns(outcome.item, result, fingerprints))
        db.session.execute(insert(references.table_of(ImportRow)), records)
        self.place.move_on()

    def _result_of(self, outcome: batches.Outcome[Item, Result]) -> Result:
        if outcome.refusal:
            column = self.reader.column_of(outcome.refusal.field)
            return Result("refused", [(column, outcome.refusal.message)])
        result = cast(Result, outcome.result)
        if result.outcome == "created" and self.over_limit and self.job.created >= self.room:
            return Result("refused", [(None, self.over_limit)])
        return result

    def _columns(self, item: Item, result: Result, fingerprints: dict[UUID, str]) -> dict[str, Any]:
        position, row = item
        problems = []
        for column, cause in result.problems:
            cell = "" if column is None else sheets.text_of(row.cell(column))
            problems.append([column, _quoted(cell), UNPRINTABLE.sub(" ", translate(cause))])
        return {
            "import_id": self.job.id,
            "run": self.job.run,
            "created_at": result.at,
            "position": position,
            "number": row.number,
            "outcome": result.outcome,
            "problems": problems or None,
            "shown": result.shown,
            "claims": " ".join(result.claims) or None,
            "row_id": result.row_id,
            "fingerprint": fingerprints.get(result.row_id) if result.row_id else None,
            "old_values": result.old_values,
        }

    def _measure_room(self) -> None:
        """Find out how many new rows the plan allows. A rehearsal's rows never add up to that."""

        def refusal_of(adding: int) -> str | None:
            try:
                with transaction():
                    billing.hold_limit(self.resource.model, adding)
            except billing.OverLimit as refusal:
                return refusal.message
            return None

        self.over_limit = refusal_of(self.job.total)
        if self.over_limit:
            amounts = range(1, self.job.total + 1)
            self.room = bisect_left(amounts, True, key=lambda adding: bool(refusal_of(adding)))

    def _claimed_earlier(self) -> dict[str, int]:
        records = finding.rows_of(self.job).where(ImportRow.claims.is_not(None))
        found = db.session.execute(records.with_only_columns(ImportRow.claims, ImportRow.number))
        return {claim: row_number for claims, row_number in found for claim in str(claims).split()}

    def _previewed_earlier(self) -> set[int]:
        positions = finding.previewed_rows(self.job).with_only_columns(ImportRow.position)
        return set(db.session.scalars(positions))

    def _created_earlier(self) -> Iterator[tuple[sheets.Row, UUID | None]]:
        """Yield the rows that earlier turns have created, since later rows may refer to them."""
        created = finding.rows_of(self.job).filter_by(outcome="created")
        positions_and_ids = created.with_only_columns(ImportRow.position, ImportRow.row_id)
        ids = dict(db.session.execute(positions_and_ids).all())
        rows = islice(storing.rows(self.job.id, self.rows_name), self.job.reached)
        for position, row in enumerate(rows):
            if position in ids:
                yield row, ids[position]


def _refuse_if_impossible(
    resource: resources.Resource, plan: reading.Plan, parent_id: UUID | None
) -> None:
    """The person's role, the plan and the resource's fields may all have changed by now."""
    if not may_use(resource, "new"):
        raise Refusal(_("You may no longer add rows to this list."))
    if plan.key and not may_use(resource, "edit"):
        raise Refusal(_("You may no longer edit the rows of this list."))
    if not set(filter(None, plan.targets)) <= set(reading.targets_of(resource)):
        raise Refusal(_("The list's fields have changed. Match the columns again."))
    parent_model = resource.parent and resource.parent.target
    if parent_model and db.session.get(parent_model, parent_id) is None:
        raise Refusal(_("The list of this import no longer exists."))


def _old_values(existing: TenantModel, entry: reading.Entry) -> str:
    names = list(entry.values)
    if entry.steps:
        names += fields.workflows(type(existing))
    return typed_json.dumps([(name, getattr(existing, name)) for name in names])


def _hash(column: int, value: object) -> str:
    return blake2b(ascii((column, value)).encode(), digest_size=8).hexdigest()


def _quoted(text: str) -> str:
    return fit(UNPRINTABLE.sub(" ", translate(text)), MAX_QUOTED)
