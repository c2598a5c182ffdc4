"""What each organization pays for, and what it has spent of its allowances."""

from datetime import datetime
from typing import Any
from uuid import UUID

from sqlalchemy import JSON, BigInteger, String, UniqueConstraint
from sqlalchemy.orm import Mapped, MappedColumn, mapped_column

from app.models.placement import Placement, place
from app.models.tenant import TenantModel, globally_unique
from app.models.visibility import EVERYONE


def _stripe_column(*kind: Any) -> MappedColumn[Any]:
    """Declare a column that holds something from Stripe.

    An extract of the organization leaves it empty, so that no copy can act on the subscription.
    """
    return mapped_column(*kind, info={"extract": False})


class BillingAccount(TenantModel):
    """What an organization pays for, as Stripe last told us.

    An organization that has never paid may have no row.
    """

    __tablename__ = "billing_accounts"
    __table_args__ = (UniqueConstraint("organization_id"), globally_unique("customer_id"))
    __restricted__ = True
    __visible_to__ = EVERYONE

    customer_id: Mapped[str | None] = _stripe_column(String(255))
    # The idempotency key for creating the customer, until that has succeeded.
    attempt: Mapped[str | None] = _stripe_column(String(64))
    has_subscribed: Mapped[bool] = mapped_column(default=False)  # if so, it gets no more trials

    # A hash of the STRIPE_SECRET_KEY that the last sync used.
    key_digest: Mapped[str | None] = _stripe_column(String(64))
    # Who gets Stripe's receipts, and the organization's name on them, as we last told it.
    contact_id: Mapped[UUID | None] = _stripe_column()
    contact_email: Mapped[str | None] = _stripe_column(String(254))
    contact_name: Mapped[str | None] = _stripe_column(String(100))

    # The live subscription if there is one, or else one that ended while a payment was open.
    status: Mapped[str | None] = _stripe_column(String(40))
    plan: Mapped[str | None] = _stripe_column(String(40))
    interval: Mapped[str | None] = _stripe_column(String(20))
    currency: Mapped[str | None] = _stripe_column(String(3))
    unit_amount: Mapped[int | None] = _stripe_column(BigInteger)  # in Stripe's smallest unit
    quantity: Mapped[int | None] = _stripe_column()
    # Its other items, each as {"amount": 500, "interval": "month"}.
    extras: Mapped[list[dict[str, Any]] | None] = _stripe_column(JSON(none_as_null=True))
    renews_at: Mapped[datetime | None] = _stripe_column()
    ends_at: Mapped[datetime | None] = _stripe_column()
    failing_since: Mapped[datetime | None] = _stripe_column()
    must_resubscribe: Mapped[bool | None] = _stripe_column()  # no payment can revive this one
    is_collection_paused: Mapped[bool | None] = _stripe_column()
    is_charged_while_suspended: Mapped[bool | None] = _stripe_column()  # an operator's choice
    owed: Mapped[int | None] = _stripe_column(BigInteger)  # on invoices that have failed
    processing: Mapped[int | None] = _stripe_column(BigInteger)  # on its way from a bank
    problem: Mapped[str | None] = _stripe_column(String(300))  # for an operator to look into

    granted_plan: Mapped[str | None] = mapped_column(String(40))
    granted_until: Mapped[datetime | None]
    # The features and limits of its plans, by key. It keeps them if a plan leaves the plans file.
    plan_terms: Mapped[dict[str, Any] | None] = _stripe_column(JSON(none_as_null=True))
    # When it first had more than its plan allows. The grace period counts from then.
    over_since: Mapped[datetime | None] = _stripe_column()

    # Each sync takes a number before it asks Stripe. Its answer is dropped if a sync with a higher
    # number has been written meanwhile.
    syncs_begun: Mapped[int] = mapped_column(default=0)
    sync_written: Mapped[int] = mapped_column(default=0)
    fingerprint: Mapped[str | None] = _stripe_column(String(64))  # see Ledger.fingerprint
    # The last summary that was audited and the last notices that were mailed, so as not to repeat.
    audited: Mapped[str | None] = mapped_column(String(200))
    mailed: Mapped[str | None] = mapped_column(String(20))


class AllowanceCount(TenantModel):
    """How much of one allowance has been spent in one month."""

    __tablename__ = "allowance_counts"
    __table_args__ = (UniqueConstraint("organization_id", "name", "period_start"),)
    __restricted__ = True
    __visible_to__ = EVERYONE

    name: Mapped[str] = mapped_column(String(100))
    period_start: Mapped[datetime]
    spent: Mapped[int] = mapped_column(BigInteger)


class AllowanceReceipt(TenantModel):
    """Something with a key has been counted, and is not to be counted again."""

    __tablename__ = "allowance_receipts"
    __table_args__ = (UniqueConstraint("organization_id", "key_digest"),)
    __restricted__ = True
    __visible_to__ = EVERYONE

    key_digest: Mapped[str] = mapped_column(String(64))  # of the allowance's name and the key
    expires_at: Mapped[datetime] = mapped_column(index=True)


# Stripe's events, the two jobs and the console look for every organization's in the main database.
place(BillingAccount.__tablename__, Placement.TO_MAIN)
