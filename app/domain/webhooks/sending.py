"""Queues each event in its change's transaction, and delivers it at least once.

Each attempt is a task. No transaction is open while it waits for the customer's server.
"""

import random
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from email.utils import parsedate_to_datetime
from typing import Literal
from uuid import UUID, uuid4

from sqlalchemy import delete, select, update

from app.adapters import public_http
from app.adapters.public_http import Receipt
from app.domain import audit, outbox, signals, webhooks
from app.domain.operations import delete_some, give_way, lock, transaction
from app.domain.organizations import members
from app.domain.text import fit
from app.domain.upkeep import jobs
from app.domain.webhooks import messages
from app.i18n import _
from app.models import AuditEvent, Base, Organization, OutboxTask, db, now
from app.models.webhooks import DELIVERED, FAILED, WAITING, OutgoingDelivery, OutgoingWebhook
from app.tenancy import Actor, across_organizations, current_organization_id

TEST = "webhook.test"
# The specification's example: ten attempts in 75 hours.
DELAYS = [
    *(timedelta(seconds=5), timedelta(minutes=5), timedelta(minutes=30)),
    *(timedelta(hours=hours) for hours in (2, 5, 10, 14, 20, 24)),
]
GIVE_UP_AFTER = sum(DELAYS, timedelta())
REST, LONGEST_REST = timedelta(minutes=1), timedelta(hours=24)
KEEP = timedelta(days=30)
NO_SECRET = _("It has no secret to sign with. Replace the secret.")

DISABLED = audit.action("webhook.disabled", _("turned off the failing webhook to {target}"))


def queue(webhook: OutgoingWebhook, event: AuditEvent) -> OutgoingDelivery:
    delivery = OutgoingDelivery(
        id=uuid4(),
        webhook_id=webhook.id,
        type=event.action,
        payload=messages.payload(event),
        attempts=0,
    )
    db.session.add(delivery)
    schedule(webhook, delivery, None if event.action == TEST else webhook.resting_until)
    return delivery


def schedule(webhook: OutgoingWebhook, delivery: OutgoingDelivery, at: datetime | None) -> None:
    delivery.state, delivery.next_attempt_at = WAITING, max(at or now(), now())
    task = _attempt.enqueue(str(delivery.id), delivery.attempts)
    task.topic, task.run_at = webhook.topic, delivery.next_attempt_at


def start_over(webhook: OutgoingWebhook, delivery: OutgoingDelivery) -> None:
    delivery.failures, delivery.begun_at = 0, now()
    schedule(webhook, delivery, None)


def drop_waiting(webhook: OutgoingWebhook) -> None:
    waiting = update(OutgoingDelivery).filter_by(webhook_id=webhook.id, state=WAITING)
    db.session.execute(waiting.values(state=FAILED, next_attempt_at=None))
    db.session.execute(delete(OutboxTask).filter_by(topic=webhook.topic))


def wake(webhook: OutgoingWebhook) -> None:
    """Give it a fresh start, and try what is waiting now."""
    webhook.healthy_at, webhook.resting_until, webhook.problem = now(), None, None
    db.session.execute(delete(OutboxTask).filter_by(topic=webhook.topic))
    waiting = select(OutgoingDelivery).filter_by(webhook_id=webhook.id, state=WAITING)
    for delivery in db.session.scalars(waiting.order_by(OutgoingDelivery.created_at)).all():
        start_over(webhook, delivery)


def answer_of(webhook: OutgoingWebhook, delivery: OutgoingDelivery) -> str:
    """The server's words as they are. Ours are stored in English, and marked again here."""
    ours = [] if delivery.status else [NO_SECRET, *public_http.faults(str(webhook))]
    return next((each for each in ours if each == delivery.answer), delivery.answer)


@signals.event_recorded.connect
def _fan_out(event: AuditEvent, **_more: object) -> None:
    if webhooks.is_on():
        with db.session.no_autoflush:
            for webhook in _listening():
                if _wants(webhook, event):
                    queue(webhook, event)


@signals.organization_restored.connect
def _resume(organization: Organization, **_more: object) -> None:
    if webhooks.is_on() and organization.is_open:
        for webhook in _listening():
            wake(webhook)


@outbox.task("webhooks.attempt", max_attempts=10, priority=outbox.Priority.CALL, atomic=False)
def _attempt(delivery_id: str, attempts: int) -> None:
    """It does nothing once another task has made this attempt."""
    with transaction():
        delivery = db.session.get(OutgoingDelivery, UUID(delivery_id), populate_existing=True)
        if delivery is None or (delivery.state, delivery.attempts) != (WAITING, attempts):
            return
        webhook = db.session.get(OutgoingWebhook, delivery.webhook_id, populate_existing=True)
        if webhook is None or not (webhook.is_enabled and webhooks.is_on()):
            delivery.state, delivery.next_attempt_at = FAILED, None
            return
        place = db.session.get_one(Organization, current_organization_id(), populate_existing=True)
        if not place.is_open:  # it waits for a restore
            return
    receipt, rest = _post(webhook, delivery)
    with transaction():
        _note(webhook.id, delivery.id, attempts, receipt, rest)


def _post(webhook: OutgoingWebhook, delivery: OutgoingDelivery) -> tuple[Receipt, timedelta | None]:
    """The answer, with the status 0 if there is none, and for how long to leave the server be."""
    if not (secrets := messages.secrets_of(webhook)):
        return Receipt(0, "", NO_SECRET), None
    try:
        headers = messages.headers(delivery, secrets)
        receipt = public_http.deliver(webhook.url, headers, delivery.payload.encode())
    except public_http.Failed as failure:
        is_slow = isinstance(failure, public_http.TimedOut)
        return Receipt(0, "", str(failure)), REST if is_slow else None
    return receipt, _asked_rest(receipt.retry_after)


def _note(
    webhook_id: UUID, delivery_id: UUID, attempts: int, receipt: Receipt, rest: timedelta | None
) -> None:
    webhook = lock(OutgoingWebhook, webhook_id)
    delivery = db.session.get(OutgoingDelivery, delivery_id, populate_existing=True)
    if webhook is None or delivery is None or delivery.attempts != attempts:
        return
    delivery.attempts, delivery.attempted_at = attempts + 1, now()
    delivery.status, delivery.answer = receipt.status or None, fit(receipt.excerpt, 1000)
    delivery.state, delivery.next_attempt_at = FAILED, None
    if 200 <= receipt.status < 300:
        delivery.state, webhook.healthy_at = DELIVERED, now()
        if webhook.resting_until and webhook.resting_until > now():
            wake(webhook)
    elif not webhook.is_enabled:
        return
    elif receipt.status == 410:
        _disable(webhook, "gone")
    elif delivery.type != TEST:
        _try_later(webhook, delivery, rest)


def _try_later(
    webhook: OutgoingWebhook, delivery: OutgoingDelivery, rest: timedelta | None
) -> None:
    if rest:  # or each that is waiting would find out the same, ten seconds at a time
        webhook.resting_until = until = now() + rest
        sooner = update(OutboxTask).filter_by(topic=webhook.topic).where(OutboxTask.run_at < until)
        db.session.execute(sooner.values(run_at=until))
    delivery.failures += 1
    if delivery.failures <= len(DELAYS) and now() < delivery.begun_at + GIVE_UP_AFTER:
        delay = DELAYS[delivery.failures - 1] * random.uniform(1, 1.1)  # noqa: S311
        schedule(webhook, delivery, now() + max(delay, rest or delay))
    elif webhook.healthy_at <= delivery.begun_at:
        _disable(webhook, "failing")


def _disable(webhook: OutgoingWebhook, problem: Literal["gone", "failing"]) -> None:
    webhook.is_enabled, webhook.problem = False, problem
    drop_waiting(webhook)
    audit.record(Actor.system(_("webhooks")), DISABLED, webhook)
    members.tell_owners("webhooks_disabled", webhook=webhook)


@jobs.recurring("webhooks", "37 3 * * *", when=webhooks.is_on)
def _prune() -> None:
    table, has_more = Base.metadata.tables[OutgoingDelivery.__tablename__], True
    while has_more:
        with transaction(), across_organizations("deliveries expire in every organization"):
            has_more = delete_some(table, table.c.created_at < now() - KEEP)
        give_way()


def _listening() -> list[OutgoingWebhook]:
    """Read once for a transaction, however many events it has."""
    session = db.session()
    held_for, found = session.info.get("webhooks", (None, []))
    if held_for != (session.get_transaction(), current_organization_id()):
        found = list(session.scalars(select(OutgoingWebhook).filter_by(is_enabled=True)))
        session.info["webhooks"] = (session.get_transaction(), current_organization_id()), found
    return list(found)


def _wants(webhook: OutgoingWebhook, event: AuditEvent) -> bool:
    known = audit.ACTIONS.get(event.action)
    may_know = webhook.sees_audit_log or (known is not None and known.for_everyone)
    is_chosen = not webhook.events or event.action in webhook.events
    return may_know and is_chosen and event.target_id != webhook.id


def _asked_rest(retry_after: str) -> timedelta | None:
    """The header has seconds or a date."""
    with suppress(ValueError, OverflowError):
        if retry_after.strip().isdecimal():
            return min(timedelta(seconds=min(int(retry_after), 10**6)), LONGEST_REST)
        until = parsedate_to_datetime(retry_after)
        rest = until.replace(tzinfo=until.tzinfo or UTC) - now()
        return max(timedelta(), min(rest, LONGEST_REST))
    return None
