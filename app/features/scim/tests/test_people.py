"""Whose memberships a provider can change, and what a deactivation ends."""

from app.domain.organizations import members
from app.features.scim.models import ScimDirectory
from app.features.scim.tests.conftest import (
    GROUP,
    SCIM,
    SETTINGS,
    USER,
    Directory,
    as_members,
    directory_of,
    role_of,
)
from app.models import Invitation, Membership, Organization, User, now
from app.tenancy import organization_scope
from tests.support.api import ACME_API, Program
from tests.support.cast import ACME, GLOBEX, SYSTEM, account, join
from tests.support.databases import at_once, change, count, rows
from tests.support.journeys import invite


def test_an_address_outside_the_proven_domains_is_never_acted_on(directory, acme, owner):
    change(User, User.email == "member@example.com", email="member@example.org")
    outside = directory.add("member@example.org")
    directory.add("ann@sub.example.com")
    directory.set_active(outside, False)
    directory.delete(outside)
    assert role_of("member@example.org") == "member"
    assert count(User) == 4
    page = owner.get(SETTINGS)
    assert "1 person has not been added" in page

    directory_of(directory.client.http.application, acme, "owner", "sub.example.com")
    assert "has not been added" not in page.submit("Try again")
    assert role_of("ann@sub.example.com") == "viewer"


def test_a_member_keeps_their_role_account_and_other_organizations(directory, globex):
    join(globex, account("admin"), "member")
    admin = directory.add("admin@example.com", displayName="Someone Else")
    assert role_of("admin@example.com") == "admin"
    directory.patch(admin, {"op": "replace", "path": "userName", "value": "new@example.com"})
    directory.delete(admin)
    assert account("admin").name == "Admin"
    assert [each.role for each in rows(Membership, user_id=account("admin").id)] == ["member"]
    assert count(User, email="new@example.com") == 0


def test_an_unconfirmed_account_is_invited_and_not_added(directory, owner, mailbox):
    account("ann")
    change(User, User.email == "ann@example.com", email_verified_at=None)
    ann = directory.add("ann@example.com")
    assert role_of("ann@example.com") is None
    assert len(mailbox.to("ann@example.com")) == 1
    leads = directory.group("Leads", ann)
    owner.post(f"{SETTINGS}{leads.lower()}", {"role": "admin"})
    assert rows(Invitation)[0].role == "admin"
    directory.delete(leads)
    assert rows(Invitation)[0].role == "viewer"
    directory.put(ann, {"schemas": [USER], "userName": "gone", "active": False})
    assert count(Invitation) == 0


def test_deactivating_ends_pages_and_keys_and_frees_the_place(app, directory, admin, api):
    app.config["MAX_MEMBERS"] = 4
    personal = api(admin)
    page = admin.get(f"{ACME}/keys/new").submit("Create key", name="Theirs")
    made = Program(app, page.texts(".secret")[0])
    assert made.get(ACME_API).status == 200
    full = directory.post("/Users", {"schemas": [USER], "userName": "ann@example.com"})
    assert full.status == 400
    assert count(User, email="ann@example.com") == 0

    directory.set_active(directory.add("admin@example.com"), False)
    assert admin.get(f"{ACME}/members").path == "/organizations/"
    assert personal.get(ACME_API).status == 404
    assert made.get(ACME_API).status == 401
    directory.add("ann@example.com")


def test_someone_deactivated_comes_in_by_no_other_way(sso, directory, owner, visitor, mailbox):
    def sign_in():
        page = visitor.get("/auth/sso").submit("Continue", email="ann@example.com")
        return sso.approve(page, "ann@example.com")

    ann = directory.add("ann@example.com", active=False)
    assert "has been deactivated" in sign_in()
    invite(owner, "ann@example.com")
    assert "has been deactivated" in sign_in()

    directory.set_active(ann, True)
    assert sign_in().path == f"{ACME}/dashboard"
    directory.set_active(ann, False)
    assert visitor.get(f"{ACME}/dashboard").path != f"{ACME}/dashboard"


def test_changing_an_address_on_either_side_escapes_no_deactivation(directory, acme):
    ann = directory.add("ann@example.com")
    change(User, User.email == "ann@example.com", email="ann@example.org")
    directory.patch(ann, {"op": "replace", "path": "userName", "value": "anna@example.com"})
    with organization_scope(acme.id):
        members.add_existing(SYSTEM, account("anna").id, "member")
    directory.patch(ann, {"op": "replace", "path": "userName", "value": "annie@example.com"})
    directory.put(ann, {"schemas": [USER], "userName": "deleted-anna", "active": False})
    assert count(Membership) == 4


def test_an_address_that_is_used_again_takes_over_no_active_persons_account(directory):
    first = directory.add("admin@example.com")
    directory.patch(first, {"op": "replace", "path": "userName", "value": "old@example.com"})
    second = directory.post("/Users", {"schemas": [USER], "userName": "admin@example.com"})
    assert second.status == 409
    directory.set_active(first, False)
    assert role_of("admin@example.com") is None
    directory.put(first, {"schemas": [USER], "userName": "old@example.com"})
    assert role_of("admin@example.com") is None
    directory.set_active(first, True)
    assert role_of("admin@example.com") == "viewer"


def test_a_member_is_known_by_their_user_name_too(directory):
    admin = directory.add("admin@example.com", emails=[{"value": "first.last@example.com"}])
    assert count(Membership) == 4
    directory.set_active(admin, False)
    assert role_of("admin@example.com") is None


def test_someone_who_comes_back_as_a_new_user_stays_when_the_old_one_goes(directory):
    emails = [{"value": "ann@example.com"}]
    old = directory.add("first", emails=emails)
    assert (
        directory.post("/Users", {"schemas": [USER], "userName": "b", "emails": emails}).status
        == 409
    )
    directory.set_active(old, False)
    directory.add("second", emails=emails)
    directory.delete(old)
    assert role_of("ann@example.com") == "viewer"


def test_the_last_owner_stays_even_under_two_requests_at_once(app, directory, acme):
    join(acme, account("second"), "owner")
    change(ScimDirectory, maker_id=None)
    owners = [directory.add(f"{who}@example.com") for who in ("owner", "second")]
    replies = at_once(
        *(
            lambda each=each: Directory(app, directory.token).set_active(each, False)
            for each in owners
        )
    )
    (refused,) = [reply for reply in replies if reply.status == 400]
    assert "needs an owner" in refused.json["detail"]
    assert count(Membership, role="owner") == 1
    assert directory.get("/Users", filter="active eq false").json["totalResults"] == 1


def test_a_token_opens_its_own_organizations_scim_and_nothing_else(app, directory, globex, owner):
    ann = directory.add("ann@example.com")
    theirs = directory_of(app, globex, "outsider", "example.org")
    assert theirs.get("/Users").status == 401
    assert theirs.get(ann, base=f"{GLOBEX}/scim/v2").status == 404
    body = {"schemas": [GROUP], "displayName": "Ours", "members": as_members(ann)}
    assert "members" not in theirs.post("/Groups", body, base=f"{GLOBEX}/scim/v2").json
    assert "/auth/signin" in directory.get("/members", base=ACME).leads_to
    assert owner.get(f"{SCIM}/Users").status == 401

    owner.get(f"{ACME}/settings").submit("Save changes", slug="renamed")
    assert "/renamed/" in directory.get(ann).json["meta"]["location"]
    change(Organization, suspended_at=now(), suspension_reason="Unpaid")
    assert directory.get(ann).json["status"] == "403"
