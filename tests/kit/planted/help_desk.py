"""Run in a copy of the project that has followed the tutorial."""

import csv
from datetime import timedelta
from functools import partial
from io import BytesIO
from zipfile import ZipFile

import pytest
from sqlalchemy import delete, text

from app.adapters import storage
from app.domain import outbox
from app.domain.operations import transaction
from app.models import Membership, Organization, db, now
from app.product.comments.models import Comment
from app.product.customers.models import Customer
from app.product.tags.models import Tag
from app.product.tickets.models import Ticket
from app.tenancy import organization_scope
from tests.support.api import ACME_API
from tests.support.cast import ACME, GLOBEX, sample, signed_in
from tests.support.databases import at_once, change, count, rows, statements

TICKETS = f"{ACME}/tickets"


@pytest.fixture
def file_one(member, acme):
    usual = {"description": "Help", "customer_id": sample(Customer, acme).id, "status": "open"}
    return lambda subject="Broken", **more: member.post(
        f"{TICKETS}/new", usual | {"subject": subject} | more
    )


def attached(data=b"<script>"):
    return {"attachment": (BytesIO(data), "scans/résumé.html")}


def stored():
    outbox.run_due()
    return list(storage.keys("organizations"))


def test_a_customer_writes_in_and_follows_the_answers(visitor, member, mailbox):
    typed = {"name": "Ann", "email": "Ann@example.com", "subject": "Broken", "description": "Help"}
    visitor.get(f"{ACME}/help").submit("Send", **typed)
    page = member.get(TICKETS).click("Broken").submit("Add comment", body="Mended")
    page.submit("Add comment", body="Between us", internal="y")
    seen = visitor.get(mailbox.link("ann@example.com"))
    assert "Mended" in seen
    assert "Between us" not in seen
    assert "Ticket 1 is open" in seen


def test_the_new_assignee_is_mailed_and_the_history_says_what_changed(
    file_one, admin, member, mailbox
):
    memberships = {row.role: row.id for row in rows(Membership)}
    page = file_one(assignee_id=memberships["viewer"])
    page = page.click("Edit").submit(
        "Save changes", assignee_id=memberships["admin"], status="waiting"
    )
    for who in ("viewer", "admin"):
        assert sum("is yours" in mail.subject for mail in mailbox.to(f"{who}@example.com")) == 1
    assert admin.get(page.path).texts("#history .changes dt") == ["Status", "Assignee"]
    assert "History" not in page


def test_stale_tickets_close_after_each_organizations_own_days(app, owner, outsider, acme, globex):
    ours = sample(Ticket, acme)
    answered = sample(Comment, acme)
    theirs = sample(Ticket, globex)
    change(Ticket, created_at=now() - timedelta(days=5))
    card = owner.get(f"{ACME}/settings")
    assert "365" in card.submit("Save settings", days="366").error("days")
    assert card.submit("Save settings", days="3").value("days") == "3"
    assert outsider.get(f"{GLOBEX}/settings").value("days") == "14"
    assert "quiet ticket is closed to 3" in owner.get(f"{ACME}/audit")
    app.test_cli_runner().invoke(args=["jobs", "run", "stale_tickets"])
    statuses = {row.id: row.status for row in rows(Ticket)}
    assert [statuses[each] for each in (ours.id, answered.ticket_id, theirs.id)] == [
        "closed",
        "open",
        "open",
    ]


def test_numbers_are_each_organizations_own_and_never_come_again(file_one, admin, globex):
    at_once(*[file_one] * 5)
    assert sorted(row.number for row in rows(Ticket)) == [1, 2, 3, 4, 5]
    admin.post(f"{TICKETS}/{rows(Ticket, number=5)[0].id}/delete")
    assert file_one().fact("Number") == "6"
    assert sample(Ticket, globex).number == 1


def test_a_list_is_sorted_filtered_and_exported_alike(file_one, api, viewer, acme):
    tag = sample(Tag, acme)
    for subject in ("Zeta", "Éclair", "=Bus", "Ärzte"):
        file_one(subject, tag_ids=[tag.id] * (subject != "=Bus"))
    file_one("Closed", status="closed", tag_ids=[tag.id])
    page = viewer.get(TICKETS).click("Subject").submit("Search", status="open", tag_id=tag.id)
    assert page.texts("tbody .cell-title") == ["Ärzte", "Éclair", "Zeta"]
    file = page.click("Subject").click("CSV").data
    exported = csv.DictReader(file.decode("utf-8-sig").splitlines())
    assert [(row["Subject"], row["Tags"]) for row in exported] == [
        (s, tag.name) for s in ("Zeta", "Éclair", "Ärzte")
    ]
    assert b"'=Bus" in viewer.get(f"{TICKETS}/export.csv?tag_id=none&assignee_id=none").data
    assert (
        len(api(viewer).get(f"{ACME_API}/tickets?status=open&tag_id={tag.id}").json["items"]) == 3
    )
    for name in ("number", "-customer", "assignee", "status", "tags", "attachment", "nothing"):
        assert len(viewer.get(f"{TICKETS}?sort={name}").texts("tbody .cell-title")) == 5
    assert viewer.get(f"{TICKETS}?status=lost&customer_id=1").error("status")
    assert viewer.get(f"{TICKETS}/export.csv?status=lost").status == 400


def test_a_lists_queries_do_not_grow_with_its_rows(viewer, acme):
    def queries():
        with statements() as seen:
            viewer.get(TICKETS)
        return len(seen)

    sample(Ticket, acme)
    one = queries()
    for _ in range(9):
        sample(Ticket, acme)
    assert queries() == one


def test_a_file_is_a_download_is_exported_and_has_its_limits(app, file_one, owner):
    file = file_one(**attached()).click("résumé.html")
    assert file.data == b"<script>"
    assert file.headers["Content-Type"] == "application/octet-stream"
    owner.post(f"{ACME}/exports")
    outbox.run_due()
    with ZipFile(BytesIO(owner.get(f"{ACME}/exports").click("Download").data)) as archive:
        assert b"<script>" in map(archive.read, archive.namelist())
    refused = file_one("Kept", **attached(bytes(25 * 1024 * 1024 + 1)))
    assert "limit of 25 MB" in refused.error("attachment")
    assert refused.value("subject") == "Kept"
    assert "Choose" in file_one("", **attached())
    app.config["STORAGE_QUOTA_MB"] = 1
    assert "quota of 1 MB" in file_one(**attached(bytes(1024 * 1024))).error("attachment")
    assert count(Ticket) == 1


@pytest.mark.parametrize("how", ["replace", "remove", "statement", "raw", "update"])
def test_a_file_goes_however_its_row_lets_go(app, file_one, acme, how):
    form = file_one(**attached()).click("Edit")
    form.submit("Save changes", subject="Still attached")
    (before,) = stored()
    if how in ("replace", "remove"):
        form.submit(
            "Save changes", **attached(b"") if how == "replace" else {"attachment-remove": "y"}
        )
    else:
        ways = {"statement": delete(Ticket), "raw": text("DELETE FROM tickets")}
        with organization_scope(acme.id), transaction():
            db.session.execute(ways.get(how, text("UPDATE tickets SET attachment_id = NULL")))
    if how == "update":
        app.test_cli_runner().invoke(args=["jobs", "run", "stored_files"])
    assert before not in stored()
    assert rows(Organization)[0].storage_bytes == 0


def test_links_are_safe_even_if_the_row_is_not(member, acme):
    typed = {"name": "Ann", "email": "a?bcc=x@example.com", "website": "example.com/a"}
    page = member.post(f"{ACME}/customers/new", typed)
    links = [link["href"] for link in page.soup.select("dd a")]
    assert links == ["mailto:a%3Fbcc%3Dx@example.com", "https://example.com/a"]
    change(Customer, website="javascript:go()")
    assert len(member.get(page.path).soup.select("dd a")) == 1


@pytest.mark.parametrize("does", ["remove", "replace"])
def test_a_stale_form_does_not_drop_a_file_that_it_never_showed(file_one, does):
    form = file_one(**attached(b"one")).click("Edit")
    form.submit("Save changes", **attached(b"two"))
    change = {"attachment-remove": "y"} if does == "remove" else attached(b"three")
    assert "Someone has changed" in form.submit("Save changes", **change).error("attachment")
    assert form.submit("Save changes", subject="New").click("résumé.html").data == b"two"


def test_a_change_to_line_breaks_alone_holds(file_one):
    form = file_one(description="a b").click("Edit")
    form.submit("Save changes", description="a\r\n\r\nb")
    form.submit("Save changes", subject="New")
    assert [(row.subject, row.description) for row in rows(Ticket)] == [("New", "a\n\nb")]


def test_another_file_of_the_same_name_is_no_repeat(file_one):
    for data in (b"one", b"two", b"two"):
        file_one(_stamp="same", **attached(data))
    assert count(Ticket) == 2


def test_a_wrong_filter_is_one_error_in_the_api(api, member):
    assert [*api(member).get(f"{ACME_API}/tickets?assignee_id=x").errors] == ["assignee_id"]


def test_a_new_name_from_a_known_address_stays_with_its_ticket(visitor, member):
    typed = {"email": "ann@example.com", "description": "Help"}
    visitor.get(f"{ACME}/help").submit("Send", name="Ann", subject="First", **typed)
    visitor.get(f"{ACME}/help").submit("Send", name="Ann's son", subject="Second", **typed)
    page = member.get(TICKETS).click("Second")
    assert page.fact("Sender name") == "Ann's son"
    assert page.fact("Customer") == "Ann"


def test_saving_again_after_the_warning_keeps_the_file(file_one):
    form = file_one(**attached(b"one")).click("Edit")
    form.submit("Save changes", **attached(b"two"))
    told = form.submit("Save changes", **attached(b"three"))
    assert told.submit("Save changes").click("résumé.html").data == b"three"


def test_a_comment_on_a_deleted_ticket_can_still_be_copied(file_one, admin):
    page = file_one()
    admin.post(f"{page.path}/delete")
    assert page.submit("Add comment", body="A long answer").fact("Body") == "A long answer"


def test_of_two_who_save_a_setting_at_once_one_is_warned(app, owner):
    clients = [owner, signed_in(app, owner.user)]
    for turn in range(5):
        cards = [client.get(f"{ACME}/settings") for client in clients]
        saves = [
            partial(card.submit, "Save settings", days=str(days + turn))
            for card, days in zip(cards, (20, 30), strict=True)
        ]
        assert sum("Someone has changed" in page for page in at_once(*saves)) == 1
