"""Revokes a personal key in every database. A move copies it, and its holder knows it as one."""

from uuid import UUID

from sqlalchemy import delete

from app.domain import outbox
from app.features.api import PersonalKey, api_keys  # type: ignore[import-not-found, unused-ignore]
from app.models import User, databases, db
from app.tenancy import unchecked


@api_keys.personal_key_revoked.connect  # type: ignore[untyped-decorator, unused-ignore]
def _queue_revocation(user: User, key_id: UUID, **_more: object) -> None:
    if databases.with_account(user.email):
        _revoke_copies.enqueue(user.email, str(key_id))


@outbox.task("separate_databases.revoke_key", service="databases")
@unchecked("it needs an organization with a database of its own")
def _revoke_copies(email: str, key_id: str) -> None:
    for database in databases.with_account(email):
        with databases.using(database):
            db.session.execute(delete(PersonalKey).filter_by(id=UUID(key_id)))
