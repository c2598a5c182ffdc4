import pytest

from app.models import Membership
from tests.support.cast import ACME
from tests.support.databases import change
from tests.support.sight import share
from tests.visibility.firm import url_of

more_blueprints = pytest.importorskip("app.features.comments.tests.conftest").more_blueprints


def comment(person, row, text, **more):
    return person.get(url_of(row)).submit("Add comment", text=text, **more)


def told(person):
    return person.get(f"{ACME}/notifications").texts(".inbox a")


def test_a_comment_is_told_to_followers_and_a_mention_makes_one(ann, boss, client, ours):
    share(ours, client)
    comment(ann, ours, "What does @Admin think?")
    comment(client, ours, "Fine by me")
    assert told(boss) == ["Client commented on Website", "Member mentioned you on Website"]
    assert told(client) == ["Member commented on Website"]
    assert told(ann)[0] == "Client commented on Website"


def test_an_edit_tells_only_those_who_are_newly_mentioned(ann, boss, client, ours):
    page = comment(ann, ours, "Hello @Admin")
    share(ours, client)
    page.click("Edit comment").submit("Save changes", text="Hello @Admin and @Client")
    assert len(told(boss)) == 1
    assert told(client) == ["Member mentioned you on Website"]


def test_no_guest_is_told_of_a_note(ann, boss, client, ours, mailbox):
    share(ours, client)
    comment(boss, ours, "Do not tell @Client", is_note="y")
    assert told(client) == []
    assert mailbox.to("client@example.com") == []
    assert told(ann)[0] == "Admin left a note on Website"
    change(Membership, Membership.user_id == ann.user.id, role="guest")
    assert told(ann) == ["System (a test) assigned you to Website"]
