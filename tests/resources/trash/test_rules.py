"""The trash beside unique rules of every kind, and beside locked rows."""

from datetime import date
from decimal import Decimal
from types import SimpleNamespace
from typing import Literal
from uuid import UUID

import pytest
from sqlalchemy import CheckConstraint, Index, MetaData, UniqueConstraint, func, insert, select
from sqlalchemy.orm import Mapped

from app.domain import audit, deleting, operations, states
from app.domain.errors import Refusal
from app.domain.operations import transaction
from app.domain.resources import Resource
from app.models import TenantModel, db, fields, now
from app.models.base import NAMING_CONVENTION
from app.models.erasures import PendingErasure
from tests.resources.fixtures import finish_tasks
from tests.resources.trash.conftest import delete, erase, fresh, keep_house, restore, stored, system
from tests.support.databases import change
from tests.support.tables import tables_for_this_module

tables = MetaData(naming_convention=NAMING_CONVENTION)
own_tables = tables_for_this_module(tables)
DELETED = audit.Action("school.deleted", "deleted {target}", for_everyone=True)


class SchoolRoom(TenantModel):
    """It is no resource, so it has no trash."""

    metadata = tables
    __tablename__ = "school_rooms"

    name: Mapped[str] = fields.string("Name", default="Room")


class SchoolCourse(TenantModel):
    metadata = tables
    __tablename__ = "school_courses"
    __table_args__ = (CheckConstraint("slot > 0", name="positive"),)

    name: Mapped[str] = fields.string("Name", unique=True)
    slot: Mapped[int] = fields.integer("Slot", unique=True)
    day: Mapped[date | None] = fields.date("Day", unique=True)
    fee: Mapped[Decimal | None] = fields.money("Fee", unique=True)
    code: Mapped[str | None] = fields.string("Code")


Index("codes", SchoolCourse.organization_id, func.lower(SchoolCourse.code), unique=True)


class SchoolPupil(TenantModel):
    metadata = tables
    __tablename__ = "school_pupils"

    status: Mapped[Literal["new", "gone"]] = fields.state(
        "Status", steps={"new": ["gone"]}, locked=["gone"]
    )
    favourite_id: Mapped[UUID | None] = fields.ref("Favourite", SchoolCourse)
    wishes: Mapped[list[SchoolCourse]] = fields.refs("Wishes", SchoolCourse, ids="wish_ids")


class SchoolEnrolment(TenantModel):
    metadata = tables
    __tablename__ = "school_enrolments"
    __table_args__ = (UniqueConstraint("organization_id", "pupil_id", "course_id"),)

    pupil_id: Mapped[UUID] = fields.parent("Pupil", SchoolPupil)
    course_id: Mapped[UUID] = fields.ref("Course", SchoolCourse)
    ticket: Mapped[int | None] = fields.integer("Ticket", unique=True)


class SchoolLocker(TenantModel):
    metadata = tables
    __tablename__ = "school_lockers"
    __table_args__ = (UniqueConstraint("organization_id", "pupil_id"),)

    pupil_id: Mapped[UUID] = fields.parent("Pupil", SchoolPupil)


class SchoolBell(TenantModel):
    metadata = tables
    __tablename__ = "school_bells"

    hour: Mapped[Literal["early", "late"]] = fields.choice("Hour", unique=True)
    room_id: Mapped[UUID] = fields.ref("Room", SchoolRoom)


@pytest.fixture(autouse=True)
def school(own_tables, in_acme, shop, monkeypatch):
    """Make each model a resource. They borrow the views, and so the permissions, of another."""
    found = {}
    for model in (SchoolCourse, SchoolPupil, SchoolEnrolment, SchoolLocker, SchoolBell):
        services = SimpleNamespace(
            search=lambda text, model=model: select(model),
            delete=lambda actor, row: deleting.delete(actor, DELETED, row),
        )
        parent = fields.of(model).get("pupil")
        found[model] = Resource("shop_labels", model, services, object, [], [], parent)
        deleting.add_trash(model)
    monkeypatch.setitem(shop.extensions, "resources", list(found.values()))
    return found


def add(model, **values):
    with transaction():
        row = operations.add(system(), model, values)
    db.session.close()
    return row


@pytest.fixture
def maths():
    return add(SchoolCourse, name="Maths", slot=1)


def test_even_a_plain_insert_can_use_its_values_again(acme):
    values = {
        "name": "Art",
        "slot": 1,
        "day": date(2030, 1, 1),
        "fee": Decimal("9.50"),
        "code": "A",
    }
    course = add(SchoolCourse, **values)
    delete(course)
    with transaction():
        db.session.execute(insert(SchoolCourse).values(**values, currency=acme.currency))
    with pytest.raises(Refusal, match="in use again"):
        restore(course)
    delete(SchoolCourse.query.one())
    restore(course)
    assert {name: getattr(fresh(course), name) for name in values} == values


def test_an_index_on_an_expression_refuses_a_restore_in_words():
    course = add(SchoolCourse, name="Art", slot=1, code="A")
    delete(course)
    add(SchoolCourse, name="Other", slot=9, code="a")
    with pytest.raises(Refusal, match="in use again: Code"):
        restore(course)


def test_a_childs_value_is_free_too_and_comes_back(maths):
    pupil = add(SchoolPupil)
    enrolment = add(SchoolEnrolment, pupil_id=pupil.id, course_id=maths.id, ticket=5)
    delete(pupil)
    other = add(SchoolEnrolment, pupil_id=add(SchoolPupil).id, course_id=maths.id, ticket=5)
    with pytest.raises(Refusal, match="in use again: Ticket"):
        restore(pupil)
    delete(other)
    restore(pupil)
    assert fresh(enrolment).ticket == 5


def test_a_pair_of_required_references_can_be_used_again(maths):
    pair = {"pupil_id": add(SchoolPupil).id, "course_id": maths.id}
    first = add(SchoolEnrolment, **pair)
    delete(first)
    second = add(SchoolEnrolment, **pair)
    assert [course.name for course in SchoolCourse.query] == ["Maths"]
    with pytest.raises(Refusal, match="in use again: Course"):
        restore(first)
    delete(second)
    restore(first)
    assert fresh(first).course.name == "Maths"

    change(PendingErasure, kept_until=now())
    keep_house()
    assert stored(SchoolCourse) == 1
    assert stored(SchoolEnrolment) == 1


def test_an_only_child_stays_in_its_parents_trash_when_another_takes_its_place(school):
    pupil = add(SchoolPupil)
    first = add(SchoolLocker, pupil_id=pupil.id)
    delete(first)
    delete(add(SchoolLocker, pupil_id=pupil.id))
    assert deleting.in_trash(system(), school[SchoolLocker], parent_id=pupil.id).total == 2
    assert deleting.in_trash(system(), school[SchoolPupil]).total == 0
    restore(first)
    assert fresh(first).pupil_id == pupil.id


def test_a_unique_choice_can_be_used_again():
    room = add(SchoolRoom)
    first = add(SchoolBell, hour="early", room_id=room.id)
    delete(first)
    delete(add(SchoolBell, hour="late", room_id=room.id))
    restore(first)
    assert fresh(first).hour == "early"


def test_a_row_without_a_trash_is_not_erased_from_under_one_in_the_trash():
    room = add(SchoolRoom)
    bell = add(SchoolBell, hour="early", room_id=room.id)
    delete(bell)
    with pytest.raises(Refusal, match="School bells in the trash"):
        deleting.delete(system(), DELETED, fresh(room))
    erase(bell)
    deleting.delete(system(), DELETED, fresh(room))
    assert stored(SchoolRoom) == 0


def test_a_row_that_has_been_locked_since_does_not_change(maths, size):
    ties = {"favourite_id": maths.id, "wish_ids": [maths.id]}
    gone = add(SchoolPupil, **ties)
    staying = add(SchoolPupil, **ties)
    delete(maths)
    finish_tasks()
    with transaction():
        states.move(db.session.get(SchoolPupil, gone.id), "status", "gone")
    restore(maths)
    finish_tasks()
    assert fresh(gone).favourite_id is None
    assert fresh(gone).wish_ids == []
    assert fresh(staying).favourite_id == maths.id
    assert fresh(staying).wish_ids == [maths.id]
