from datetime import timedelta
from urllib.parse import urlsplit

import pytest

from app.domain import mail
from app.domain.upkeep import housekeeping, jobs
from app.features import notifications
from app.features.notifications.models import InboxItem, MemberMailbox
from app.features.notifications.services import kinds
from app.models import Membership, OutboxTask, db, now
from app.tenancy import organization_scope
from tests.resources.fixtures import make
from tests.support.cast import ACME, SYSTEM
from tests.support.client import Client
from tests.support.databases import change, count
from tests.support.sight import share
from tests.visibility import firm as product
from tests.visibility.firm import FirmMemo, FirmProject, url_of
from tests.visibility.fixtures import id_of

INBOX = f"{ACME}/notifications"
ANNS = "member@example.com"


def told(person):
    return person.get(INBOX).texts(".inbox a")


def assign(acme, person, name="Call back"):
    return make(acme, product.memos, name=name, assignee_id=id_of(acme, person))


def send_digests(acme):
    with organization_scope(acme.id):
        jobs.JOBS["notification_digests"].function()


def test_an_assignment_reaches_the_inbox_and_opening_the_row_reads_it(acme, ann, boss):
    page = boss.get(f"{ACME}/firm_memos/new")
    page.submit("Save", name="Call back", assignee_id=id_of(acme, ann))
    assert ann.get(ACME).texts(".inbox-link .tag") == ["1 unread"]
    assert told(boss) == []

    assert "Call back" in ann.get(INBOX).click("Admin assigned you to Call back")
    assert ann.get(ACME).texts(".inbox-link .tag") == []
    assert told(ann) == ["Admin assigned you to Call back"]


def test_only_those_who_are_added_to_a_list_are_told(acme, ann, boss, client, ours):
    listed = [id_of(acme, each) for each in (ann, boss, client)]
    boss.get(f"{url_of(ours)}/edit").submit("Save", member_ids=listed)
    assert told(client) == ["Admin assigned you to Website"]
    assert told(ann) == ["System (a test) assigned you to Website"]
    assert told(boss) == []


def test_a_step_is_told_to_those_who_follow(acme, ann, boss, client, ours):
    share(ours, client)
    ann.get(url_of(ours)).submit("Stop following")
    boss.get(url_of(ours)).submit("Follow")
    ann.post(f"{url_of(ours)}/mark-done")
    assert told(boss) == ["Member marked Website as “Done”"]
    assert told(client) == ["Member marked Website as “Done”"]
    change(FirmProject, status="active")
    boss.post(f"{url_of(ours)}/mark-done")
    assert len(told(ann)) == 1  # her assignment


def test_one_call_tells_only_those_who_see_the_row(acme, ann, client, ours, monkeypatch):
    monkeypatch.setattr(kinds, "KINDS", dict(kinds.KINDS))
    late = notifications.kind("late", "{target} is {days} days late")
    with organization_scope(acme.id):
        project = db.session.get(FirmProject, ours.id)
        ids = notifications.notify(SYSTEM, late, project, Membership.query.all(), days=3)
        assert {db.session.get(Membership, each).role for each in ids} == {
            "owner",
            "admin",
            "member",
        }
    assert told(ann)[0] == "Website is 3 days late"
    assert told(client) == []


def test_nobody_is_told_of_a_row_whose_page_is_closed_to_them(acme, client):
    memo = make(acme, product.memos, name="Memo")
    change(FirmMemo, assignee_id=id_of(acme, client))  # as when a member becomes a guest
    with organization_scope(acme.id):
        row = db.session.get(FirmMemo, memo.id)
        notifications.notify(SYSTEM, kinds.ASSIGNED, row, [row.assignee_id])
    assert count(InboxItem) == 0


def test_it_leaves_the_inbox_with_the_row(acme, ann, boss):
    lost = assign(acme, ann, "Lost")
    deleted = assign(acme, ann, "Deleted")
    change(FirmMemo, FirmMemo.id == lost.id, assignee_id=None)
    boss.post(f"{url_of(deleted)}/delete")
    assert told(ann) == []
    assert ann.get(ACME).texts(".inbox-link .tag") == []


def test_all_are_marked_as_read_at_once(acme, ann, mailbox):
    assign(acme, ann)
    page = ann.get(INBOX).submit("Mark all as read")
    assert page.texts(".inbox .is-unread") == []
    assert mailbox.to(ANNS) == []


def test_mail_goes_at_once_and_a_burst_is_gathered(acme, ann, mailbox):
    memo = assign(acme, ann, "First")
    (first,) = mailbox.to(ANNS)
    assert first.subject == "System (a test) assigned you to First"
    assert urlsplit(first.link).path == url_of(memo)

    for number in range(25):
        assign(acme, ann, f"Memo {number}")
    assert len(mailbox.to(ANNS)) == 1
    change(OutboxTask, run_at=now())
    _first, second = mailbox.to(ANNS)
    assert second.subject == "25 notifications from Acme"
    assert "There are 5 more." in second.text


def test_a_digest_leaves_out_what_has_been_lost_since(acme, ann, mailbox):
    ann.get(INBOX).submit("Save", choice="daily")
    assign(acme, ann, "Kept")
    lost = assign(acme, ann, "Lost")
    assert mailbox.to(ANNS) == []
    change(FirmMemo, FirmMemo.id == lost.id, assignee_id=None)
    send_digests(acme)
    send_digests(acme)
    (digest,) = mailbox.to(ANNS)
    assert digest.subject == "1 notification from Acme"
    assert "Kept" in digest.text
    assert "Lost" not in digest.text + digest.html


def test_no_mail_goes_if_all_has_been_lost_before_it(acme, ann, mailbox):
    assign(acme, ann)
    change(FirmMemo, assignee_id=None)
    assert mailbox.to(ANNS) == []


def test_one_click_unsubscribes_without_a_cookie(firm, acme, ann, mailbox):
    assign(acme, ann)
    (first,) = mailbox.to(ANNS)
    assert first.message["List-Unsubscribe-Post"] == "List-Unsubscribe=One-Click"
    url = first.message["List-Unsubscribe"].strip("<>")
    assert url in first.text
    program = Client(firm)
    assert program.get(url).offers("Unsubscribe")
    assert count(MemberMailbox, choice="none") == 0
    assert program.open("POST", url + "x").status == 404
    assert program.open("POST", url, data={"List-Unsubscribe": "One-Click"}).status == 200

    assign(acme, ann, "Later")
    assert ann.get(INBOX).value("choice") == "none"
    ann.get(INBOX).submit("Save", choice="at_once")
    change(OutboxTask, run_at=now())
    assert len(mailbox.to(ANNS)) == 1
    assert len(told(ann)) == 2


def test_the_oldest_link_gives_way_at_the_limit(acme, ann, mailbox, monkeypatch):
    monkeypatch.setattr("app.domain.secret_links.MAX_LINKS", 2)
    for number in range(3):
        assign(acme, ann, f"Memo {number}")
        change(OutboxTask, run_at=now())
        assert len(mailbox.to(ANNS)) == number + 1


def test_an_import_tells_nobody(acme, ann):
    with mail.withheld():
        assign(acme, ann)
    assert count(InboxItem) == 0


def test_old_ones_are_deleted(acme, ann):
    assign(acme, ann)
    change(InboxItem, expires_at=now() - timedelta(minutes=1))
    housekeeping.sweep()
    assert count(InboxItem) == 0


def test_a_row_of_no_resource_is_a_mistake(firm, acme):
    with organization_scope(acme.id), pytest.raises(TypeError, match="no resource"):
        notifications.notify(SYSTEM, kinds.ASSIGNED, Membership.query.first(), [])
