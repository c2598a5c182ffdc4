"""Deletes the rows that have had their time. Nothing depends on when: expiry is checked on use."""

from datetime import timedelta

from sqlalchemy import delete

from app.domain.operations import transaction
from app.models import (
    AccountEvent,
    AccountToken,
    OperatorSession,
    OutboxTask,
    RateCount,
    SecretLink,
    SupportSession,
    UserSession,
    db,
    now,
)
from app.tenancy import across_organizations

KEEP_HISTORY, KEEP_FAILED_TASKS = timedelta(days=365), timedelta(days=30)


def sweep() -> None:
    for statement in (
        delete(UserSession).where(UserSession.expires_at < now()),
        delete(OperatorSession).where(OperatorSession.expires_at < now()),
        delete(AccountToken).where(AccountToken.expires_at < now()),
        delete(RateCount).where(RateCount.expires_at < now()),
        delete(AccountEvent).where(AccountEvent.created_at < now() - KEEP_HISTORY),
        delete(OutboxTask).where(OutboxTask.failed_at < now() - KEEP_FAILED_TASKS),
    ):
        with transaction():
            db.session.execute(statement)
    with transaction(), across_organizations("these expire in every organization"):
        db.session.execute(delete(SecretLink).where(SecretLink.expires_at < now()))
        db.session.execute(delete(SupportSession).where(SupportSession.expires_at < now()))
