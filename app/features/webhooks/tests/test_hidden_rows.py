"""An endpoint learns of a private row only what its maker could."""

# ruff: noqa: F811

from app.features.webhooks.models import OutgoingDelivery, OutgoingWebhook
from app.features.webhooks.tests.conftest import WEBHOOKS, add
from tests.resources.fixtures import make
from tests.support.api import ACME_API, organization_key
from tests.support.cast import ACME
from tests.support.databases import change, rows
from tests.visibility import firm as product
from tests.visibility.firm import url_of
from tests.visibility.fixtures import (  # noqa: F401
    ann,
    boss,
    deputy,
    firm,
    firm_permissions,
    firm_tables,
    id_of,
    initech,
    more_blueprints,
    ours,
    shop_permissions,
)


def test_it_is_told_of_the_rows_that_its_maker_sees(receiver, firm, acme, boss, deputy):
    add(deputy, f"{receiver.url}/hook")
    make(acme, product.projects, name="Skunkworks")
    theirs = make(acme, product.projects, name="Theirs", member_ids=[id_of(acme, deputy)])
    boss.post(f"{url_of(theirs)}/delete")
    assert ["Theirs" in each.payload for each in rows(OutgoingDelivery)] == [True, True]

    change(OutgoingWebhook, maker_id=boss.user.id)
    make(acme, product.projects, name="Another")
    assert "Another" in rows(OutgoingDelivery)[-1].payload


def test_its_deliveries_are_closed_to_whoever_sees_less(receiver, firm, owner, deputy):
    add(owner, f"{receiver.url}/hook")
    (webhook,) = rows(OutgoingWebhook)
    assert deputy.get(f"{WEBHOOKS}/{webhook.id}").status == 403
    assert str(webhook.id) not in deputy.get(WEBHOOKS).data.decode()


def test_what_a_guest_does_is_sent_too(secret, guest):
    guest.post(f"{ACME}/members/leave")
    assert "member.left" in rows(OutgoingDelivery)[-1].payload


def test_a_key_that_sees_less_than_its_maker_adds_no_endpoint(receiver, firm, acme, deputy):
    robot = organization_key(firm, acme, "deputy")
    reply = robot.post(f"{ACME_API}/webhooks", {"url": f"{receiver.url}/hook"})
    assert reply.status == 403
    assert ":view_all" in str(reply.json)
