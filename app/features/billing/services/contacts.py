"""Keeps Stripe's receipts going to someone who manages billing, under the organization's name.

An address or a name that was entered at Stripe, such as that of the accounts department, stays.
"""

from typing import NamedTuple
from uuid import UUID

from sqlalchemy import select

from app.domain import accounts, organizations, outbox, signals
from app.domain.organizations import members, roles
from app.features.billing.adapters import (
    stripe_client,
    stripe_customers,
)
from app.features.billing.models import BillingAccount
from app.features.billing.services import notices, standing
from app.features.billing.settings import is_on
from app.models import AuditEvent, User, db
from app.tenancy import organization_in_scope, organization_scope, workspaces_of

# The audited changes after which the contact or the name can be out of date.
CAUSES = (
    organizations.RENAMED,
    members.ROLE_CHANGED,
    members.TRANSFERRED,
    members.REMOVED,
    members.LEFT,
    roles.CHANGED,
    roles.DELETED,
)


class Contact(NamedTuple):
    """Who gets Stripe's receipts, and the name on them."""

    user_id: UUID | None
    email: str | None
    name: str | None  # the organization's


def last_sent(account: BillingAccount) -> Contact:
    """Return what we last told Stripe. In an account from an earlier release, all of it is None."""
    return Contact(account.contact_id, account.contact_email, account.contact_name)


def wanted(account: BillingAccount) -> Contact:
    """Return the contact that Stripe should have. One who still manages billing stays."""
    managers = notices.managers()
    name = organization_in_scope().name
    for user in managers:
        if user.id == account.contact_id:
            return Contact(user.id, user.email, name)
    if managers:
        return Contact(managers[0].id, managers[0].email, name)
    return Contact(account.contact_id, account.contact_email, name)


def remember(account: BillingAccount, contact: Contact) -> None:
    """Note that Stripe has been told of this contact."""
    account.contact_id = contact.user_id
    account.contact_email = contact.email
    account.contact_name = contact.name


@outbox.task(
    "billing.update_contact",
    atomic=False,
    service="stripe",
    sees_everything="it looks for the owners",
)
def update() -> None:
    """Update the customer of the organization in scope, if its contact or name has changed."""
    account = standing.current(reload=True).account
    if not account.customer_id or wanted(account) == last_sent(account):
        return
    customer_id = account.customer_id
    contact = wanted(account)
    db.session.commit()
    try:
        customer = stripe_customers.retrieve(customer_id)
    except stripe_client.Missing:  # the next sync reports that
        return
    changes = {}
    if contact.email and _is_our_address(customer.email, account):
        changes["email"] = contact.email
    if contact.name and customer.name in _our_names(account):
        changes["name"] = contact.name
    db.session.commit()
    if changes and not customer.is_deleted:
        stripe_customers.update(customer_id, changes)
    with standing.locked_account() as account:
        remember(account, contact)
        if wanted(account) != contact:  # it has changed again meanwhile
            update.enqueue()


@signals.event_recorded.connect
def _after_a_change(event: AuditEvent) -> None:
    if any(event.action == cause.name for cause in CAUSES):
        _queue_update()


@signals.address_changed.connect
def _after_a_new_address(user: User) -> None:
    if not is_on():
        return
    for organization, role in workspaces_of(user.id):
        if "billing:manage" in role.permissions:
            with organization_scope(organization.id):
                _queue_update()


def _queue_update() -> None:
    if standing.current().account.customer_id:
        update.enqueue()


def _is_our_address(email: str | None, account: BillingAccount) -> bool:
    """Return whether we gave Stripe this address, so that we may replace it."""
    if email in (None, account.contact_email):
        return True
    if account.contact_email:
        return False
    # An earlier release did not note what it sent, but that was the address of the buyer.
    buyer = accounts.find(str(email))
    return buyer is not None and buyer not in notices.managers()


def _our_names(account: BillingAccount) -> list[str | None]:
    """Return the names that we may have given Stripe, and so may replace."""
    if account.contact_name:
        return [None, account.contact_name]
    renames = select(AuditEvent.details).filter_by(action=organizations.RENAMED.name)
    former_names = [details.get("old") for details in db.session.scalars(renames)]
    return [None, *former_names]
