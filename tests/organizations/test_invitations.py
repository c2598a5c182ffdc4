"""Invitations, as the organization manages them."""

from datetime import timedelta
from io import BytesIO

import pytest

from app.domain.errors import Refusal
from app.domain.organizations import invitations
from app.models import Invitation, Membership, now
from app.tenancy import organization_scope
from tests.sheets.files import xlsx_of
from tests.support.cast import ACME, account, actor
from tests.support.client import PASSWORD
from tests.support.databases import at_once, change, count, rows
from tests.support.journeys import ANN, invite

LIST = f"{ACME}/invitations"


def check(client, pasted="", file=None, **fields):
    if file is not None:
        fields["file"] = (BytesIO(file), "people.csv")
    return client.get(f"{LIST}/bulk").submit("Check the list", addresses=pasted, **fields)


def test_an_invitation_is_mailed_listed_and_lasts_a_week(admin, mailbox):
    page = admin.get(f"{ACME}/members").click("Invite").submit("Send invitation", email=ANN)
    assert ANN in page.texts("tbody tr")[0]
    (invitation,) = rows(Invitation)
    (mail,) = mailbox.to(ANN)
    assert invitation.role == "member"
    assert round((invitation.expires_at - now()) / timedelta(days=1)) == 7
    assert "Admin (admin@example.com) has invited you to join Acme" in mail.text


def test_the_form_offers_the_default_role(app, admin):
    app.config["DEFAULT_ROLE"] = "viewer"
    assert admin.get(f"{LIST}/new").value("role") == "viewer"


@pytest.mark.parametrize(
    ("email", "role", "field"),
    [
        ("ann", "member", "email"),
        ("=?utf-8?q?bob?=@example.com", "member", "email"),
        ("Viewer@example.com", "member", "email"),
        (ANN, "owner", "role"),
        (ANN, "emperor", "role"),
    ],
)
def test_a_refused_invitation_says_why_and_keeps_the_input(admin, email, role, field):
    page = invite(admin, email, role, name="Ann")
    assert page.error(field)
    assert page.value("name") == "Ann"
    assert count(Invitation) == 0


@pytest.mark.parametrize(
    "again",
    [invite, lambda client: client.get(LIST).submit(f"Resend to {ANN}")],
    ids=["invite", "resend"],
)
def test_sending_again_after_expiry_makes_a_new_link(admin, visitor, mailbox, again):
    invite(admin)
    old = mailbox.link(ANN)
    change(Invitation, expires_at=now())
    assert "Expired" in admin.get(LIST)
    assert "Expired" not in again(admin)
    assert "has expired" in visitor.get(old)
    assert visitor.get(mailbox.link(ANN)).submit("Accept", password=PASSWORD).path.startswith(ACME)


def test_revoking_ends_the_link(admin, visitor, mailbox):
    page = invite(admin)
    link = mailbox.link(ANN)
    assert "No open invitations" in page.click(f"Revoke for {ANN}").submit("Revoke invitation")
    assert visitor.get(link).status == 410


def test_an_admin_cannot_touch_an_invitation_to_a_greater_role(owner, admin):
    invite(owner, role="owner")
    (before,) = rows(Invitation)
    assert not admin.get(LIST).offers(f"Resend to {ANN}")
    for page in (
        invite(admin),
        *(admin.post(f"{LIST}/{before.id}/{a}") for a in ("resend", "revoke")),
    ):
        assert "greater than yours" in page
    assert [(i.role, i.token_hash) for i in rows(Invitation)] == [("owner", before.token_hash)]


@pytest.mark.parametrize("fate", ["role", "remove"])
def test_an_invitation_ends_when_its_sender_could_no_longer_send_it(owner, admin, fate):
    invite(admin)
    owner.post(f"{ACME}/members/{admin.user.id}/{fate}", {"role": "member"})
    assert count(Invitation) == 0


def test_a_pending_invitation_takes_a_place_and_an_expired_one_does_not(app, admin):
    app.config["MAX_MEMBERS"] = 5
    invite(admin)
    assert "limit of 5" in invite(admin, "bob@example.com")
    assert "on its way" in invite(admin)
    change(Invitation, expires_at=now())
    assert "on its way" in invite(admin, "bob@example.com")
    assert "limit of 5" in admin.get(LIST).submit(f"Resend to {ANN}")


def test_the_member_limit_is_exact_under_concurrent_invitations(app, acme):
    app.config["MAX_MEMBERS"] = 7
    sender = actor(account("admin"), acme)

    def send(number):
        with organization_scope(acme.id):
            return invitations.invite(sender, f"person{number}@example.com", "member")

    results = at_once(*[lambda number=number: send(number) for number in range(8)])
    assert count(Invitation) == 3
    assert sum(isinstance(result, Refusal) for result in results) == 5


def test_an_invitation_to_own_waits_while_the_invitee_owns_too_many(app, owner, outsider, mailbox):
    app.config["MAX_ORGANIZATIONS_PER_USER"] = 1
    invite(owner, outsider.user.email, "owner")
    page = outsider.get(mailbox.link(outsider.user.email)).submit("Accept")
    assert "already owns" in page
    assert page.offers("Accept")
    assert count(Membership, user_id=outsider.user.id) == 1


def test_a_list_shows_each_rows_outcome_and_sends_only_once_confirmed(app, admin, mailbox):
    app.config["MAX_MEMBERS"] = 6
    pasted = """Ann Lee <ann@example.com>
        not an address
        ANN@example.com
        viewer@example.com
        boss@example.com, The Boss, owner
        bob@example.com, "Stone, Bob", Admin
        late@example.com"""
    page = check(admin, pasted, role="viewer")
    expected = ["Ready", "Line 2", "further up", "member already", "greater", "Ready", "limit of 6"]
    for words, outcome in zip(expected, page.texts(".outcome"), strict=True):
        assert words in outcome
    assert count(Invitation) == 0

    assert "Sent 2 invitations" in page.submit("Send 2 invitations")
    sent = {(i.email, i.name, i.role) for i in rows(Invitation)}
    assert sent == {(ANN, "Ann Lee", "viewer"), ("bob@example.com", "Stone, Bob", "admin")}
    assert len(mailbox.to(ANN)) == 1
    page.submit("Send 2 invitations")  # a second click
    assert len(mailbox.to(ANN)) == 1


def test_confirming_checks_every_row_again(admin):
    page = check(admin, ANN)
    page = page.submit("Send 1 invitation", addresses=f"{ANN},,owner\nbob@example.com,,member")
    assert [outcome.split()[0] for outcome in page.texts(".outcome")] == ["Skipped", "Sent"]
    assert [invitation.email for invitation in rows(Invitation)] == ["bob@example.com"]


def test_a_file_in_a_code_page_is_read_and_the_guess_is_shown(admin):
    page = check(admin, file="Email;Name\r\njose@example.com;José\r\n".encode("cp1252"))
    assert "Windows-1252" in page
    page.submit("Send 1 invitation")
    assert rows(Invitation)[0].name == "José"


def test_a_workbook_is_read(admin):
    file = xlsx_of([["Email", "Name"], ["jose@example.com", "José"]])
    check(admin, file=file).submit("Send 1 invitation")
    assert rows(Invitation)[0].name == "José"


@pytest.mark.slow
def test_a_thousand_rows_are_taken_and_one_more_is_not(app, admin):
    app.config["MAX_MEMBERS"] = 2000
    lines = [f"person{number}@example.com,{'名' * 100}" for number in range(1001)]
    assert "The limit is 1000" in check(admin, file="\n".join(lines).encode()).error("file")
    check(admin, file="\n".join(lines[:1000]).encode()).submit("Send 1,000 invitations")
    assert count(Invitation) == 1000


@pytest.mark.parametrize(
    ("file", "words"),
    [
        (b"", "nobody"),
        (b"PK\x03\x04 a workbook", "save it as CSV"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text file"),
        (b"x" * 2_200_000, "limit of 2 MB"),
    ],
    ids=["empty", "workbook", "picture", "large"],
)
def test_a_file_that_is_no_list_gets_a_clear_error(admin, file, words):
    assert words in check(admin, file=file).error("file")


def test_a_list_is_either_pasted_or_uploaded(admin):
    assert check(admin).error("addresses")
    page = check(admin, ANN, file=b"bob@example.com")
    assert page.error("addresses")
    assert page.value("addresses") == ANN
