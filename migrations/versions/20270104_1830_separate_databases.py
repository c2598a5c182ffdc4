"""Separate databases"""

import sqlalchemy as sa
from alembic import op
from alembic.util import CommandError

from migrations import features
from migrations.steps.tables import column_names

revision = "0032"
down_revision = "0031"


def upgrade() -> None:
    if not features.is_present("separate_databases"):
        return
    op.add_column("organizations", sa.Column("database_state", sa.String(20)))
    op.add_column("organizations", sa.Column("database_folder", sa.String(80)))
    op.create_table(
        "separate_accounts",
        sa.Column("organization_id", sa.Uuid(), primary_key=True),
        sa.Column("account_id", sa.Uuid(), primary_key=True, index=True),
        sa.Column("email", sa.String(254), nullable=False, index=True),
        sa.Column("is_verified", sa.Boolean(), nullable=False),
        sa.Column("is_owner", sa.Boolean(), nullable=False),
        sa.ForeignKeyConstraint(["organization_id"], ["organizations.id"], ondelete="CASCADE"),
    )
    op.create_table(
        "separate_signposts",
        sa.Column("organization_id", sa.Uuid(), primary_key=True),
        sa.Column("table_name", sa.String(100), primary_key=True),
        sa.Column("value_digest", sa.String(64), primary_key=True, index=True),
        sa.ForeignKeyConstraint(["organization_id"], ["organizations.id"], ondelete="CASCADE"),
    )


def downgrade() -> None:
    if "database_state" not in column_names("organizations"):
        return
    moved = sa.text("SELECT slug FROM organizations WHERE database_state IS NOT NULL")
    if slug := op.get_bind().scalar(moved):
        raise CommandError(f"{slug} has a database of its own. Run: flask orgs rejoin {slug}")
    op.drop_table("separate_signposts")
    op.drop_table("separate_accounts")
    op.drop_column("organizations", "database_folder")
    op.drop_column("organizations", "database_state")
