"""`flask field` in a copy of the project: every kind of field, with rows in both databases."""

import json
import re
import shlex

RESOURCES = [
    "Client name:string 'notes:text?' 'budget:money?' 'logo:file?' --api",
    "Invoice number:sequence 'client:ref(Client)' 'due:date?' 'scan:file?' author "
    "'status:state(draft>sent)' 'copies:refs(Client)' --api",
    "InvoiceLine description:string quantity:decimal=1 price:money --lines-of Invoice",
    "Visit hours:decimal 'mood:choice(good,bad)' --parent Client",
]
COMMANDS = [
    "add Client country:string=Germany 'rank:int(1..5)' --fill 3 number:sequence author "
    "'stage:state(new>known)' 'terms:file?' 'code:string?:unique' 'keeper:ref(Membership)?' "
    "since:date=today 'favourites:refs(Invoice)' 'invoiced:sum(invoices.total)'",
    "add Visit fee:money=5 'cost:computed(fee*hours)'",
    "rename Invoice due deadline",
    "rename Invoice total net",
    "rename Invoice scan signed_copy",
    "rename Invoice copies readers",
    "rename Invoice author writer",
    "rename InvoiceLine price rate",
    "rename Visit client host",
    "drop Client notes budget logo --yes",
    "drop Invoice status --yes",
]
OWNERS_RULE = """

def is_late(invoice: Invoice) -> bool:
    return invoice.due is not None and invoice.client.name == "Late"  # due is in the past
"""

IN_ACME = """
import json
from datetime import date
from io import BytesIO

import flask_migrate
from sqlalchemy import select

from app import create_app
from app.domain import organizations, outbox, stored_files
from app.models import AuditEvent, Organization, db
from app.product.clients import services as clients
from app.product.invoices import services as invoices
from app.product.visits import services as visits
from app.tenancy import Actor, organization_scope
from tests.support.cast import account

actor = Actor.system("a test")
with create_app().app_context():
    flask_migrate.upgrade()
    acme = db.session.scalar(select(Organization)) or organizations.create(account("ann"), "Acme")
    acme_id = acme.id
    outbox.run_due()
    with organization_scope(acme_id):
"""
STORE = """
        logo = stored_files.store("logo.txt", BytesIO(b"Logo"))
        client = clients.create(actor, {"name": "One", "notes": "Text", "budget": 5, "logo": logo})
        clients.create(actor, {"name": "Two"})
        visits.create(actor, {"client_id": client.id, "hours": 2, "mood": "good"})
        lines = [{"description": "Work", "quantity": 2, "price": 10}]
        scan = stored_files.store("scan.txt", BytesIO(b"Scan"))
        values = {"client_id": client.id, "copy_ids": [client.id], "lines": lines, "scan": scan}
        invoice = invoices.create(actor, values)
        invoices.edit(actor, invoice, {"due": date(2030, 1, 31)})
"""
READ = """
        invoice = db.session.scalars(invoices.search("")).one()
        visit = db.session.scalars(visits.search("")).one()
        client = invoice.client
        edited = db.session.scalar(select(AuditEvent).filter_by(action="invoice.edited"))
        found = {
            "invoice": [invoice.deadline, int(invoice.net), invoice.signed_copy, *invoice.readers],
            "client": [client.country, client.rank, client.number, client.stage],
            "visit": [visit.host, int(visit.cost), visit.currency],
            "history": [change["field"] for change in edited.changes],
        }
        print(json.dumps(found, default=str))
    db.session.close()
    flask_migrate.check()
    flask_migrate.downgrade(revision="-{steps}")
    flask_migrate.upgrade()
    flask_migrate.check()
"""


def field(clone, arguments, status=0):
    return clone.run("flask", "field", *shlex.split(arguments), status=status)


def offered(output, ending):
    """Return the arguments of the command that a message offers."""
    return re.search(rf"^ +flask field (.*{ending})$", output, re.MULTILINE)[1]


def migrations(clone):
    return set(clone.root.glob("migrations/versions/*.py"))


def test_a_product_with_stored_rows_grows_and_shrinks(clone, postgres, tmp_path):
    for resource in RESOURCES:
        clone.run("flask", "generate", "resource", *shlex.split(resource))
    databases = [f"sqlite:///{tmp_path / 'product.sqlite3'}", postgres.url]
    for url in databases:
        clone.run("python", "-c", IN_ACME + STORE, DATABASE_URL=url)
    clone.environ["DATABASE_URL"] = databases[0]
    services = clone.root / "app/product/invoices/services.py"
    services.write_text(services.read_text() + OWNERS_RULE)

    files = clone.files()
    assert "--fill city=Unknown" in field(clone, "add Client city:string", status=1)
    assert "refer to each other" in field(clone, "add Client 'visit:ref(Visit)?'", status=1)
    assert "clients.notes: 1 row in this database" in field(clone, "drop Client notes", status=1)
    assert "+    steps.rename_column(" in field(clone, "rename Invoice due day --dry-run")
    assert clone.files() == files

    known = migrations(clone)
    for command in COMMANDS:
        field(clone, command)
    assert (
        'invoice.deadline is not None and invoice.client.name == "Late"  # due'
        in services.read_text()
    )
    written = migrations(clone) - known
    assert any("steps.sweep_stored_files()" in file.read_text() for file in written)
    for url in databases:
        script = IN_ACME + READ.replace("{steps}", str(len(written)))
        output = clone.run("python", "-c", script, DATABASE_URL=url)
        found = json.loads(re.search(r'^\{"invoice.*', output, re.MULTILINE)[0])
        assert found["invoice"] == ["2030-01-31", 20, "scan.txt", "One"]
        assert found["client"] == ["Germany", 3, 1, "new"]
        assert found["visit"] == ["One", 10, "USD"]
        assert found["history"] == ["deadline"]
    clone.run("python", "-m", "pytest", "-q", "-x", "app/product")

    rename_what_stops_the_app_until_the_owner_edits_it(clone)
    field(clone, offered(field(clone, "drop Invoice lines --yes", status=1), "Client .*--yes"))
    field(clone, "drop Invoice lines --yes")
    clone.run("python", "-m", "pytest", "-q", "-x", "app/product/invoices/tests/test_views.py")
    clone.lint()


def rename_what_stops_the_app_until_the_owner_edits_it(clone):
    hidden = 'from app.product.visits.models import Visit\n\nMOOD = getattr(Visit, "mo" + "od")\n'
    clone.write("app/product/visits/hidden.py", hidden)
    files = clone.files()
    output = field(clone, "rename Visit mood spirit", status=1)
    assert "app/product/visits/hidden.py:3: MOOD" in output
    assert clone.files() == files

    output = field(clone, offered(output, "--partial"), status=1)
    (clone.root / "app/product/visits/hidden.py").unlink()
    clone.shell(f"flask db upgrade; {output.splitlines()[-1]}; flask db upgrade")
