"""Stored events follow a rename, and join the history of their row's parent."""

from uuid import uuid4

import sqlalchemy as sa
from alembic.migration import MigrationContext
from alembic.operations import Operations
from alembic.script import ScriptDirectory
from sqlalchemy import Column, Uuid

from app.models import AuditEvent, tenant_reference
from migrations import transactions

EVENTS = AuditEvent.__table__


def add_event(product, target_id, changed, changes=None, action="thing.edited"):
    names = {"actor_kind": "system", "actor_name": "System", "target_name": "A thing"}
    details = {"changed": changed}
    return product.add(
        EVENTS.name, action=action, target_id=target_id, details=details, changes=changes, **names
    )


def stored(product, event_id):
    (event,) = product.execute(EVENTS.select().filter_by(id=event_id))
    return event


def choices(*names):
    return sa.Enum(*names, native_enum=False)


def test_a_rename_of_a_table_a_column_and_a_choice_reaches_events_and_their_lines(product):
    (thing,) = product.start_with(Column("status", choices("open", "done")), "open")
    own = {"table": "things", "field": "status", "kind": "choice", "old": "done", "new": "open"}
    foreign = own | {"table": "others"}
    of_lines = {"table": "boxes", "field": "lines", "lines": [{"changes": [own]}]}
    new = add_event(product, thing, "name, status", [own | {"label": "Status"}])
    in_a_line = add_event(product, uuid4(), "lines", [of_lines], "box.edited")
    of_a_deleted_row = add_event(product, uuid4(), ["status", "status_note"])
    unrelated = add_event(product, uuid4(), "status", [foreign, "odd\x00"], "other.edited")

    product.undeclare("things")
    product.declare("items", Column("stage", choices("todo", "done")))
    product.migrate_and_upgrade(
        "--rename things=items --rename items.status=stage --rename items.stage.open=todo"
    )
    renamed = own | {"table": "items", "field": "stage", "new": "todo"}
    assert stored(product, new).changes == [renamed]
    assert stored(product, new).details == {"changed": "name, stage"}
    assert stored(product, in_a_line).changes[0]["lines"] == [{"changes": [renamed]}]
    assert stored(product, of_a_deleted_row).details == {"changed": "stage, status_note"}
    assert stored(product, unrelated).changes == [foreign, "odd\x00"]
    assert stored(product, unrelated).details == {"changed": "status"}

    product.db("downgrade")
    assert stored(product, new).changes == [own]


def test_a_reference_is_renamed_by_its_column_and_values_can_be_erased(product):
    (thing,) = product.start_with(Column("client_id", Uuid), None)
    client = {"table": "things", "field": "client", "kind": "ref", "new": {"name": "Ann"}}
    event = add_event(product, thing, "client_id", [client])
    product.declare("things", Column("payer_id", Uuid))
    product.migrate_and_upgrade("--rename things.client_id=payer_id")
    assert stored(product, event).changes == [client | {"field": "payer"}]

    before = product.migrations()
    product.db("revision -m Erase")
    (path,) = product.migrations() - before
    erasing = "from migrations import steps; steps.erase_from_history('things', 'payer')"
    path.write_text(path.read_text().replace("    pass", f"    {erasing}", 1))
    product.db("upgrade")
    assert stored(product, event).changes == [{"table": "things", "field": "payer"}]


def test_the_stored_events_of_a_child_join_the_history_of_its_parent(product):
    product.declare("parents")
    to_parent = tenant_reference("parent_id", "parents", "CASCADE")
    product.declare("children", Column("parent_id", Uuid), to_parent)
    product.migrate_and_upgrade()
    parent = product.add("parents")
    of_parent = add_event(product, parent, "name")
    of_child = add_event(product, product.add("children", parent_id=parent), "name")

    # The product's own migration has to stay, so the kit's is run again by itself.
    kits = ScriptDirectory(str(product.folder)).get_revision("0020").module
    with (
        product.engine.connect() as connection,
        transactions.all_or_nothing(connection),
        Operations.context(MigrationContext.configure(connection)),
    ):
        kits.downgrade()
        kits.upgrade()
    assert stored(product, of_child).parent_id == parent
    assert stored(product, of_parent).parent_id is None
