"""Connections in an organization that has single sign-on."""

from time import time

import pytest

pytest.importorskip("app.features.sso.models")

from app.features.mcp.models import OAuthConnection
from app.features.mcp.tests.apps import Assistant, OutsideApp, answer_in, assistant_of
from app.features.sso.tests.support import SSO, require_sso
from app.models import UserSession
from tests.support.databases import count, rows


@pytest.fixture
def helper(app):
    return OutsideApp(app)


def test_where_it_is_required_a_connection_needs_it(app, helper, sso, owner, member):
    before = assistant_of(member)
    require_sso(owner)
    assert "single sign-on, so connect again" in before.refusal("members_index")

    page = helper.consent(member)
    assert count(OAuthConnection) == 1
    page = sso.approve(page.click("Continue with single sign-on"), "member@example.com")
    tokens = helper.redeem(answer_in(page.leads_to)["code"]).json
    assert Assistant(app, tokens["access_token"]).call("members_index")

    helper.refresh(tokens["refresh_token"])
    (session,) = rows(UserSession, basis="sso")
    assert rows(OAuthConnection)[-1].expires_at == session.expires_at


def test_someone_else_at_the_provider_does_not_inherit_the_consent(helper, sso, owner, member):
    require_sso(owner)
    page = helper.consent(member).click("Continue with single sign-on")
    assert "Start again from the app" in sso.approve(page, "viewer@example.com", auth_time=time())
    assert count(OAuthConnection) == 0


def test_it_opens_one_organization_and_ends_with_the_provider(app, helper, sso, owner, visitor):
    page = visitor.get(helper.url()).click("Continue with single sign-on")
    page = sso.approve(
        page.submit("Continue", email="new@example.com"), "new@example.com", auth_time=time()
    )
    tokens = helper.redeem(answer_in(page.submit("Connect").leads_to)["code"]).json
    assistant = Assistant(app, tokens["access_token"])
    assert assistant.call("caller_me")["email"] == "new@example.com"

    app.config["ALLOW_SSO"] = False
    assert assistant.is_shut_out
    app.config["ALLOW_SSO"] = True

    owners = assistant_of(owner)
    owner.post(f"{SSO}/provider/remove")
    assert assistant.is_shut_out
    assert not owners.is_shut_out
