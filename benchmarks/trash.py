"""What the trash costs a neighbour, and a list. Run: python -m benchmarks.trash [ROWS]"""

import sys
import time
from collections.abc import Callable
from datetime import timedelta
from functools import partial
from types import SimpleNamespace
from typing import Any
from uuid import UUID, uuid4

from alembic.migration import MigrationContext
from alembic.operations import Operations
from flask import Flask
from sqlalchemy import insert, select, text
from sqlalchemy.orm import Mapped

from app.domain import accounts, audit, deleting, organizations, outbox
from app.domain.operations import add, transaction
from app.domain.paging import page_of_many
from app.domain.resources import Resource
from app.models import Base, OutboxTask, TenantModel, db, fields, now, references
from app.models.engine import bare_engine
from app.models.erasures import PendingErasure
from app.tenancy import Actor, any_member, organization_blueprint, organization_scope
from app.web.forms import Form
from app.web.resources import add_resource
from benchmarks.contention import Neighbour
from benchmarks.site import site
from migrations import isolation

ACTOR = Actor.system("a benchmark")
DELETED = audit.action("benchmark_box.deleted", "deleted {target}")
audit.action("benchmark_card.deleted", "deleted {target}")
SINGLE_ROWS = 200


class BenchmarkBox(TenantModel):
    __tablename__ = "benchmark_boxes"

    name: Mapped[str] = fields.string("Name", unique=True)


class BenchmarkCard(TenantModel):
    __tablename__ = "benchmark_cards"

    box_id: Mapped[UUID] = fields.parent("Box", BenchmarkBox)
    name: Mapped[str] = fields.string("Name")


def main(count: int) -> None:
    with site(OUTBOX_THREAD="false") as installed, installed.app.app_context():
        boxes = _declare_boxes(installed.app)
        with transaction():
            ann = accounts.create("ann@example.com", "Ann", None)
        acme = organizations.create(ann, "Acme").id

        def in_acme(work: Callable[[], object]) -> None:
            with installed.app.app_context(), organization_scope(acme):
                print(f"The request took {_time(work):.2f} s.")
                while outbox.run_due(OutboxTask.name != "mail.deliver"):
                    pass

        with organization_scope(acme):
            _time_single_rows()
            box_id = _fill_a_box(count)
        with installed.node() as node:
            neighbour = Neighbour(installed, node)
            restore = partial(deleting.restore, ACTOR, BenchmarkBox, box_id)
            cases: list[tuple[str, Callable[[], object]]] = [
                ("Deleting", partial(_delete, box_id)),
                ("Restoring", restore),
                ("Deleting and erasing", partial(_delete_and_erase, box_id)),
            ]
            for label, work in cases:
                neighbour.measure(f"{label} a parent of {count:,} rows", partial(in_acme, work))
            with organization_scope(acme):
                _time_lists(boxes, count)


def _declare_boxes(app: Flask) -> Resource:
    bp = organization_blueprint("benchmark_boxes", __name__)
    bp.add_url_rule("/boxes/delete", "delete", any_member(lambda: ""))
    services: Any = SimpleNamespace(
        search=lambda text: select(BenchmarkBox),
        delete=lambda actor, box: deleting.delete(actor, DELETED, box),
    )
    boxes = add_resource(bp, BenchmarkBox, services, Form, ["name"], [])
    app.register_blueprint(bp)
    tables = [references.table_of(model) for model in (BenchmarkBox, BenchmarkCard)]
    with bare_engine(db.engine.url).begin() as connection:
        Base.metadata.create_all(connection, tables)
        with Operations.context(MigrationContext.configure(connection)):
            for table in tables:
                isolation.isolate(table.name)
    return boxes


def _time_single_rows() -> None:
    with transaction():
        ids = [add(ACTOR, BenchmarkBox, {"name": f"Live {n}"}).id for n in range(SINGLE_ROWS)]
    db.session.close()
    restore = partial(deleting.restore, ACTOR, BenchmarkBox)
    for label, work in (("One delete", _delete), ("One restore", restore)):
        seconds = _time(partial(list, map(work, ids)))
        print(f"{label}: {1000 * seconds / SINGLE_ROWS:.1f} ms.")


def _fill_a_box(count: int) -> UUID:
    with transaction():
        box_id = add(ACTOR, BenchmarkBox, {"name": "Full"}).id
        db.session.execute(insert(BenchmarkCard), [{"box_id": box_id, "name": "A card"}] * count)
        _analyze()
    return box_id


def _time_lists(boxes: Resource, count: int) -> None:
    """The newest rows are in the trash, which is the worst case for a list's first page."""
    newest_first = boxes.query().order_by(BenchmarkBox.created_at.desc())
    first_page = partial(page_of_many, newest_first, 1)
    before = min(_time(first_page) for _ in range(5))
    ids = [uuid4() for _ in range(count)]
    same = {"table_name": "benchmark_boxes", "name": "Gone", "deleted_by": {}}
    kept_until = now() + timedelta(days=1)
    markers = [{"id": each, "root_id": each, "kept_until": kept_until, **same} for each in ids]
    with transaction():
        db.session.execute(insert(BenchmarkBox), [{"id": each, "name": each.hex} for each in ids])
        db.session.execute(insert(PendingErasure), markers)
        _analyze()
    after = min(_time(first_page) for _ in range(5))
    trash = min(_time(partial(deleting.in_trash, ACTOR, boxes)) for _ in range(5))
    print(
        f"A list's queries: {1000 * before:.0f} ms, and {1000 * after:.0f} ms with {count:,} rows "
        f"in the trash. The trash's own: {1000 * trash:.0f} ms."
    )


def _delete(box_id: UUID) -> None:
    deleting.delete(ACTOR, DELETED, db.session.get_one(BenchmarkBox, box_id))


def _delete_and_erase(box_id: UUID) -> None:
    _delete(box_id)
    deleting.erase(ACTOR, BenchmarkBox, box_id)


def _analyze() -> None:
    if db.engine.dialect.name == "postgresql":  # as autovacuum soon would
        db.session.execute(text("ANALYZE"))


def _time(work: Callable[[], object]) -> float:
    began = time.monotonic()
    work()
    return time.monotonic() - began


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 100_000)
