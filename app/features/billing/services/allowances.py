"""Counts what an organization spends in a month, and refuses what its plan does not allow."""

import math
from datetime import datetime, timedelta
from typing import NamedTuple

from sqlalchemy import select

from app.adapters.secrets import digest
from app.domain import billing, mail
from app.domain.billing import MonthlyAllowance
from app.domain.operations import lock, transaction
from app.domain.upkeep import housekeeping
from app.features.billing import plans
from app.features.billing.models import AllowanceCount, AllowanceReceipt
from app.features.billing.services import limits, notices, periods, refusals, standing
from app.features.billing.services.limit_words import format_in_utc
from app.features.billing.services.periods import Period
from app.features.billing.settings import is_on
from app.models import Organization, db, now
from app.models.readers import including_hidden
from app.tenancy import current_organization_id, organization_in_scope

WARNING_PERCENT = 80
KEEP_RECEIPTS = timedelta(days=90)

housekeeping.EXPIRING.append(AllowanceReceipt)


class Usage(NamedTuple):
    allowance: MonthlyAllowance
    spent: int
    most: int | None  # None if the plan sets no limit
    until: datetime


def counted() -> list[MonthlyAllowance]:
    """Return the allowances that any plan limits. Spending another costs no query."""
    names = {name for plan in plans.PLANS for name in plan.allowances}
    return [each for each in billing.ALLOWANCES.values() if each.name in names]


def usage() -> list[Usage]:
    """Return what the organization in scope has spent of each allowance this month."""
    current = standing.current()
    period = periods.current(current)
    found = []
    for allowance in counted():
        spent = _spent_in(period, _find_count(allowance))
        found.append(
            Usage(allowance, spent, current.plan.allowances.get(allowance.name), period.end)
        )
    return found


def spend(allowance: MonthlyAllowance, amount: int, key: str | None) -> None:
    """Count the amount under the organization's lock, so that no two requests take the last one."""
    if not is_on() or limits.are_lifted() or allowance not in counted():
        return
    with transaction():
        lock(Organization, current_organization_id())
        key_digest = None if key is None else digest(f"{allowance.name}/{key}")
        if key_digest and _has_receipt(key_digest):
            return
        current = standing.current(reload=True)
        period = periods.current(current)
        count = _find_count(allowance)
        before = _spent_in(period, count)
        after = Usage(
            allowance, before + amount, current.plan.allowances.get(allowance.name), period.end
        )
        if after.most is not None and after.spent > after.most:
            raise refusals.allowance_spent(current.plan, allowance, period.end)

        count = count or AllowanceCount(name=allowance.name, period_start=period.start)
        count.period_start = max(count.period_start, period.start)
        count.spent = after.spent
        db.session.add(count)
        if key_digest:
            db.session.add(
                AllowanceReceipt(key_digest=key_digest, expires_at=now() + KEEP_RECEIPTS)
            )
        if _has_passed_a_mark(before, after):
            _mail_managers(after)


def _find_count(allowance: MonthlyAllowance) -> AllowanceCount | None:
    query = select(AllowanceCount).filter_by(name=allowance.name)
    return db.session.scalar(query.execution_options(populate_existing=True))


def _spent_in(period: Period, count: AllowanceCount | None) -> int:
    """A count that began within the period still holds, as after a subscription has ended."""
    return count.spent if count and count.period_start >= period.start else 0


def _has_receipt(key_digest: str) -> bool:
    return bool(db.session.scalar(select(AllowanceReceipt.id).filter_by(key_digest=key_digest)))


def _has_passed_a_mark(before: int, after: Usage) -> bool:
    if after.most is None:
        return False
    marks = (math.ceil(after.most * WARNING_PERCENT / 100), after.most)
    return any(before < mark <= after.spent for mark in marks)


def _mail_managers(used: Usage) -> None:
    with including_hidden():  # a guest may be the one who spends
        managers = notices.managers()
    for user in managers:
        mail.send(
            "allowance_notice",
            user.email,
            organization=organization_in_scope(),
            used=used,
            until=format_in_utc(used.until),
        )
