"""The page below every resource's list that asks before a bulk action, and starts it."""

from datetime import UTC, datetime
from uuid import UUID

from flask import abort, flash, redirect, render_template, request
from flask.typing import ResponseReturnValue

from app.blueprints.bulk import running
from app.blueprints.bulk.results import show_outcome
from app.blueprints.bulk.selection import Selection, list_query
from app.domain import bulk
from app.domain.errors import Refusal
from app.domain.operations import transaction
from app.i18n import _
from app.models import now
from app.models.bulk import BulkRun
from app.tenancy import checked_with, current_actor
from app.web.arguments import argument
from app.web.bulk import Action, actions_of
from app.web.resources import ResourceList, list_route

EXPORTS = {"export_xlsx": "xlsx", "export_csv": "csv"}


# The list's form leads here with a GET, so that those who may only read can export.
@list_route("/bulk", "bulk_action", methods=["GET", "POST"])
@checked_with(bulk_action=bulk.DELETE)
def bulk_action(rows: ResourceList) -> ResponseReturnValue:
    name = argument("bulk_action")
    back_url = f"{rows.url()}?{list_query()}".removesuffix("?")
    selection = Selection(rows)
    try:
        _refuse_incomplete(name, selection)
        if name in EXPORTS:
            return _export(selection, EXPORTS[name])
        bulk.refuse_too_many(selection.count)
        return _confirm(_offered_action(rows, name), selection, back_url)
    except Refusal as refusal:
        flash(refusal.message, "danger")
        return redirect(back_url)


def _refuse_incomplete(name: str, selection: Selection) -> None:
    if not (selection.is_all or selection.ticked):
        raise Refusal(_("Tick at least one row first."))
    if not name:
        raise Refusal(_("Choose an action first."))
    if not selection.count:
        raise Refusal(_("These rows are no longer in the list."))


def _export(selection: Selection, kind: str) -> ResponseReturnValue:
    if not selection.rows.offers("export"):
        abort(403)
    return selection.rows.export(kind)


def _offered_action(rows: ResourceList, name: str) -> Action:
    action = next((each for each in actions_of(rows.resource) if each.name == name), None)
    if action is None:
        abort(404)
    if not action.is_offered():
        abort(403)
    return action


def _confirm(action: Action, selection: Selection, back_url: str) -> ResponseReturnValue:
    form = action.form_class(meta={"once": True})
    control = action.control(selection.sample)
    if action.is_confirmed(form, control, selection.sample):
        with form.showing_refusals():
            run = _start(action, selection)
            running.carry_out_if_few(run)
            return show_outcome(run)
    return render_template(
        "bulk/confirm.html",
        action=action,
        selection=selection,
        form=form,
        control=control,
        back_url=back_url,
        shown_at=now(),
    )


def _start(action: Action, selection: Selection) -> BulkRun:
    ids = _confirmed_ids(selection)
    entered = request.form.to_dict(flat=False)
    entered.pop("csrf_token", None)
    with transaction():
        run = bulk.start(
            current_actor(),
            action.resource.name,
            action.name,
            ids,
            entered=entered,
            parent_id=selection.rows.parent_id,
            list_query=list_query(),
        )
        running.queue(run)
    return run


def _confirmed_ids(selection: Selection) -> list[UUID]:
    """Never take more rows than the page has announced, nor any that were made since."""
    shown_at = request.form.get("bulk_shown_at", now(), type=datetime.fromisoformat)
    shown_count = request.form.get("bulk_count", selection.count, type=int)
    ids = selection.ids(made_by=shown_at.replace(tzinfo=UTC))
    if not 0 < len(ids) <= shown_count:
        raise Refusal(_("The list has changed since you opened this page. Check it again."))
    return ids
