"""`flask remove` takes a generated resource out, in one copy of the project."""

import json
import shutil

import sqlalchemy as sa

from tests.kit.conftest import connected
from tests.kit.reader import blocks
from tests.support.clone import ROOT

TASKS = """
flask generate resource Task title:string number:sequence 'status:choice(open,done)' hours:decimal \
    'scan:file?' 'clients:refs(Client)' --parent Project --api
"""
PRODUCT = f"""
flask generate resource Client name:string
flask generate resource Project name:string 'client:ref(Client)?' --api
{TASKS}
flask generate resource TaskCost name:string price:money --lines-of Task
flask field add Client 'hours:sum(projects.total_hours)'
flask db upgrade
flask demo
"""
RUN_TASKS = """
from app import create_app
from app.domain import outbox
with create_app().app_context():
    while outbox.run_due():
        pass
"""


def stored(clone, query):
    with connected(clone.environ["DATABASE_URL"]) as connection:
        return connection.scalars(sa.text(query)).all()


def stored_lists(clone, table, column, where):
    found = stored(clone, f"SELECT CAST({column} AS TEXT) FROM {table} WHERE {where}")
    return [json.loads(each) for each in found]


def tables(clone):
    with connected(clone.environ["DATABASE_URL"]) as connection:
        return set(sa.inspect(connection).get_table_names())


def test_a_resource_goes_with_all_that_is_its_own_and_can_be_generated_again(clone, environ):
    clone.environ["DATABASE_URL"] = environ["DATABASE_URL"]
    clone.environ["DATA_DIR"] = str(clone.root.parent / "data")
    clone.shell(PRODUCT)
    shutil.copy(ROOT / "tests/kit/planted/stored_tasks.py", clone.root / "app/product/tasks")
    clone.write("app/product/tasks/commands.py", "from .stored_tasks import command")
    clone.run("flask", "store-tasks")
    check_refusals(clone)

    tables_before = tables(clone)
    (used,) = stored(clone, "SELECT storage_bytes FROM organizations WHERE slug = 'acme'")
    (_language, commands), _refusal = blocks("making-it-yours.md", "Remove a resource")
    said = clone.shell(commands)
    assert "the table tasks: 1 row" in said
    assert "its secret links, in secret_links: 1 row" in said
    assert "Project.total_hours" in said
    assert tables_before - tables(clone) == {"tasks", "task_clients", "task_costs"}
    assert "total_hours" not in (clone.root / "app/product/projects/views.py").read_text()
    check_nothing_is_left(clone)

    clone.run("python", "-c", RUN_TASKS)
    assert stored(clone, "SELECT name FROM stored_files") == []
    assert list(clone.root.parent.glob("data/**/stored/*/file")) == []
    assert stored(clone, "SELECT storage_bytes FROM organizations WHERE slug = 'acme'") == [
        used - 1000
    ]

    if clone.environ["DATABASE_URL"].startswith("sqlite"):  # once is enough
        clone.lint()
    clone.shell("flask db check; flask db downgrade")
    assert tables(clone) == tables_before
    clone.shell(f"flask db upgrade; {TASKS.replace('open,done', 'new,old')}")
    clone.shell("flask db upgrade; flask db check")


def check_refusals(clone):
    plans = clone.root / "app/features/billing/plans.py"
    without_limit = plans.read_text()
    plans.write_text(without_limit.replace('"members": 3,', '"members": 3, "clients": 9,'))
    clone.write("app/templates/mine.html", "{{ url_for('clients.index') }}")
    clone.write("app/product/projects/mine.py", "from ..clients import services")
    before = clone.files()
    refusals = clone.shell(
        "for name in clients projects tasks task_costs; do ! flask remove $name --yes; done"
    )
    assert "projects refers to clients\n    flask field drop Project client --yes" in refusals
    assert "task_clients refers to clients\n    flask field drop Task clients --yes" in refusals
    assert "tasks refers to projects\n    flask remove tasks --yes" in refusals
    assert "flask field drop Client hours --yes" in refusals
    assert "mine.html uses clients.index" in refusals
    assert "mine.py uses app.product.clients.services" in refusals
    assert "plans.py limits clients in the plan free" in refusals
    assert "flask field drop Task costs --yes" in refusals
    assert clone.files() == before
    plans.write_text(without_limit)
    (clone.root / "app/templates/mine.html").unlink()
    (clone.root / "app/product/projects/mine.py").unlink()
    clone.shell("flask field drop Client hours --yes")


def check_nothing_is_left(clone):
    assert stored(clone, "SELECT name FROM sequence_counters") == []
    assert stored(clone, "SELECT table_name FROM pending_erasures") == []
    assert "task" not in stored(clone, "SELECT kind FROM secret_links")
    assert "tasks.remind" not in stored(clone, "SELECT name FROM outbox")
    assert "recurring:task_digest" not in stored(clone, "SELECT topic FROM outbox")
    assert "task_digest" not in stored(clone, "SELECT name FROM recurring_jobs")
    assert "task.created" in stored(clone, "SELECT action FROM audit_events")
    roles = stored_lists(clone, "custom_roles", "permissions", "name = 'Painter'")
    assert roles == [["audit:view"]]
    webhooks = "outgoing_webhooks"
    assert stored_lists(clone, webhooks, "events", "is_enabled") == [["project.created"]]
    assert stored_lists(clone, webhooks, "events", "NOT is_enabled") == [["task.created"]]
