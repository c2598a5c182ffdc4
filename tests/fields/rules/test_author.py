"""A row knows who has made it, and keeps their name when they have gone."""

from dataclasses import replace

import pytest

from app.domain import accounts, authors
from app.domain.accounts.history import Client
from app.domain.operations import transaction
from app.domain.organizations import members
from app.models import Membership, User, db
from app.tenancy import Actor, organization_scope
from tests.fields.rules import garage
from tests.fields.rules.conftest import CARS, CARS_API, add_car, make
from tests.fields.rules.garage import TrialCar
from tests.support.cast import SYSTEM, account, actor, signed_in
from tests.support.databases import rows
from tests.support.tables import among_the_kits


@pytest.fixture
def known_to_the_kit(garage_tables):
    with among_the_kits(TrialCar.__table__):
        yield


def rename(user, name):
    with transaction():
        db.session.get(User, user.id).name = name


def listed(client, query=""):
    cells = client.get(f"{CARS}?{query}").texts("tbody tr")
    return [" ".join(cell.split()) for cell in cells]


def test_a_page_names_the_member_by_their_present_name(ann):
    add_car(ann, name="Beetle")
    rename(ann.user, "Ann Lee")
    assert listed(ann) == ["Beetle Ann Lee"]
    assert listed(ann, "q=lee") == ["Beetle Ann Lee"]


def test_the_api_gives_the_id_and_the_present_name(ann, robot):
    add_car(ann, name="Beetle")
    rename(ann.user, "Ann Lee")
    (car,) = rows(TrialCar)
    shown = robot.patch(f"{CARS_API}/{car.id}", {}).json
    assert shown["author_id"] == str(rows(Membership, user_id=ann.user.id)[0].id)
    assert shown["author_name"] == "Ann Lee"


def test_a_key_has_a_name_and_no_id(robot):
    car = robot.post(CARS_API, {"name": "Beetle"}).json
    assert car["author_id"] is None
    assert car["author_name"] == "Robot (API key)"


def test_no_request_chooses_the_author(robot):
    member = rows(Membership, role="admin")[0]
    reply = robot.post(CARS_API, {"name": "Beetle", "author_id": str(member.id)})
    assert list(reply.errors) == ["author_id"]


def test_no_values_choose_the_author(in_acme):
    member = rows(Membership, role="admin")[0]
    with pytest.raises(TypeError, match="leave author_id out"):
        make(name="Beetle", author_id=member.id)
    with pytest.raises(TypeError, match="leave author_name out"):
        garage.change(make(name="Golf"), author_name="Someone")


def test_staff_are_never_named_by_their_address(in_acme):
    staff = replace(SYSTEM, kind="operator", email="sam@example.com", is_staff=True)
    named = garage.create(replace(staff, name="Sam (support)"), TrialCar, name="A")
    unnamed = garage.create(replace(staff, name="sam@example.com (support)"), TrialCar, name="B")
    by_visitor = garage.create(Actor.visitor("192.0.2.1"), TrialCar, name="C")
    assert authors.name_of(named) == "Sam (support)"
    assert authors.name_of(unnamed) == "Support"
    assert authors.name_of(by_visitor) == "A visitor"


def test_a_row_that_is_made_by_hand_gets_whoever_is_asking(ann, acme):
    ann.post(f"{CARS}/by-hand")
    with organization_scope(acme.id), transaction():
        chosen = db.session.query(Membership).filter_by(role="admin").one()
        db.session.add_all([TrialCar(name="Chosen", author=chosen), TrialCar(name="Nobody's")])
    names = {car.name: car.author_name for car in rows(TrialCar)}
    assert names == {"By hand": ann.user.display_name, "Chosen": str(chosen), "Nobody's": None}


@pytest.mark.parametrize("how", ["leaves", "is removed", "deletes their account"])
def test_the_last_name_of_someone_who_has_gone_stays(ann, garage_app, acme, known_to_the_kit, how):
    owner = signed_in(garage_app, account("owner"))
    add_car(ann, name="Beetle")
    add_car(owner, name="Golf")
    rename(ann.user, "Aaron Lee")
    if how == "deletes their account":
        accounts.delete(account("member"), Client())
    else:
        with organization_scope(acme.id):
            if how == "leaves":
                members.leave(actor(account("member"), acme))
            else:
                members.remove(SYSTEM, ann.user.id)
    assert listed(owner, "q=aaron") == ["Beetle Aaron Lee"]
    assert listed(owner, "sort=author")[0] == "Beetle Aaron Lee"
    assert listed(owner, "author_id=none") == ["Beetle Aaron Lee"]
