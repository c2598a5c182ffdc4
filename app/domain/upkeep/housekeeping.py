"""The jobs that delete expired rows and unused files.

Nothing depends on when they run, since expiry is checked whenever a row is used.
"""

from datetime import datetime, timedelta
from typing import Any

from sqlalchemy.orm import InstrumentedAttribute

from app.domain import signals, stored_files
from app.domain.operations import delete_some, give_way, transaction
from app.domain.upkeep import jobs
from app.models import (
    AccountEvent,
    AccountToken,
    OutboxTask,
    RateCount,
    SecretLink,
    UserSession,
    now,
)
from app.models.bulk import BulkRefusal, BulkRun
from app.models.form_receipts import FormReceipt
from app.tenancy import across_organizations

KEEP_HISTORY = timedelta(days=365)
KEEP_FAILED_TASKS = timedelta(days=30)
# The models whose rows are deleted once their `expires_at` has passed.
EXPIRING: list[Any] = [UserSession, AccountToken, FormReceipt, RateCount, SecretLink]
EXPIRING += [BulkRefusal, BulkRun]  # in this order, so that no delete cascades to many rows


@jobs.recurring("housekeeping", "17 * * * *", at_first=True)
def sweep() -> None:
    signals.housekeeping_starting.send(None)
    for model in EXPIRING:
        _delete_before(model.expires_at, now())
    _delete_before(AccountEvent.created_at, now() - KEEP_HISTORY)
    _delete_before(OutboxTask.failed_at, now() - KEEP_FAILED_TASKS)


@jobs.recurring("stored_files", "47 3 * * *", each_organization=True, when=stored_files.are_used)
def _sweep_files() -> None:
    """Catch the files that were freed by a change which the session's listeners did not see."""
    stored_files.sweep.function()


def _delete_before(column: InstrumentedAttribute[Any], cutoff: datetime) -> None:
    """Delete, a batch at a time, the rows in which this column is earlier than the cutoff."""
    while True:
        with transaction(), across_organizations("these expire in every organization"):
            may_have_more = delete_some(column.class_.__table__, column < cutoff)
        if not may_have_more:
            return
        give_way()
