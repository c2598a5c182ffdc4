"""Saved views"""

import sqlalchemy as sa
from alembic import op

from migrations import features, isolation

revision = "0024"
down_revision = "0023"

# Nobody can give or take a role that has a permission which they lack. The built-in Member and
# Admin gain one each here, so the custom roles that deal with members gain them too.
OF_AN_ADMIN = {"members:invite", "members:remove", "members:assign", "audit:view"}
DEALING_WITH_ROLES = {
    "members:invite",
    "members:remove",
    "members:assign",
    "keys:manage",
    "org:manage",
    "roles:manage",
}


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
    _keep_the_reach_of_custom_roles()


def downgrade() -> None:
    op.drop_table("saved_views", if_exists=True)


def _keep_the_reach_of_custom_roles() -> None:
    roles = sa.table("custom_roles", sa.column("id"), sa.column("permissions", sa.JSON()))
    for role_id, held in op.get_bind().execute(roles.select()).all():
        gained = set()
        if not DEALING_WITH_ROLES.isdisjoint(held):
            gained.add("saved_views:share")
        if OF_AN_ADMIN.issubset(held):
            gained.add("saved_views:manage")
        if gained:
            permissions = sorted({*held, *gained})
            op.execute(roles.update().where(roles.c.id == role_id).values(permissions=permissions))
