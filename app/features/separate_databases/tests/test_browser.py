"""The ways between the hosts in Chromium, which holds each redirect to the security policy."""

import pytest
from playwright.sync_api import expect

from tests.support.browser import PHONE, arrive, audit, fill, press
from tests.support.cast import account, join
from tests.support.client import PASSWORD

pytestmark = pytest.mark.only_on("sqlite")


@pytest.fixture
def page(app, browser):
    url = app.config["BASE_URL"].replace("127.0.0.1", "app.localhost")
    app.config.update(BASE_URL=url, TENANT_DOMAIN="app.localhost")
    return browser(base_url=url, **PHONE)


def give_password(page, who):
    fill(page, email=f"{who}@example.com", password=PASSWORD)
    press(page, "Sign in")


def test_signing_in_at_the_main_host_leads_there_and_the_list_leads_back(
    page, globex, acme, separate
):
    join(globex, account("admin"), "member")
    separate()
    page.goto("/auth/signin")
    give_password(page, "member")
    page.wait_for_url("http://acme.app.localhost:*/organizations/acme/dashboard")

    page.context.clear_cookies()
    page.goto("/organizations/acme/members")
    give_password(page, "admin")
    page.wait_for_url("http://acme.app.localhost:*/organizations/acme/members")
    page.goto(page.url.replace("acme/members", ""))
    audit(page)
    page.get_by_role("link", name="Globex").click()
    give_password(page, "admin")
    page.wait_for_url("http://app.localhost:*/organizations/globex/dashboard")


def test_a_new_customer_lands_in_their_own_database(app, page):
    app.config["SEPARATE_DATABASES"] = True
    page.goto("/auth/signup")
    fill(page, email="ann@example.com", password=PASSWORD, organization_name="Bakery")
    press(page, "Create account")
    page.wait_for_url("http://bakery.app.localhost:*/organizations/bakery/dashboard")

    page.goto(page.url.replace("bakery/dashboard", "new"))
    audit(page)
    press(page, "Continue")
    give_password(page, "ann")
    fill(page, name="Mill")
    press(page, "Create organization")
    page.wait_for_url("http://mill.app.localhost:*/organizations/mill/dashboard")
    expect(page.get_by_text("Mill is ready.")).to_be_visible()


def test_a_passkey_from_before_the_move_signs_in_there(page, acme, separate):
    authenticator = pytest.importorskip("app.features.passkeys.tests.test_browser").AUTHENTICATOR
    cdp = page.context.new_cdp_session(page)
    cdp.send("WebAuthn.enable")
    cdp.send("WebAuthn.addVirtualAuthenticator", {"options": authenticator})
    arrive(page, "member", "/account/passkeys")
    fill(page, name="Phone")
    press(page, "Add a passkey")
    expect(page.get_by_text("The passkey has been added")).to_be_visible()
    separate()

    page.context.clear_cookies()
    page.goto("/auth/signin")  # the browser offers the passkey by itself, here and there
    page.wait_for_url("http://acme.app.localhost:*/organizations/acme/dashboard")
