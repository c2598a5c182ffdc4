"""Deleting a row with all that refers to it, whether that is little or much."""

from dataclasses import replace
from uuid import UUID, uuid4

import pytest
from sqlalchemy import MetaData, String, UniqueConstraint, func, insert, select, text
from sqlalchemy.orm import Mapped, aliased, joinedload, mapped_column, relationship
from werkzeug.exceptions import NotFound

from app.domain import audit, deleting, outbox, secret_links, signals
from app.domain.deleting import purging, steps
from app.domain.errors import Refusal
from app.domain.operations import transaction
from app.models import AuditEvent, OutboxTask, SecretLink, TenantModel, db, tenant_reference
from app.models.blocks import clean_context
from app.models.erasures import PendingErasure
from app.tenancy import Actor, organization_scope
from tests.support.databases import at_once, change, count, rows, statements
from tests.support.tables import tables_for_this_module

tables = MetaData()
own_tables = tables_for_this_module(tables)
ANN = Actor("user", "Ann", Actor.system("").role, uuid4(), "ann@example.com")


class Named(TenantModel):
    __abstract__ = True
    metadata = tables

    name: Mapped[str] = mapped_column(String(50), default="unnamed")


class Ship(Named):
    __tablename__ = "ships"


class Sticker(Named):
    __tablename__ = "stickers"
    __table_args__ = (UniqueConstraint("organization_id", "name"),)


class Deck(Named):
    __tablename__ = "decks"
    __table_args__ = (tenant_reference("ship_id", "ships", "CASCADE"),)

    ship_id: Mapped[UUID]
    ship: Mapped[Ship] = relationship(foreign_keys="Deck.ship_id")
    stickers: Mapped[list[Sticker]] = relationship(
        secondary="deck_stickers",
        primaryjoin=lambda: Deck.id == DeckSticker.deck_id,
        secondaryjoin=lambda: Sticker.id == DeckSticker.sticker_id,
    )

    def __str__(self):
        return f"{self.name} of {self.ship}"


class DeckSticker(Named):
    __tablename__ = "deck_stickers"
    __table_args__ = (
        tenant_reference("deck_id", "decks", "CASCADE"),
        tenant_reference("sticker_id", "stickers", "CASCADE"),
    )

    deck_id: Mapped[UUID]
    sticker_id: Mapped[UUID]


class Crate(Named):
    """It may stand in another, and goes with that one."""

    __tablename__ = "crates"
    __table_args__ = (
        tenant_reference("deck_id", "decks", "CASCADE"),
        tenant_reference("outer_id", "crates", "CASCADE"),
    )

    deck_id: Mapped[UUID]
    outer_id: Mapped[UUID | None]


class Sailor(Named):
    __tablename__ = "sailors"
    __table_args__ = (tenant_reference("deck_id", "decks"),)

    deck_id: Mapped[UUID | None]
    deck: Mapped[Deck | None] = relationship(foreign_keys="Sailor.deck_id")


class Survey(Named):
    """It cannot be without its deck, and goes with the ship that has ordered it."""

    __tablename__ = "surveys"
    __table_args__ = (
        tenant_reference("deck_id", "decks"),
        tenant_reference("ship_id", "ships", "CASCADE"),
    )

    deck_id: Mapped[UUID]
    ship_id: Mapped[UUID]


@pytest.fixture(autouse=True)
def _in_acme(own_tables, acme, monkeypatch):
    for name in ("ship", "sticker", "deck", "crate", "sailor"):
        for verb in ("edited", "deleted"):
            action = audit.Action(f"{name}.{verb}", f"{verb} {{target}}", True)
            monkeypatch.setitem(audit.ACTIONS, action.name, action)
    monkeypatch.setitem(secret_links.KINDS, "crate", secret_links.Kind("crate", Crate))
    monkeypatch.setattr(deleting.erasing, "give_way", lambda: None)
    with organization_scope(acme.id):
        yield


@pytest.fixture(params=["at once", "in pieces"])
def size(request, monkeypatch):
    if request.param == "in pieces":
        in_pieces(monkeypatch)


def in_pieces(monkeypatch):
    monkeypatch.setattr(deleting.erasing, "ROWS_IN_A_PIECE", 1)
    monkeypatch.setattr(steps, "ROWS_IN_A_STEP", 1)


def add(model, **values):
    with transaction():
        db.session.add(row := model(**values))
    return row


def delete(row):
    row = db.session.get(type(row), row.id)
    deleting.delete(ANN, audit.ACTIONS[f"{type(row).__name__.lower()}.deleted"], row)
    db.session.close()


def stored(model):
    return db.session.scalar(text(f"SELECT count(*) FROM {model.__tablename__}"))


def events():
    told = rows(AuditEvent, actor_id=ANN.id, actor_name="Ann")
    return sorted((each.action, each.target_name, *each.details.values()) for each in told)


@pytest.fixture
def ship():
    """Two decks, each with a crate; a sailor on the first, and another ship that stays."""
    ship = add(Ship, name="Ada")
    for name in ("Top", "Low"):
        add(Crate, name=f"{name} crate", deck_id=add(Deck, name=name, ship_id=ship.id).id)
    add(Sailor, name="Sam", deck_id=rows(Deck)[0].id)
    add(Crate, name="Other crate", deck_id=add(Deck, ship_id=add(Ship, name="Bea").id).id)
    return ship


def test_the_log_tells_of_each_row_that_goes_or_changes(ship, size):
    delete(ship)
    outbox.run_due()
    assert events() == [
        ("crate.deleted", "Low crate"),
        ("crate.deleted", "Top crate"),
        ("deck.deleted", "Low of Ada"),
        ("deck.deleted", "Top of Ada"),
        ("sailor.edited", "Sam", "deck_id"),
        ("ship.deleted", "Ada"),
    ]
    assert [stored(model) for model in (Ship, Deck, Crate, PendingErasure)] == [1, 1, 1, 0]
    assert rows(Sailor)[0].deck_id is None


def test_a_small_delete_leaves_nothing_for_later(ship):
    delete(ship)
    assert stored(Ship) == 1
    assert count(OutboxTask) == 0


def test_a_large_delete_is_out_of_every_query_before_it_is_erased(ship, monkeypatch):
    in_pieces(monkeypatch)
    delete(ship)
    assert stored(Ship) == 2
    assert stored(Deck) == 3
    assert db.session.get(Ship, ship.id) is None
    assert db.session.scalars(select(Crate.name)).all() == ["Other crate"]
    assert db.session.scalar(select(func.count(aliased(Deck).id))) == 1
    assert db.session.scalars(select(Sailor).join(Sailor.deck)).all() == []
    assert db.session.scalars(select(Sailor).options(joinedload(Sailor.deck))).one().deck is None
    db.session.close()
    assert db.session.scalars(select(Sailor)).one().deck is None
    assert count(Crate) == 1  # across organizations


def test_a_piece_is_as_small_however_many_rows_there_are(ship, monkeypatch):
    monkeypatch.setattr(deleting.erasing, "ROWS_IN_A_PIECE", 20)
    monkeypatch.setattr(steps, "ROWS_IN_A_STEP", 20)
    deck = rows(Deck)[0]
    with transaction():
        db.session.execute(insert(Crate), [{"deck_id": deck.id}] * 99)
    left = []
    monkeypatch.setattr(deleting.erasing, "give_way", lambda: left.append(stored(Crate)))
    delete(deck)
    outbox.run_due()
    assert left == [82, 62, 42, 22, 2]


def test_secret_links_end_with_the_rows_that_go_along(ship, size):
    links = secret_links.KINDS["crate"]
    tokens = [links.create(crate) for crate in rows(Crate)]
    delete(ship)
    for token in tokens[:2]:
        with pytest.raises(secret_links.NoSuchLink):
            links.find_or_404(token)
    outbox.run_due()
    assert count(SecretLink) == 1


def test_a_plain_session_delete_takes_those_links_too(ship):
    for crate in rows(Crate):
        secret_links.KINDS["crate"].create(crate)
    with transaction():
        db.session.delete(db.session.get(Ship, ship.id))
    assert count(SecretLink) == 1
    assert rows(Sailor)[0].deck_id is None


def test_rows_lose_a_deleted_tag_and_its_name_is_free_at_once(ship, size):
    with transaction():
        sticker = Sticker(name="Wet")
        for deck in rows(Deck)[:2]:
            deck.stickers = [sticker]
    assert deleting.effects_of(sticker).changing == [("Decks", 2)]
    delete(sticker)
    assert [deck.stickers for deck in db.session.scalars(select(Deck))] == [[], [], []]
    add(Sticker, name="Wet")
    outbox.run_due()
    assert events() == [
        ("deck.edited", "Low of Ada", "stickers"),
        ("deck.edited", "Top of Ada", "stickers"),
        ("sticker.deleted", "Wet"),
    ]


def test_a_tagged_row_goes_and_leaves_its_tag(ship, size):
    with transaction():
        deck = rows(Deck)[0]
        deck.stickers = [Sticker(name="Wet")]
    deleting.delete(ANN, audit.ACTIONS["deck.deleted"], deck)
    outbox.run_due()
    assert [stored(model) for model in (Sticker, DeckSticker, Deck)] == [1, 0, 2]


def test_the_effects_are_known_beforehand(ship):
    effects = deleting.effects_of(ship)
    assert effects.going == [("Decks", 2), ("Crates", 2)]
    assert effects.changing == [("Sailors", 1)]
    assert effects.preventing == []


def test_a_row_that_stays_and_requires_a_child_prevents_it(ship, size):
    add(Survey, deck_id=rows(Deck)[0].id, ship_id=rows(Ship)[1].id)
    assert deleting.effects_of(ship).preventing == [("Surveys", 1)]
    with pytest.raises(Refusal, match="Ada still has surveys"):
        delete(ship)
    assert count(Crate) == 3
    assert events() == []


def test_one_that_goes_too_does_not(ship, size):
    add(Survey, deck_id=rows(Deck)[0].id, ship_id=ship.id)
    delete(ship)
    outbox.run_due()
    assert [stored(model) for model in (Ship, Survey)] == [1, 0]


def test_nor_does_one_that_has_been_deleted_and_waits_to_be_erased(ship, monkeypatch):
    other = rows(Ship)[1]
    add(Survey, deck_id=rows(Deck)[0].id, ship_id=other.id)
    in_pieces(monkeypatch)
    delete(other)
    delete(ship)
    outbox.run_due()
    assert [stored(model) for model in (Ship, Survey, OutboxTask)] == [0, 0, 0]


def test_a_row_that_came_to_require_it_meanwhile_is_never_erased(ship, monkeypatch):
    deck = rows(Deck)[1]
    in_pieces(monkeypatch)
    delete(ship)
    add(Survey, deck_id=deck.id, ship_id=rows(Ship)[0].id)
    delete(add(Sticker, name="Deleted later"))
    outbox.run_due()
    assert count(Survey) == 1
    assert stored(Sticker) == 0
    assert "StillRequired" in rows(OutboxTask)[0].last_error


def nested_crates(deck, depth):
    ids = [uuid4() for _ in range(depth)]
    crates = zip(ids, [None, *ids], strict=False)
    with transaction():
        values = [{"id": own, "outer_id": outer, "deck_id": deck.id} for own, outer in crates]
        db.session.execute(insert(Crate.__table__), values)
    return db.session.get(Crate, ids[0])


def test_a_tree_that_cascades_vanishes_whole(ship, monkeypatch):
    outermost = nested_crates(rows(Deck)[0], 5)
    assert deleting.effects_of(outermost).going == [("Crates", 4)]
    in_pieces(monkeypatch)
    delete(outermost)
    assert count(Crate) == 3
    outbox.run_due()
    assert [stored(model) for model in (Crate, PendingErasure)] == [3, 0]


def test_a_circle_of_rows_has_an_end(ship, size):
    outermost = nested_crates(rows(Deck)[0], 3)
    change(Crate, Crate.id == outermost.id, outer_id=rows(Crate)[-1].id)
    delete(outermost)
    outbox.run_due()
    assert [stored(model) for model in (Crate, OutboxTask)] == [3, 0]


def test_of_two_deletes_at_once_one_counts(ship, acme, size):
    def attempt():
        with organization_scope(acme.id):
            deleting.delete(ANN, audit.ACTIONS["ship.deleted"], db.session.merge(ship, load=False))

    results = at_once(attempt, attempt)
    assert {type(result) for result in results} == {type(None), NotFound}
    assert count(AuditEvent, action="ship.deleted") == 1


def test_a_worker_that_dies_in_the_middle_tells_of_no_row_twice(ship, monkeypatch):
    in_pieces(monkeypatch)
    delete(ship)
    pauses = iter([None, None])
    monkeypatch.setattr(deleting.erasing, "give_way", lambda: next(pauses))
    outbox.run_due()
    assert stored(Ship) == 2
    monkeypatch.setattr(deleting.erasing, "give_way", lambda: None)
    change(OutboxTask, run_at=ship.created_at)
    outbox.run_due()
    assert len(events()) == 6


def test_an_erasure_whose_task_is_missing_is_taken_up_again(ship, monkeypatch):
    in_pieces(monkeypatch)
    delete(ship)
    with transaction():
        db.session.delete(rows(OutboxTask)[0])
    for _ in range(2):
        clean_context().run(signals.housekeeping_starting.send, None)  # in no scope, as in the job
    assert count(OutboxTask) == 1
    outbox.run_due()
    assert stored(Ship) == 1


def test_a_purge_goes_in_batches_through_a_tree_deeper_than_sqlite_cascades(ship, monkeypatch):
    monkeypatch.setattr(purging, "FEW_ROWS", 0)
    nested_crates(rows(Deck)[0], 1100)
    add(Survey, deck_id=rows(Deck)[0].id, ship_id=ship.id)
    has_more = True
    while has_more:
        with transaction(), statements() as seen:
            has_more = purging.erase_a_batch(tables.sorted_tables)
        assert len([each for each in seen if each.startswith("DELETE")]) <= 1
    assert [stored(model) for model in (Ship, Deck, Crate, Survey)] == [0, 0, 0, 0]


def test_the_log_gets_no_address_of_the_staff_who_delete(ship, size):
    staff = replace(ANN, kind="staff", ip_address="192.0.2.1", is_staff=True)
    deleting.delete(staff, audit.ACTIONS["ship.deleted"], db.session.get(Ship, ship.id))
    outbox.run_due()
    logged = rows(AuditEvent, actor_id=staff.id)
    assert len(logged) == 6
    assert {event.actor_email for event in logged} == {None}
    assert {event.ip_address for event in logged} == {None}
