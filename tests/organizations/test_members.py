import pytest

from app.domain.errors import Refusal
from app.domain.organizations import members
from app.models import AuditEvent, Membership, User, db
from app.tenancy import NotAMember, PermissionDenied, organization_scope
from app.tenancy.permissions import BUILT_IN_ROLES
from tests.support.cast import ACME, account, actor, join
from tests.support.databases import at_once, count, rows

MEMBERS = f"{ACME}/members"


def roles():
    return {m.user.email.partition("@")[0]: m.role for m in rows(Membership)}


def url_of(who):
    return f"{MEMBERS}/{account(who).id}"


def test_the_built_in_roles_hold_what_they_should():
    owner, admin, member, viewer, guest = (role.permissions for role in BUILT_IN_ROLES.values())
    assert all(name.endswith((":view", ":comment")) for name in viewer)
    assert guest <= viewer <= member < admin < owner
    assert admin - member >= {"members:invite", "members:remove", "members:assign", "audit:view"}
    assert owner - admin >= {"org:manage", "org:delete", "roles:manage"}


def test_the_list_has_25_a_page_and_nobody_from_elsewhere(viewer, acme, globex):
    for number in range(23):
        join(acme, account(f"extra{number}"), "member")
    first = viewer.get(MEMBERS)
    second = first.click("Next")
    assert [len(page.texts("tbody tr")) for page in (first, second)] == [25, 2]
    assert "outsider@" not in first.text + second.text
    for number in ("0", "-3", "x", "9" * 30):
        assert viewer.get(f"{MEMBERS}?page={number}").texts("tbody tr")


@pytest.mark.parametrize(
    ("search", "found"), [("ADMIN@", 1), ("éva", 1), ("example", 5), ("%", 0), ("_", 0), ("'", 0)]
)
def test_search_ignores_case_and_has_no_wildcards(viewer, acme, search, found):
    db.session.get(User, join(acme, account("e"), "member").id).name = "Éva"
    assert len(viewer.get(MEMBERS).submit("Search", q=search).texts("tbody tr")) == found


@pytest.mark.parametrize("search", ["a%00b", "x" * 301])
def test_an_impossible_search_is_a_clear_400(viewer, search):
    page = viewer.get(f"{MEMBERS}?q={search}")
    assert page.status == 400
    assert "300 ordinary characters" in page


def test_an_admin_changes_a_role_and_it_is_audited(admin):
    admin.get(MEMBERS).click("Manage Viewer").submit("Change role", role="member")
    assert roles()["viewer"] == "member"
    event = rows(AuditEvent)[-1]
    assert event.actor_name == "Admin"
    assert event.action == "member.role_changed"
    assert event.target_name == "Viewer"
    assert event.ip_address == "127.0.0.1"


def test_an_admin_cannot_make_demote_or_remove_an_owner(admin, acme):
    join(acme, account("second"), "owner")
    before = roles()
    assert "greater than yours" in admin.post(f"{url_of('admin')}/role", {"role": "owner"})
    assert "greater than yours" in admin.post(f"{url_of('owner')}/role", {"role": "viewer"})
    assert "greater than yours" in admin.post(f"{url_of('owner')}/remove")
    assert admin.post(f"{url_of('admin')}/transfer").status == 403
    assert roles() == before


def test_an_unknown_role_is_refused(admin):
    assert admin.post(f"{url_of('viewer')}/role", {"role": "emperor"}).error("role")


def test_a_removed_member_loses_access_on_the_next_click(admin, member):
    admin.get(url_of("member")).click("Remove").submit("Remove member")
    assert member.get(MEMBERS).path == "/organizations/"


def test_somebody_from_another_organization_is_not_found(owner, globex):
    assert owner.get(url_of("outsider")).status == 404
    assert owner.post(f"{url_of('outsider')}/transfer").status == 404


def test_anyone_but_the_last_owner_can_leave(viewer):
    assert "You have left Acme" in viewer.get(MEMBERS).click("Leave").submit("Leave organization")
    assert "viewer" not in roles()


def test_the_last_owner_cannot_leave_or_step_down_and_is_offered_the_transfer(owner):
    for page in (
        owner.post(f"{MEMBERS}/leave"),
        owner.post(f"{url_of('owner')}/remove"),
        owner.post(f"{url_of('owner')}/role", {"role": "admin"}),
    ):
        assert "transfer ownership" in page.text.lower()
    assert roles()["owner"] == "owner"


def test_transferring_makes_the_other_an_owner_and_me_an_admin(owner):
    owner.get(url_of("viewer")).click("Transfer").submit("Transfer ownership")
    assert roles()["viewer"] == "owner"
    assert roles()["owner"] == "admin"


@pytest.mark.parametrize(
    "act",
    [
        lambda me, other: members.leave(me),
        lambda me, other: members.remove(me, other.id),
        lambda me, other: members.change_role(me, other.id, "viewer"),
        lambda me, other: members.change_role(me, me.id, "viewer"),
    ],
    ids=["leave", "remove each other", "demote each other", "step down"],
)
def test_two_owners_acting_at_once_leave_one_owner(acme, act):
    first = actor(account("owner"), acme)
    second = actor(join(acme, account("second"), "owner"), acme)

    def attempt(me, other):
        with organization_scope(acme.id):
            act(me, other)

    outcomes = at_once(lambda: attempt(first, second), lambda: attempt(second, first))
    assert count(Membership, role="owner") == 1
    (refused,) = filter(None, outcomes)
    assert isinstance(refused, Refusal | NotAMember | PermissionDenied)
