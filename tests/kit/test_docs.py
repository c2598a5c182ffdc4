import re
import shutil

import pytest

from tests.kit.conftest import dev_server, last_migration, on_every_database
from tests.kit.reader import blocks, follow
from tests.support.clone import ROOT

# The tests that read a product's own tables or routes, for pytest's -k.
ON_BOTH_DATABASES = "test_help_desk.py or test_extract.py or test_data.py"
ON_SQLITE = "tickets or comments or test_migrations.py or test_exports.py or test_security.py"
MIGRATION = """
import sqlalchemy as sa
from alembic import op

revision, down_revision = "9999", "{head}"

def upgrade():
    op.add_column("users", sa.Column("from_the_kit", sa.Integer()))
"""


def shortened(steps):
    """Leave the linting out of a page's commands, and have them check only what it has written."""
    own = " ".join(f"--only {name}" for name in ("tickets.new", "stale_tickets", "desk"))
    check = f" check --jobs=1 {own}\n"  # other tests have the other cores
    return [
        (language, text.replace("python3 bin/lint\n", "").replace(" check\n", check))
        for language, text in steps
    ]


@pytest.mark.only_on("sqlite")  # test_agency.py follows a tutorial on PostgreSQL
def test_the_tutorial_and_its_sequel(clone, environ):
    first, *steps = blocks("tutorial.md")
    assert first == ("sh", "python3 bin/dev\n")
    del clone.environ["APP_ENV"]
    # test_remove.py runs every test in such a product. Here it is those that read its own parts.
    chosen = f"{ON_BOTH_DATABASES} or (({ON_SQLITE}) and not postgresql)"
    tests = on_every_database() | {"PYTEST_ADDOPTS": f"-k '{chosen}'"}
    shutil.copy(ROOT / "tests/kit/planted/help_desk.py", clone.root / "tests/test_help_desk.py")
    clone.warm_mypy()  # The sequel lints it all, and once is enough.
    with dev_server(clone, DATABASE_URL=environ["DATABASE_URL"]):
        follow(clone, shortened(steps), **tests)
    # Started afresh: these steps come so fast that one can land in the middle of a reload.
    with dev_server(clone, DATABASE_URL=environ["DATABASE_URL"]) as read:
        assert "How can we help" in read("/organizations/acme/help")
        assert "until a quiet ticket" in read("/organizations/acme/settings")
    follow(clone, blocks("extending.md"))


def test_the_tutorial_and_its_sequel_edit_only_files_of_the_product():
    paths = []
    for language, text in blocks("tutorial.md") + blocks("extending.md"):
        if language == "diff":
            paths += re.findall(r"^# (\S+)", text, re.MULTILINE)
        elif language in ("python", "jinja"):
            paths.append(text.split()[1])
    assert "app/product/tickets/services.py" in paths
    assert [path for path in paths if not path.startswith("app/product/")] == []


def test_the_toolkit_and_the_flask_habits(clone):
    toolkit = blocks("toolkit.md")
    habits = blocks("flask.md")
    examples = [text for kind, text in toolkit if kind == "python"]
    clone.write("app/product/reports/__init__.py", "")
    clone.write("app/product/reports/views.py", "\n".join(examples))
    follow(clone, [step for step in toolkit if step[0] == "jinja"])
    follow(clone, [step for step in habits if step[0] != "pycon"])
    shutil.copy(ROOT / "tests/kit/planted/toolkit.py", clone.root / "tests/test_toolkit.py")
    clone.warm_mypy()
    clone.run("mypy")
    clone.run("python3", "bin/test", "tests/test_toolkit.py", **on_every_database())

    lines = dict(habits)["pycon"].splitlines()
    clone.write("typed", "".join(f"{line[4:]}\n" for line in lines[::2]))
    shown = clone.shell("flask db upgrade; flask demo; flask shell < typed")
    assert re.findall(r">>> (.+)", shown)[:2] == lines[1::2]


def test_two_migration_heads_are_merged(clone, environ):
    clone.environ["DATABASE_URL"] = environ["DATABASE_URL"]
    clone.run("bash", "-ec", "flask generate resource Project name:string; flask db upgrade")
    update = clone.root / "migrations/versions/update.py"
    update.write_text(MIGRATION.format(head=last_migration()))
    assert "Multiple head revisions" in clone.run("flask", "db", "upgrade", status=1)
    assert "flask db merge" in clone.run("flask", "generate", "resource", "Note", "a:int", status=1)

    follow(clone, blocks("making-it-yours.md", "Two migration heads"))
    assert "(head) (mergepoint)" in clone.run("flask", "db", "current")
    assert "from_the_kit" in clone.run("flask", "db", "check", status=1)  # the column has arrived
    clone.run("ruff", "check", "migrations", "--exclude", str(update))


def test_nothing_that_users_see_spells_out_the_kits_name():
    files = [*ROOT.glob("app/**/templates/**/*.*"), *ROOT.glob("app/**/static/**/*.*")]
    assert [path for path in files if "bulkhead" in path.read_text().lower()] == []
