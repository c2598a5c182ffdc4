"""Run in a product, with the first release's names: `before` an update, and `after` it.

The first leaves data in every table, and notes what its users hold. The second presents all that.
"""

import json
import sys
from io import BytesIO
from pathlib import Path
from zipfile import ZipFile

import pyotp
from sqlalchemy import select

from app import create_app
from app.domain import api_keys, flags, tokens
from app.domain.history import Client as Origin
from app.domain.operations import transaction
from app.models import LinkedAccount, Organization, OutboxTask, Task, db, now
from app.tenancy import Actor
from tests.support.api import ACME_API, Program, organization_key
from tests.support.cast import ACME, account, fill, sample, signed_in
from tests.support.client import Client
from tests.support.databases import change, rows
from tests.support.journeys import Authenticator, ask_for_link, invite
from tests.support.mail import Mailbox
from tests.support.operators import operator

NOTES = Path("../held.json")
app = create_app()
mailbox = Mailbox(app)


def organization(slug):
    return db.session.scalar(select(Organization).filter_by(slug=slug))


def before():
    owner = Client(app)
    owner.sign_in("owner@example.com", "bulkhead-demo")
    acme, held = organization("acme"), {}
    held["organization_key"] = organization_key(app, acme, "admin").key
    held["personal_key"] = api_keys.create_personal(account("owner"), "Mine", None, Origin())
    held["token"] = Program(app, held["personal_key"]).post(f"{ACME_API}/token").json["token"]
    held["phone"] = Authenticator(signed_in(app, account("careful"))).secret
    boss = operator(app, "super_admin")
    flags.override(
        Actor.system("a test"), flags.create(Actor.system("a test"), "new").id, acme, True
    )
    with transaction():
        at_github = {"service": "github", "subject": "1", "email": "careful@example.com"}
        db.session.add(LinkedAccount(user_id=account("careful").id, **at_github))

    invite(owner, "invited@example.com")
    ask_for_link(Client(app), "magic-link", "member@example.com")
    owner.get(f"{ACME}/exports").submit("Export everything")
    held["invitation"] = mailbox.link("invited@example.com")
    held["magic_link"] = mailbox.link("member@example.com")
    fill(organization("globex"), "globex")
    held["image"] = owner.get(f"{ACME}/gallery").soup.select_one("main img")["src"]
    held["image_bytes"] = owner.get(held["image"]).data.hex()
    held["export"] = len(owner.get(f"{ACME}/exports").click("Download").data)

    # These stay in the queue.
    task = sample(Task, organization("acme"))
    held["task"], held["assignee"] = f"{ACME}/tasks/{task.id}", task.assignee.user.email
    owner.get(held["task"]).submit("Remind")
    ask_for_link(Client(app), "forgot-password", "viewer@example.com")
    held["session"] = owner.http.get_cookie("session").value
    held["operator"] = boss.http.get_cookie("operator", path="/operator").value
    NOTES.write_text(json.dumps(held))


def after():
    held, owner, boss = json.loads(NOTES.read_text()), Client(app), Client(app)
    owner.http.set_cookie("session", held["session"])
    boss.http.set_cookie("operator", held["operator"], path="/operator")
    for page in ("dashboard", "members", "audit", "projects", "tasks", "gallery", "settings"):
        opened = owner.get(f"{ACME}/{page}")
        assert (opened.status, opened.path) == (200, f"{ACME}/{page}")
    assert "Acme" in boss.get("/operator/")
    assert owner.get(held["image"]).data.hex() == held["image_bytes"]
    archive = owner.get(f"{ACME}/exports").click("Download").data
    assert (len(archive), ZipFile(BytesIO(archive)).testzip()) == (held["export"], None)
    for key in (held["organization_key"], held["personal_key"]):
        assert len(Program(app, key).get(f"{ACME_API}/tasks").json["items"]) == 1
    assert tokens.verify(held["token"], organization("acme").id).email == "owner@example.com"

    asked = Client(app).sign_in("careful@example.com")
    code = pyotp.TOTP(held["phone"]).at(int(now().timestamp()) + 30)
    assert asked.client.get("/account").path == "/auth/signin"
    asked.submit(asked.texts("main form button")[0], code=code)
    assert asked.client.get("/account").path == "/account"
    assert "Acme" in Client(app).get(held["invitation"])
    arrived = (link := Client(app).get(held["magic_link"])).submit(link.texts("main button")[0])
    assert arrived.client.get(f"{ACME}/members").path == f"{ACME}/members"

    (reminder,) = rows(OutboxTask, name="reminders.remind")
    change(OutboxTask, OutboxTask.id == reminder.id, run_at=now())
    assert mailbox.link(held["assignee"]).endswith(held["task"])
    reset = Client(app).get(mailbox.link("viewer@example.com"))
    reset.submit(reset.texts("main button")[-1], password="a brand new password")
    assert "Acme" in Client(app).sign_in("viewer@example.com", "a brand new password")
    assert "A reminder will go out" in owner.get(held["task"]).submit("Remind")


with app.app_context():
    {"before": before, "after": after}[sys.argv[1]]()
