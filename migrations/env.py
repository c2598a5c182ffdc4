"""Runs migrations in one transaction, on a connection of their own that sees every organization.

The databases that organizations have of their own follow the main one, each in its own transaction.
"""

import sys

from alembic import context
from alembic.runtime.migration import MigrationContext
from alembic.util import CommandError
from sqlalchemy import URL

from app.models import Base, databases, db
from app.models.engine import bare_engine
from migrations import autogenerate, transactions
from migrations.steps import by_hand

if context.is_offline_mode():
    raise CommandError("These migrations need a connection: --sql is not supported.")

if db.engine.dialect.name == "postgresql":
    # Production refuses a superuser here too: the app's role could not use the tables it made.
    db.engine.connect().close()

by_hand.install()


def migrate(url: URL) -> None:
    with bare_engine(url).connect() as connection, transactions.all_or_nothing(connection):
        context.configure(
            connection=connection,
            target_metadata=Base.metadata,
            render_as_batch=True,
            render_item=autogenerate.render_item,
            compare_type=autogenerate.compare_type,
            process_revision_directives=autogenerate.revise,
        )
        context.run_migrations()


def revisions_of(url: URL) -> set[str]:
    with bare_engine(url).connect() as connection:
        return set(MigrationContext.configure(connection).get_current_heads())


def migrate_others(others: list[databases.Database]) -> None:
    """Bring each to where the main database is. A failure in one does not stop the rest."""
    wanted = revisions_of(db.engine.url)
    failed = []
    for database in others:
        url = URL.create("sqlite", database=str(database.file))
        try:
            if not database.file.exists():
                raise FileNotFoundError(f"{database.file} is missing.")
            if revisions_of(url) != wanted:
                with databases.using(database):
                    migrate(url)
        except Exception as error:
            print(f"{database.slug}: {getattr(error, 'orig', error)}", file=sys.stderr)
            failed.append(database.slug)
    if failed:
        raise CommandError(
            f"These stay closed until this succeeds in their databases: {', '.join(failed)}. "
            "The main database and all others have been migrated."
        )


def has_destination() -> bool:
    """Say whether the command is upgrade, downgrade or stamp, and not one that only reads."""
    try:
        context.get_revision_argument()
    except KeyError:
        return False
    return True


others = databases.others() if databases.present() is None and has_destination() else []
migrate(db.engine.url)
if others:
    migrate_others(others)
