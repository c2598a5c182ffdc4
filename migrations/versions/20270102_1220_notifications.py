"""Notifications"""

import sqlalchemy as sa
from alembic import op

from migrations import features, isolation

revision = "0027"
down_revision = "0026"


def upgrade() -> None:
    if not features.is_present("notifications"):
        return
    _create_table_of_members(
        "inbox_items",
        sa.Column("kind", sa.String(100), nullable=False),
        sa.Column("actor_name", sa.String(255), nullable=False),
        sa.Column("details", sa.JSON(), nullable=False),
        sa.Column("read_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("awaits_mail", sa.Boolean(), nullable=False),
        sa.Column("expires_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("row_table", sa.String(100), nullable=False),
        sa.Column("row_id", sa.Uuid(), nullable=False),
    )
    op.create_index(None, "inbox_items", ["organization_id", "member_id", "created_at", "id"])
    op.create_index(None, "inbox_items", ["organization_id", "member_id", "read_at"])
    op.create_index(None, "inbox_items", ["organization_id", "row_id"])
    op.create_index(None, "inbox_items", ["expires_at"])
    _create_table_of_members(
        "row_followings",
        sa.Column("is_following", sa.Boolean(), nullable=False),
        sa.Column("row_table", sa.String(100), nullable=False),
        sa.Column("row_id", sa.Uuid(), nullable=False),
        sa.UniqueConstraint("organization_id", "row_id", "member_id"),
    )
    op.create_index(None, "row_followings", ["organization_id", "member_id"])
    _create_table_of_members(
        "member_mailboxes",
        sa.Column("choice", sa.String(20), nullable=False),
        sa.Column("mailed_at", sa.DateTime(timezone=True), nullable=True),
        sa.UniqueConstraint("organization_id", "member_id"),
    )


def downgrade() -> None:
    for table in ("member_mailboxes", "row_followings", "inbox_items"):
        op.drop_table(table, if_exists=True)


def _create_table_of_members(name: str, *parts: sa.schema.SchemaItem) -> None:
    membership = ["memberships.organization_id", "memberships.id"]
    op.create_table(
        name,
        sa.Column("id", sa.Uuid(), primary_key=True),
        sa.Column("organization_id", sa.Uuid(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("member_id", sa.Uuid(), nullable=False),
        *parts,
        sa.UniqueConstraint("organization_id", "id"),
        sa.ForeignKeyConstraint(["organization_id"], ["organizations.id"], ondelete="CASCADE"),
        sa.ForeignKeyConstraint(["organization_id", "member_id"], membership, ondelete="CASCADE"),
    )
    isolation.isolate(name)
