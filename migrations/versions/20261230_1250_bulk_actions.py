"""Bulk actions"""

import sqlalchemy as sa
from alembic import op

from migrations import isolation

revision = "0022"
down_revision = "0021"


def upgrade() -> None:
    op.create_table(
        "bulk_runs",
        sa.Column("id", sa.Uuid(), primary_key=True),
        sa.Column("organization_id", sa.Uuid(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("actor_id", sa.Uuid(), nullable=False),
        sa.Column("started_by", sa.JSON(), nullable=False),
        sa.Column("resource", sa.String(100), nullable=False),
        sa.Column("parent_id", sa.Uuid()),
        sa.Column("list_query", sa.Text(), nullable=False),
        sa.Column("action", sa.String(200), nullable=False),
        sa.Column("entered", sa.JSON(), nullable=False),
        sa.Column("is_running", sa.Boolean(), nullable=False),
        sa.Column("total", sa.Integer(), nullable=False),
        sa.Column("tried", sa.Integer(), nullable=False),
        sa.Column("refused", sa.Integer(), nullable=False),
        sa.Column("stopped_because", sa.Text()),
        sa.Column("is_seen", sa.Boolean(), nullable=False),
        sa.Column("undo_id", sa.Uuid()),
        sa.Column("expires_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("row_ids", sa.JSON(), nullable=False),
        sa.UniqueConstraint("organization_id", "id"),
        sa.ForeignKeyConstraint(["organization_id"], ["organizations.id"], ondelete="CASCADE"),
    )
    op.create_index("ix_bulk_runs_actor", "bulk_runs", ["organization_id", "actor_id"])
    isolation.isolate("bulk_runs")

    op.create_table(
        "bulk_refusals",
        sa.Column("id", sa.Uuid(), primary_key=True),
        sa.Column("organization_id", sa.Uuid(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("run_id", sa.Uuid(), nullable=False),
        sa.Column("position", sa.Integer(), nullable=False),
        sa.Column("row_id", sa.Uuid(), nullable=False),
        sa.Column("row_name", sa.String(200), nullable=False),
        sa.Column("reason", sa.Text(), nullable=False),
        sa.Column("expires_at", sa.DateTime(timezone=True), nullable=False),
        sa.UniqueConstraint("organization_id", "id"),
        sa.ForeignKeyConstraint(["organization_id"], ["organizations.id"], ondelete="CASCADE"),
        sa.ForeignKeyConstraint(
            ["organization_id", "run_id"],
            ["bulk_runs.organization_id", "bulk_runs.id"],
            ondelete="CASCADE",
        ),
    )
    columns = ["organization_id", "run_id", "position"]
    op.create_index("ix_bulk_refusals_run", "bulk_refusals", columns)
    isolation.isolate("bulk_refusals")


def downgrade() -> None:
    op.drop_table("bulk_refusals")
    op.drop_table("bulk_runs")
