"""SAML"""

import sqlalchemy as sa
from alembic import op

from migrations import features, isolation

revision = "0031"
down_revision = "0030"


def upgrade() -> None:
    if features.is_present("sso"):
        protocol = sa.Column("protocol", sa.String(20), nullable=False, server_default="oidc")
        op.add_column("sso_providers", protocol)
        op.add_column("sso_providers", sa.Column("details", sa.JSON(), nullable=True))
    if features.is_present("saml"):
        _create_tenant_table(
            "saml_answered_requests",
            sa.Column("request_id", sa.String(100), nullable=False),
            sa.UniqueConstraint("organization_id", "request_id"),
        )
        _create_tenant_table(
            "saml_expiry_warnings",
            sa.Column("fingerprint", sa.String(64), nullable=False),
            sa.Column("days_before", sa.Integer(), nullable=False),
            sa.UniqueConstraint("organization_id", "fingerprint", "days_before"),
        )


def downgrade() -> None:
    op.drop_table("saml_expiry_warnings", if_exists=True)
    op.drop_table("saml_answered_requests", if_exists=True)
    if features.is_present("sso"):
        op.drop_column("sso_providers", "details")
        op.drop_column("sso_providers", "protocol")


def _create_tenant_table(name: str, *parts: sa.schema.SchemaItem) -> None:
    op.create_table(
        name,
        sa.Column("id", sa.Uuid(), primary_key=True),
        sa.Column("organization_id", sa.Uuid(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        *parts,
        sa.UniqueConstraint("organization_id", "id"),
        sa.ForeignKeyConstraint(["organization_id"], ["organizations.id"], ondelete="CASCADE"),
    )
    isolation.isolate(name)
