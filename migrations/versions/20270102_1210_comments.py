"""Comments"""

import sqlalchemy as sa
from alembic import op

from migrations import features, isolation

revision = "0026"
down_revision = "0025"


def upgrade() -> None:
    if not features.is_present("comments"):
        return
    _create_table(
        "row_comments",
        sa.Column("author_id", sa.Uuid(), nullable=True),
        sa.Column("author_name", sa.String(255), nullable=True),
        sa.Column("text", sa.Text(), nullable=False),
        sa.Column("is_note", sa.Boolean(), nullable=False),
        sa.Column("mentions", sa.JSON(), nullable=False),
        sa.Column("edited_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("row_table", sa.String(100), nullable=False),
        sa.Column("row_id", sa.Uuid(), nullable=False),
        _reference("author_id", "memberships"),
        indexes=[["author_id"], ["row_id", "created_at", "id"]],
    )
    _create_table(
        "row_comment_files",
        sa.Column("comment_id", sa.Uuid(), nullable=False),
        sa.Column("file_id", sa.Uuid(), nullable=True),
        _reference("comment_id", "row_comments", "CASCADE"),
        _reference("file_id", "stored_files"),
        indexes=[["comment_id", "created_at", "id"], ["file_id"]],
    )


def downgrade() -> None:
    op.drop_table("row_comment_files", if_exists=True)
    op.drop_table("row_comments", if_exists=True)


def _create_table(name: str, *parts: sa.schema.SchemaItem, indexes: list[list[str]]) -> None:
    op.create_table(
        name,
        sa.Column("id", sa.Uuid(), primary_key=True),
        sa.Column("organization_id", sa.Uuid(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        *parts,
        sa.UniqueConstraint("organization_id", "id"),
        sa.ForeignKeyConstraint(["organization_id"], ["organizations.id"], ondelete="CASCADE"),
    )
    for columns in indexes:
        op.create_index(None, name, ["organization_id", *columns])
    isolation.isolate(name)


def _reference(column: str, table: str, ondelete: str | None = None) -> sa.ForeignKeyConstraint:
    targets = [f"{table}.organization_id", f"{table}.id"]
    return sa.ForeignKeyConstraint(["organization_id", column], targets, ondelete=ondelete)
