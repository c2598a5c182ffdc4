"""Connected apps"""

import sqlalchemy as sa
from alembic import op

from migrations import features, isolation

revision = "0029"
down_revision = "0028"


def upgrade() -> None:
    if not features.is_present("mcp"):
        return
    op.add_column("organizations", sa.Column("apps_forbidden_at", sa.DateTime(timezone=True)))
    op.create_table(
        "oauth_clients",
        sa.Column("id", sa.Uuid(), primary_key=True),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("client_id", sa.String(500), nullable=False),
        sa.Column("name", sa.String(100), nullable=False),
        sa.Column("redirect_uris", sa.JSON(), nullable=False),
        sa.Column("secret_hash", sa.String(64), nullable=True),
        sa.Column("fetched_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("expires_at", sa.DateTime(timezone=True), nullable=False),
        sa.UniqueConstraint("client_id"),
    )
    op.create_index(None, "oauth_clients", ["expires_at"])
    _create_expiring_table(
        "oauth_connections",
        "member_id",
        "memberships",
        sa.Column("client_id", sa.String(500), nullable=False),
        sa.Column("client_name", sa.String(100), nullable=False),
        sa.Column("redirect_uri", sa.String(500), nullable=False),
        sa.Column("code_challenge", sa.String(128), nullable=False),
        sa.Column("audience", sa.String(10), nullable=False),
        sa.Column("can_change", sa.Boolean(), nullable=False),
        sa.Column("sign_in_version", sa.Integer(), nullable=True),
        sa.Column("basis", sa.String(10), nullable=True),
        sa.Column("ends_at", sa.DateTime(timezone=True), nullable=True),
        sa.Column("last_used_at", sa.DateTime(timezone=True), nullable=True),
    )
    _create_expiring_table(
        "oauth_tokens",
        "connection_id",
        "oauth_connections",
        sa.Column("kind", sa.String(10), nullable=False),
        sa.Column("token_hash", sa.String(64), nullable=False),
        sa.Column("can_change", sa.Boolean(), nullable=False),
        sa.Column("exchanged_at", sa.DateTime(timezone=True), nullable=True),
        sa.UniqueConstraint("token_hash"),
    )


def downgrade() -> None:
    for table in ("oauth_tokens", "oauth_connections", "oauth_clients"):
        op.drop_table(table, if_exists=True)
    columns = sa.inspect(op.get_bind()).get_columns("organizations")
    if any(column["name"] == "apps_forbidden_at" for column in columns):
        op.drop_column("organizations", "apps_forbidden_at")


def _create_expiring_table(
    name: str, parent_column: str, parent: str, *parts: sa.schema.SchemaItem
) -> None:
    target = [f"{parent}.organization_id", f"{parent}.id"]
    op.create_table(
        name,
        sa.Column("id", sa.Uuid(), primary_key=True),
        sa.Column("organization_id", sa.Uuid(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column(parent_column, sa.Uuid(), nullable=False),
        *parts,
        sa.Column("expires_at", sa.DateTime(timezone=True), nullable=False),
        sa.UniqueConstraint("organization_id", "id"),
        sa.ForeignKeyConstraint(["organization_id"], ["organizations.id"], ondelete="CASCADE"),
        sa.ForeignKeyConstraint(["organization_id", parent_column], target, ondelete="CASCADE"),
    )
    op.create_index(None, name, ["organization_id", parent_column])
    op.create_index(None, name, ["expires_at"])
    isolation.isolate(name)
