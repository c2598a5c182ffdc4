"""Delivers each queued event at least once, and turns off an endpoint that keeps failing.

Each attempt is a task. No transaction is open while it waits for the customer's server.
"""

import random
from datetime import datetime, timedelta
from typing import Literal
from uuid import UUID, uuid4

from sqlalchemy import select

from app.domain import audit, outbox
from app.domain.operations import delete_some, give_way, lock, transaction
from app.domain.organizations import lifecycle, members
from app.domain.text import fit
from app.domain.upkeep import jobs
from app.features.webhooks import settings
from app.features.webhooks.models import (
    DELIVERED,
    FAILED,
    WAITING,
    OutgoingDelivery,
    OutgoingWebhook,
    topic_of,
)
from app.features.webhooks.services import backlog, calling, messages
from app.i18n import _
from app.models import AuditEvent, Base, Organization, OutboxTask, db, now
from app.tenancy import Actor, across_organizations, current_organization_id

TEST = "webhook.test"
# The waits between attempts. They are the specification's example: ten attempts in 75 hours.
DELAYS = [
    timedelta(seconds=5),
    timedelta(minutes=5),
    timedelta(minutes=30),
    timedelta(hours=2),
    timedelta(hours=5),
    timedelta(hours=10),
    timedelta(hours=14),
    timedelta(hours=20),
    timedelta(hours=24),
]
GIVE_UP_AFTER = sum(DELAYS, timedelta())
KEEP_DELIVERIES = timedelta(days=30)
BATCH = 500
# A suspended or deleted organization sends nothing else, but its systems have to learn of that.
SENT_WHILE_CLOSED = {lifecycle.SUSPENDED.name, lifecycle.DELETED.name, lifecycle.RESTORED.name}

DISABLED = audit.action("webhook.disabled", _("turned off the failing webhook to {target}"))


def queue(webhook: OutgoingWebhook, event: AuditEvent) -> OutgoingDelivery:
    """Add a delivery to the open transaction. Only a test is sent while the endpoint rests."""
    delivery = OutgoingDelivery(
        id=uuid4(),
        webhook_id=webhook.id,
        type=event.action,
        payload=messages.payload(event),
        attempts=0,
    )
    db.session.add(delivery)
    _schedule(webhook, delivery, None if event.action == TEST else webhook.resting_until)
    return delivery


def start_over(webhook: OutgoingWebhook, delivery: OutgoingDelivery) -> None:
    """Send the delivery now, with a whole new round of retries."""
    delivery.failures = 0
    delivery.begun_at = now()
    _schedule(webhook, delivery, None)


def drop_waiting(webhook: OutgoingWebhook) -> None:
    """Give up on what waits for an endpoint that has just been turned off or removed."""
    db.session.flush()  # so that this transaction's own events count as earlier ones
    _settle_a_batch(webhook.id, now())


def wake(webhook: OutgoingWebhook) -> None:
    """Forget the endpoint's failures, and send what is waiting for it now."""
    db.session.flush()  # so that this transaction's own events count as earlier ones
    webhook.healthy_at = now()
    webhook.resting_until = None
    webhook.failing_since = None
    webhook.problem = None
    _settle_a_batch(webhook.id, webhook.healthy_at)


def _schedule(webhook: OutgoingWebhook, delivery: OutgoingDelivery, at: datetime | None) -> None:
    """Queue the delivery's next attempt for this time, or with None, for now."""
    run_at = max(at or now(), now())
    delivery.state = WAITING
    delivery.next_attempt_at = run_at
    task = _attempt.enqueue(str(delivery.id), delivery.attempts)
    task.topic = webhook.topic
    task.run_at = run_at
    task.service = backlog.service_of(webhook)


def _finish(delivery: OutgoingDelivery, state: str) -> None:
    delivery.state = state
    delivery.next_attempt_at = None


def _settle_a_batch(webhook_id: UUID, changed_at: datetime) -> None:
    """Deal with the deliveries from before an endpoint was changed. A task does the next batch.

    They are deleted if the endpoint has gone, sent now if it is on, and given up on if it is off.
    """
    webhook = db.session.scalar(select(OutgoingWebhook).filter_by(id=webhook_id))
    earlier = select(OutgoingDelivery).filter_by(webhook_id=webhook_id)
    if webhook:
        earlier = earlier.filter_by(state=WAITING).where(OutgoingDelivery.begun_at < changed_at)
    batch = db.session.scalars(earlier.order_by(OutgoingDelivery.created_at).limit(BATCH)).all()

    tasks = Base.metadata.tables[OutboxTask.__tablename__]
    has_more_tasks = delete_some(
        tasks, tasks.c.topic == topic_of(webhook_id), tasks.c.created_at < changed_at
    )
    for delivery in batch:
        if webhook is None:
            db.session.delete(delivery)
        elif webhook.is_enabled:
            start_over(webhook, delivery)
        else:
            _finish(delivery, FAILED)
    if has_more_tasks or len(batch) == BATCH:
        _settle_more.enqueue(str(webhook_id), changed_at.isoformat())


@outbox.task(
    "webhooks.settle",
    priority=outbox.Priority.BULK,
    atomic=False,
    sees_everything="it only works on deliveries",
)
def _settle_more(webhook_id: str, changed_at: str) -> None:
    give_way()
    with transaction():
        lock(OutgoingWebhook, UUID(webhook_id))
        _settle_a_batch(UUID(webhook_id), datetime.fromisoformat(changed_at))


@outbox.task(
    "webhooks.attempt",
    max_attempts=10,
    priority=outbox.Priority.CALL,
    atomic=False,
    sees_everything="it only sends what has been queued",
)
def _attempt(delivery_id: str, attempts: int) -> None:
    """Call the endpoint once, and record its answer.

    `attempts` is how many had been made when the task was queued. If the delivery has had more
    since, another task has made this attempt, and this one does nothing.
    """
    with transaction():
        delivery = db.session.get(OutgoingDelivery, UUID(delivery_id), populate_existing=True)
        if delivery is None or delivery.state != WAITING or delivery.attempts != attempts:
            return
        webhook = db.session.get(OutgoingWebhook, delivery.webhook_id, populate_existing=True)
        if webhook is None or not webhook.is_enabled or not settings.is_on():
            _finish(delivery, FAILED)
            return
        if not _is_organization_open() and delivery.type not in SENT_WHILE_CLOSED:
            return  # the delivery waits until the organization is restored

    outcome = calling.post(webhook, delivery)
    was_slow_before = webhook.is_slow
    with transaction():
        _record_outcome(webhook.id, delivery.id, attempts, outcome)

    if webhook.is_slow != was_slow_before:
        backlog.update_service(webhook)
    if outcome.rest and webhook.resting_until and webhook.resting_until > now():
        # Otherwise each event that is waiting would get the same answer, one after the other.
        backlog.postpone(webhook, webhook.resting_until)


def _is_organization_open() -> bool:
    organization_id = current_organization_id()
    return db.session.get_one(Organization, organization_id, populate_existing=True).is_open


def _record_outcome(
    webhook_id: UUID, delivery_id: UUID, attempts: int, outcome: calling.Outcome
) -> None:
    """Store the answer, and decide what follows. Both rows may have changed during the call."""
    webhook = lock(OutgoingWebhook, webhook_id)
    delivery = db.session.get(OutgoingDelivery, delivery_id, populate_existing=True)
    if webhook is None or delivery is None or delivery.attempts != attempts:
        return
    receipt = outcome.receipt
    delivery.attempts = attempts + 1
    delivery.attempted_at = now()
    delivery.status = receipt.status or None
    delivery.answer = fit(receipt.excerpt, 1000)
    webhook.is_slow = outcome.was_slow

    if 200 <= receipt.status < 300:
        _finish(delivery, DELIVERED)
        webhook.healthy_at = now()
        webhook.failing_since = None
        if webhook.resting_until and webhook.resting_until > now():
            wake(webhook)
        return

    _finish(delivery, FAILED)
    if webhook.is_enabled:
        webhook.failing_since = webhook.failing_since or now()
        if receipt.status == 410:
            _disable(webhook, "gone")
        elif delivery.type != TEST:
            _try_later(webhook, delivery, outcome.rest)


def _try_later(
    webhook: OutgoingWebhook, delivery: OutgoingDelivery, rest: timedelta | None
) -> None:
    """Schedule the next attempt. After the last, turn off an endpoint that has taken nothing."""
    if rest:
        webhook.resting_until = now() + rest
    delivery.failures += 1
    if delivery.failures <= len(DELAYS) and now() < delivery.begun_at + GIVE_UP_AFTER:
        jitter = random.uniform(1, 1.1)  # noqa: S311
        delay = DELAYS[delivery.failures - 1] * jitter
        _schedule(webhook, delivery, now() + max(delay, rest or delay))
    elif webhook.healthy_at <= delivery.begun_at:
        _disable(webhook, "failing")


def _disable(webhook: OutgoingWebhook, problem: Literal["gone", "failing"]) -> None:
    webhook.is_enabled = False
    webhook.problem = problem
    drop_waiting(webhook)
    audit.record(Actor.system(_("webhooks")), DISABLED, webhook)
    members.tell_owners("webhooks_disabled", webhook=webhook)


@jobs.recurring("webhooks", "37 3 * * *", when=settings.is_on)
def _delete_old_deliveries() -> None:
    table = Base.metadata.tables[OutgoingDelivery.__tablename__]
    has_more = True
    while has_more:
        with transaction(), across_organizations("deliveries expire in every organization"):
            has_more = delete_some(table, table.c.created_at < now() - KEEP_DELIVERIES)
        give_way()
