"""What a bulk action on a whole list costs. Run: python -m benchmarks.bulk [ROWS]"""

import resource
import sys
import time
from functools import partial
from types import SimpleNamespace
from typing import Any, Literal
from uuid import UUID, uuid4

from alembic.migration import MigrationContext
from alembic.operations import Operations
from sqlalchemy import insert, select
from sqlalchemy.orm import Mapped

from app.domain import accounts, audit, deleting, organizations, outbox, states
from app.domain.operations import assign, transaction
from app.models import Base, Membership, TenantModel, db, fields, references
from app.models.bulk import BulkRun
from app.models.engine import bare_engine
from app.tenancy import Actor, any_member, organization_blueprint, organization_scope
from app.web.forms import Form
from app.web.model_forms import with_fields
from app.web.resources import add_list_routes, add_resource
from benchmarks.contention import Neighbour
from benchmarks.site import Browser, Site, site
from migrations import isolation

ACME = "/organizations/acme"
CHANGED = audit.action("benchmark.changed", "changed {target}")


class Chore(TenantModel):
    __tablename__ = "benchmark_chores"

    name: Mapped[str] = fields.string("Name")
    status: Mapped[Literal["open", "done"]] = fields.state("Status", steps={"open": ["done"]})
    hours: Mapped[int | None] = fields.integer("Hours")
    assignee_id: Mapped[UUID | None] = fields.ref("Assignee", Membership)
    follows_id: Mapped[UUID | None] = fields.ref("Follows", "benchmark_chores")


@with_fields(Chore, ["name", "hours", "assignee", "follows"])
class ChoreForm(Form):
    pass


def main(count: int) -> None:
    with site() as installed, installed.app.app_context(), installed.node() as node:
        _add_chores_to(installed)
        with transaction():
            ann = accounts.create("ann@example.com", "Ann", None)
        acme = organizations.create(ann, "Acme").id
        with transaction(), organization_scope(acme), states.unguarded():
            chores = [{"id": uuid4(), "name": f"Chore {number}"} for number in range(count)]
            db.session.execute(insert(Chore), chores)
        act = partial(_act, installed, installed.browser_of(ann), acme)
        neighbour = Neighbour(installed, node)

        for name in ("set_hours", "mark_done", "delete"):
            url = f"{ACME}/chores/bulk?all_rows=y&bulk_action={name}"
            neighbour.measure(f"{name} for {count:,} rows", partial(act, url))
        undo_url = f"{ACME}/bulk-actions/{_latest_run(acme).id}/undo"
        neighbour.measure(f"undo for {count:,} rows", partial(act, undo_url))
    print(f"Peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024} MB.")


def _act(installed: Site, browser: Browser, organization_id: UUID, url: str) -> None:
    began = time.thread_time()
    client = installed.app.test_client(use_cookies=False)
    sent = {"csrf_token": browser.csrf_token, "hours": "3"}
    client.post(url, data=sent, headers={"Cookie": browser.cookie})
    asked = time.thread_time()
    with installed.app.app_context():
        outbox.run_due()
        run = _latest_run(organization_id)
    if run.succeeded < run.total:
        raise SystemExit(f"Only {run.succeeded} rows were taken.")
    for_a_row = (time.thread_time() - asked) / run.total * 1000
    print(f"CPU time: {asked - began:.2f} s for the request, and {for_a_row:.1f} ms for a row.")


def _latest_run(organization_id: UUID) -> BulkRun:
    with transaction(), organization_scope(organization_id):
        latest = select(BulkRun).order_by(BulkRun.created_at.desc()).limit(1)
        return db.session.scalars(latest).one()


def _add_chores_to(installed: Site) -> None:
    """Add a resource with the services of a generated one, and with views that show nothing."""
    bp = organization_blueprint("benchmark_chores", __name__, "/chores")
    bp.add_url_rule("", "index", any_member(lambda: ""))
    for view in ("edit", "delete", "mark_done"):
        bp.add_url_rule(f"/<uuid:id>/{view}", view, any_member(lambda id: ""), methods=["POST"])
    services: Any = SimpleNamespace(
        search=lambda text: select(Chore),
        edit=_edit,
        mark_done=_mark_done,
        delete=lambda actor, chore: deleting.delete(actor, CHANGED, chore),
    )
    add_resource(bp, Chore, services, ChoreForm, ["name"], [])
    installed.app.register_blueprint(bp)
    add_list_routes(installed.app)
    with bare_engine(db.engine.url).begin() as connection:
        Base.metadata.create_all(connection, [references.table_of(Chore)])
        with Operations.context(MigrationContext.configure(connection)):
            isolation.isolate(Chore.__tablename__)


def _edit(actor: Actor, chore: Chore, values: dict[str, Any]) -> None:
    with transaction():
        audit.record(actor, CHANGED, chore, changed=assign(chore, values))


def _mark_done(actor: Actor, chore: Chore) -> None:
    with transaction():
        audit.record(actor, CHANGED, chore, changed=states.move(chore, "status", "done"))


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 100_000)
