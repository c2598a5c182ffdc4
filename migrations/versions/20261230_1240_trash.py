"""The trash"""

import sqlalchemy as sa
from alembic import op

from migrations import isolation

revision = "0021"
down_revision = "0020"

INDEXES = [
    ("pending_erasures", ["root_id"]),
    ("pending_erasures", ["kept_until"]),
    ("pending_erasures", ["table_name", "kept_until", "id"]),
    ("cut_ties", ["root_id"]),
    ("cut_ties", ["row_id", "place", "root_id"]),
    ("displaced_values", ["row_id"]),
    ("displaced_values", ["place", "row_id"]),
]


def upgrade() -> None:
    with op.batch_alter_table("pending_erasures") as batch_op:
        batch_op.add_column(sa.Column("kept_until", sa.DateTime(timezone=True)))
        batch_op.add_column(sa.Column("name", sa.String(255)))
        batch_op.add_column(
            sa.Column("is_untying", sa.Boolean(), nullable=False, server_default=sa.false())
        )
        batch_op.add_column(sa.Column("erased_by", sa.JSON()))
    _create_table(
        "cut_ties",
        sa.Column("root_id", sa.Uuid(), nullable=False),
        sa.Column("cleared_id", sa.Uuid()),
    )
    _create_table("displaced_values", sa.Column("value", sa.Text(), nullable=False))
    for table, columns in INDEXES:
        op.create_index(_index_name(table, columns), table, ["organization_id", *columns])


def downgrade() -> None:
    """The markers stay, so what is in the trash is then erased."""
    for table, columns in INDEXES:
        op.drop_index(_index_name(table, columns), table)
    op.drop_table("displaced_values")
    op.drop_table("cut_ties")
    with op.batch_alter_table("pending_erasures") as batch_op:
        for column in ("kept_until", "name", "is_untying", "erased_by"):
            batch_op.drop_column(column)


def _create_table(name: str, *columns: sa.schema.SchemaItem) -> None:
    op.create_table(
        name,
        sa.Column("id", sa.Uuid(), primary_key=True),
        sa.Column("organization_id", sa.Uuid(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("place", sa.String(200), nullable=False),
        sa.Column("row_id", sa.Uuid(), nullable=False),
        *columns,
        sa.UniqueConstraint("organization_id", "id"),
        sa.ForeignKeyConstraint(["organization_id"], ["organizations.id"], ondelete="CASCADE"),
    )
    isolation.isolate(name)


def _index_name(table: str, columns: list[str]) -> str:
    return op.f("_".join(["ix", table, "organization_id", *columns]))
