import os
import re
import signal
from contextlib import contextmanager
from urllib.parse import urlencode
from urllib.request import HTTPCookieProcessor, ProxyHandler, build_opener

from tests.kit.conftest import on_every_database
from tests.kit.reader import blocks, follow
from tests.support.clone import ROOT
from tests.support.servers import eventually, free_port, is_listening

MIGRATION = """
import sqlalchemy as sa
from alembic import op

revision, down_revision = "9999", "{head}"

def upgrade():
    op.add_column("users", sa.Column("from_the_kit", sa.Integer()))
"""


@contextmanager
def dev_server(clone, **environ):
    """Runs bin/dev, and yields a function that reads a page as the demo's owner."""
    port, browser = free_port(), build_opener(ProxyHandler({}), HTTPCookieProcessor())
    command = "python3 bin/dev > ../server.log 2>&1"
    server = clone.start("bash", "-c", command, PORT=str(port), **environ)

    def read(path, **form):
        data = urlencode(form).encode() or None
        with browser.open(f"http://127.0.0.1:{port}{path}", data) as response:
            return response.read().decode()

    try:
        eventually(lambda: is_listening(port) or server.poll() is not None)
        token = re.search(r'name="csrf_token" value="(.+?)"', read("/auth/signin"))[1]
        read("/auth/signin", csrf_token=token, email="owner@example.com", password="bulkhead-demo")
        yield read
    finally:
        os.killpg(server.pid, signal.SIGTERM)
        server.communicate()


def test_the_tutorial_and_its_sequel(clone, database, environ):
    first, *steps = blocks("tutorial.md")
    assert first == ("sh", "python3 bin/dev\n")
    del clone.environ["APP_ENV"]
    # The run for SQLite has the tests that need no database too.
    tests = (
        on_every_database() | {"PYTEST_ADDOPTS": "-k postgresql"} if database != "sqlite" else {}
    )
    with dev_server(clone, DATABASE_URL=environ["DATABASE_URL"]):
        follow(clone, steps, **tests)
    # Started afresh: these steps come so fast that one can land in the middle of a reload.
    with dev_server(clone, DATABASE_URL=environ["DATABASE_URL"]) as read:
        assert "Open tasks" in read("/organizations/acme/dashboard")
        assert "Urgent" in read("/organizations/acme/tasks/new")
    follow(clone, blocks("extending.md"), **tests)


def test_the_app_works_without_the_gallery(clone):
    clone.run("bash", "-ec", "flask db upgrade; flask demo")
    follow(clone, blocks("making-it-yours.md", "Removing the gallery"))
    with dev_server(clone) as read:
        assert "Gallery" not in read("/organizations/acme/dashboard")
        assert "image.uploaded: Afterglow" in read("/organizations/acme/audit")
    (migration,) = clone.root.glob("migrations/versions/*remove_the_gallery.py")
    assert 'isolation.isolate("images")' in migration.read_text().partition("def downgrade")[2]
    clone.run("python3", "bin/lint")
    clone.run("python3", "bin/test")


def test_two_migration_heads_are_merged(clone, environ):
    clone.environ["DATABASE_URL"] = environ["DATABASE_URL"]
    head = clone.run("flask", "db", "heads").split()[0]
    clone.run("bash", "-ec", "flask generate resource Project name:string; flask db upgrade")
    update = clone.root / "migrations/versions/update.py"
    update.write_text(MIGRATION.format(head=head))
    assert "Multiple head revisions" in clone.run("flask", "db", "upgrade", status=1)
    assert "flask db merge" in clone.run("flask", "generate", "resource", "Note", "a:int", status=1)

    follow(clone, blocks("making-it-yours.md", "Two migration heads"))
    assert "(head) (mergepoint)" in clone.run("flask", "db", "current")
    assert "from_the_kit" in clone.run("flask", "db", "check", status=1)  # the column has arrived
    clone.run("ruff", "check", "migrations", "--exclude", str(update))


def test_nothing_that_users_see_spells_out_the_kits_name():
    files = [
        path for folder in ("templates", "static") for path in (ROOT / "app" / folder).rglob("*.*")
    ]
    assert [path for path in files if "bulkhead" in path.read_text().lower()] == []
