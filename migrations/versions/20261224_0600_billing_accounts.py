"""Billing accounts"""

import sqlalchemy as sa
from alembic import op

from migrations import isolation

revision = "0010"
down_revision = "0009"


def upgrade() -> None:
    op.create_table(
        "billing_accounts",
        sa.Column("id", sa.Uuid(), primary_key=True),
        sa.Column("organization_id", sa.Uuid(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("customer_id", sa.String(255), nullable=True),
        sa.Column("attempt", sa.String(64), nullable=True),
        sa.Column("has_subscribed", sa.Boolean(), nullable=False),
        sa.Column("status", sa.String(40), nullable=True),
        sa.Column("plan", sa.String(40), nullable=True),
        sa.Column("interval", sa.String(20), nullable=True),
        sa.Column("currency", sa.String(3), nullable=True),
        sa.Column("unit_amount", sa.BigInteger(), nullable=True),
        sa.Column("quantity", sa.Integer(), nullable=True),
        sa.Column("renews_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("ends_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("failing_since", sa.DateTime(timezone=True), nullable=True),
        sa.Column("problem", sa.String(300), nullable=True),
        sa.Column("granted_plan", sa.String(40), nullable=True),
        sa.Column("granted_until", sa.DateTime(timezone=True), nullable=True),
        sa.Column("syncs_begun", sa.Integer(), nullable=False),
        sa.Column("sync_written", sa.Integer(), nullable=False),
        sa.Column("fingerprint", sa.String(64), nullable=True),
        sa.Column("audited", sa.String(200), nullable=True),
        sa.Column("mailed", sa.String(20), nullable=True),
        sa.UniqueConstraint("organization_id", "id"),
        sa.UniqueConstraint("organization_id"),
        sa.UniqueConstraint("customer_id"),
        sa.ForeignKeyConstraint(["organization_id"], ["organizations.id"], ondelete="CASCADE"),
    )
    isolation.isolate("billing_accounts")


def downgrade() -> None:
    op.drop_table("billing_accounts")
