from datetime import timedelta

import pytest

from app.discovery import feature_exists
from app.domain.organizations import lifecycle, members
from app.features.operators.models import Operator, SupportSession
from app.features.operators.services import team
from app.features.operators.tests.support import console_of, operator
from app.models import AuditEvent, Organization, db, now
from tests.support.api import ACME_API
from tests.support.cast import ACME, GLOBEX, SYSTEM
from tests.support.client import Client
from tests.support.databases import change, count, rows


@pytest.fixture
def helper(app):
    return operator(app, "support")


def start(helper, organization, **fields):
    page = helper.get(f"{console_of(organization)}/support")
    return page.submit("Start access", **{"reason": "Ticket 12"} | fields)


def test_it_takes_a_reason_and_lasts_at_most_an_hour(helper, acme):
    assert helper.get(ACME).path == "/auth/signin"
    assert start(helper, acme, reason="").error("reason")
    assert start(helper, acme, minutes="61").error("minutes")
    start(helper, acme, minutes="60")
    assert round((rows(SupportSession)[0].expires_at - now()) / timedelta(minutes=1)) == 60


def test_it_reads_one_workspace_under_a_banner_and_the_customer_sees_it(
    helper, owner, acme, globex
):
    page = start(helper, acme).click("Open the workspace")
    for link in page.soup.select("#sidebar nav a"):
        assert "Ticket 12" in helper.get(link["href"]).texts(".banner")[0]
    assert helper.get(GLOBEX).path == "/auth/signin"
    if feature_exists("api"):
        assert helper.get(ACME_API).status == 401
    denied = helper.get(f"{ACME}/exports")
    assert denied.status == 403
    assert "Support access does not reach this page." in denied
    assert "has ended" in page.submit("End access")
    log = owner.get(f"{ACME}/audit")
    assert "Sam (support) began 15 minutes of read-only access to Acme: Ticket 12" in log
    assert "ended their read-only access" in log
    assert count(SupportSession) == 0


def test_it_changes_nothing_even_through_a_page_that_writes_on_a_get(helper, acme, monkeypatch):
    start(helper, acme).click("Open the workspace")
    refusal = helper.post(f"{ACME}/members/leave")
    assert refusal.texts("h1") == ["This cannot be changed now"]
    assert "Support access is read-only." in refusal

    def write(*_):
        db.session.get(Organization, acme.id).name = "Changed"
        db.session.commit()

    monkeypatch.setattr(members, "listing", write)
    assert helper.get(f"{ACME}/members").status == 403
    assert rows(Organization)[0].name == "Acme"


def test_its_link_works_once_and_is_no_cookie(app, helper, acme):
    page = start(helper, acme)
    other = Client(app)
    link = page.soup.select_one("main .btn-primary")["href"]
    other.http.set_cookie("support", link.partition("=")[2])
    assert other.get(ACME).status == 403
    assert [helper.get(link).status, other.get(link).status, other.get(ACME).path] == [
        200,
        410,
        "/auth/signin",
    ]


@pytest.mark.parametrize(
    "ending",
    [
        lambda acme: change(SupportSession, expires_at=now()),
        lambda acme: change(Operator, role="read_only"),
        lambda acme: change(Operator, deactivated_at=now()),
        lambda acme: team.reset(SYSTEM, rows(Operator)[0].id),
        lambda acme: lifecycle.suspend(SYSTEM, acme.id, "Unpaid"),
    ],
    ids=["expired", "demoted", "deactivated", "reset", "suspended"],
)
def test_it_ends_at_once(helper, acme, ending):
    start(helper, acme).click("Open the workspace")
    ending(acme)
    assert "Support access has ended" in helper.get(ACME)


def test_an_owner_turns_it_off(helper, owner, acme):
    start(helper, acme).click("Open the workspace")
    owner.get(f"{ACME}/settings").submit("Turn off")
    assert helper.get(ACME).status == 403
    assert "turned support access off" in start(helper, acme)


def test_signing_out_of_the_console_ends_it(helper, acme):
    start(helper, acme).click("Open the workspace")
    helper.get("/operator/").submit("Sign out")
    assert helper.get(ACME).status == 403


def test_it_sees_which_fields_have_changed_but_not_their_values(helper, owner, acme):
    edit = {"table": "notes", "field": "body", "kind": "text", "old": "Whisper"}
    change(AuditEvent, action="organization.renamed", changes=[edit])
    assert "Whisper" in owner.get(f"{ACME}/audit")
    start(helper, acme).click("Open the workspace")
    log = helper.get(f"{ACME}/audit")
    assert "Body" in log
    assert "Whisper" not in log
