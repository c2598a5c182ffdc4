"""The inbox, the choice of mail, unsubscribing, and the button that follows a row."""

from typing import Any
from uuid import UUID

from flask import Blueprint, abort, flash, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue
from wtforms import RadioField

from app.domain import outbox, resources
from app.domain.operations import if_possible
from app.domain.organizations import members
from app.domain.paging import timeline_of
from app.domain.resources import Resource
from app.features.notifications.services import following, inbox, mailing
from app.i18n import _
from app.models import TenantModel
from app.tenancy import (
    any_member,
    any_visitor,
    checked_with,
    current_actor,
    for_guests,
    organization_blueprint,
)
from app.web.forms import Form, argument, done
from app.web.row_extras import add_to_row_pages, row_route
from app.web.row_pages import row_url
from app.web.security import csrf
from app.web.slots import add_to_slot

POSITION = 85

bp = organization_blueprint("notifications", __name__, "/notifications")
static_files = Blueprint(
    "notification_files", __name__, static_folder="static", static_url_path="/static/notifications"
)


class MailForm(Form):
    class Meta:
        once = False

    choice = RadioField(
        _("Mail me"),
        choices={"at_once": _("At once"), "daily": _("Once a day"), "none": _("Never")},
    )


@for_guests
def _variables_of_link() -> dict[str, object]:
    actor = current_actor()
    has_inbox = actor.kind == "user" and bool(resources.every())
    can_count = has_inbox and outbox.present_scope()  # the gate's own refusal has no scope
    return {"has_inbox": has_inbox, "unread": inbox.count_unread(actor) if can_count else 0}


add_to_slot(bp, "sidebar", "notifications/link.html", _variables_of_link)


@bp.get("")
@any_member
@for_guests
def index() -> ResponseReturnValue:
    member_id = _own_id()
    query = inbox.of_member(member_id, current_actor().role)
    timeline = timeline_of(query, argument("before"), argument("after"))
    return render_template(
        "notifications/index.html",
        timeline=timeline,
        entries=inbox.entries_for(timeline.items),
        has_unread=inbox.count_unread(current_actor()) > 0,
        form=MailForm(choice=mailing.choice_of(member_id)),
    )


@bp.post("/read")
@any_member
@for_guests
@checked_with()
def mark_all_as_read() -> ResponseReturnValue:
    inbox.mark_as_read(_own_id())
    return redirect(url_for(".index"))


@bp.post("/mail")
@any_member
@for_guests
@checked_with(choice="daily")
def choose_mail() -> ResponseReturnValue:
    form = MailForm()
    if not form.submitted():
        return done(_("Choose one from the list."), tone="danger")
    mailing.choose(_own_id(), form.choice.data)
    return done(_("Your choice has been saved."))


@bp.route("/unsubscribe/<token>", methods=["GET", "POST"])
@any_visitor
def unsubscribe(token: str) -> ResponseReturnValue:
    """A GET changes nothing, since scanners open every link of a mail."""
    mailbox = mailing.UNSUBSCRIBE.find_or_404(token)
    if request.method == "POST":
        mailing.choose(mailbox.member_id, "none")
    return render_template("notifications/unsubscribe.html", is_done=mailbox.choice == "none")


# A mail program posts there with no cookie, as RFC 8058 says. The token is the proof.
csrf.exempt(unsubscribe)


@add_to_row_pages(bp, "notifications/follow.html", POSITION)
@for_guests
def _follow_button(resource: Resource, row: Any) -> dict[str, object] | None:
    """Opening a row's page reads the notifications about it."""
    if current_actor().kind != "user":
        return None
    member_id = _own_id()
    with if_possible():
        inbox.mark_as_read(member_id, row.id)
    if not following.has_news(resource):
        return None
    return {"is_following": member_id in following.followers_of(row)}


@row_route("/follow", "follow", methods=["POST"], when=following.has_news)
@any_member
@for_guests
@checked_with(follow="yes")
def follow(row: TenantModel) -> ResponseReturnValue:
    is_following = request.form.get("follow") == "yes"
    following.choose(_own_id(), row, is_following=is_following)
    flash(_("You follow this now.") if is_following else _("You no longer follow this."), "success")
    return redirect(row_url(row) or url_for("dashboard.index"))


def _own_id() -> UUID:
    """Return the id of the reader's membership. Someone with support access has none."""
    actor = current_actor()
    return members.get(actor.id).id if actor.kind == "user" else abort(404)
