"""The page that shows a bulk action's progress and then its result, and what a list says of it."""

from uuid import UUID

from flask import abort, flash, redirect, render_template, url_for
from flask.typing import ResponseReturnValue

from app.blueprints.bulk import running
from app.domain import bulk, outbox
from app.domain.errors import Refusal
from app.domain.operations import transaction
from app.domain.paging import page_of
from app.i18n import _
from app.models import db
from app.models.bulk import BulkRun
from app.tenancy import any_member, current_actor, organization_blueprint
from app.web.arguments import page_number
from app.web.bulk import Action
from app.web.resources import list_url, may_use, title_of

bp = organization_blueprint("bulk", __name__, "/bulk-actions")

REFUSALS_PER_PAGE = 100


@bp.get("/<uuid:bulk_run_id>")
@any_member
def show(bulk_run_id: UUID) -> ResponseReturnValue:
    run = _own_run(bulk_run_id)
    action = running.action_of(run)
    bulk.note_as_seen(run)
    if action is None or not may_use(action.resource):
        return render_template("bulk/closed.html")
    refusals = page_of(bulk.refusals_of(run), page_number(), REFUSALS_PER_PAGE)
    return render_template(
        "bulk/show.html",
        run=run,
        action=action,
        back=(title_of(action.resource), _list_url(run, action)),
        has_failed=outbox.troubles([run.topic]).get(run.topic) == "failed",
        may_undo=bulk.can_be_undone(run) and action.is_offered(),
        refusals=refusals,
        refused_rows=bulk.rows_by_id(action.resource, [each.row_id for each in refusals.items]),
    )


@bp.post("/<uuid:bulk_run_id>/stop")
@any_member
def stop_run(bulk_run_id: UUID) -> ResponseReturnValue:
    run = _own_run(bulk_run_id)
    bulk.stop(run, _("You have stopped it."))
    return redirect(url_for(".show", bulk_run_id=run.id))


@bp.post("/<uuid:bulk_run_id>/undo")
@any_member
def undo(bulk_run_id: UUID) -> ResponseReturnValue:
    run = _own_run(bulk_run_id)
    if run.undo_id:  # as after a double click
        return redirect(url_for(".show", bulk_run_id=run.undo_id))
    try:
        with transaction():
            restoring = bulk.start_undo(current_actor(), run)
            running.queue(restoring)
    except Refusal as refusal:
        flash(refusal.message, "danger")
        return redirect(url_for(".show", bulk_run_id=bulk_run_id))
    running.carry_out_if_few(restoring)
    return show_outcome(restoring)


def show_outcome(run: BulkRun) -> ResponseReturnValue:
    """Go back to the list if one sentence says it all, and otherwise to the run's page."""
    action = running.action_of(run)
    if action is None or run.succeeded < run.total:
        return redirect(url_for("bulk.show", bulk_run_id=run.id))
    bulk.note_as_seen(run)
    flash(action.summary(run.succeeded), "success")
    if bulk.can_be_undone(run):
        flash(url_for("bulk.undo", bulk_run_id=run.id), "undo")  # a button in that message
    return redirect(_list_url(run, action))


def _own_run(run_id: UUID) -> BulkRun:
    run = db.session.scalar(bulk.runs_of(current_actor()).where(BulkRun.id == run_id))
    return run or abort(404)


def _list_url(run: BulkRun, action: Action) -> str:
    view = "trash" if run.action == bulk.ERASE else "index"
    url = list_url(action.resource, view, run.parent_id)
    return f"{url}?{run.list_query}".removesuffix("?")
