"""Finding users, and what an operator can do about one."""

from uuid import UUID

from flask import flash, redirect, render_template, url_for
from flask.typing import ResponseReturnValue

from app.domain import platform_log
from app.domain.accounts import sessions
from app.features.operators.actions import OperatorAction
from app.features.operators.services import all_users
from app.features.operators.views.console import operator_actor, operator_blueprint, operator_may
from app.features.operators.views.forms import ReasonForm
from app.models import User, db
from app.tenancy import workspaces_of
from app.web.forms import argument, page_number

bp = operator_blueprint("accounts", __name__, "/users")


@bp.get("")
@operator_may(OperatorAction.VIEW_USERS)
def index() -> ResponseReturnValue:
    page = all_users.search(argument("q"), page_number())
    return render_template("operators/users/index.html", page=page)


@bp.get("/<uuid:user_id>")
@operator_may(OperatorAction.VIEW_USERS)
def show(user_id: UUID) -> ResponseReturnValue:
    user = db.get_or_404(User, user_id)
    return render_template(
        "operators/users/show.html",
        user=user,
        workspaces=workspaces_of(user_id),
        sessions=sessions.of(user),
        events=platform_log.about(user_id, 10).items,
    )


@bp.route("/<uuid:user_id>/end-sessions", methods=["GET", "POST"])
@operator_may(OperatorAction.END_SESSIONS)
def end_sessions(user_id: UUID) -> ResponseReturnValue:
    return _ask_for_reason(all_users.end_sessions, user_id, "is signed out everywhere")


@bp.route("/<uuid:user_id>/disable", methods=["GET", "POST"])
@operator_may(OperatorAction.DISABLE_USER)
def disable(user_id: UUID) -> ResponseReturnValue:
    return _ask_for_reason(all_users.disable, user_id, "is disabled")


@bp.route("/<uuid:user_id>/enable", methods=["GET", "POST"])
@operator_may(OperatorAction.ENABLE_USER)
def enable(user_id: UUID) -> ResponseReturnValue:
    return _ask_for_reason(all_users.enable, user_id, "can sign in again")


@bp.route("/<uuid:user_id>/reset-two-factor", methods=["GET", "POST"])
@operator_may(OperatorAction.RESET_TWO_FACTOR)
def reset_two_factor(user_id: UUID) -> ResponseReturnValue:
    return _ask_for_reason(all_users.reset_two_factor, user_id, "has no second factor now")


def _ask_for_reason(change: all_users.Action, user_id: UUID, outcome: str) -> ResponseReturnValue:
    """Show the form for a change, and make it. The change's name picks the template's words."""
    user = db.get_or_404(User, user_id)
    form = ReasonForm()
    if form.submitted():
        with form.showing_refusals():
            reason = form.text_of("reason")
            change(operator_actor(), user_id, reason)
            flash(f"{user.email} {outcome}.", "success")
            for slug in all_users.repeat_elsewhere(change, operator_actor(), user.email, reason):
                flash(f"The database of {slug} is closed, so do this again for it later.", "danger")
            return redirect(url_for(".show", user_id=user_id))
    return render_template(
        "operators/users/change.html", form=form, user=user, change=change.__name__
    )
