"""The other features, with Acme in a database of its own."""

import pytest

from app.adapters import oidc
from app.domain.errors import Refusal
from app.features.separate_databases.tests.conftest import give_address, query
from app.features.separate_databases.tests.support import HOST, MAIN, THERE, run_tasks, sign_in
from app.models import PlatformEvent, User
from app.tenancy import organization_scope
from tests.support.api import Program, organization_key
from tests.support.cast import ACME, GLOBEX, SYSTEM, account, actor, join
from tests.support.client import Client
from tests.support.databases import count, rows
from tests.support.journeys import Authenticator
from tests.support.providers import CLIENT_ID, SECRET

API = "/api/v1"


class TestApi:
    def test_keys_go_on_working_at_the_main_host(self, app, acme, globex, api, admin, separate):
        programs = [api(admin), organization_key(app, acme, "admin")]
        separate()
        for program in programs:
            assert len(program.listed(f"{API}{ACME}/members")) == 4
            assert len(program.listed(f"{HOST}{API}{ACME}/members")) == 4
            assert program.get(f"{API}/me").status == 200
            assert program.get(f"{API}{GLOBEX}/members").status in (401, 404)
        invitation = {"email": "ann@example.com", "role": "viewer"}
        assert programs[0].post(f"{API}{ACME}/invitations", invitation).status == 201
        assert query("SELECT email FROM invitations") == [("ann@example.com",)]
        assert Program(app, "bh_user_unknown").get(f"{API}{ACME}/members").status == 401

    def test_a_key_that_both_databases_have_is_revoked_in_both(
        self, app, globex, api, admin, separate
    ):
        join(globex, admin.user, "member")
        program = api(admin)
        separate()
        assert program.get(f"{API}{ACME}/members").status == 200
        assert program.get(f"{API}{GLOBEX}/members").status == 200
        give_address(app, "Admin", "ann@example.com")
        models = pytest.importorskip("app.features.api.models")
        admin.post(f"/account/keys/{rows(models.PersonalKey)[0].id}/revoke")
        run_tasks(app)
        assert program.get(f"{API}{GLOBEX}/members").status == 401
        assert program.get(f"{API}{ACME}/members").status == 401

    def test_its_tokens_are_signed_with_the_published_keys(self, acme, api, admin, separate):
        tenant_jwts = pytest.importorskip("app.features.api.services.tenant_jwts")
        program = api(admin)
        separate()
        token = program.post(f"{API}{ACME}/token", {}).json["token"]
        assert tenant_jwts.verify(token, acme.id).email == "admin@example.com"
        assert query("SELECT count(*) FROM signing_keys") == [(0,)]


class TestConsole:
    def test_it_lists_finds_and_suspends(self, app, acme, globex, boss, separate):
        separate()
        assert boss.get("/operator/?q=viewer@example.com").texts("tbody tr strong") == ["Acme"]
        assert "4 members" in boss.get("/operator/?q=acme").texts("tbody td")
        page = boss.get(f"/operator/organizations/{acme.id}")
        assert page.fact("Database") == "Its own, at acme.localhost"
        assert "gave Acme a database of its own" in page
        assert page.click("viewer@example.com").fact("Email") == "viewer@example.com"

        page = page.click("Suspend").submit("Suspend organization", reason="Unpaid")
        assert page.fact("Status") == "Suspended"
        assert "Unpaid" in sign_in(app, "member")
        assert boss.get("/operator/?status=suspended").texts("tbody tr strong") == ["Acme"]
        assert count(PlatformEvent, action="organization.suspended") == 1
        assert "Open" in boss.get("/operator/metrics").click("1 separate database")
        assert Client(app).get(f"{HOST}/operator/signin").url == f"{MAIN}/operator/signin"

    @pytest.mark.parametrize("is_in_both", [False, True])
    def test_disabling_someone_closes_each_of_their_accounts(
        self, app, globex, acme, boss, separate, is_in_both
    ):
        if is_in_both:
            join(globex, account("member"), "member")
        separate()
        page = boss.get("/operator/users?q=member@").click("member@example.com")
        page.click("Disable").submit("Disable account", reason="Abuse")
        assert "has been disabled" in sign_in(app, "member")
        assert "has been disabled" in sign_in(app, "member", MAIN)

    def test_support_reads_it_and_changes_nothing(self, acme, boss, separate):
        separate()
        page = boss.get(f"/operator/organizations/{acme.id}").click("Support access")
        page = page.submit("Start access", reason="A ticket")
        page = boss.get(page.tree.css_first('a[href*="/support/enter"]').attrs["href"])
        assert page.url == f"{THERE}/dashboard"
        assert "read-only" in page
        assert boss.get(f"{THERE}/settings").status == 403


class TestSingleSignOn:
    @pytest.mark.parametrize("at", [MAIN, HOST])
    def test_the_provider_keeps_its_callback(self, app, acme, sso, separate, at):
        separate()
        page = Client(app).get(f"{at}/auth/sso").submit("Continue", email="ann@example.com")
        assert f"localhost%2Fauth%2Fsso%2F{acme.id}" in page.leads_to
        assert "acme.localhost" not in page.leads_to
        assert sso.approve(page).url == f"{THERE}/dashboard"
        assert not rows(User, email="ann@example.com")

    def test_no_other_organization_can_prove_its_domain(self, globex, sso, separate):
        domains = pytest.importorskip("app.features.sso.services.domains")
        separate()
        with organization_scope(globex.id), pytest.raises(Refusal, match="Another organization"):
            domains.verify_without_proof(SYSTEM, "example.com")

    def test_another_organizations_callback_is_not_served_there(self, app, globex, sso, separate):
        separate()
        assert Client(app).get(f"{HOST}/auth/sso/{globex.id}/callback").status == 404


@pytest.mark.parametrize("at", [MAIN, HOST])
def test_google_signs_in_there_through_the_main_hosts_callback(
    app, provider, separate, at, monkeypatch
):
    monkeypatch.setattr(oidc, "GOOGLE", provider.issuer)
    app.config.update(GOOGLE_CLIENT_ID=CLIENT_ID, GOOGLE_CLIENT_SECRET=SECRET)
    separate()
    page = provider.approve(Client(app).get(f"{at}/auth/google"), "member@example.com")
    if at == MAIN:
        page = provider.approve(page, "member@example.com")
    assert page.url == f"{THERE}/dashboard"
    assert count(User) == 0
    stranger = provider.approve(Client(app).get(f"{HOST}/auth/google"), "ann@example.com")
    assert "joining is by invitation" in stranger


def test_its_own_hostname_goes_on_working_with_a_second_factor(
    app, acme, owner, member, zone, separate, flask
):
    services = pytest.importorskip("app.features.hostnames.services")
    with organization_scope(acme.id):
        hostname = services.add(actor(owner.user, acme), "app.acme.test")
        zone.point(hostname)
        services.reconcile(SYSTEM, hostname.id)
    phone = Authenticator(member)
    separate()
    page = sign_in(app, "member", "http://app.acme.test").submit("Continue", code=phone.code())
    assert page.client.get("http://app.acme.test/members").url == "http://app.acme.test/members"
    assert Client(app).get("/tls/ask?domain=app.acme.test").status == 200
    assert "Checked 1 hostname." in flask("hostnames", "reconcile")


def test_passkeys_that_could_not_follow_are_named(member, separate):
    pytest.importorskip("app.features.passkeys.tests.conftest").Device().add(member)
    assert "The passkeys of member@example.com" in separate(status=1)


def test_a_recovery_takes_no_hostname_from_its_present_holder(
    app, acme, globex, zone, separate, flask, tmp_path
):
    services = pytest.importorskip("app.features.hostnames.services")
    acme_id = acme.id
    globex_id = globex.id

    def prove(organization_id):
        with organization_scope(organization_id):
            hostname = services.add(SYSTEM, "app.acme.test")
            zone.point(hostname)
            assert services.reconcile(SYSTEM, hostname.id).state == "active"
        return hostname.id

    hostname_id = prove(acme_id)
    separate()
    flask("data", "backup", str(tmp_path / "backup"))
    with organization_scope(acme_id):
        services.remove(SYSTEM, hostname_id)
    prove(globex_id)
    flask("orgs", "recover", "acme", str(tmp_path / "backup"), "--yes")
    assert query("SELECT held_name FROM hostnames") == [(None,)]
    assert "Globex" in sign_in(app, "outsider", MAIN).client.get("http://app.acme.test/dashboard")
