"""Each organization's currency"""

import sqlalchemy as sa
from alembic import op
from flask import current_app

revision = "0019"
down_revision = "0018"


def upgrade() -> None:
    column = sa.Column("currency", sa.String(3), server_default="USD", nullable=False)
    op.add_column("organizations", column)
    organizations = sa.table("organizations", sa.column("currency"))
    op.execute(organizations.update().values(currency=current_app.config["DEFAULT_CURRENCY"]))


def downgrade() -> None:
    op.drop_column("organizations", "currency")
