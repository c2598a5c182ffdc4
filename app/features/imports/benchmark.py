"""Measures an import's time and memory, and how long another customer waits meanwhile.

Run: python -m app.features.imports.benchmark [ROWS]

Each step is set against reading the same CSV file, and adding its rows with plain SQLAlchemy.
"""

import sys
from collections.abc import Callable
from functools import partial
from io import BytesIO
from types import SimpleNamespace
from typing import Any
from uuid import UUID

from flask import Flask
from sqlalchemy import select

from app.domain import accounts, on_behalf, organizations, outbox
from app.domain.operations import transaction
from app.domain.resources import Resource
from app.features.imports.models import Import
from app.features.imports.services import drafts, runs
from app.models import OutboxTask, TenantModel, db
from app.tenancy import Actor, any_member, organization_blueprint, organization_scope, workspaces_of
from app.web.forms import Form
from app.web.model_forms import with_fields
from app.web.resources import add_resource
from benchmarks import batches
from benchmarks.contention import Neighbour
from benchmarks.site import site

FIELDS = ["name", "email", "since", "amount", "notes"]


def main(count: int) -> None:
    text = batches.csv_of(count)
    settings = {"OUTBOX_THREAD": "false"}  # or the server might take the task
    with site(**settings) as installed, installed.app.app_context(), installed.node() as node:
        batches.create_tables()
        with transaction():
            ann = accounts.create("ann@example.com", "Ann", None)
        acme = organizations.create(ann, "Acme").id
        remembered = on_behalf.remember(Actor.member(ann, workspaces_of(ann.id)[0].role))
        neighbour = Neighbour(installed, node)

        def import_into(resource: Resource, plain: float) -> None:
            with installed.app.app_context(), organization_scope(acme):
                with on_behalf.of(remembered) as actor:
                    job_id = _import(actor, resource, text.encode(), plain)
                if db.session.get_one(Import, job_id, populate_existing=True).created != count:
                    raise SystemExit("Not every row was imported.")

        for model in (batches.Contact, batches.Firm):
            resource = _declare(installed.app, model)
            plain = batches.add_plainly(model, batches.read(text, {}))
            print(f"{count:,} rows of {model.__name__}, plainly: {plain:.2f} s.")
            neighbour.measure("  In all", partial(import_into, resource, plain))
    batches.print_peak_memory()


def _import(actor: Actor, resource: Resource, content: bytes, plain: float) -> UUID:
    def measure(label: str, step: Callable[[], object]) -> None:
        seconds = batches.seconds_for(step)
        print(f"  {label}: {seconds:.1f} s, or {seconds / plain:.1f}x.", flush=True)

    def job() -> Import:
        own = select(Import).filter_by(resource_name=resource.name)
        return db.session.scalars(own.execution_options(populate_existing=True)).one()

    def preview() -> None:
        drafts.choose(actor, job(), FIELDS, "", answers={})
        outbox.run_due(OutboxTask.name == "imports.work")

    def write() -> None:
        runs.start(actor, job(), job().run)
        outbox.run_due(OutboxTask.name == "imports.work")

    measure("Upload", partial(drafts.upload, actor, resource, None, "rows.csv", BytesIO(content)))
    measure("Preview", preview)
    measure("Import", write)
    return job().id


def _declare(app: Flask, model: type[TenantModel]) -> Resource:
    """Make a resource of the model, with as much of one as an import needs."""
    bp = organization_blueprint(model.__tablename__, __name__, f"/{model.__tablename__}")
    for view in ("index", "new"):
        bp.add_url_rule(f"/{view}", view, any_member(lambda: ""))
    services: Any = SimpleNamespace(
        search=lambda text: select(model), create=partial(batches.create, model)
    )
    form = with_fields(model, FIELDS)(type("RowForm", (Form,), {}))
    resource = add_resource(bp, model, services, form, FIELDS, FIELDS)
    app.register_blueprint(bp)
    return resource


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 100_000)
