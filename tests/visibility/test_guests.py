"""Guests: what is closed to them, how a row is shared, and how they are counted."""

import pytest

from app.domain.organizations import members
from app.models import CustomRole, Invitation, Membership, now
from app.models.shares import RowShare
from app.tenancy import organization_scope
from app.tenancy.access import access_of, is_for_guests
from tests.resources.fixtures import finish_tasks, make
from tests.support.cast import ACME, account, actor, join, signed_in
from tests.support.client import PASSWORD, Client
from tests.support.databases import change, count
from tests.support.sight import share
from tests.visibility import firm as product
from tests.visibility.firm import FirmBill, FirmMemo, url_of
from tests.visibility.fixtures import id_of, with_role


def invite(person, row, email):
    return person.get(url_of(row)).submit("Invite guest", email=email)


def test_every_page_that_has_not_said_otherwise_is_closed(firm, client):
    opened = []
    for rule in firm.url_map.iter_rules():
        is_plain_page = "GET" in rule.methods and rule.arguments == {"organization_slug"}
        if is_plain_page and access_of(firm, rule).who == "member" and "/api/" not in rule.rule:
            page = client.get(rule.rule.replace("<organization_slug>", "acme"))
            if not is_for_guests(firm.view_functions[rule.endpoint]):
                assert page.status in (403, 404), rule
            elif page.status == 200:
                opened.append(rule.endpoint)
    assert {"dashboard.index", "members.leave", "firm_projects.index"} <= set(opened)
    assert "not open to guests" in client.get(f"{ACME}/members")


def test_their_first_page_has_what_is_shared_and_nothing_of_the_organization(client, secret, ours):
    page = client.get(ACME)
    assert "What is shared with you will be here." in page
    share(ours, client)
    page = client.get(ACME)
    assert "Website" in page
    for text in ("Skunkworks", "Initech", "Members", "Recent activity", "Settings", "Memos"):
        assert text not in page


def test_a_shared_row_names_no_other_member_or_guest(firm, acme, client, ann, boss):
    other = signed_in(firm, join(acme, account("rival"), "guest"))
    listed = [id_of(acme, each) for each in (client, other, ann)]
    project = make(acme, product.projects, name="Website", member_ids=listed)
    page = client.get(url_of(project))
    assert page.fact("Members") == "Client"
    assert "Rival" not in page
    assert "Who can see this" not in page
    assert "rival" not in client.get(f"{ACME}/firm_projects/export.csv")
    assert "Rival" not in client.get(f"{ACME}/firm_projects")
    assert "rival@example.com" in boss.get(url_of(project))


def test_a_newcomer_is_invited_in_one_step_and_finds_the_row(firm, boss, ours, initech, mailbox):
    page = invite(boss, ours, "New@Example.com")
    assert "new@example.com (invited)" in page
    invite(boss, initech, "new@example.com")
    (mail,) = mailbox.to("new@example.com")
    assert "with the role Guest" in mail.text

    newcomer = Client(firm)
    form = newcomer.get(mail.link)
    page = form.submit(form.texts("main form button")[0], name="Nina", password=PASSWORD)
    assert "Website" in page
    assert "Initech" in page
    assert newcomer.get(url_of(ours)).status == 200
    assert "Nina (guest)" in boss.get(url_of(ours))

    boss.get(url_of(ours)).submit("Stop sharing: new@example.com")
    assert newcomer.get(url_of(ours)).status == 404
    assert newcomer.get(url_of(initech)).status == 200


def test_a_guest_is_mailed_once_about_a_further_row(boss, client, ours, mailbox):
    invite(boss, ours, "client@example.com")
    invite(boss, ours, "client@example.com")
    (mail,) = mailbox.to("client@example.com")
    assert mail.subject == "Acme has shared Website with you"
    assert client.get(mail.link).status == 200


def test_a_share_waits_while_the_declaration_hides_the_row(acme, boss, client, initech, mailbox):
    bill = make(acme, product.bills, name="May", client_id=initech.id)
    assert "Hidden from guests for now" in invite(boss, bill, "client@example.com")
    assert mailbox.to("client@example.com") == []
    assert client.get(url_of(bill)).status == 404
    change(FirmBill, status="sent")
    assert client.get(url_of(bill)).fact("Client") == "(hidden)"


def test_an_invitation_ends_with_its_last_row(boss, ours, initech):
    for row in (ours, initech):
        invite(boss, row, "new@example.com")
    boss.get(url_of(ours)).submit("Stop sharing: new@example.com")
    assert count(Invitation) == 1
    boss.get(url_of(initech)).submit("Stop sharing: new@example.com")
    assert count(Invitation) == 0


def test_a_bad_address_is_refused_beside_its_field(boss, ann, ours):
    boss.post(f"{ACME}/invitations/new", {"email": "soon@example.com", "role": "member"})
    for email, words in (
        ("nonsense", "address"),
        ("member@example.com", "is a member, and not a guest"),
        ("soon@example.com", "invited as a member"),
    ):
        page = invite(boss, ours, email)
        assert words in page.error("email")
        assert page.value("email") == email
    assert ann.post(f"{url_of(ours)}/guests", {"email": "new@example.com"}).status == 403
    assert count(RowShare) == 0


def test_a_resource_that_is_not_for_guests_offers_no_invitation(acme, boss):
    memo = make(acme, product.memos, name="Memo")
    assert "Who can see this" in boss.get(url_of(memo))
    assert not boss.get(url_of(memo)).offers("Invite guest")


def test_shares_go_with_their_guest_and_with_their_row(boss, client, ours, initech):
    share(ours, client)
    share(initech, client)
    boss.post(f"{url_of(ours)}/delete")
    assert client.get(url_of(ours)).status == 404
    boss.post(f"{ACME}/firm_projects/trash/{ours.id}/erase")
    finish_tasks()
    assert count(RowShare) == 1
    assert "You have left Acme" in client.get(ACME).click("Leave").submit("Leave organization")
    assert count(RowShare) == 0


def test_guests_have_places_of_their_own(firm, acme, boss, client, ours):
    firm.config["MAX_MEMBERS"] = 4
    with organization_scope(acme.id):
        assert members.count() == 4
        assert members.count(guests=True) == 1
    for number in range(3):
        assert "has been shared" in invite(boss, ours, f"guest{number}@example.com")
    assert "limit of 4 guests" in invite(boss, ours, "late@example.com")
    promotion = boss.post(f"{ACME}/members/{client.user.id}/role", {"role": "viewer"})
    assert "limit of 4 members" in promotion
    assert count(Membership, role="guest") == 1


@pytest.mark.parametrize("name", ["guest", "Guest"])
def test_a_stored_custom_role_of_that_name_keeps_its_meaning(firm, acme, boss, initech, name):
    holder = with_role(firm, acme, name, ["firm_clients:view"])
    assert holder.get(f"{ACME}/members").status == 200
    assert "Initech" in holder.get(f"{ACME}/firm_clients")
    with organization_scope(acme.id):
        assert members.count() == 5
    for is_allowed in (True, False):  # or the newcomer would get that role, and see it all
        firm.config["ALLOW_CUSTOM_ROLES"] = is_allowed
        assert "Rename it" in invite(boss, initech, "new@example.com")
    assert count(Invitation) == 0


def test_no_new_custom_role_takes_the_name(owner):
    page = owner.post(f"{ACME}/roles/new", {"name": "GUEST"})
    assert "already" in page.error("name")
    assert count(CustomRole) == 0


def test_a_guest_cannot_be_handed_the_organization(owner, guest):
    page = owner.post(f"{ACME}/members/{guest.user.id}/transfer")
    assert "Make the guest a member first." in page
    assert count(Membership, role="owner") == 1


def test_a_guest_is_not_put_in_a_field_of_a_row_that_they_do_not_see(acme, boss, client):
    memo = make(acme, product.memos, name="Plans")
    page = boss.get(f"{url_of(memo)}/edit").submit("Save", assignee_id=str(id_of(acme, client)))
    assert "is a guest, who does not see this." in page
    assert count(FirmMemo, assignee_id=None) == 1


def test_a_share_can_be_stopped_after_its_invitation_has_expired(boss, ours):
    invite(boss, ours, "late@example.com")
    change(Invitation, expires_at=now())
    boss.get(url_of(ours)).submit("Stop sharing: late@example.com")
    assert count(RowShare) == 0


def test_shares_pass_to_a_guest_who_is_added_and_end_when_they_become_a_member(acme, boss, ours):
    user = account("newcomer")
    invite(boss, ours, user.email)
    with organization_scope(acme.id):
        owner = actor(account("owner"), acme)
        member = members.add_existing(owner, user.id, "guest")
        assert (count(RowShare, member_id=member.id), count(Invitation)) == (1, 0)
        members.change_role(owner, user.id, "member")
    assert count(RowShare) == 0
