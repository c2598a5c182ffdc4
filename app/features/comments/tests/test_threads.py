from io import BytesIO

import pytest

from app.features.comments.models import RowComment, RowCommentFile
from app.models import AuditEvent, User
from app.models.stored_files import StoredFile
from tests.resources.fixtures import finish_tasks
from tests.support.cast import ACME
from tests.support.databases import change, count, rows
from tests.support.sight import share
from tests.visibility.firm import url_of
from tests.visibility.fixtures import reading_as, with_role


def comment(person, row, text, **more):
    return person.get(url_of(row)).submit("Add comment", text=text, **more)


def file(name):
    return BytesIO(f"The content of {name}".encode()), name


def test_a_thread_has_its_authors_in_order(ann, boss, ours):
    comment(ann, ours, "First, **in bold**")
    page = comment(boss, ours, "Second")
    assert page.texts(".thread header strong") == ["Member", "Admin"]
    assert page.texts(".comment-text strong") == ["in bold"]
    assert "Member commented on Website" in ann.get(f"{ACME}/dashboard")
    assert "in bold" not in repr([vars(event) for event in rows(AuditEvent)])


def test_a_resource_without_comments_has_no_thread(ann, initech):
    assert not ann.get(url_of(initech)).offers("Add comment")
    assert ann.post(f"{url_of(initech)}/thread", {"text": "Hello"}).status == 404


def test_a_refused_comment_is_kept(ann, ours):
    assert comment(ann, ours, "  ").error("text")
    page = comment(ann, ours, "x" * 10_001, is_note="y", file=file("plan.txt"))
    assert page.error("text")
    assert len(page.value("text")) == 10_001
    page.submit("Add comment", text="Shorter")
    (saved,) = rows(RowComment)
    assert saved.is_note
    assert saved.attachments[0].file.name == "plan.txt"


def test_a_form_that_is_sent_twice_adds_one(ann, ours):
    page = ann.get(url_of(ours))
    page.submit("Add comment", text="Once")
    page.submit("Add comment", text="Once")
    assert count(RowComment) == 1


def test_only_its_author_edits_it_and_a_deleter_of_rows_may_delete_it(ann, boss, ours):
    comment(boss, ours, "The admin's")
    page = comment(ann, ours, "Tpyo")
    theirs, hers = rows(RowComment)
    assert ann.post(f"{ACME}/row-comments/{theirs.id}/edit", {"text": "Mine"}).status == 403
    assert ann.post(f"{ACME}/row-comments/{theirs.id}/delete").status == 403
    assert boss.post(f"{ACME}/row-comments/{hers.id}/edit", {"text": "Mine"}).status == 403

    page = page.click("Edit comment").submit("Save changes", text="Typo")
    assert page.texts(".comment-text") == ["The admin's", "Typo"]
    assert page.texts(".thread header small") == ["edited"]
    boss.get(f"{ACME}/row-comments/{hers.id}/delete").submit("Delete comment")
    assert [each.text for each in rows(RowComment)] == ["The admin's"]


def test_files_are_added_downloaded_and_removed(ann, ours):
    page = comment(ann, ours, "See these", file=file("one.html"))
    page = page.click("Edit comment").submit("Save changes", file=file("two.txt"))
    download = page.click("one.html")
    assert download.data == b"The content of one.html"
    assert download.headers["Content-Disposition"].startswith("attachment")

    page = page.click("Edit comment").submit("Save changes", remove=rows(RowCommentFile)[0].id)
    finish_tasks()
    assert not page.offers("one.html")
    assert [each.name for each in rows(StoredFile)] == ["two.txt"]


def test_a_guest_comments_and_sees_no_note(acme, ann, client, ours):
    share(ours, client)
    comment(ann, ours, "Between us", is_note="y", file=file("margin.txt"))
    comment(ann, ours, "For you")
    assert "Keep it from guests" not in client.get(url_of(ours))
    page = client.post(f"{url_of(ours)}/thread", {"text": "Thanks", "is_note": "y"})
    assert page.texts(".comment-text") == ["For you", "Thanks"]
    assert page.texts(".thread header strong") == ["Member", "Client"]
    assert "Not for guests" in ann.get(url_of(ours))

    note = rows(RowComment)[0]
    assert client.get(f"{ACME}/row-comments/{note.id}/edit").status == 404
    assert client.get(f"{ACME}/row-comments/files/{note.attachments[0].id}").status == 404
    with reading_as(client, acme):
        assert RowComment.query.count() == 2
        assert StoredFile.query.count() == 0


def test_a_hidden_rows_thread_is_hidden(acme, ann, boss, secret):
    comment(boss, secret, "Hush", file=file("hush.txt"))
    (hidden,) = rows(RowComment)
    assert ann.post(f"{url_of(secret)}/thread", {"text": "Hello"}).status == 404
    assert ann.get(f"{ACME}/row-comments/{hidden.id}/delete").status == 404
    assert ann.get(f"{ACME}/row-comments/files/{hidden.attachments[0].id}").status == 404
    with reading_as(ann, acme):
        assert RowComment.query.all() == []


def test_it_needs_its_permission(firm, acme, ann, ours):
    reader = with_role(firm, acme, "reader", ["firm_projects:view", "firm_projects:view_all"])
    comment(ann, ours, "Hello")
    assert "Hello" in reader.get(url_of(ours))
    assert not reader.get(url_of(ours)).offers("Add comment")
    assert reader.post(f"{url_of(ours)}/thread", {"text": "Me too"}).status == 403


def test_it_waits_in_the_trash_with_its_row_and_is_erased_with_it(ann, boss, ours):
    comment(ann, ours, "Hello", file=file("plan.txt"))
    edit_url = f"{ACME}/row-comments/{rows(RowComment)[0].id}/edit"
    boss.post(f"{url_of(ours)}/delete")
    assert ann.get(edit_url).status == 404
    boss.post(f"{ACME}/firm_projects/trash/{ours.id}/restore")
    assert "Hello" in ann.get(url_of(ours))
    boss.post(f"{url_of(ours)}/delete")
    boss.post(f"{ACME}/firm_projects/trash/{ours.id}/erase")
    finish_tasks()
    assert count(RowComment) == 0
    assert count(StoredFile) == 0


def test_it_keeps_the_name_of_an_author_who_has_left(ann, boss, ours):
    comment(ann, ours, "Goodbye")
    boss.post(f"{ACME}/members/{ann.user.id}/remove")
    assert boss.get(url_of(ours)).texts(".thread header strong") == ["Member"]


def test_a_long_thread_is_paged(ann, ours, monkeypatch):
    monkeypatch.setattr("app.features.comments.views.PER_PAGE", 2)
    for text in ("One", "Two", "Three"):
        page = comment(ann, ours, text)
    assert page.texts(".comment-text") == ["Two", "Three"]
    assert page.click("Show earlier comments").texts(".comment-text") == ["One"]


@pytest.mark.parametrize("words", ["@Ada Lovelace", "@ada", "@admin@example.com"])
def test_a_mention_is_marked(ann, boss, ours, words):
    change(User, User.id == boss.user.id, name="Ada Lovelace")
    page = comment(ann, ours, f"Thanks, {words}. Well done")
    assert page.texts(".mention") == [words]
    assert "fits nobody" not in page


def test_someone_who_cannot_see_it_is_not_mentioned(ann, client, ours):
    share(ours, client)
    page = comment(ann, ours, "Ask @Viewer and @Client", is_note="y")
    assert "@Viewer, @Client fits nobody who can see it" in page
    assert rows(RowComment)[0].mentions == {}


def test_a_guest_learns_no_name_by_mentioning_it(ann, client, ours):
    share(ours, client)
    comment(ann, ours, "Hello")
    page = comment(client, ours, "@Member, @Admin, @Nobody and @member@example.com")
    assert page.texts(".mention")[:1] == ["@Member"]
    assert "@Admin, @Nobody, @member@example.com fits nobody" in page
