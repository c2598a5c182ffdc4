"""Rows shared with guests, and the table of each event's target"""

import sqlalchemy as sa
from alembic import op

from migrations import isolation

revision = "0025"
down_revision = "0024"


def upgrade() -> None:
    op.create_table(
        "row_shares",
        sa.Column("id", sa.Uuid(), primary_key=True),
        sa.Column("organization_id", sa.Uuid(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("member_id", sa.Uuid(), nullable=True),
        sa.Column("invitation_id", sa.Uuid(), nullable=True),
        sa.Column("row_table", sa.String(100), nullable=False),
        sa.Column("row_id", sa.Uuid(), nullable=False),
        sa.UniqueConstraint("organization_id", "id"),
        sa.UniqueConstraint("organization_id", "member_id", "row_id"),
        sa.UniqueConstraint("organization_id", "invitation_id", "row_id"),
        sa.ForeignKeyConstraint(["organization_id"], ["organizations.id"], ondelete="CASCADE"),
        _belongs_to("member_id", "memberships"),
        _belongs_to("invitation_id", "invitations"),
    )
    op.create_index(
        "ix_row_shares_organization_id_row_id", "row_shares", ["organization_id", "row_id"]
    )
    isolation.isolate("row_shares")

    op.add_column("audit_events", sa.Column("target_table", sa.String(100), nullable=True))
    _find_tables_of_targets()


def downgrade() -> None:
    with op.batch_alter_table("audit_events") as batch:
        batch.drop_column("target_table")
    op.drop_table("row_shares")


def _belongs_to(column: str, table: str) -> sa.ForeignKeyConstraint:
    targets = [f"{table}.organization_id", f"{table}.id"]
    return sa.ForeignKeyConstraint(["organization_id", column], targets, ondelete="CASCADE")


def _find_tables_of_targets() -> None:
    """An event about a row that has been erased keeps no table. That row never was private."""
    names = ["organization_id", "target_id", "target_table"]
    events = sa.table("audit_events", *map(sa.column, names))
    for (_schema, name), columns in sa.inspect(op.get_bind()).get_multi_columns().items():
        types = {column["name"]: str(column["type"]) for column in columns}
        if name != events.name and types.get("id", "") == types.get("organization_id"):
            rows = sa.table(name, sa.column("organization_id"), sa.column("id"))
            target = sa.tuple_(events.c.organization_id, events.c.target_id)
            op.execute(events.update().where(target.in_(sa.select(rows))).values(target_table=name))
