"""The owner's pages, and the roles that groups give."""

from app.domain import billing, outbox
from app.features.scim.services import directories, groups
from app.features.scim.tests.conftest import SETTINGS, USER, Directory, as_members, role_of
from tests.support.cast import ACME, account, join, signed_in


def give(owner, group, role):
    return owner.post(f"{SETTINGS}/groups/{group.removeprefix('/Groups/')}", {"role": role})


def test_an_owner_makes_replaces_and_ends_the_token(app, directory, owner, admin):
    assert admin.get(SETTINGS).status == 403
    page = owner.get(f"{ACME}/settings").click("Manage directory sync").click("Replace the token")
    assert page.submit("Make the token", role="owner").error("role")
    page = page.submit("Make the token", role="member")
    assert page.texts("#address") == [f"http://localhost{ACME}/scim/v2"]
    assert directory.get("/Users").status == 401

    new = Directory(app, page.texts("#token")[0])
    new.group("Sales", new.add("ann@example.com"))
    assert "1 active, 0 deactivated" in owner.get(SETTINGS)
    assert "System (directory sync) added ann@example.com as Member" in owner.get(f"{ACME}/audit")
    owner.get(SETTINGS).click("Turn off").submit("Turn off")
    assert new.get("/Users").status == 401
    assert role_of("ann@example.com") == "member"


def test_the_greatest_role_of_ones_groups_counts_and_owners_keep_theirs(directory, owner):
    ann, boss, admin = (directory.add(f"{who}@example.com") for who in ("ann", "owner", "admin"))
    staff = directory.group("Staff", ann, boss)
    leads = directory.group("Leads", admin)
    assert role_of("admin@example.com") == "admin"
    assert give(owner, leads, "owner").error("role")
    owner.get(SETTINGS).click("Staff").submit("Save", role="member")
    give(owner, leads, "admin")
    assert role_of("ann@example.com") == "member"
    assert role_of("owner@example.com") == "owner"

    directory.patch(leads, {"op": "add", "path": "members", "value": as_members(ann)})
    assert role_of("ann@example.com") == "admin"
    directory.set_active(ann, False)
    directory.set_active(ann, True)
    assert role_of("ann@example.com") == "admin"
    directory.delete(leads)
    assert role_of("ann@example.com") == "member"
    assert role_of("admin@example.com") == "viewer"
    give(owner, staff, "")
    assert role_of("ann@example.com") == "viewer"


def test_nobody_is_promoted_once_their_domain_is_no_longer_proven(directory, owner, monkeypatch):
    ann = directory.add("ann@example.com")
    monkeypatch.setattr(directories, "DOMAIN_SOURCES", [])
    give(owner, directory.group("Leads", ann), "admin")
    assert role_of("ann@example.com") == "viewer"
    directory.set_active(ann, False)
    assert role_of("ann@example.com") is None


def test_a_large_group_gets_its_role_in_the_background(directory, owner, monkeypatch):
    monkeypatch.setattr(groups, "PEOPLE_AT_ONCE", 2)
    emails = [f"{number}@example.com" for number in range(3)]
    give(owner, directory.group("All", *map(directory.add, emails)), "member")
    assert {role_of(email) for email in emails} == {"viewer"}
    outbox.run_due()
    assert {role_of(email) for email in emails} == {"member"}


def test_a_demoted_maker_gets_nothing_back_by_the_token(app, directory, acme, owner, mailbox):
    heir = signed_in(app, join(acme, account("heir"), "owner"))
    maker, member, new_owner = (
        directory.add(f"{who}@example.com") for who in ("owner", "member", "heir")
    )
    leads = directory.group("Leads")
    give(owner, leads, "admin")
    heir.post(f"{ACME}/members/{account('owner').id}/role", {"role": "viewer"})
    assert "Directory sync for Acme needs a new token" in mailbox.subjects("heir@example.com")
    assert "is no longer an owner" in heir.get(SETTINGS)

    for reply in [
        directory.patch(leads, {"op": "add", "path": "members", "value": as_members(maker)}),
        directory.post("/Users", {"schemas": [USER], "userName": "friend@example.com"}),
        directory.set_active(new_owner, False),
        directory.patch(member, {"op": "replace", "path": "userName", "value": "x@example.com"}),
    ]:
        assert "no longer an owner" in reply.json["detail"]
    assert role_of("owner@example.com") == "viewer"
    directory.set_active(member, False)
    assert role_of("member@example.com") is None


def test_without_the_plan_it_gives_nothing_and_still_takes_away(app, directory, owner, monkeypatch):
    def refuse(feature):
        raise billing.NotInPlan(f"{feature} is not in the plan.")

    member = directory.add("member@example.com")
    app.config["SCIM_PLAN_FEATURE"] = "enterprise"
    monkeypatch.setattr(billing, "_answers", billing.Answers(bool, refuse, print, print))
    assert owner.get(f"{SETTINGS}/token").status == 403
    refused = directory.post("/Users", {"schemas": [USER], "userName": "ann@example.com"})
    assert refused.json["detail"] == "enterprise is not in the plan."
    directory.set_active(member, False)
    assert role_of("member@example.com") is None
