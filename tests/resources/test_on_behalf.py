"""A task works for a person with the rights that they have by then."""

import json
from dataclasses import replace
from zoneinfo import ZoneInfo

import pytest
from sqlalchemy import delete

from app import i18n
from app.domain import on_behalf
from app.domain.operations import transaction
from app.i18n import dates
from app.models import Membership, Organization, db, now
from app.tenancy import Actor, current_actor, organization_scope
from app.web.resources import may_use
from app.web.times import reader_zone
from tests.resources.shop import labels
from tests.support.cast import account, actor
from tests.support.databases import change


@pytest.fixture
def remembered(acme):
    return on_behalf.remember(actor(account("member"), acme))


def refusal_for(remembered, organization):
    with (
        organization_scope(organization.id),
        pytest.raises(on_behalf.NoLongerAllowed) as refused,
        on_behalf.of(remembered),
    ):
        pass
    return refused.value.message


def test_the_block_has_their_language_and_zone(acme):
    member = actor(account("member"), acme)
    with i18n.using_language("de"), dates.using_zone(ZoneInfo("Asia/Tokyo")):
        stored = json.dumps(on_behalf.remember(member))
    with organization_scope(acme.id), on_behalf.of(json.loads(stored)) as acting:
        assert acting == member
        assert current_actor() == member
        assert i18n.current_language() == "de"
        assert reader_zone() == ZoneInfo("Asia/Tokyo")
    assert i18n.known_language() is None
    assert str(dates.zone()) == "UTC"


def test_they_have_their_present_role(shop, acme, remembered):
    with organization_scope(acme.id), on_behalf.of(remembered):
        assert may_use(labels)
    change(Membership, Membership.role == "member", role="viewer")
    with organization_scope(acme.id), on_behalf.of(remembered) as acting:
        assert acting.role.name == "viewer"
        assert not may_use(labels)


def test_a_member_who_has_left_is_refused(acme, remembered):
    with transaction(), organization_scope(acme.id):
        db.session.execute(delete(Membership).filter_by(role="member"))
    assert refusal_for(remembered, acme) == "Member no longer has access to the organization."


def test_they_have_no_rights_in_another_organization(globex, remembered):
    assert "no longer has access" in refusal_for(remembered, globex)


@pytest.mark.parametrize("closed", ["suspended", "deleted"])
def test_a_closed_organization_is_refused(acme, remembered, closed):
    change(Organization, **{f"{closed}_at": now()})
    assert closed in refusal_for(remembered, acme)


@pytest.mark.parametrize("kind", ["visitor", "operator", "a kind whose feature has gone"])
def test_nobody_else_gets_a_role(acme, kind):
    stranger = replace(Actor.visitor(), kind=kind, id=account("owner").id)
    assert refusal_for(on_behalf.remember(stranger), acme) == "This is for members only."
