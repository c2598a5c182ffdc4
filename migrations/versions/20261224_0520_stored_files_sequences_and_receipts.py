"""Stored files, sequences, features' settings and receipts for forms"""

from typing import Any

import sqlalchemy as sa
from alembic import op

from migrations import isolation

revision = "0009"
down_revision = "0008"


def upgrade() -> None:
    _create_tenant_table(
        "stored_files",
        sa.Column("name", sa.String(255), nullable=False),
        sa.Column("byte_size", sa.BigInteger(), nullable=False),
    )
    _create_tenant_table(
        "sequence_counters",
        sa.Column("name", sa.String(200), nullable=False),
        sa.Column("last", sa.Integer(), nullable=False),
        sa.UniqueConstraint("organization_id", "name"),
    )
    _create_tenant_table(
        "feature_settings",
        sa.Column("feature", sa.String(60), nullable=False),
        sa.Column("chosen", sa.JSON(), nullable=False),
        sa.UniqueConstraint("organization_id", "feature"),
    )
    op.create_table(
        "form_receipts",
        sa.Column("id", sa.Uuid(), primary_key=True),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("expires_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("encrypted_location", sa.Text(), nullable=True),
    )
    op.create_index(None, "form_receipts", ["expires_at"])
    op.create_index(None, "audit_events", ["organization_id", "target_id", "created_at"])


def downgrade() -> None:
    op.drop_index("ix_audit_events_organization_id_target_id_created_at", "audit_events")
    for table in ("form_receipts", "feature_settings", "sequence_counters", "stored_files"):
        op.drop_table(table)


def _create_tenant_table(name: str, *parts: Any) -> None:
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
