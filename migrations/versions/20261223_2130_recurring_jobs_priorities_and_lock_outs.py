"""Recurring jobs, priorities and lock-outs"""

import sqlalchemy as sa
from alembic import op

revision = "0008"
down_revision = "0007"


def upgrade() -> None:
    op.create_table(
        "recurring_jobs",
        sa.Column("name", sa.String(length=80), nullable=False),
        sa.Column("taken_until", sa.DateTime(timezone=True), nullable=False),
        sa.Column("started_at", sa.DateTime(timezone=True), nullable=True),
        sa.PrimaryKeyConstraint("name", name=op.f("pk_recurring_jobs")),
    )

    op.add_column(
        "outbox", sa.Column("priority", sa.SmallInteger(), server_default="30", nullable=False)
    )
    op.add_column("outbox", sa.Column("progress", sa.SmallInteger(), nullable=True))
    op.execute("UPDATE outbox SET priority = 20 WHERE name = 'mail.deliver'")
    live = sa.text("failed_at IS NULL")
    op.create_index(
        op.f("ix_outbox_priority_run_at"),
        "outbox",
        ["priority", "run_at"],
        sqlite_where=live,
        postgresql_where=live,
    )

    op.add_column("users", sa.Column("locked_out_at", sa.DateTime(timezone=True), nullable=True))
    op.add_column(
        "users", sa.Column("sign_in_version", sa.Integer(), server_default="1", nullable=False)
    )
    op.add_column(
        "memberships",
        sa.Column("added_unasked", sa.Boolean(), server_default=sa.false(), nullable=False),
    )


def downgrade() -> None:
    op.drop_column("memberships", "added_unasked")
    op.drop_column("users", "sign_in_version")
    op.drop_column("users", "locked_out_at")
    op.drop_index(op.f("ix_outbox_priority_run_at"), "outbox")
    op.drop_column("outbox", "progress")
    op.drop_column("outbox", "priority")
    op.drop_table("recurring_jobs")
