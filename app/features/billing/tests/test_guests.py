"""Plans count guests apart from members, and never charge for them."""

from app.features.billing.tests.conftest import BILLING, buy, edit_plan, pass_days
from tests.support.cast import ACME
from tests.support.journeys import invite


def test_a_plan_that_is_full_of_members_has_room_for_its_guests(owner, guest):
    edit_plan(0, limits={"members": 4, "guests": 2})
    assert "limit of 4 members" in invite(owner, "ann@example.com", "viewer")
    assert "limit of" not in invite(owner, "ann@example.com", "guest")
    assert "limit of 2 guests" in invite(owner, "bob@example.com", "guest")
    assert "limit of 4 members" in owner.post(
        f"{ACME}/members/{guest.user.id}/role", {"role": "member"}
    )
    page = owner.get(BILLING)
    assert page.fact("Members") == "4 of 4"
    assert page.fact("Guests") == "1 of 2"


def test_a_guest_is_paid_for_once_they_are_made_a_member(owner, guest):
    buy(owner, "business")
    assert "for 4 members" in owner.get(BILLING)
    owner.post(f"{ACME}/members/{guest.user.id}/role", {"role": "member"})
    pass_days(1)
    assert "for 5 members" in owner.get(BILLING)
