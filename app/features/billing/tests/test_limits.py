"""Features and limits, and that nothing changes while billing is off."""

import subprocess
import sys
from datetime import timedelta

import pytest
from flask import g, render_template_string

import config
from app.domain import billing, files
from app.domain.errors import Refusal
from app.domain.operations import transaction
from app.features.billing.models import BillingAccount
from app.features.billing.services import administration, money
from app.features.billing.services.plan_features import check_plans
from app.features.billing.tests.conftest import ACME_API, BILLING, console_of, edit_plan
from app.models import CustomRole, Membership, db, now
from app.tenancy import organization_scope
from app.web.api import problems
from tests.support.cast import ACME, SYSTEM, account, actor
from tests.support.clone import ROOT
from tests.support.databases import at_once, change, count, statements
from tests.support.journeys import ANN, invite
from tests.support.settings import PRODUCTION


def grant(organization, plan):
    with organization_scope(organization.id):
        administration.grant(SYSTEM, plan, now() + timedelta(days=1), "A test")


def test_a_refusal_names_the_limit_and_offers_the_upgrade_or_says_whom_to_ask(owner, admin, api):
    page = invite(owner)
    assert "Free plan has a limit of 4 members" in page
    assert page.click("Upgrade").path == BILLING
    assert "Ask an owner" in invite(admin)
    reply = api(owner).post(f"{ACME_API}/invitations", {"email": ANN, "role": "member"})
    assert reply.status == 409
    assert reply.json["detail"][-22:] == "Upgrade under Billing."


def test_going_over_a_limit_hides_nothing_and_only_stops_adding(acme, owner, viewer):
    grant(acme, "team")
    with organization_scope(acme.id), transaction():
        files.save("a", bytes(2 * files.MB))
    grant(acme, "free")
    edit_plan(0, limits={"members": 2, "storage_mb": 1})
    assert len(viewer.get(f"{ACME}/members").texts("tbody tr")) == 4
    assert count(Membership) == 4
    assert owner.get(BILLING).fact("Storage") == "2 of 1 MB Over the limit"
    with organization_scope(acme.id):
        assert files.read("a")[1] == 2 * files.MB
        with pytest.raises(billing.OverLimit, match="1 MB of storage"):
            files.save("b", b"x")


def test_a_limit_on_any_model_is_exact_for_requests_at_once(acme):
    def add(name):
        with organization_scope(acme.id), transaction():
            billing.hold_limit(CustomRole)
            db.session.add(CustomRole(name=name, permissions=[]))

    edit_plan(0, limits={"custom_roles": 2})
    outcomes = at_once(*[lambda name=name: add(name) for name in "abcdef"])
    assert count(CustomRole) == 2
    assert sum(isinstance(each, Refusal) for each in outcomes) == 4


def test_a_feature_is_asked_for_in_a_view_a_template_or_the_api(app, acme):
    view = billing.requires("reports")(
        lambda: render_template_string("{{ has_feature('reports') }}")
    )
    with app.test_request_context(f"{ACME}/dashboard"), organization_scope(acme.id):
        g.organization = acme
        g.actor = actor(account("owner"), acme)
        with pytest.raises(billing.NotInPlan, match="Reporting is not in the Free plan") as refused:
            view()
        assert problems.respond(refused.value).status_code == 403
        with pytest.raises(LookupError):
            billing.has("raports")
        grant(acme, "business")
        assert view() == "True"


def test_a_page_takes_at_most_one_more_query_and_none_while_billing_is_off(app, owner):
    def queries():
        with statements() as seen:
            assert owner.get(f"{ACME}/dashboard").status == 200
        return sum("billing_accounts" in each for each in seen)

    assert queries() == 1
    app.config["BILLING"] = "off"
    assert queries() == 0
    assert ANN in invite(owner)
    assert "plan" not in owner.get(f"{ACME}/roles")


@pytest.mark.slow
@pytest.mark.only_on("sqlite")
def test_off_there_is_no_page_and_no_sdk(environ):
    script = "import sys, wsgi; print(*sys.modules, *wsgi.app.view_functions)"
    names = subprocess.check_output([sys.executable, "-c", script], cwd=ROOT, env=environ).split()
    assert {b"home.index", b"stripe", b"pricing.index", b"billing.index"} & {*names} == {
        b"home.index"
    }


def test_only_those_who_manage_billing_reach_it(owner, admin):
    assert [admin.post(f"{BILLING}/{page}").status for page in ("checkout", "portal")] == [403] * 2
    assert admin.get(BILLING).status == 403
    assert not admin.get(ACME).offers("Billing")
    owner.post(f"{ACME}/roles/new", {"name": "Accountant", "permissions": "billing:manage"})
    change(Membership, Membership.role == "admin", role="Accountant")
    assert admin.get(ACME).click("Billing").fact("Plan") == "Free"


def test_an_operator_grants_a_plan_with_a_reason_and_an_end(app, acme, owner, boss):
    console = pytest.importorskip("app.features.operators.tests.support")
    form = boss.get(console_of(acme)).click("Grant a plan")
    assert form.submit("Grant plan", plan="team", until="2099-01-31").error("reason")
    assert form.submit("Grant plan", plan="team", reason="A charity").error("until")
    assert "A charity" in form.submit(
        "Grant plan", plan="team", until="2099-01-31", reason="A charity"
    )
    assert owner.get(BILLING).fact("State") == "Granted"
    assert ANN in invite(owner)
    assert console.operator(app, "read_only").get(form.path).status == 403
    change(BillingAccount, granted_until=now())
    assert owner.get(BILLING).fact("Plan") == "Free"


@pytest.mark.parametrize(
    ("amount", "currency", "units", "shown"),
    [
        ("9.90", "USD", 990, "$9.90"),
        ("1500", "JPY", 1500, "¥1,500"),
        ("50000", "UGX", 5_000_000, "UGX\xa050,000"),
        ("1900", "ISK", 190_000, "ISK\xa01,900"),
    ],
)
def test_money_is_charged_and_shown_in_its_currencys_own_way(amount, currency, units, shown):
    assert money.to_units(amount, currency) == units
    assert money.to_text(units, currency.lower()) == shown
    with pytest.raises(ValueError, match="cannot be charged"):
        money.to_units("1.005" if currency == "USD" else "1.50", currency)


@pytest.mark.parametrize(
    "slip", [{"features": {"raports"}}, {"limits": {"notes": 1}}, {"key": "free"}]
)
def test_a_slip_in_the_plans_file_stops_the_start(slip):
    check_plans()
    edit_plan(1, **slip)
    with pytest.raises((LookupError, ValueError), match=r"[Tt]eam|free"):
        check_plans()


@pytest.mark.parametrize(("mode", "words"), [("demo", "development alone"), ("stripe", "whsec_")])
def test_production_needs_real_keys(mode, words):
    with pytest.raises(config.SettingsError, match=words):
        config.load(PRODUCTION | {"BILLING": mode})
