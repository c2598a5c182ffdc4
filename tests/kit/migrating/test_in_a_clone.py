"""A founder changes generated resources that have rows, and answers at a terminal."""

import os
import pty
import re
import shutil
import subprocess

import pytest

from tests.kit.conftest import connected, dev_server
from tests.support import databases

GENERATE = """
flask generate resource Ticket title:string number:sequence due:date 'status:choice(open,done)'
flask generate resource Reply body:text --parent Ticket
flask db upgrade
flask demo
"""
ADD_TICKET = """
from datetime import date
from app.domain.operations import transaction
from app.models import Organization, db
from app.product.replies.models import Reply
from app.product.tickets.models import Ticket
from app.tenancy import organization_scope
from wsgi import app

with app.app_context():
    acme = Organization.query.filter_by(slug="acme").one()
    with transaction(), organization_scope(acme.id):
        ticket = Ticket(title="Broken lamp", due=date(2027, 1, 31), status="open")
        db.session.add(Reply(body="On my way", ticket=ticket))
"""


@pytest.fixture
def helpdesk(clone, database, tmp_path):
    with databases.empty(database, tmp_path) as url:
        clone.environ["DATABASE_URL"] = url
        clone.shell(GENERATE)
        clone.run("python", "-c", ADD_TICKET)
        yield clone


def replace(clone, old, new, *paths):
    for path in paths:
        text = (clone.root / path).read_text()
        assert re.search(old, text), f"{path} has no {old}"
        clone.write(path, re.sub(old, new, text))


def at_a_terminal(clone, command, typed):
    """Run a command on a pseudo-terminal, and return its exit status and what it printed."""
    keyboard, terminal = pty.openpty()
    os.write(keyboard, "".join(f"{line}\n" for line in typed).encode())
    process = subprocess.Popen(
        command.split(),
        cwd=clone.root,
        env=clone.environ,
        stdin=terminal,
        stdout=terminal,
        stderr=terminal,
    )
    os.close(terminal)
    os.write(keyboard, b"\x04")  # the end of input, so that a further question cannot wait
    printed = b""
    with os.fdopen(keyboard, "rb", buffering=0) as screen:
        try:
            while more := screen.read(4096):
                printed += more
        except OSError:  # which is how Linux says that the command has ended
            pass
    return process.wait(), printed.decode()


def test_generated_resources_keep_their_rows_through_the_answers_at_a_terminal(helpdesk):
    model = "app/product/tickets/models.py"
    views = "app/product/tickets/views.py"
    services = "app/product/tickets/services.py"
    assert "nothing to migrate" in helpdesk.run("flask", "db", "migrate")
    replace(helpdesk, '"tickets"', '"cases"', model)
    replace(helpdesk, r"\bnumber\b", "serial", model, views, services)
    replace(helpdesk, '"open"', '"todo"', model)
    replace(helpdesk, "import date\n", "import datetime\n", model)
    replace(helpdesk, r"Mapped\[date\] = fields.date", "Mapped[datetime] = fields.datetime", model)
    added = "    rank: Mapped[int]\n    urgent: Mapped[bool | None]\n"
    replace(helpdesk, "    status:", f"{added}    status:", model)
    replace(helpdesk, r"FACTS = \[", 'FACTS = ["urgent", ', views)
    replace(helpdesk, "import Mapped\n", "import Mapped, mapped_column\n", model)
    files = set(helpdesk.root.glob("migrations/versions/*.py"))

    status, printed = at_a_terminal(helpdesk, "flask db migrate", ["1", ""])
    assert status == 1
    assert "No migration has been written" in printed
    assert set(helpdesk.root.glob("migrations/versions/*.py")) == files

    typed = ["1", "9", "1", "1", "1", "many", "1", "5"]
    status, printed = at_a_terminal(helpdesk, "flask db migrate -m Cases", typed)
    assert status == 0, printed
    assert "1) Rename it to cases" in printed
    assert "1) Rename it to serial" in printed
    assert "'many' does not fit cases.rank" in printed
    (written,) = set(helpdesk.root.glob("migrations/versions/*.py")) - files
    helpdesk.run("ruff", "check", str(written))

    replace(
        helpdesk,
        "    rank:",
        "    forgotten: Mapped[int | None] = mapped_column(deferred=True)\n    rank:",
        model,
    )
    with dev_server(helpdesk) as read:  # which upgrades
        assert "Broken lamp" in read("/organizations/acme/tickets?urgent=false&status=todo")
        assert "Broken lamp" not in read("/organizations/acme/tickets?urgent=true")
    assert "changes that no migration has" in (helpdesk.root / "../server.log").read_text()
    replace(helpdesk, "    forgotten:.*\n", "", model)

    assert "nothing to migrate" in helpdesk.run("flask", "db", "migrate")
    helpdesk.run("flask", "tenancy", "check", "--only", "cases")
    with connected(helpdesk.environ["DATABASE_URL"]) as connection:
        ticket = connection.exec_driver_sql("SELECT * FROM cases").one()
        counter = connection.exec_driver_sql("SELECT * FROM sequence_counters").one()
        reply = connection.exec_driver_sql("SELECT * FROM replies").one()
    assert str(ticket.due).startswith("2027-01-31 00:00:00")
    assert ticket.serial == 1
    assert ticket.rank == 5
    assert counter.name == "cases.serial"
    assert reply.ticket_id == ticket.id

    shutil.rmtree(helpdesk.root / "app/product/replies")
    assert "--drop replies" in helpdesk.run("flask", "db", "migrate", status=1)
