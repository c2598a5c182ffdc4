"""The consent page, the lists of connections, and what ends one."""

from datetime import timedelta

import pytest

from app.features.mcp.models import OAuthConnection
from app.features.mcp.services import connections
from app.features.mcp.tests.apps import Assistant, OutsideApp, answer_in, assistant_of
from app.models import Organization, User, UserSession, now
from tests.support.cast import ACME, account, join, signed_in
from tests.support.client import PASSWORD
from tests.support.databases import change, count, rows
from tests.support.journeys import ask_for_link

APPS = f"{ACME}/connected-apps"


@pytest.fixture
def helper(app):
    return OutsideApp(app, client_name="<b>Helper</b>")


def test_someone_signs_in_is_asked_and_is_told_by_mail(helper, visitor, acme, mailbox):
    page = visitor.get(helper.url()).submit(
        "Sign in", email="member@example.com", password=PASSWORD
    )
    assert page.texts("h1") == ["Connect <b>Helper</b>?"]
    assert "Access goes to helper.example:8443." in page
    assert page.value("access") == "read"
    assert count(OAuthConnection) == 0

    assert answer_in(page.submit("Connect").leads_to)["code"]
    assert not rows(OAuthConnection)[0].can_change
    assert "can now read what you can in Acme" in mailbox.to("member@example.com")[-1].text
    assert "Start again from the app" in page.submit("Connect")


def test_cancelling_tells_the_app(helper, member):
    (cancel,) = member.get(helper.url()).tree.css("a[href^=https]")
    answer = answer_in(cancel.attrs["href"])
    assert answer == {"error": "access_denied", "state": "the state", "iss": "http://localhost"}


def test_an_app_that_asks_to_read_cannot_be_given_more(helper, member):
    assert "Read and change" not in member.get(helper.url(scope="read offline_access"))
    assert helper.tokens_from(member, scope="read", access="change")["scope"] == "read"


def test_one_of_ones_own_organizations_has_to_be_chosen(app, helper, member, outsider, globex):
    assert helper.consent(member, "globex").error("organization") == "Choose an organization."
    both = signed_in(app, join(globex, account("member"), "viewer"))
    page = both.get(helper.url()).submit("Connect", access="change")
    assert page.error("organization") == "Choose an organization."
    assert page.value("access") == "change"

    guest = signed_in(app, join(globex, account("guest"), "guest"))
    page = guest.get(helper.url())
    assert "Guests cannot connect apps." in page
    assert not page.offers("Connect")


def test_an_answer_counts_only_with_its_form_browser_and_organization(helper, app, member, globex):
    both = signed_in(app, join(globex, account("owner"), "owner"))
    page = both.get(helper.url())
    assert not both.open("POST", page.url, data={"organization": "acme"}).leads_to
    last_step = both.post(page.url, {"organization": "acme"}, follow=False).leads_to
    assert member.get(last_step).status == 400
    assert both.get(last_step.replace("/acme/", "/globex/")).status == 400
    assert count(OAuthConnection) == 0


def test_a_stale_sign_in_is_confirmed_first(helper, member):
    change(UserSession, authenticated_at=now() - timedelta(days=1))
    page = member.get(helper.url())
    assert page.path == "/auth/confirm"
    assert answer_in(page.submit("Confirm", password=PASSWORD).submit("Connect").leads_to)["code"]


def test_required_two_factor_holds_for_new_connections_and_old_ones(helper, member):
    old = assistant_of(member)
    change(Organization, requires_two_factor=True)
    assert "requires two-factor" in old.refusal("members_index")
    assert "Two-factor authentication is required" in helper.consent(member)
    assert count(OAuthConnection) == 1
    assert (
        member.get("/account/connected-apps").click("Disconnect").submit("Disconnect").status == 200
    )
    assert old.is_shut_out


def test_people_see_and_end_their_own_and_owners_everyones(owner, admin, member, outsider):
    theirs = assistant_of(member)
    admins = assistant_of(admin)
    assert "Member" not in admin.get(APPS).texts("td")
    assert {"Admin", "Member"} <= set(owner.get(APPS).texts("td"))
    assert "Helper" not in outsider.get("/account/connected-apps")
    first = rows(OAuthConnection)[0].id
    assert admin.post(f"{APPS}/own/{first}/revoke").status == 404
    assert admin.post(f"{APPS}/{first}/revoke").status == 403

    admin.get(APPS).click("Disconnect").submit("Disconnect")
    assert admins.is_shut_out
    assert not theirs.is_shut_out
    owner.get(APPS).click("Disconnect").submit("Disconnect")
    assert theirs.is_shut_out
    assert "disconnected the app Helper of member@example.com" in owner.get(f"{ACME}/audit")


def test_owners_can_forbid_them(app, helper, owner, admin, member, outsider):
    before = assistant_of(member)
    elsewhere = assistant_of(outsider, organization="globex")
    asked = member.get(helper.url())
    last_step = member.post(asked.url, {"organization": "acme"}, follow=False).leads_to
    assert admin.post(f"{APPS}/forbid").status == 403

    page = owner.get(APPS).click("Forbid apps").submit("Forbid apps")
    assert before.is_shut_out
    assert not elsewhere.is_shut_out
    assert "Acme does not allow connected apps." in member.get(last_step)
    assert "Its owners do not allow connected apps." in member.get(helper.url())

    page.submit("Allow apps")
    assert before.is_shut_out
    assert not assistant_of(member).is_shut_out


def test_leaving_ends_it_even_for_someone_who_comes_back(app, helper, acme, member):
    tokens = helper.tokens_from(member)
    member.post(f"{ACME}/members/leave")
    join(acme, account("member"), "member")
    assert Assistant(app, tokens["access_token"]).is_shut_out
    assert helper.refresh(tokens["refresh_token"]).json["error"] == "invalid_grant"


def test_a_password_reset_ends_it(app, helper, member, visitor, mailbox):
    tokens = helper.tokens_from(member)
    ask_for_link(visitor, "forgot-password", "member@example.com")
    page = visitor.get(mailbox.link("member@example.com"))
    page.submit(page.texts("main form button")[0], password="quite another long password")
    assert Assistant(app, tokens["access_token"]).is_shut_out
    assert helper.refresh(tokens["refresh_token"]).json["error"] == "invalid_grant"
    assert "Helper" not in visitor.get("/account/connected-apps")


def test_a_suspension_holds_while_it_lasts(acme, member):
    helper = assistant_of(member)
    change(Organization, suspended_at=now(), suspension_reason="Unpaid")
    assert "suspended: Unpaid" in helper.refusal("members_index")
    assert "suspended: Unpaid" in helper.refusal("caller_me")
    assert helper.send("tools/list").status == 403
    change(Organization, suspended_at=None)
    assert helper.call("members_index")


@pytest.mark.parametrize(
    ("model", "column"),
    [(User, "locked_out_at"), (Organization, "deleted_at"), (OAuthConnection, "expires_at")],
)
def test_a_disabled_account_a_deleted_organization_and_time_end_it(member, model, column):
    helper = assistant_of(member)
    change(model, **{column: now()})
    assert helper.is_shut_out


def test_a_member_has_a_limited_number(helper, member, monkeypatch):
    monkeypatch.setattr(connections, "MAX_CONNECTIONS", 1)
    helper.tokens_from(member)
    assert "The limit is 1 connected apps" in helper.consent(member)
