"""Adds rows that name someone else, and makes the readers from whom they are to be hidden."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple
from uuid import UUID, uuid4

from sqlalchemy import Table, insert, update

from app.domain.deleting import history, links
from app.domain.operations import transaction
from app.domain.samples import Samples, Values
from app.models import CustomRole, db, now, references
from app.models.readers import Sight
from app.models.references import Reference
from app.models.visibility import declaration_of, tables_about_rows
from app.tenancy import organization_scope
from app.tenancy.permissions import GUEST, OWNER, every_permission
from app.tenancy.visibility import tables
from app.tenancy.visibility.conditions import SHARES
from devtools.tenancy import seeding, tools, variations
from devtools.tenancy.callers import Caller
from devtools.tenancy.scenario import OUR_MARKER, Scenario
from devtools.tenancy.store import State

ROLE_OF_MEMBER = "Checked member"


class Reader(NamedTuple):
    """Someone in our organization, whom the first sample rows name or are shared with."""

    caller: Caller
    state: State  # The data, with them in it.
    is_guest: bool
    product_tables: list[Table]


def plant(scenario: Scenario) -> list[Reader]:
    """Return the guest and, if anything can be hidden from a member, the member."""
    store = scenario.store
    with scenario.app.app_context(), transaction(), organization_scope(scenario.ours.id):
        product = [each for each in scenario.tables if _is_the_products(each, scenario)]
        _plant_rows(scenario, product)
        connections = {OUR_MARKER: tools.connect(scenario.shared_member_id)}
        permissions = _permissions_of_member()
        db.session.add(CustomRole(name=ROLE_OF_MEMBER, permissions=sorted(permissions)))
        sight = Sight(False, frozenset(permissions) & tables.needed_permissions())
        has_private_rows = bool(tables.hidden_from(sight))
    planted = store.read()
    store.reset(planted)

    def reader(name: str, role: str) -> Reader:
        state = _with_outsider_as_sample_member(scenario, planted, role)
        if role == GUEST:
            state = _with_owner_in_the_guests_place(scenario, state)
        caller = scenario.outsider._replace(name=name, connections=connections)
        return Reader(caller, state, role == GUEST, product)

    guest = reader("a guest", GUEST)
    return [reader("a member", ROLE_OF_MEMBER), guest] if has_private_rows else [guest]


@contextmanager
def in_a_new_organization(scenario: Scenario, state: State) -> Iterator[variations.Twin]:
    """Load the state under other ids, for which no cache has an answer yet."""
    twin = variations.Twin(scenario, state)
    with scenario.store.with_baseline(twin.state()) as is_loaded:
        if not is_loaded:
            raise RuntimeError("The database has refused a copy of the check's own rows.")
        yield twin


def _is_the_products(table: Table, scenario: Scenario) -> bool:
    """Say whether it is a resource's table or a declared one, or belongs to such a one."""
    if table not in tables.every() or table.name not in scenario.ours.rows:
        return False
    if tables.is_about_a_row(table):
        return False
    if tables.is_resource(table) or tables.is_private(table):
        return not any(tables.is_about_a_row(each.target) for each in tables.parents_of(table))
    return any(_is_the_products(each.target, scenario) for each in tables.parents_of(table))


def _plant_rows(scenario: Scenario, product: list[Table]) -> None:
    """Any flag or choice may mean "private", so each row is planted with either kind of value."""
    for contrary in (False, True):
        for table in product:  # A row that refers to the seen ones, such as a task of a project.
            _insert(_samples(scenario, without=[]), table, contrary)
        family = _samples(scenario, without=product)
        for table in product:  # Rows that refer only to each other.
            if table.name not in family.rows and (row := _insert(family, table, contrary)):
                family.rows[table.name] = row
        _plant_what_is_about(scenario, family, product)
    seeding.fill_trash(family)
    for table in product:
        _share_samples(scenario, table)
        _refer_to_hidden_rows(scenario, table, family)


def _samples(scenario: Scenario, without: list[Table]) -> Samples:
    """Return samples that refer to our first rows, but to a new member and a new file."""
    ours = scenario.ours
    samples = Samples(ours.id, ours.owner.user_id or uuid4(), OUR_MARKER)
    left_out = {"users", "memberships", "stored_files", *(table.name for table in without)}
    samples.rows |= {name: row for name, row in ours.rows.items() if name not in left_out}
    return samples


def _insert(samples: Samples, table: Table, contrary: bool) -> Values | None:
    """Insert a row with an event about it. A constraint may well allow no further row."""
    with suppress(Exception):
        row = samples.insert(table, contrary=contrary)
        event = samples.insert(tables.EVENTS)
        action = history.find_action(table, "created")
        about = {"target_table": table.name, "target_id": row["id"]}
        about["action"] = action.name if action else event["action"]
        db.session.execute(update(tables.EVENTS).filter_by(id=event["id"]).values(about))
        return row
    return None


def _plant_what_is_about(scenario: Scenario, family: Samples, product: list[Table]) -> None:
    """These belong to the reader, as a notification does that they got while they saw its row."""
    for subject in filter(tables.is_resource, product):
        about = [each for each in tables_about_rows() if each is not SHARES]
        about += [each.table for table in about for each in references.to(table) if each.cascades]
        samples = _samples(scenario, without=about)
        samples.rows["memberships"] = scenario.ours.rows["memberships"]
        samples.rows |= {subject.name: family.rows.get(subject.name, {})}
        samples.subject = subject.name
        for table in about:
            with suppress(Exception):
                samples.row(table)


def _share_samples(scenario: Scenario, table: Table) -> None:
    ours = scenario.ours
    member_id = ours.rows["memberships"]["id"]
    for row in (ours.rows[table.name], ours.spare_rows.get(table.name)):
        if row and tables.is_resource(table):
            share = {"row_table": table.name, "row_id": row["id"], "member_id": member_id}
            db.session.execute(SHARES.delete().filter_by(**share))
            db.session.execute(insert(SHARES).values(share))


def _refer_to_hidden_rows(scenario: Scenario, table: Table, family: Samples) -> None:
    """Point the second sample's references at planted rows, whose names it must not show."""
    spare = scenario.ours.spare_rows.get(table.name)
    ways = [way.onward.column for way in tables.ways_of(table)]
    for reference in references.of(table):
        target = family.rows.get(reference.target.name)
        is_plain = not reference.cascades and not any(each is reference.column for each in ways)
        if spare and target and is_plain and tables.is_private(reference.target):
            pointing = update(table).filter_by(id=spare["id"])
            with suppress(Exception), db.session.begin_nested():
                db.session.execute(pointing.values({reference.column: target["id"]}))


def _permissions_of_member() -> set[str]:
    """Return all but an owner's own and those that show every row, to reach most routes."""
    declarations = filter(None, map(declaration_of, tables.every()))
    held = {each.name for each in every_permission() if each.lowest_role != OWNER}
    return held - {declared.see_all for declared in declarations}


def _with_outsider_as_sample_member(scenario: Scenario, state: State, role: str) -> State:
    sample_id: UUID = scenario.ours.rows["memberships"]["id"]
    theirs = {"user_id": scenario.outsider.user_id, "role": role, "created_at": now()}
    rows = dict(state.rows)
    rows[tables.MEMBERSHIPS] = [
        row | theirs if row["id"] == sample_id else row for row in rows[tables.MEMBERSHIPS]
    ]
    return State(rows, state.files)


def _with_owner_in_the_guests_place(scenario: Scenario, state: State) -> State:
    """The app lets nobody choose a guest in a field that does not show them its row."""
    ours = scenario.ours
    guest_id = ours.rows["memberships"]["id"]
    members = [row for row in state.rows[tables.MEMBERSHIPS] if row["organization_id"] == ours.id]
    owner_id = next(row["id"] for row in members if row["user_id"] == ours.owner.user_id)
    with scenario.app.app_context():
        ways = {way.onward.column for table in tables.every() for way in tables.ways_of(table)}
    rows = dict(state.rows)
    for choice in filter(_is_a_choice, references.to(tables.MEMBERSHIPS)):
        name = choice.column.name
        if choice.table in rows and choice.column not in ways:
            rows[choice.table] = [
                row | {name: owner_id} if row[name] == guest_id else row
                for row in rows[choice.table]
            ]
    return State(rows, state.files)


def _is_a_choice(reference: Reference) -> bool:
    """Say whether it is behind a `ref`, a `refs` or an author, and not a member's own row."""
    is_a_field = not reference.cascades or links.is_link_table(reference.table)
    return is_a_field and not tables.is_about_a_row(reference.table)
