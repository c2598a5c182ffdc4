import pytest

from app.models import CustomRole, Invitation, Membership
from app.tenancy.permissions import BUILT_IN_ROLES, PERMISSIONS
from tests.support.cast import ACME, GLOBEX, join
from tests.support.databases import count, rows
from tests.support.journeys import ANN, invite

ROLES = f"{ACME}/roles"


def create(client, name="Billing", permissions=("audit:view",)):
    return client.post(f"{ROLES}/new", {"name": name, "permissions": list(permissions)})


def give(client, user, role):
    return client.post(f"{ACME}/members/{user.id}/role", {"role": role})


def url_of(name):
    return f"{ROLES}/{rows(CustomRole, name=name)[0].id}"


def role_of(client):
    return rows(Membership, user_id=client.user.id)[0].role


def test_the_matrix_shows_the_permission_table_and_the_custom_roles(owner, viewer):
    create(owner)
    page = viewer.get(f"{ACME}/members").click("Roles")
    assert page.texts("thead th")[1:] == ["Owner", "Admin", "Member", "Viewer", "Guest", "Billing"]
    held = [*(role.permissions for role in BUILT_IN_ROLES.values()), {"audit:view"}]
    assert page.texts("tbody td") == [
        "Yes" if p.name in h else "No" for p in PERMISSIONS for h in held
    ]
    assert not page.offers("New role")


def test_a_custom_role_gives_what_is_ticked_and_an_edit_holds_at_once(owner, viewer):
    owner.get(ROLES).click("New role").submit(
        "Create role", name="Billing", permissions=["audit:view"]
    )
    give(owner, viewer.user, "Billing")
    page = viewer.get(f"{ACME}/members")
    assert page.offers("Audit log")
    assert not page.offers("Invite")

    form = owner.get(ROLES).click("Edit Billing")
    form.submit("Save role", name="People", permissions=["members:invite"])
    page = viewer.get(f"{ACME}/members")
    assert not page.offers("Audit log")
    assert page.offers("Invite")
    assert role_of(viewer) == "People"
    assert viewer.get(f"{ACME}/audit").status == 403


def test_every_permission_can_be_unticked(owner):
    create(owner)
    owner.get(url_of("Billing")).submit("Save role", permissions=[])
    assert rows(CustomRole)[0].permissions == []


@pytest.mark.parametrize("name", ["", "OWNER", "billing", "x" * 41])
def test_a_role_needs_a_short_name_of_its_own(owner, name):
    create(owner)
    page = create(owner, name)
    assert page.error("name")
    assert page.value("permissions") == ["audit:view"]
    assert count(CustomRole) == 1


def test_a_role_means_nothing_in_another_organization(owner, outsider, globex):
    create(owner)
    join(globex, owner.user, "Billing")
    assert owner.get(f"{GLOBEX}/audit").status == 403
    assert "Billing" not in outsider.get(f"{GLOBEX}/roles")


def test_deleting_a_role_that_is_held_asks_for_a_replacement(owner, viewer):
    create(owner)
    give(owner, viewer.user, "Billing")
    invite(owner, role="Billing")
    page = owner.get(url_of("Billing")).click("Delete")
    assert "held by 1 member" in page
    assert " 1 invitation" in page
    for refused in ("", "owner", "Billing"):
        assert page.submit("Delete role", role=refused).error("role")
    page.submit("Delete role", role="member")
    assert count(CustomRole) == 0
    assert role_of(viewer) == "member"
    assert rows(Invitation)[0].role == "member"


def test_a_role_that_nobody_holds_is_deleted_without_one(owner):
    create(owner)
    assert "Billing" not in owner.get(f"{url_of('Billing')}/delete").submit("Delete role")


def test_nobody_gains_or_grants_a_permission_that_they_lack(owner, viewer):
    own = ["members:assign", "members:invite", "roles:manage"]
    create(owner, "Manager", own)
    create(owner, "Billing", ["audit:view"])
    give(owner, viewer.user, "Manager")
    assert "audit:view" not in viewer.get(f"{ROLES}/new")

    more = {"name": "Manager", "permissions": [*own, "audit:view"]}
    assert create(viewer, "Reader", ["audit:view"]).error("permissions")
    assert viewer.post(url_of("Manager"), more).error("permissions")
    assert viewer.post(f"{url_of('Manager')}/delete", {"role": "admin"}).error("role")
    assert "greater than yours" in viewer.post(url_of("Billing"), {"name": "Mine"})
    assert "greater than yours" in viewer.post(f"{url_of('Billing')}/delete")
    assert give(viewer, viewer.user, "Billing").error("role")
    assert invite(viewer, ANN, "Billing").error("role")
    assert viewer.get(f"{ACME}/audit").status == 403


def test_ticking_everything_does_not_make_an_owner(owner, viewer):
    create(owner, "Everything", [permission.name for permission in PERMISSIONS])
    give(owner, viewer.user, "Everything")
    assert give(viewer, viewer.user, "owner").error("role")
    assert "greater than yours" in viewer.post(f"{ACME}/members/{owner.user.id}/remove")


def test_widening_a_role_ends_the_invitations_whose_sender_it_outgrows(owner, admin):
    create(owner)
    invite(admin, role="Billing")
    owner.post(url_of("Billing"), {"name": "Billing", "permissions": ["org:delete"]})
    assert count(Invitation) == 0


def test_with_custom_roles_off_there_are_the_five_built_in(app, owner, viewer):
    create(owner)
    give(owner, viewer.user, "Billing")
    invite(owner, "bob@example.com", "Billing")
    app.config["ALLOW_CUSTOM_ROLES"] = False
    assert owner.get(f"{ACME}/invitations").offers("Revoke for bob@example.com")
    page = owner.get(ROLES)
    assert len(page.texts("thead th")) == 6
    assert not page.offers("New role")
    assert create(owner, "Other").status == 404
    assert viewer.get(f"{ACME}/audit").status == 403
    assert invite(owner, role="Billing").error("role")
    give(owner, viewer.user, "member")
    assert role_of(viewer) == "member"
