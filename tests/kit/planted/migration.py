"""What `flask db migrate` would not write: two damaged policies, and an index on an expression."""

from alembic import op

revision, down_revision = "by_hand", "planted"


def upgrade():
    op.execute("CREATE UNIQUE INDEX IF NOT EXISTS ix_handles_name ON handles (lower(name))")
    if op.get_context().dialect.name == "postgresql":
        op.execute("ALTER TABLE unforced NO FORCE ROW LEVEL SECURITY")
        op.execute("CREATE POLICY everyone ON porous FOR SELECT USING (true)")
