from uuid import uuid4

import pytest

from app.models import Invitation, Membership, Organization, User
from tests.support.api import ACME_API, API, GLOBEX_API
from tests.support.cast import ACME, account
from tests.support.databases import at_once, change, count
from tests.support.journeys import ANN

MEMBERS = f"{ACME_API}/members"
INVITATIONS = f"{ACME_API}/invitations"


def every(program, url):
    items = []
    cursor = ""
    while cursor is not None:
        page = program.get(url, query_string={"limit": 2, "cursor": cursor}).json
        assert len(page["items"]) <= 2
        items = items + page["items"]
        cursor = page["next_cursor"]
    return items


def test_an_organization_is_created_changed_and_deleted(api, member):
    program = api(member)
    metadata = {"plan": "pro", "ünï": [1, None, {"nul": "\0"}]}
    made = program.post(f"{API}/organizations", {"name": "Mill", "slug": "m", "metadata": metadata})
    assert made.status == 201
    assert made.json["role"] == "owner"
    assert made.json["metadata"] == metadata
    url = f"{API}/organizations/m"
    assert program.patch(url, {"name": "Mills"}).json == made.json | {"name": "Mills"}
    for value in (1, True):
        program.patch(url, {"metadata": {"on": value}})
    assert program.get(url).json["metadata"]["on"] is True

    assert "slug" in program.patch(url, {"slug": "acme"}).errors
    program.patch(url, {"slug": "mills"})
    assert program.get(url, follow=False).json["slug"] == "mills"
    assert program.delete(url).status == 204
    assert program.get(url).status == 404


@pytest.mark.parametrize(("size", "status"), [(16 * 1024 - 8, 200), (16 * 1024 - 7, 422)])
def test_metadata_takes_16_kb(api, owner, size, status):
    assert api(owner).patch(ACME_API, {"metadata": {"a": "x" * size}}).status == status


def test_a_refused_organization_leaves_nothing_behind(app, api, owner):
    app.config["MAX_ORGANIZATIONS_PER_USER"] = 1
    assert api(owner).post(f"{API}/organizations", {"name": "More"}).status == 409
    assert count(Organization) == 1


def test_every_list_is_walked_by_its_cursor(api, owner):
    program = api(owner)
    for name in ("a", "b", "c"):
        program.post(f"{API}/organizations", {"name": name})
        program.post(f"{ACME_API}/roles", {"name": name, "permissions": []})
        program.post(INVITATIONS, {"email": f"{name}@example.com", "role": name, "name": name})
    expected = {
        f"{API}/organizations": ["c", "b", "a", "Acme"],
        f"{ACME_API}/roles": ["c", "b", "a", "owner", "admin", "member", "viewer", "guest"],
        INVITATIONS: ["c", "b", "a"],
        MEMBERS: ["Viewer", "Member", "Admin", "Owner"],
    }
    assert {url: [each["name"] for each in every(program, url)] for url in expected} == expected
    assert len({event["id"] for event in every(program, f"{ACME_API}/audit")}) == 7
    assert set(program.get(f"{MEMBERS}?cursor=x&limit=101").errors) == {"cursor", "limit"}


def test_a_member_is_changed_checked_and_removed_under_the_pages_rules(api, owner, admin, member):
    program = api(admin)
    url = f"{MEMBERS}/{member.user.id}"
    assert program.get(f"{url}/permissions/audit:view").json["allowed"] is False
    assert program.patch(url, {"role": "admin"}).json["role"] == "admin"
    assert program.get(f"{url}/permissions/audit:view").json["allowed"] is True
    assert program.get(f"{url}/permissions/audit:veiw").status == 404
    assert "role" in program.patch(url, {"role": "owner"}).errors
    assert program.delete(f"{MEMBERS}/{owner.user.id}").status == 409
    assert "needs an owner" in api(owner).delete(f"{MEMBERS}/{owner.user.id}").json["detail"]
    assert program.delete(url).status == 204
    assert program.get(url).status == 404


def test_any_member_but_the_last_owner_can_leave(api, viewer, owner):
    assert [api(who).delete(f"{MEMBERS}/me").status for who in (viewer, owner)] == [204, 409]


def test_an_owner_adds_an_existing_user_in_place_of_their_invitation(app, api, owner, mailbox):
    app.config["MAX_MEMBERS"] = 5
    program = api(owner)
    ann = {"user_id": account("ann").id, "role": "viewer"}
    program.post(INVITATIONS, {"email": ANN, "role": "admin"})
    assert program.post(MEMBERS, ann | {"user_id": account("bob").id}).status == 409
    added = program.post(MEMBERS, ann)
    assert added.status == 201
    assert added.json["email"] == ANN
    assert count(Invitation) == 0
    assert mailbox.subjects(ANN) == ["You have been added to Acme"]
    assert program.post(MEMBERS, ann).status == 409
    assert "user_id" in program.post(MEMBERS, ann | {"user_id": uuid4()}).errors


def test_a_role_with_an_owners_permission_still_cannot_add_users(api, owner, admin):
    api(owner).post(f"{ACME_API}/roles", {"name": "Deputy", "permissions": ["org:manage"]})
    api(owner).patch(f"{MEMBERS}/{admin.user.id}", {"role": "Deputy"})
    reply = api(admin).post(MEMBERS, {"user_id": account("ann").id, "role": "viewer"})
    assert reply.status == 403
    assert reply.json["detail"] == "Only an owner can do this."


def test_adding_users_at_once_keeps_to_the_member_limit(app, api, owner):
    app.config["MAX_MEMBERS"] = 6
    program = api(owner)
    ids = [account(f"person{number}").id for number in range(5)]
    replies = at_once(
        *[lambda i=i: program.post(MEMBERS, {"user_id": i, "role": "viewer"}) for i in ids]
    )
    assert sorted(reply.status for reply in replies) == [201] * 2 + [409] * 3
    assert count(Membership) == 6


def test_an_invitation_is_accepted_by_its_verified_invitee_alone(api, admin, member, outsider):
    sent = api(admin).post(INVITATIONS, {"email": outsider.user.email, "role": "member"})
    assert sent.status == 201
    assert "token" not in str(sent.json)
    accept = f"{API}/invitations/{sent.json['id']}/accept"
    assert api(outsider).get(f"{API}/invitations").json["items"] == [sent.json]
    assert api(member).post(accept).status == 404

    change(User, email_verified_at=None)
    assert api(outsider).post(accept).status == 404
    change(User, email_verified_at=User.created_at)
    assert [api(outsider).post(accept).status for _ in range(2)] == [200, 409]
    assert api(outsider).get(ACME_API).json["role"] == "member"


def test_an_invitation_is_revoked_in_its_own_organization_alone(api, admin, outsider):
    sent = api(admin).post(INVITATIONS, {"email": ANN, "role": "member"}).json
    assert api(outsider).delete(f"{GLOBEX_API}/invitations/{sent['id']}").status == 404
    assert api(admin).delete(f"{INVITATIONS}/{sent['id']}").status == 204
    assert count(Invitation) == 0


def test_a_role_is_changed_in_part(api, owner):
    made = api(owner).post(f"{ACME_API}/roles", {"name": "Billing", "permissions": ["audit:view"]})
    url = f"{ACME_API}/roles/{made.json['id']}"
    assert api(owner).patch(url, {"name": "Books"}).json == made.json | {"name": "Books"}
    assert "permissions" in api(owner).patch(url, {"permissions": ["everything"]}).errors
    assert "name" in api(owner).patch(url, {"name": None}).errors
    assert "Books" in owner.get(f"{ACME}/roles")


def test_the_audit_log_is_filtered(api, admin):
    api(admin).post(INVITATIONS, {"email": ANN, "role": "member"})

    def found(**query):
        events = api(admin).get(f"{ACME_API}/audit", query_string=query).json["items"]
        return [event["description"] for event in events]

    assert (
        found(actor="admin")
        == found(action="invitation.sent")
        == [f"Admin invited {ANN} as Member"]
    )
    assert found(before="2020-01-01T00:00:00+01:00") == []
    assert "since" in api(admin).get(f"{ACME_API}/audit?since=2020-01-01T00:00:00").errors
