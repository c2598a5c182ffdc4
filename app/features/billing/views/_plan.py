"""Serves an organization's billing page, and the steps to Stripe's pages and back."""

from flask import redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue

from app.domain.billing import NotInPlan
from app.domain.errors import Refusal
from app.domain.organizations import members
from app.features.billing.models import BillingAccount
from app.features.billing.services import allowances, buying, changing, limits, standing
from app.features.billing.services.refusals import PlanOutgrown
from app.i18n import _
from app.models import Organization
from app.models.tenant import active_scope
from app.tenancy import (
    current_actor,
    organization_blueprint,
    organization_scope,
    requires,
    unchecked,
)
from app.tenancy.access import despite_suspension, not_on_untrusted_hosts
from app.web.errors import READ_ONLY_TITLE, error_page, page_for
from app.web.forms import argument, done
from app.web.navigation import add_section
from app.web.redirect_state import leave_for
from app.web.slots import add_to_slot

bp = organization_blueprint("billing", __name__, "/billing")
add_section(bp, _("Billing"), "credit-card", position=88, administration=True)
add_to_slot(
    bp,
    "workspace.notices",
    "billing/banner.html",
    lambda: {"standing": _standing_if_in_scope(), "exceeded": limits.exceeded},
)
add_to_slot(
    bp, "invitations.sending", "billing/inviting.html", lambda: {"standing": standing.current()}
)
add_to_slot(bp, "organization.deleting", "billing/deleting.html")
add_to_slot(
    bp,
    "organization.suspended",
    "billing/suspended.html",
    lambda: {"is_paused": _is_collection_paused},
)

CALLS_STRIPE = "it calls Stripe, and takes no id"


@bp.get("")
@requires("billing:manage")
@not_on_untrusted_hosts
def index() -> ResponseReturnValue:
    return render_template(
        "billing/index.html",
        standing=standing.current(),
        usage={name: limits.used(name) for name in limits.names()},
        spending=allowances.usage(),
        invited=members.count_invited(),
        obstacle=changing.obstacle(standing.current()),
        chosen_plan=argument("plan"),
        chosen_interval=argument("interval"),
    )


@bp.post("/checkout")
@requires("billing:manage")
@not_on_untrusted_hosts
@unchecked(CALLS_STRIPE)
def checkout() -> ResponseReturnValue:
    plan = request.form.get("plan", "")
    interval = request.form.get("interval", "")
    return leave_for(buying.checkout_url(current_actor(), plan, interval))


@bp.get("/change")
@requires("billing:manage")
@not_on_untrusted_hosts
@unchecked(CALLS_STRIPE)
def quote() -> ResponseReturnValue:
    """Show what a change of plan would cost, and ask for confirmation."""
    try:
        quoted = changing.quote(current_actor(), argument("plan"), argument("interval"))
    except Refusal as refusal:
        return done(refusal.message, tone="danger")
    return render_template("billing/change.html", quote=quoted, standing=standing.current())


@bp.post("/change")
@requires("billing:manage")
@not_on_untrusted_hosts
@unchecked(CALLS_STRIPE)
def change() -> ResponseReturnValue:
    plan = request.form.get("plan", "")
    interval = request.form.get("interval", "")
    try:
        changing.change_plan(current_actor(), plan, interval)
    except Refusal as refusal:
        return done(refusal.message, tone="danger")
    return done(_("The plan has been changed."))


@bp.post("/invoice")
@requires("billing:manage")
@not_on_untrusted_hosts
@unchecked(CALLS_STRIPE)
def invoice() -> ResponseReturnValue:
    return leave_for(buying.invoice_url(current_actor()))


@bp.post("/portal")
@requires("billing:manage")
@not_on_untrusted_hosts
@despite_suspension
@unchecked(CALLS_STRIPE)
def portal() -> ResponseReturnValue:
    return leave_for(buying.portal_url(current_actor()))


@bp.get("/back")
@requires("billing:manage")
@not_on_untrusted_hosts
@unchecked(CALLS_STRIPE)
def back() -> ResponseReturnValue:
    """Take someone who returns from Checkout or the portal to the billing page."""
    if not buying.sync_on_return(current_actor()):
        return done(_("If you have changed anything, it will show here shortly."), tone="warning")
    return redirect(url_for(".index"))


@page_for(bp, NotInPlan)
def _offer_the_upgrade(refused: NotInPlan) -> ResponseReturnValue:
    return error_page(403, str(refused))


@page_for(bp, PlanOutgrown)
def _explain_read_only(refused: PlanOutgrown) -> ResponseReturnValue:
    return error_page(403, str(refused), READ_ONLY_TITLE)


def _is_collection_paused(organization: Organization) -> bool | None:
    """Answer for the page of a suspended organization, which has no scope.

    It returns None if the organization has no subscription.
    """
    with organization_scope(organization.id):
        current = standing.current()
        return bool(current.account.is_collection_paused) if current.has_subscription else None


def _standing_if_in_scope() -> standing.Standing:
    """Return the standing for the banner. A page on which the gate refuses someone has no scope."""
    return standing.current() if active_scope.get() else standing.Standing(BillingAccount())
