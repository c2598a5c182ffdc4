"""Saved views"""

import sqlalchemy as sa
from alembic import op

from migrations import features, isolation

revision = "0024"
down_revision = "0023"


def upgrade() -> None:
    if not features.is_present("saved_views"):
        return
    op.create_table(
        "saved_views",
        sa.Column("id", sa.Uuid(), primary_key=True),
        sa.Column("organization_id", sa.Uuid(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("resource", sa.String(100), nullable=False),
        sa.Column("name", sa.String(60), nullable=False),
        sa.Column("arguments", sa.JSON(), nullable=False),
        sa.Column("maker_id", sa.Uuid(), nullable=True),
        sa.Column("is_shared", sa.Boolean(), nullable=False),
        sa.UniqueConstraint("organization_id", "id"),
        sa.ForeignKeyConstraint(["organization_id"], ["organizations.id"], ondelete="CASCADE"),
    )
    op.create_index(
        "ix_saved_views_organization_id_resource", "saved_views", ["organization_id", "resource"]
    )
    isolation.isolate("saved_views")


def downgrade() -> None:
    op.drop_table("saved_views", if_exists=True)
