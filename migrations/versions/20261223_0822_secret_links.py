"""Secret links"""

import sqlalchemy as sa
from alembic import op

from migrations import isolation

revision = "0007"
down_revision = "0006"


def upgrade() -> None:
    op.create_table(
        "secret_links",
        sa.Column("id", sa.Uuid(), nullable=False),
        sa.Column("organization_id", sa.Uuid(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("kind", sa.String(length=100), nullable=False),
        sa.Column("row_id", sa.Uuid(), nullable=False),
        sa.Column("token_hash", sa.String(length=64), nullable=False),
        sa.Column("expires_at", sa.DateTime(timezone=True), nullable=True),
        sa.ForeignKeyConstraint(
            ["organization_id"],
            ["organizations.id"],
            name=op.f("fk_secret_links_organization_id"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_secret_links")),
        sa.UniqueConstraint(
            "organization_id", "id", name=op.f("uq_secret_links_organization_id_id")
        ),
        sa.UniqueConstraint("token_hash", name=op.f("uq_secret_links_token_hash")),
    )
    with op.batch_alter_table("secret_links", schema=None) as batch_op:
        batch_op.create_index(
            batch_op.f("ix_secret_links_expires_at"), ["expires_at"], unique=False
        )
        batch_op.create_index(
            batch_op.f("ix_secret_links_organization_id_row_id"),
            ["organization_id", "row_id"],
            unique=False,
        )

    isolation.isolate("secret_links")


def downgrade() -> None:
    with op.batch_alter_table("secret_links", schema=None) as batch_op:
        batch_op.drop_index(batch_op.f("ix_secret_links_organization_id_row_id"))
        batch_op.drop_index(batch_op.f("ix_secret_links_expires_at"))

    op.drop_table("secret_links")
