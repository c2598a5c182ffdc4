"""SCIM"""

from typing import Any

import sqlalchemy as sa
from alembic import op

from migrations import features, isolation

revision = "0030"
down_revision = "0029"


def upgrade() -> None:
    if not features.is_present("scim"):
        return
    _create_tenant_table(
        "scim_directories",
        sa.Column("token_hash", sa.String(64), nullable=False),
        sa.Column("maker_id", sa.Uuid(), nullable=True),
        sa.Column("role", sa.String(40), nullable=False),
        sa.Column("last_used_at", sa.DateTime(timezone=True), nullable=True),
        sa.UniqueConstraint("organization_id"),
        sa.UniqueConstraint("token_hash"),
    )
    _create_tenant_table(
        "scim_users",
        *_names(),
        sa.Column("attributes", sa.JSON(), nullable=False),
        sa.Column("email", sa.String(254), nullable=True),
        sa.Column("is_active", sa.Boolean(), nullable=False),
        sa.Column("full_name", sa.String(100), nullable=False),
        sa.Column("has_role_of_group", sa.Boolean(), nullable=False),
    )
    for column in ("external_id", "email"):
        op.create_index(None, "scim_users", ["organization_id", column])
    _create_tenant_table("scim_groups", *_names(), sa.Column("role", sa.String(40), nullable=True))
    _create_tenant_table(
        "scim_group_users",
        *_reference("group_id", "scim_groups"),
        *_reference("person_id", "scim_users"),
        sa.UniqueConstraint("organization_id", "group_id", "person_id"),
    )
    _create_tenant_table(
        "scim_accounts",
        *_reference("person_id", "scim_users"),
        sa.Column("account_id", sa.Uuid(), nullable=False),
        sa.UniqueConstraint("organization_id", "account_id"),
    )
    for table in ("scim_group_users", "scim_accounts"):
        op.create_index(None, table, ["organization_id", "person_id"])


def downgrade() -> None:
    for name in ("accounts", "group_users", "groups", "users", "directories"):
        op.drop_table(f"scim_{name}", if_exists=True)


def _names() -> list[Any]:
    return [
        sa.Column("name", sa.String(255), nullable=False),
        sa.Column("folded_name", sa.String(255), nullable=False),
        sa.Column("external_id", sa.String(255), nullable=True),
        sa.Column("updated_at", sa.DateTime(timezone=True), nullable=False),
        sa.UniqueConstraint("organization_id", "folded_name"),
    ]


def _reference(column: str, table: str) -> list[Any]:
    target = [f"{table}.organization_id", f"{table}.id"]
    return [
        sa.Column(column, sa.Uuid(), nullable=False),
        sa.ForeignKeyConstraint(["organization_id", column], target, ondelete="CASCADE"),
    ]


def _create_tenant_table(name: str, *parts: sa.schema.SchemaItem) -> None:
    op.create_table(
        name,
        sa.Column("id", sa.Uuid(), primary_key=True),
        sa.Column("organization_id", sa.Uuid(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        *parts,
        sa.UniqueConstraint("organization_id", "id"),
        sa.ForeignKeyConstraint(["organization_id"], ["organizations.id"], ondelete="CASCADE"),
    )
    isolation.isolate(name)
