"""What was done to an account in one database never takes over the account in the other."""

import pytest

from app.features.separate_databases.tests.conftest import give_address, query, state_of
from app.features.separate_databases.tests.support import HOST, MAIN, THERE, sign_in
from app.models import AuditEvent, Credentials, Invitation, Membership, RecoveryCode, User, now
from tests.support.cast import ACME, GLOBEX, account, join
from tests.support.databases import change, count, rows
from tests.support.journeys import ANN, Authenticator, sign_up

NEW_PASSWORD = "another long password"


@pytest.fixture
def in_both(globex, acme, separate):
    """The admin is in Globex too. Returns their browser at Acme's host."""
    join(globex, account("admin"), "member")
    separate()


def change_password(browser, at=HOST):
    page = browser.get(f"{at}/account/password").submit("Save password", password=NEW_PASSWORD)
    assert "has been saved" in page


def slugs_seen_by(page):
    return page.client.get("/organizations/").texts(".row-link strong")


def test_an_account_that_was_only_there_comes_back_as_it_is_now(app, member, separate, rejoin):
    phone = Authenticator(member)
    separate()
    there = sign_in(app, "member").submit("Continue", code=phone.recovery_codes[0]).client
    change_password(there)
    rejoin()

    assert there.get(f"{THERE}/members").url.startswith(f"{MAIN}/auth/signin")
    assert "do not match" in sign_in(app, "member", MAIN)
    page = sign_in(app, "member", MAIN, NEW_PASSWORD).submit("Continue", code=phone.code())
    assert page.path == f"{ACME}/dashboard"
    assert count(RecoveryCode) == len(phone.recovery_codes) - 1


def test_a_password_that_was_set_there_does_not_open_the_main_account(
    app, in_both, rejoin, mailbox
):
    change_password(sign_in(app, "admin").client)
    assert "admin@example.com" in rejoin()
    assert "do not match" in sign_in(app, "admin", MAIN, NEW_PASSWORD)
    assert slugs_seen_by(sign_in(app, "admin", MAIN)) == ["Acme", "Globex"]
    assert "Acme now uses your main account" in mailbox.subjects("admin@example.com")


def test_no_other_credential_from_there_is_added_to_it(app, in_both, rejoin):
    query(
        "INSERT INTO recovery_codes (id, created_at, user_id, code_hash) "
        "SELECT id, created_at, id, 'planted' FROM users WHERE name = 'Admin'"
    )
    query("UPDATE credentials SET encrypted_totp_secret = 'planted'")
    rejoin()
    assert count(RecoveryCode) == 0
    assert rows(Credentials, user_id=account("admin").id)[0].encrypted_totp_secret is None


@pytest.mark.parametrize("changed_in", ["its own", "the main one"])
def test_accounts_whose_addresses_have_parted_stay_two(app, acme, in_both, rejoin, changed_in):
    sign_in(app, "admin").client.get(f"{THERE}/invitations/new").submit(
        "Send invitation", email="ann@example.com"
    )
    in_acme, in_globex = "admin@example.com", "new@example.com"
    if changed_in == "its own":
        in_acme, in_globex = in_globex, in_acme
        query(f"UPDATE users SET email = '{in_acme}' WHERE name = 'Admin'")
    else:
        change(User, User.email == "admin@example.com", email=in_globex)
    rejoin()
    assert slugs_seen_by(sign_in(app, in_acme, MAIN)) == ["Acme"]
    assert slugs_seen_by(sign_in(app, in_globex, MAIN)) == ["Globex"]
    (invited,) = rows(AuditEvent, target_name="ann@example.com")
    assert invited.actor_id == rows(User, email=in_acme)[0].id


def test_a_new_member_there_is_joined_to_their_confirmed_main_account(
    app, globex, separate, rejoin
):
    separate()
    query("UPDATE users SET email = 'outsider@example.com' WHERE name = 'Viewer'")
    rejoin()
    assert slugs_seen_by(sign_in(app, "outsider", MAIN)) == ["Acme", "Globex"]
    assert {each.user.name for each in rows(Membership, role="viewer")} == {"Outsider"}


def test_a_strangers_sign_up_does_not_get_the_membership(app, visitor, separate, rejoin):
    app.config["REQUIRE_VERIFIED_EMAIL"] = True
    separate()
    sign_up(visitor, password=NEW_PASSWORD)
    give_address(app, "Owner", ANN)
    rejoin()
    app.config["REQUIRE_VERIFIED_EMAIL"] = False
    assert "do not match" in sign_in(app, "ann", MAIN, NEW_PASSWORD)
    assert sign_in(app, "ann", MAIN).path == f"{ACME}/dashboard"


def test_it_refuses_while_an_unconfirmed_account_has_something_to_lose(
    app, visitor, separate, rejoin
):
    separate()
    sign_up(visitor, password=NEW_PASSWORD)
    give_address(app, "Viewer", ANN)
    assert "ann@example.com is not confirmed in the main one" in rejoin(status=1)
    assert state_of() == "separate"
    page = sign_in(app, "owner").client.get(f"{THERE}/settings")
    assert "have been saved" in page.submit("Save changes", name="Still Open")

    change(User, email_verified_at=now())
    rejoin()


def test_an_account_that_is_disabled_there_does_not_come_back_enabled(in_both, rejoin, outsider):
    query("UPDATE users SET locked_out_at = created_at WHERE name = 'Admin'")
    assert "admin@example.com is disabled only in this organization" in rejoin(status=1)
    assert outsider.get(f"{GLOBEX}/members").status == 200


def test_an_unconfirmed_account_there_is_not_put_on_a_confirmed_one(app, globex, separate, rejoin):
    separate()
    query("UPDATE users SET email = 'outsider@example.com' WHERE name = 'Owner'")
    query("UPDATE users SET email_verified_at = NULL")
    assert "is not confirmed in this organization's" in rejoin(status=1)


def test_an_empty_main_account_gives_way_to_the_one_in_use(app, separate, rejoin):
    separate()
    page = sign_in(app, "member")
    page.click("New organization").submit("Continue")
    change_password(page.client)
    rejoin()
    assert "do not match" in sign_in(app, "member", MAIN)
    assert sign_in(app, "member", MAIN, NEW_PASSWORD).path == f"{ACME}/dashboard"


def test_a_former_member_comes_back_as_a_name_and_no_more(app, separate, rejoin):
    separate()
    page = sign_in(app, "admin").client.get(f"{THERE}/invitations/new")
    page.submit("Send invitation", email=ANN)
    query("DELETE FROM memberships WHERE role IN ('admin', 'viewer')")
    rejoin()
    assert [invitation.inviter.name for invitation in rows(Invitation)] == ["Admin"]
    assert not rows(User, name="Viewer")
    assert "do not match" in sign_in(app, "admin", MAIN)
