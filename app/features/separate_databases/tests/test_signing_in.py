"""Accounts, sessions and links, with Acme in a database of its own."""

import pytest

from app.adapters import hashing
from app.domain.accounts import sessions
from app.domain.accounts.history import Client as Device
from app.domain.operations import transaction
from app.features.separate_databases.tests.conftest import give_address, inside, query, state_of
from app.features.separate_databases.tests.support import HOST, MAIN, THERE, run_tasks, sign_in
from app.models import Organization, OutboxTask, User, db, now
from tests.support.cast import ACME, GLOBEX, account, join, signed_in
from tests.support.client import PASSWORD, Client
from tests.support.databases import change, count, rows
from tests.support.journeys import ANN, Authenticator, ask_for_link, invite, sign_up

NEW_PASSWORD = "another long password"


@pytest.mark.parametrize("at", [MAIN, HOST])
def test_the_password_works_at_either_host_and_leads_there(app, separate, at):
    separate()
    page = sign_in(app, "member", at)
    assert page.url == f"{THERE}/dashboard"
    assert "admin@example.com" in page.client.get(f"{THERE}/members")
    assert page.client.get(f"{HOST}/account").url.startswith(f"{HOST}/account")
    assert not page.client.is_signed_in  # at the main host


@pytest.mark.parametrize("at", [MAIN, HOST])
def test_the_second_factor_is_still_asked_for(app, member, separate, at):
    phone = Authenticator(member)
    separate()
    page = sign_in(app, "member", at)
    assert page.url == f"{HOST}/auth/two-factor"
    assert page.client.get(f"{THERE}/members").path == "/auth/signin"
    assert page.submit("Continue", code=phone.code()).url == f"{THERE}/dashboard"


def test_a_stranger_gets_the_same_answer_after_the_same_work(app, globex, separate, monkeypatch):
    separate()
    hashed = []
    matches = hashing.matches
    monkeypatch.setattr(hashing, "matches", lambda *both: hashed.append(1) or matches(*both))
    answers = []
    for who in ("member", "outsider", "nobody"):
        hashed.clear()
        page = sign_in(app, who, MAIN, "not the password")
        answers.append((page.status, page.url, page.text, len(hashed)))
    assert answers[0] == answers[1] == answers[2]


def test_a_whole_office_can_sign_in_at_the_main_host(app, separate):
    separate()
    for _time in range(12):
        assert sign_in(app, "member", MAIN).url == f"{THERE}/dashboard"


def test_a_ticket_works_once_and_only_in_the_browser_that_gave_the_password(app, separate):
    separate()
    browser = Client(app)
    page = browser.post(
        "/auth/signin", {"email": "member@example.com", "password": PASSWORD}, follow=False
    )
    while "code=" not in page.leads_to:
        page = browser.get(page.leads_to, follow=False)
    victim = Client(app)
    victim.get(f"{HOST}/auth/enter")
    assert "has expired" in victim.get(page.leads_to)
    assert browser.get(page.leads_to).url == f"{THERE}/dashboard"
    assert "has expired" in browser.get(page.leads_to)


def test_a_session_of_one_database_opens_nothing_in_another(app, globex, member, separate):
    join(globex, member.user, "member")
    separate()
    there = sign_in(app, "member").client
    name = app.config["SESSION_COOKIE_NAME"]

    thief = Client(app)
    thief.http.set_cookie(name, member.cookies_for()[name], domain="acme.localhost")
    thief.http.set_cookie(name, there.cookies_for("acme.localhost")[name], domain="localhost")
    assert thief.get(f"{THERE}/members").path == "/auth/signin"
    assert thief.get(f"{MAIN}{GLOBEX}/members").path == "/auth/signin"
    assert "Outsider" not in there.get(f"{HOST}{GLOBEX}/members")

    member.post(f"{ACME}/leave")
    assert query("SELECT count(*) FROM memberships") == [(4,)]


def test_old_links_lead_there(app, separate):
    separate()
    browser = sign_in(app, "owner").client
    for link in (f"{MAIN}{ACME}/members", f"{HOST}/members", f"{MAIN}/organizations/ACME/members"):
        assert browser.get(f"{link}?q=adm").url == f"{THERE}/members?q=adm"
    assert browser.get(HOST).url == f"{THERE}/dashboard"

    page = Client(app).get(f"{MAIN}{ACME}/roles")
    assert (
        page.submit("Sign in", email="owner@example.com", password=PASSWORD).url == f"{THERE}/roles"
    )


def test_a_new_slug_is_unique_among_all_and_moves_the_subdomain(app, globex, separate):
    separate()
    page = sign_in(app, "owner").client.get(f"{THERE}/settings")
    assert "is taken" in page.submit("Save changes", slug="globex")
    page.submit("Save changes", slug="acme-ltd")
    run_tasks(app)
    for link in (f"{MAIN}{ACME}/members", f"{HOST}/members"):
        assert Client(app).get(link).url.startswith("http://acme-ltd.localhost/auth/signin")
    assert sign_in(app, "owner", MAIN).path == "/organizations/acme-ltd/dashboard"


def test_links_that_were_mailed_before_the_move_go_on_working(
    app, owner, visitor, mailbox, separate
):
    invite(owner)
    ask_for_link(visitor, "forgot-password", "viewer@example.com")
    invitation = mailbox.link(ANN)
    reset = mailbox.link("viewer@example.com")
    separate()

    page = Client(app).get(invitation).submit("Accept", password=PASSWORD)
    assert page.url == f"{THERE}/dashboard"
    Client(app).get(reset).submit("Reset password", password=NEW_PASSWORD)
    run_tasks(app)
    assert sign_in(app, "viewer", MAIN, NEW_PASSWORD).url == f"{THERE}/dashboard"
    assert sign_in(app, "ann", MAIN).url == f"{THERE}/dashboard"
    assert not rows(User, email=ANN)


def test_a_link_that_is_asked_for_at_the_main_host_comes_from_there(visitor, mailbox, separate):
    separate()
    answers = [
        ask_for_link(visitor, "magic-link", f"{who}@example.com") for who in ("member", "nobody")
    ]
    assert answers[0].text.replace("member", "nobody") == answers[1].text
    assert not mailbox.to("nobody@example.com")
    assert mailbox.link("member@example.com").startswith(f"{HOST}/auth/magic-link")


def test_someone_in_other_organizations_keeps_them_and_sees_them_all(app, globex, member, separate):
    join(globex, member.user, "member")
    separate()
    here = member.get(f"{GLOBEX}/dashboard")
    assert here.texts(".switcher .menu-item .two-lines") == ["Globex", "Acme acme.localhost"]
    assert "acme.localhost" in member.get("/organizations/")
    assert "Your other accounts" in member.get("/account")

    there = sign_in(app, "member")
    assert there.texts(".switcher .menu-item .two-lines") == ["Acme", "Globex localhost"]
    assert there.tree.css_first(f'.switcher a[href="{MAIN}{GLOBEX}/dashboard"]')


def test_a_members_address_counts_as_known_at_sign_up(app, visitor, separate, mailbox):
    separate()
    assert "already has an account" in sign_up(visitor, email="member@example.com")
    app.config["REQUIRE_VERIFIED_EMAIL"] = True
    pages = [sign_up(visitor, email=email) for email in ("member@example.com", ANN)]
    assert pages[0].text.replace("member@", "ann@") == pages[1].text
    assert [user.email for user in rows(User)] == [ANN]
    assert len(mailbox.to("member@example.com")) == 1


@pytest.fixture
def squatter(app, visitor, separate):
    """Has signed up at the main host with an address that Acme's member has confirmed since."""
    separate()
    sign_up(visitor, password=NEW_PASSWORD)
    give_address(app, "Member", ANN)
    return visitor


def test_an_unconfirmed_account_sees_nothing_of_the_confirmed_one(app, squatter):
    assert "Acme" not in squatter.get("/organizations/")
    assert "Bakery" not in sign_in(app, "ann", MAIN)


def test_a_copy_sees_nothing_once_the_other_has_gone_to_the_mailboxs_owner(
    app, globex, acme, separate
):
    join(globex, account("member"), "member")
    separate()
    query("UPDATE users SET email_verified_at = NULL")
    assert "Globex" not in sign_in(app, "member")


def test_signing_in_to_ones_own_account_buys_no_guesses_at_the_other(app, squatter):
    for _round in range(2):
        for _guess in range(6):
            assert "do not match" in sign_in(app, "ann", MAIN, "a guess")
        sign_in(app, "ann", MAIN, NEW_PASSWORD)
    assert "do not match" in sign_in(app, "ann", MAIN, PASSWORD)
    assert sign_in(app, "ann").url == f"{THERE}/dashboard"


def test_an_empty_main_account_does_not_keep_the_reset_link_to_itself(
    app, visitor, separate, mailbox
):
    separate()
    sign_in(app, "member").click("New organization").submit("Continue")
    ask_for_link(visitor, "forgot-password", "member@example.com")
    assert any(mail.link.startswith(HOST) for mail in mailbox.to("member@example.com"))


def test_a_session_for_one_organization_learns_nothing_of_the_others(app, acme, globex, separate):
    join(globex, account("member"), "member")
    user_id = account("member").id
    separate()
    browser = sign_in(app, "member").client
    with inside(acme), transaction():
        token = sessions.start_confined(
            db.session.get(User, user_id),
            Device(),
            acme.id,
            basis=None,
            expires_at=now().replace(year=2100),
            browser_id=None,
        )
    with browser.http.session_transaction(base_url=HOST) as cookie:
        cookie.clear()
        cookie["confined"] = [[acme.id.hex, token]]
    page = browser.get(f"{THERE}/dashboard")
    assert page.path == f"{ACME}/dashboard"
    assert "Globex" not in page


def test_nobody_signs_up_there(visitor, separate):
    separate()
    assert visitor.get(f"{HOST}/auth/signup").url == f"{MAIN}/auth/signup"


def test_a_member_creates_another_organization_at_the_main_host(app, separate):
    separate()
    page = sign_in(app, "member").click("New organization").submit("Continue")
    page = page.submit("Sign in", email="member@example.com", password=PASSWORD)
    page = page.submit("Create organization", name="Side Project")
    assert page.url == f"{MAIN}/organizations/side-project/dashboard"
    assert "acme.localhost" in page


class TestEveryNewOrganization:
    @pytest.fixture(autouse=True)
    def _turn_on(self, app):
        app.config["SEPARATE_DATABASES"] = True

    def test_signing_up_ends_in_its_own_database(self, app, visitor, mailbox):
        page = sign_up(visitor, organization_name="Bakery")
        assert page.url == "http://bakery.localhost/organizations/bakery/dashboard"
        assert count(User) == 0
        assert "is confirmed" in visitor.get(mailbox.link(ANN)).submit("Confirm address")
        assert sign_in(app, "ann", MAIN).url == page.url

    def test_so_does_confirming_the_address_first(self, app, visitor, mailbox):
        app.config["REQUIRE_VERIFIED_EMAIL"] = True
        sign_up(visitor, organization_name="Bakery")
        page = visitor.get(mailbox.link(ANN)).submit("Confirm address")
        assert page.url == "http://bakery.localhost/organizations/bakery/dashboard"
        assert "Your address is confirmed" in page

    def test_so_does_the_command(self, app, flask, mailbox):
        flask("orgs", "create", "Bakery", "--owner", ANN)
        assert state_of("bakery") == "separate"
        page = Client(app).get(mailbox.link(ANN)).submit("Accept", password=PASSWORD)
        assert page.url == "http://bakery.localhost/organizations/bakery/dashboard"

    def test_a_task_moves_one_that_a_script_has_made(self, app, acme):
        change(OutboxTask, run_at=now())
        run_tasks(app)
        assert state_of() == "separate"

    def test_the_limit_on_organizations_counts_them_all(self, app, globex):
        app.config["MAX_ORGANIZATIONS_PER_USER"] = 2
        browser = signed_in(app, account("outsider"))
        browser.post("/organizations/new", {"name": "Second"})
        assert state_of("second") == "separate"
        assert "as many organizations" in browser.post("/organizations/new", {"name": "Third"})
        assert count(Organization) == 2
