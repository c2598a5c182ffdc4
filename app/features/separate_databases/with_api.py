"""Revokes a personal key in every database. A move copies it, and its holder knows it as one."""

from uuid import UUID

from sqlalchemy import delete

from app.domain import outbox
from app.domain.operations import transaction
from app.features.api import PersonalKey, api_keys  # type: ignore[import-not-found, unused-ignore]
from app.features.separate_databases import settings
from app.features.separate_databases.services import directory, finding
from app.models import databases, db
from app.tenancy import unchecked


@api_keys.personal_key_revoked.connect  # type: ignore[untyped-decorator, unused-ignore]
def _queue_revocation(token_hash: str, **_more: object) -> None:
    if not settings.is_in_use():
        return
    if databases.present():
        _revoke_copy.enqueue(token_hash, None)
    for organization_id in finding.organizations_with(PersonalKey.__tablename__, token_hash):
        _revoke_copy.enqueue(token_hash, organization_id.hex)


@outbox.task("separate_databases.revoke_key", atomic=False, service=directory.SERVICE)
@unchecked(directory.NEEDS_ANOTHER_DATABASE)
def _revoke_copy(token_hash: str, organization_id: str | None) -> None:
    database = databases.of_organization(UUID(organization_id)) if organization_id else None
    with databases.using(database), transaction():
        db.session.execute(delete(PersonalKey).filter_by(token_hash=token_hash))
