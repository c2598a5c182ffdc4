"""Queues each audit event for the endpoints that want it, in the transaction of its change."""

from sqlalchemy import select

from app.domain import audit, signals
from app.features.webhooks import settings
from app.features.webhooks.models import OutgoingWebhook
from app.features.webhooks.services import sending
from app.models import AuditEvent, Organization, db, references
from app.models.readers import including_hidden
from app.tenancy import current_organization_id, visibility


@signals.event_recorded.connect
def _queue_for_endpoints(event: AuditEvent, **_more: object) -> None:
    if not settings.is_on():
        return
    with including_hidden():  # a guest's doings are events too
        with db.session.no_autoflush:
            wanting = [each for each in _enabled_endpoints() if _wants(each, event)]
        for webhook in [each for each in wanting if _maker_sees(each, event)]:
            with db.session.no_autoflush:
                sending.queue(webhook, event)


@signals.organization_restored.connect
def _catch_up(organization: Organization, **_more: object) -> None:
    """Send what has waited while the organization was suspended or deleted."""
    if settings.is_on() and organization.is_open:
        for webhook in _enabled_endpoints():
            sending.wake(webhook)


def _enabled_endpoints() -> list[OutgoingWebhook]:
    """Return the organization's. A transaction reads them once, however many events it records."""
    session = db.session()
    read_for, webhooks = session.info.get("webhooks", (None, []))
    if read_for != (session.get_transaction(), current_organization_id()):
        webhooks = session.scalars(select(OutgoingWebhook).filter_by(is_enabled=True)).all()
        # Ask for the transaction again, since the query may have begun it.
        read_for = (session.get_transaction(), current_organization_id())
        session.info["webhooks"] = (read_for, webhooks)
    return list(webhooks)


def _maker_sees(webhook: OutgoingWebhook, event: AuditEvent) -> bool:
    """An endpoint is told of a private row only if whoever chose its URL sees that row."""
    table = references.table_named(event.target_table or "")
    if table is None or event.target_id is None:
        return True
    return visibility.is_seen_by_user(webhook.maker_id, table, event.target_id)


def _wants(webhook: OutgoingWebhook, event: AuditEvent) -> bool:
    if event.target_id == webhook.id:  # an endpoint gets no event about itself
        return False
    if webhook.events and event.action not in webhook.events:
        return False
    if webhook.sees_audit_log:
        return True
    action = audit.ACTIONS.get(event.action)
    return action is not None and action.for_everyone
