"""Fills a copy of the project with all that a resource of tasks can leave behind.

test_remove_resource.py copies this into app/product/tasks/.
"""

import io
from datetime import timedelta

import click
from flask.cli import with_appcontext
from sqlalchemy import select

from app.domain import audit, outbox, secret_links, stored_files
from app.domain.operations import transaction
from app.domain.upkeep import jobs
from app.features.webhooks.models import OutgoingWebhook
from app.models import CustomRole, Organization, db
from app.models.erasures import PendingErasure
from app.product.clients.models import Client
from app.product.projects.models import Project
from app.product.tasks import services
from app.product.tasks.models import Task
from app.tenancy import Actor, organization_scope

SHARED = secret_links.kind("task", Task)


@outbox.task("tasks.remind")
def remind():
    pass


@jobs.recurring("task_digest", "0 3 * * *")
def send_digest():
    pass


@click.command("store-tasks")
@with_appcontext
def command():
    acme = db.session.scalars(select(Organization).filter_by(slug="acme")).one()
    with organization_scope(acme.id):
        scan = stored_files.store("scan.pdf", io.BytesIO(b"x" * 1000))
        with transaction():
            project = Project(name="House")
            task = Task(title="Paint", status="open", hours=2, project=project, scan=scan)
            task.clients = [Client(name="Ann")]
            db.session.add(task)
            audit.record(Actor.system("test"), services.CREATED, task)
            SHARED.create(task)
            remind.enqueue_in(timedelta(days=1))
            db.session.add(CustomRole(name="Painter", permissions=["tasks:edit", "audit:view"]))
            add_webhook("https://some.invalid", ["task.created", "project.created"])
            add_webhook("https://only.invalid", ["task.created"])
            marker = PendingErasure(id=task.id, root_id=task.id, table_name="tasks", deleted_by={})
            db.session.add(marker)
    jobs.start(jobs.JOBS["task_digest"])


def add_webhook(url, events):
    db.session.add(OutgoingWebhook(url=url, events=events, sees_audit_log=True, maker_name="Ann"))
