"""Counts what an organization spends in a month, and refuses what its plan does not allow."""

import math
from collections.abc import Sequence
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
        spent = sum(count.spent for count in _counts_since(period, allowance))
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
        counts = _counts_since(period, allowance)
        before = sum(count.spent for count in counts)
        most = current.plan.allowances.get(allowance.name)
        if most is not None and before + amount > most:
            raise refusals.allowance_spent(current.plan, allowance, period.end)

        if counts and counts[0].period_start == period.start:
            counts[0].spent += amount
        else:
            db.session.add(
                AllowanceCount(name=allowance.name, period_start=period.start, spent=amount)
            )
        if key_digest:
            db.session.add(
                AllowanceReceipt(key_digest=key_digest, expires_at=now() + KEEP_RECEIPTS)
            )
        after = Usage(allowance, before + amount, most, period.end)
        if _has_passed_a_mark(before, after):
            _mail_managers(after)


def _counts_since(period: Period, allowance: MonthlyAllowance) -> Sequence[AllowanceCount]:
    """There are several if the months have shifted meanwhile, as while a payment was missing."""
    query = (
        select(AllowanceCount)
        .where(AllowanceCount.name == allowance.name, AllowanceCount.period_start >= period.start)
        .order_by(AllowanceCount.period_start)
    )
    return db.session.scalars(query.execution_options(populate_existing=True)).all()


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
    values = {"organization": organization_in_scope(), "until": format_in_utc(used.until)}
    with mail.withheld(is_dropped=False):  # or an import would pass the mark in silence
        for user in managers:
            mail.send("allowance_notice", user.email, topic=None, used=used, **values)
