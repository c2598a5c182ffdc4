"""Allowances"""

import sqlalchemy as sa
from alembic import op

from migrations import features, isolation

revision = "0028"
down_revision = "0027"


def upgrade() -> None:
    if not features.is_present("billing"):
        return
    _create_tenant_table(
        "allowance_counts",
        sa.Column("name", sa.String(100), nullable=False),
        sa.Column("period_start", sa.DateTime(timezone=True), nullable=False),
        sa.Column("spent", sa.BigInteger(), nullable=False),
        sa.UniqueConstraint("organization_id", "name", "period_start"),
    )
    _create_tenant_table(
        "allowance_receipts",
        sa.Column("key_digest", sa.String(64), nullable=False),
        sa.Column("expires_at", sa.DateTime(timezone=True), nullable=False),
        sa.UniqueConstraint("organization_id", "key_digest"),
    )
    op.create_index(None, "allowance_receipts", ["expires_at"])


def downgrade() -> None:
    for table in ("allowance_receipts", "allowance_counts"):
        op.drop_table(table, if_exists=True)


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
