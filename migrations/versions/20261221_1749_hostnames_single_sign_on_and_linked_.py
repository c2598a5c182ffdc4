"""Hostnames, single sign-on and linked accounts"""

import sqlalchemy as sa
from alembic import op

from migrations import isolation

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    op.create_table(
        "hostnames",
        sa.Column("id", sa.Uuid(), nullable=False),
        sa.Column("organization_id", sa.Uuid(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("state", sa.String(length=20), nullable=False),
        sa.Column("problem", sa.String(length=600), nullable=True),
        sa.Column("checked_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("check_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("name", sa.String(length=253), nullable=False),
        sa.Column("proof", sa.String(length=64), nullable=False),
        sa.Column("held_name", sa.String(length=253), nullable=True),
        sa.ForeignKeyConstraint(
            ["organization_id"],
            ["organizations.id"],
            name=op.f("fk_hostnames_organization_id"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_hostnames")),
        sa.UniqueConstraint("held_name", name=op.f("uq_hostnames_held_name")),
        sa.UniqueConstraint("organization_id", "id", name=op.f("uq_hostnames_organization_id_id")),
        sa.UniqueConstraint(
            "organization_id", "name", name=op.f("uq_hostnames_organization_id_name")
        ),
    )
    with op.batch_alter_table("hostnames", schema=None) as batch_op:
        batch_op.create_index(batch_op.f("ix_hostnames_check_at"), ["check_at"], unique=False)

    op.create_table(
        "linked_accounts",
        sa.Column("id", sa.Uuid(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("user_id", sa.Uuid(), nullable=False),
        sa.Column("service", sa.String(length=20), nullable=False),
        sa.Column("subject", sa.String(length=255), nullable=False),
        sa.Column("email", sa.String(length=254), nullable=False),
        sa.ForeignKeyConstraint(
            ["user_id"], ["users.id"], name=op.f("fk_linked_accounts_user_id"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_linked_accounts")),
        sa.UniqueConstraint("service", "subject", name=op.f("uq_linked_accounts_service_subject")),
        sa.UniqueConstraint("user_id", "service", name=op.f("uq_linked_accounts_user_id_service")),
    )
    op.create_table(
        "sso_domains",
        sa.Column("id", sa.Uuid(), nullable=False),
        sa.Column("organization_id", sa.Uuid(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("name", sa.String(length=253), nullable=False),
        sa.Column("proof", sa.String(length=64), nullable=False),
        sa.Column("held_name", sa.String(length=253), nullable=True),
        sa.ForeignKeyConstraint(
            ["organization_id"],
            ["organizations.id"],
            name=op.f("fk_sso_domains_organization_id"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_sso_domains")),
        sa.UniqueConstraint("held_name", name=op.f("uq_sso_domains_held_name")),
        sa.UniqueConstraint(
            "organization_id", "id", name=op.f("uq_sso_domains_organization_id_id")
        ),
        sa.UniqueConstraint(
            "organization_id", "name", name=op.f("uq_sso_domains_organization_id_name")
        ),
    )
    op.create_table(
        "sso_providers",
        sa.Column("id", sa.Uuid(), nullable=False),
        sa.Column("organization_id", sa.Uuid(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("issuer", sa.String(length=500), nullable=False),
        sa.Column("client_id", sa.String(length=255), nullable=False),
        sa.Column("encrypted_client_secret", sa.Text(), nullable=True),
        sa.Column("role", sa.String(length=40), nullable=False),
        sa.Column("is_live", sa.Boolean(), nullable=False),
        sa.ForeignKeyConstraint(
            ["organization_id"],
            ["organizations.id"],
            name=op.f("fk_sso_providers_organization_id"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_sso_providers")),
        sa.UniqueConstraint(
            "organization_id", "id", name=op.f("uq_sso_providers_organization_id_id")
        ),
        sa.UniqueConstraint(
            "organization_id", "is_live", name=op.f("uq_sso_providers_organization_id_is_live")
        ),
    )
    op.create_table(
        "sso_identities",
        sa.Column("id", sa.Uuid(), nullable=False),
        sa.Column("organization_id", sa.Uuid(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("subject", sa.String(length=255), nullable=False),
        sa.Column("membership_id", sa.Uuid(), nullable=False),
        sa.ForeignKeyConstraint(
            ["organization_id", "membership_id"],
            ["memberships.organization_id", "memberships.id"],
            name=op.f("fk_sso_identities_organization_id_membership_id"),
            ondelete="CASCADE",
        ),
        sa.ForeignKeyConstraint(
            ["organization_id"],
            ["organizations.id"],
            name=op.f("fk_sso_identities_organization_id"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_sso_identities")),
        sa.UniqueConstraint(
            "organization_id", "id", name=op.f("uq_sso_identities_organization_id_id")
        ),
        sa.UniqueConstraint(
            "organization_id",
            "membership_id",
            name=op.f("uq_sso_identities_organization_id_membership_id"),
        ),
        sa.UniqueConstraint(
            "organization_id", "subject", name=op.f("uq_sso_identities_organization_id_subject")
        ),
    )
    with op.batch_alter_table("organizations", schema=None) as batch_op:
        batch_op.add_column(sa.Column("version", sa.Integer(), server_default="1", nullable=False))
        batch_op.add_column(sa.Column("sso_required_at", sa.DateTime(timezone=True), nullable=True))

    with op.batch_alter_table("sessions", schema=None) as batch_op:
        batch_op.add_column(sa.Column("confined_to", sa.Uuid(), nullable=True))
        batch_op.add_column(sa.Column("basis", sa.String(length=10), nullable=True))
        batch_op.add_column(sa.Column("host", sa.String(length=253), nullable=True))
        batch_op.add_column(sa.Column("first_id", sa.Uuid(), nullable=True))
        batch_op.create_index(batch_op.f("ix_sessions_confined_to"), ["confined_to"], unique=False)
        batch_op.create_foreign_key(
            batch_op.f("fk_sessions_confined_to"),
            "organizations",
            ["confined_to"],
            ["id"],
            ondelete="CASCADE",
        )

    isolation.isolate("hostnames")
    isolation.isolate("sso_domains")
    isolation.isolate("sso_providers")
    isolation.isolate("sso_identities")


def downgrade() -> None:
    op.execute("DELETE FROM sessions WHERE confined_to IS NOT NULL")  # or they would open it all
    with op.batch_alter_table("sessions", schema=None) as batch_op:
        batch_op.drop_constraint(batch_op.f("fk_sessions_confined_to"), type_="foreignkey")
        batch_op.drop_index(batch_op.f("ix_sessions_confined_to"))
        batch_op.drop_column("first_id")
        batch_op.drop_column("host")
        batch_op.drop_column("basis")
        batch_op.drop_column("confined_to")

    with op.batch_alter_table("organizations", schema=None) as batch_op:
        batch_op.drop_column("sso_required_at")
        batch_op.drop_column("version")

    op.drop_table("sso_identities")
    op.drop_table("sso_providers")
    op.drop_table("sso_domains")
    op.drop_table("linked_accounts")
    with op.batch_alter_table("hostnames", schema=None) as batch_op:
        batch_op.drop_index(batch_op.f("ix_hostnames_check_at"))

    op.drop_table("hostnames")
