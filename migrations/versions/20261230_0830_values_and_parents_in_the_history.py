"""Old and new values in the audit log, and the parent of each event's row"""

from collections.abc import Iterator

import sqlalchemy as sa
from alembic import op

revision = "0020"
down_revision = "0019"

FORMER_INDEX = ["organization_id", "target_id", "created_at"]
INDEXES = [
    ["organization_id", "target_id", "created_at", "id"],
    ["organization_id", "parent_id", "created_at", "id"],
]


def upgrade() -> None:
    op.add_column("audit_events", sa.Column("parent_id", sa.Uuid(), nullable=True))
    op.add_column("audit_events", sa.Column("changes", sa.JSON(none_as_null=True), nullable=True))

    # The stored events of a child that still exists join its parent's history.
    events = sa.table(
        "audit_events", *map(sa.column, ["organization_id", "target_id", "parent_id"])
    )
    for table, column in _references_to_parents():
        children = sa.table(table, *map(sa.column, ["organization_id", "id", column]))
        of_children = events.update().where(
            events.c.organization_id == children.c.organization_id,
            events.c.target_id == children.c.id,
            events.c.parent_id.is_(None),
        )
        op.execute(of_children.values(parent_id=children.c[column]))

    for columns in INDEXES:
        op.create_index(_name_of_index(columns), "audit_events", columns)
    op.drop_index(_name_of_index(FORMER_INDEX), "audit_events")


def downgrade() -> None:
    op.create_index(_name_of_index(FORMER_INDEX), "audit_events", FORMER_INDEX)
    for columns in INDEXES:
        op.drop_index(_name_of_index(columns), "audit_events")
    op.drop_column("audit_events", "changes")
    op.drop_column("audit_events", "parent_id")


def _name_of_index(columns: list[str]) -> str:
    return op.f("_".join(["ix_audit_events", *columns]))


def _references_to_parents() -> Iterator[tuple[str, str]]:
    """Yield the table and the column of each `tenant_reference` that cascades."""
    inspector = sa.inspect(op.get_bind())
    for table in inspector.get_table_names():
        if inspector.get_pk_constraint(table)["constrained_columns"] != ["id"]:
            continue
        keys = inspector.get_foreign_keys(table)
        for key in sorted(keys, key=lambda key: key["constrained_columns"]):
            is_between_tenant_tables = key["referred_columns"] == ["organization_id", "id"]
            if is_between_tenant_tables and key.get("options", {}).get("ondelete") == "CASCADE":
                yield table, key["constrained_columns"][1]
