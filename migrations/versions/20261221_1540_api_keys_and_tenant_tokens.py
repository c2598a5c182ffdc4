"""API keys and tenant tokens"""

import sqlalchemy as sa
from alembic import op

from migrations import isolation

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.create_table(
        "signing_keys",
        sa.Column("id", sa.Uuid(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("public_jwk", sa.JSON(), nullable=False),
        sa.Column("encrypted_private_jwk", sa.Text(), nullable=True),
        sa.Column("retired_at", sa.DateTime(timezone=True), nullable=True),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_signing_keys")),
    )
    op.create_table(
        "organization_keys",
        sa.Column("id", sa.Uuid(), nullable=False),
        sa.Column("organization_id", sa.Uuid(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("role", sa.String(length=40), nullable=False),
        sa.Column("maker_name", sa.String(length=255), nullable=False),
        sa.Column("name", sa.String(length=100), nullable=False),
        sa.Column("token_hash", sa.String(length=64), nullable=False),
        sa.Column("ending", sa.String(length=4), nullable=False),
        sa.Column("expires_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("last_used_at", sa.DateTime(timezone=True), nullable=True),
        sa.ForeignKeyConstraint(
            ["organization_id"],
            ["organizations.id"],
            name=op.f("fk_organization_keys_organization_id"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_organization_keys")),
        sa.UniqueConstraint(
            "organization_id", "id", name=op.f("uq_organization_keys_organization_id_id")
        ),
        sa.UniqueConstraint("token_hash", name=op.f("uq_organization_keys_token_hash")),
    )
    op.create_table(
        "personal_keys",
        sa.Column("id", sa.Uuid(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("user_id", sa.Uuid(), nullable=False),
        sa.Column("name", sa.String(length=100), nullable=False),
        sa.Column("token_hash", sa.String(length=64), nullable=False),
        sa.Column("ending", sa.String(length=4), nullable=False),
        sa.Column("expires_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("last_used_at", sa.DateTime(timezone=True), nullable=True),
        sa.ForeignKeyConstraint(
            ["user_id"], ["users.id"], name=op.f("fk_personal_keys_user_id"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_personal_keys")),
        sa.UniqueConstraint("token_hash", name=op.f("uq_personal_keys_token_hash")),
    )
    with op.batch_alter_table("personal_keys", schema=None) as batch_op:
        batch_op.create_index(batch_op.f("ix_personal_keys_user_id"), ["user_id"], unique=False)

    with op.batch_alter_table("images", schema=None) as batch_op:
        batch_op.add_column(sa.Column("key_id", sa.Uuid(), nullable=True))
        batch_op.create_index(
            batch_op.f("ix_images_organization_id_key_id"),
            ["organization_id", "key_id"],
            unique=False,
        )
        batch_op.create_foreign_key(
            batch_op.f("fk_images_organization_id_key_id"),
            "organization_keys",
            ["organization_id", "key_id"],
            ["organization_id", "id"],
        )

    with op.batch_alter_table("organizations", schema=None) as batch_op:
        batch_op.add_column(sa.Column("meta", sa.JSON(), server_default="{}", nullable=False))
        batch_op.add_column(
            sa.Column("session_version", sa.Integer(), server_default="1", nullable=False)
        )

    with op.batch_alter_table("invitations", schema=None) as batch_op:
        batch_op.add_column(sa.Column("key_id", sa.Uuid(), nullable=True))
        batch_op.create_foreign_key(
            batch_op.f("fk_invitations_organization_id_key_id"),
            "organization_keys",
            ["organization_id", "key_id"],
            ["organization_id", "id"],
        )

    isolation.isolate("organization_keys")


def downgrade() -> None:
    with op.batch_alter_table("invitations", schema=None) as batch_op:
        batch_op.drop_constraint(
            batch_op.f("fk_invitations_organization_id_key_id"), type_="foreignkey"
        )
        batch_op.drop_column("key_id")

    with op.batch_alter_table("organizations", schema=None) as batch_op:
        batch_op.drop_column("session_version")
        batch_op.drop_column("meta")

    with op.batch_alter_table("images", schema=None) as batch_op:
        batch_op.drop_constraint(batch_op.f("fk_images_organization_id_key_id"), type_="foreignkey")
        batch_op.drop_index(batch_op.f("ix_images_organization_id_key_id"))
        batch_op.drop_column("key_id")

    with op.batch_alter_table("personal_keys", schema=None) as batch_op:
        batch_op.drop_index(batch_op.f("ix_personal_keys_user_id"))

    op.drop_table("personal_keys")
    op.drop_table("organization_keys")
    op.drop_table("signing_keys")
