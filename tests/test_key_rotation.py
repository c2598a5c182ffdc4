"""`flask keys rotate`."""

from app.domain import tokens
from app.tenancy import Actor, organization_scope
from tests.support.client import Client
from tests.support.journeys import ANN, Authenticator, ask_for_link, invite
from tests.support.providers import to_provider

NEW = "n" * 32


def rotate(app):
    return app.test_cli_runner().invoke(args=["keys", "rotate"])


def test_afterwards_nothing_encrypted_needs_the_old_key(app, owner, member, acme, sso, mailbox):
    authenticator, browser = Authenticator(member), Client(app)
    ask_for_link(browser, "magic-link", member.user.email)
    link = mailbox.link(member.user.email)
    invite(owner)
    with organization_scope(acme.id):
        tokens.mint(Actor.system("a test"))

    app.config["DATA_KEYS"] = [NEW, *app.config["DATA_KEYS"]]
    result = rotate(app)
    assert (result.exit_code, "next use: 4 passwords" in result.output) == (0, True)

    app.config["DATA_KEYS"] = [NEW]
    assert rotate(app).exit_code == 0
    assert "Acme" in mailbox.subjects(ANN)[0]
    browser.get(link).submit("Sign in").submit("Continue", code=authenticator.code())
    assert browser.is_signed_in
    assert sso.approve(to_provider(Client(app))).path.endswith("/members")
    with organization_scope(acme.id):
        assert tokens.mint(Actor.system("a test")).token


def test_what_no_key_opens_is_named_and_left_as_it_is(app, sso, visitor):
    old, app.config["DATA_KEYS"] = app.config["DATA_KEYS"], [NEW]
    result = rotate(app)
    assert (result.exit_code, "sso_providers.encrypted_client_secret (1)" in result.output) == (
        1,
        True,
    )
    assert "enter the provider's client secret again" in sso.approve(to_provider(visitor))
    app.config["DATA_KEYS"] = old
    assert sso.approve(to_provider(visitor)).path.endswith("/members")
