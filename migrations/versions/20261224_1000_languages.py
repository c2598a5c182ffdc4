"""Users' languages"""

import sqlalchemy as sa
from alembic import op

revision = "0012"
down_revision = "0011"


def upgrade() -> None:
    op.add_column("users", sa.Column("chosen_language", sa.String(20), nullable=True))
    op.add_column("users", sa.Column("browser_language", sa.String(20), nullable=True))


def downgrade() -> None:
    op.drop_column("users", "browser_language")
    op.drop_column("users", "chosen_language")
