"""Adds, changes and removes an organization's endpoints, and reads their deliveries.

An endpoint gets no more than its maker may read. One that gets the whole audit log can be seen and
changed only by those who may read that log. Someone from whom rows are hidden has only their own.
"""

import re
from collections.abc import Iterable, Sequence
from urllib.parse import urlsplit
from uuid import UUID, uuid4

from sqlalchemy import Select, func, select
from werkzeug.exceptions import NotFound

from app.adapters import public_http
from app.adapters.secrets import encrypt
from app.domain import audit, rate_limits, signals
from app.domain.errors import Refusal
from app.domain.operations import assign, exclusively, lock
from app.domain.organizations import members
from app.domain.text import fit, too_long
from app.features.webhooks import settings
from app.features.webhooks.models import OutgoingDelivery, OutgoingWebhook
from app.features.webhooks.services import messages, sending
from app.i18n import _
from app.models import AuditEvent, Membership, db, now
from app.tenancy import Actor, current_organization_id, find_or_404, permission, visibility
from app.tenancy.permissions import OWNER

MAX_ENDPOINTS = 10
MAX_OLD_SECRETS = 4
# This matches a name that could be on the public internet, even if it does not resolve yet.
PUBLIC_HOST = re.compile(r"([\w-]{1,63}\.)+(?!localhost$)[a-z][\w-]{1,62}")
SENDS_BY_ORGANIZATION = rate_limits.Limit("webhook-organization", "300 per hour")

# Only owners hold it. If admins did, a custom role that covers theirs would stop doing so.
permission(
    "webhooks:manage", _("Send the organization's events to other systems"), OWNER, settings.is_on
)

ADDED = audit.action("webhook.added", _("added a webhook to {target}"))
CHANGED = audit.action("webhook.changed", _("changed the webhook to {target}"))
ROTATED = audit.action(
    "webhook.secret_replaced", _("replaced the secret of the webhook to {target}")
)
REMOVED = audit.action("webhook.removed", _("removed the webhook to {target}"))


def event_types(sees_audit_log: bool = True) -> list[audit.Action]:
    """Return the actions that an endpoint can get: all of them, or those that every member sees."""
    return sorted(each for each in audit.ACTIONS.values() if sees_audit_log or each.for_everyone)


def within_reach(actor: Actor) -> Select[OutgoingWebhook]:
    """Return a query for the endpoints that the actor may see."""
    actor.require("webhooks:manage")
    query = select(OutgoingWebhook).order_by(OutgoingWebhook.created_at)
    if not actor.can("audit:view"):
        query = query.filter_by(sees_audit_log=False)
    if not all(map(actor.can, visibility.needed_permissions())):
        query = query.where(OutgoingWebhook.maker_id.in_([actor.id]))
    return query


def get(actor: Actor, webhook_id: UUID) -> OutgoingWebhook:
    actor.require("webhooks:manage")
    webhook = find_or_404(OutgoingWebhook, webhook_id)
    if webhook.sees_audit_log:
        actor.require("audit:view")
    if actor.id is None or webhook.maker_id != actor.id:
        _require_every_row(actor)
    return webhook


def deliveries(actor: Actor, webhook_id: UUID) -> Select[OutgoingDelivery]:
    return select(OutgoingDelivery).filter_by(webhook_id=get(actor, webhook_id).id)


def delivery(actor: Actor, webhook_id: UUID, delivery_id: UUID) -> OutgoingDelivery:
    found = db.session.scalar(deliveries(actor, webhook_id).filter_by(id=delivery_id))
    if found is None:
        raise NotFound
    return found


def add(actor: Actor, url: str, events: Iterable[str] = ()) -> tuple[OutgoingWebhook, str]:
    """Add an endpoint, and return it with its secret. The secret cannot be shown again."""
    url = _clean_url(url)
    secret = messages.new_secret()
    with exclusively(actor, "webhooks:manage") as actor:
        count = db.session.execute(select(func.count(OutgoingWebhook.id))).scalar_one()
        if count >= MAX_ENDPOINTS:
            raise Refusal(
                _("The limit is %(limit)s endpoints. Remove one first.", limit=MAX_ENDPOINTS)
            )
        sees_audit_log = actor.can("audit:view")
        webhook = OutgoingWebhook(
            url=url,
            events=_clean_events(events, sees_audit_log),
            sees_audit_log=sees_audit_log,
            maker_id=_user_behind(actor),
            maker_name=fit(actor.name, 255),
            encrypted_secret=encrypt(secret),
        )
        db.session.add(webhook)
        audit.record(actor, ADDED, webhook)
    return webhook, secret


def edit(
    actor: Actor,
    webhook_id: UUID,
    url: str | None = None,
    events: Iterable[str] | None = None,
    is_enabled: bool | None = None,
) -> OutgoingWebhook:
    """Change an endpoint. An argument that is None leaves its value as it is."""
    values: dict[str, object] = {}
    if is_enabled is not None:
        values["is_enabled"] = is_enabled
    # Checking a URL asks the DNS, so it is done before the lock is taken.
    if url is not None and url != get(actor, webhook_id).url:
        values["url"] = _clean_url(url)
    with exclusively(actor, "webhooks:manage") as actor:
        webhook = _get_locked(actor, webhook_id)
        if events is not None:
            values["events"] = _clean_events(events, webhook.sees_audit_log, webhook.events)
        if changes := assign(webhook, values):
            audit.record(actor, CHANGED, webhook, changes=changes)
        if "url" in changes:
            webhook.maker_id = _user_behind(actor)
            webhook.maker_name = fit(actor.name, 255)
        if not webhook.is_enabled:
            sending.drop_waiting(webhook)
        elif "url" in changes or "is_enabled" in changes:
            sending.wake(webhook)
    return webhook


def replace_secret(actor: Actor, webhook_id: UUID) -> tuple[OutgoingWebhook, str]:
    """Give the endpoint a new secret, and return both. The old ones sign for a day more."""
    secret = messages.new_secret()
    with exclusively(actor, "webhooks:manage") as actor:
        webhook = _get_locked(actor, webhook_id)
        old = messages.secrets_of(webhook)
        # The customer's server has the newest secret, or the oldest if they have failed to copy
        # the later ones. So the one to drop is in between.
        if len(old) > MAX_OLD_SECRETS:
            del old[1]
        webhook.encrypted_old_secret = encrypt(" ".join(old))
        webhook.rotated_at = now()
        webhook.encrypted_secret = encrypt(secret)
        audit.record(actor, ROTATED, webhook)
    return webhook, secret


def remove(actor: Actor, webhook_id: UUID) -> None:
    with exclusively(actor, "webhooks:manage") as actor:
        webhook = _get_locked(actor, webhook_id)
        audit.record(actor, REMOVED, webhook)
        db.session.delete(webhook)
        sending.drop_waiting(webhook)


def send_test(actor: Actor, webhook_id: UUID) -> OutgoingDelivery:
    """Queue a test event. It is tried only once, and it is not recorded in the audit log."""
    SENDS_BY_ORGANIZATION.hit(current_organization_id())
    with exclusively(actor, "webhooks:manage") as actor:
        webhook = _get_enabled(actor, webhook_id)
        columns = audit.describe(actor, audit.Action(sending.TEST, "", False), webhook, "", {})
        return sending.queue(webhook, AuditEvent(id=uuid4(), created_at=now(), **columns))


def send_again(actor: Actor, webhook_id: UUID, delivery_id: UUID) -> OutgoingDelivery:
    SENDS_BY_ORGANIZATION.hit(current_organization_id())
    with exclusively(actor, "webhooks:manage") as actor:
        webhook = _get_enabled(actor, webhook_id)
        again = delivery(actor, webhook_id, delivery_id)
        sending.start_over(webhook, again)
    return again


def made_by(user_id: UUID) -> Sequence[OutgoingWebhook]:
    """Return the endpoints that are on, and whose URL this user has chosen."""
    theirs = select(OutgoingWebhook).filter_by(maker_id=user_id, is_enabled=True)
    return db.session.scalars(theirs.order_by(OutgoingWebhook.created_at)).all()


@signals.member_leaving.connect
def _tell_owners_of_endpoints_left(membership: Membership, **_more: object) -> None:
    if not settings.is_on():
        return
    if left := made_by(membership.user_id):
        user = membership.user
        members.tell_owners("webhooks_left", but=user, user=user, webhooks=left)


def _user_behind(actor: Actor) -> UUID | None:
    """Return the actor's id, or for an organization's API key, the id of whoever made the key."""
    if not actor.is_service_account:
        return actor.id
    _require_every_row(actor)  # the endpoint gets what that person sees
    # Only the audit log has that id. The action is named as text, since the API may be removed.
    made = select(AuditEvent.actor_id).filter_by(action="api_key.created", target_id=actor.id)
    return db.session.scalar(made)


def _require_every_row(actor: Actor) -> None:
    for name in sorted(visibility.needed_permissions()):
        actor.require(name)


def _get_locked(actor: Actor, webhook_id: UUID) -> OutgoingWebhook:
    lock(OutgoingWebhook, webhook_id)
    return get(actor, webhook_id)


def _get_enabled(actor: Actor, webhook_id: UUID) -> OutgoingWebhook:
    webhook = _get_locked(actor, webhook_id)
    if not webhook.is_enabled:
        raise Refusal(_("Turn the endpoint on first."))
    return webhook


def _clean_url(url: str) -> str:
    """Refuse a URL that is not public. Each call to the endpoint checks that again.

    A host that does not resolve yet is accepted, since "Send a test" will show the fault.
    """
    url = url.strip()
    if len(url) > public_http.MAX_URL_LENGTH:
        raise Refusal(too_long(public_http.MAX_URL_LENGTH), "url")
    try:
        public_http.address_of(url)
    except public_http.Unresolved as failure:
        if not PUBLIC_HOST.fullmatch(str(urlsplit(url).hostname)):
            raise Refusal(str(failure), "url") from None
    except public_http.Failed as failure:
        raise Refusal(str(failure), "url") from None
    return url


def _clean_events(
    chosen: Iterable[str], sees_audit_log: bool, already_chosen: Sequence[str] = ()
) -> list[str]:
    """Refuse an event that is not on offer, unless it was chosen before it left the code."""
    names = sorted(set(chosen))
    offered = {*already_chosen, *(each.name for each in event_types(sees_audit_log))}
    if unknown := [name for name in names if name not in offered]:
        raise Refusal(
            _("There is no event %(name)s to choose.", name=fit(unknown[0], 100)), "events"
        )
    return names
