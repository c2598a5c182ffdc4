"""Imports"""

import sqlalchemy as sa
from alembic import op

from migrations import features, isolation

revision = "0023"
down_revision = "0022"
choices = {
    "imports.status": [
        "draft",
        "checking",
        "checked",
        "importing",
        "imported",
        "undoing",
        "undone",
    ],
    "import_rows.outcome": ["created", "updated", "unchanged", "refused", "undone"],
}


def upgrade() -> None:
    if not features.is_present("imports"):
        return
    op.create_table(
        "imports",
        sa.Column("id", sa.Uuid(), primary_key=True),
        sa.Column("organization_id", sa.Uuid(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("resource_name", sa.String(100), nullable=False),
        sa.Column("parent_id", sa.Uuid()),
        sa.Column("filename", sa.String(255), nullable=False),
        sa.Column("maker_id", sa.Uuid(), nullable=False),
        sa.Column("maker_name", sa.String(255), nullable=False),
        sa.Column("expires_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("source", sa.JSON(), nullable=False),
        sa.Column("plan", sa.JSON(), nullable=False),
        sa.Column("questions", sa.JSON(), nullable=False),
        sa.Column("status", sa.String(9), nullable=False),
        sa.Column("worked_for", sa.JSON(), nullable=False),
        sa.Column("stopped_because", sa.Text()),
        sa.Column("run", sa.Integer(), nullable=False),
        sa.Column("total", sa.Integer(), nullable=False),
        sa.Column("created", sa.Integer(), nullable=False),
        sa.Column("updated", sa.Integer(), nullable=False),
        sa.Column("unchanged", sa.Integer(), nullable=False),
        sa.Column("refused", sa.Integer(), nullable=False),
        sa.Column("undo_before", sa.Integer(), nullable=False),
        sa.Column("undone", sa.Integer(), nullable=False),
        sa.Column("kept", sa.Integer(), nullable=False),
        sa.UniqueConstraint("organization_id", "id"),
        sa.ForeignKeyConstraint(["organization_id"], ["organizations.id"], ondelete="CASCADE"),
    )
    op.create_index("ix_imports_expires_at", "imports", ["expires_at"])
    isolation.isolate("imports")

    op.create_table(
        "import_rows",
        sa.Column("id", sa.Uuid(), primary_key=True),
        sa.Column("organization_id", sa.Uuid(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("import_id", sa.Uuid(), nullable=False),
        sa.Column("run", sa.Integer(), nullable=False),
        sa.Column("position", sa.Integer(), nullable=False),
        sa.Column("number", sa.Integer(), nullable=False),
        sa.Column("outcome", sa.String(9), nullable=False),
        sa.Column("problems", sa.JSON()),
        sa.Column("shown", sa.JSON()),
        sa.Column("claims", sa.Text()),
        sa.Column("row_id", sa.Uuid()),
        sa.Column("fingerprint", sa.String(32)),
        sa.Column("old_values", sa.Text()),
        sa.UniqueConstraint("organization_id", "id"),
        sa.ForeignKeyConstraint(["organization_id"], ["organizations.id"], ondelete="CASCADE"),
        sa.ForeignKeyConstraint(
            ["organization_id", "import_id"],
            ["imports.organization_id", "imports.id"],
            ondelete="CASCADE",
        ),
    )
    op.create_index(
        "ix_import_rows_in_order",
        "import_rows",
        ["organization_id", "import_id", "run", "position"],
    )
    isolation.isolate("import_rows")


def downgrade() -> None:
    op.drop_table("import_rows", if_exists=True)
    op.drop_table("imports", if_exists=True)
