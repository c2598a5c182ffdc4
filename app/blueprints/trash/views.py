"""The pages that list, restore and erase deleted rows, and the Undo button after a delete."""

from uuid import UUID

from flask import Blueprint, Response, flash, g, redirect, render_template, request
from flask.typing import ResponseReturnValue
from sqlalchemy import select

from app.domain import deleting, resources
from app.domain.changes import values
from app.domain.deleting import markers, trash
from app.domain.errors import Refusal
from app.domain.resources import Resource
from app.domain.text import snake_case
from app.i18n import _
from app.models import db
from app.models.erasures import DAYS_IN_TRASH, PendingErasure, including_deleted
from app.tenancy import current_actor
from app.tenancy.actors import translated_name
from app.web.arguments import argument, page_number
from app.web.forms import Form
from app.web.resources import ResourceList, list_route, list_url, may_use
from app.web.row_pages import id_argument, row_url
from app.web.slots import add_to_slot

bp = Blueprint("trash", __name__)
add_to_slot(bp, "list.actions", "trash/button.html")


@list_route("/trash", "trash", like="delete")
def index(rows: ResourceList) -> ResponseReturnValue:
    return render_template(
        "trash/index.html",
        rows=rows,
        page=deleting.in_trash(
            current_actor(), rows.resource, argument("q"), rows.parent_id, page_number()
        ),
        days=DAYS_IN_TRASH,
        name_of=lambda marker: _name_of(rows.resource, marker),
        deleter_of=_deleter_of,
    )


@list_route("/trash/<uuid:trashed_id>/restore", "restore", like="delete", methods=["POST"])
def restore(rows: ResourceList, trashed_id: UUID) -> ResponseReturnValue:
    model = rows.resource.model
    trash.find(current_actor(), model, trashed_id, rows.parent_id)
    try:
        row = deleting.restore(current_actor(), model, trashed_id)
    except Refusal as refusal:
        flash(refusal.message, "danger")
        return redirect(rows.url("trash"))
    flash(_("%(name)s has been restored.", name=str(row)), "success")
    if request.args.get("stay"):
        return redirect(rows.url("trash"))
    return redirect(row_url(row) or rows.url())


@list_route("/trash/<uuid:trashed_id>/erase", "erase", like="delete", methods=["GET", "POST"])
def erase(rows: ResourceList, trashed_id: UUID) -> ResponseReturnValue:
    model = rows.resource.model
    name = _name_of(rows.resource, trash.find(current_actor(), model, trashed_id, rows.parent_id))
    form = Form()
    if form.submitted():
        with form.showing_refusals():
            deleting.erase(current_actor(), model, trashed_id)
            flash(_("%(name)s has been erased.", name=name), "success")
            return redirect(rows.url("trash"))
    return render_template("trash/erase.html", rows=rows, form=form, name=name)


@bp.after_app_request
def offer_undo(response: Response) -> Response:
    """Follow the message of a resource's `delete` view with the URL that undoes the delete.

    The macro `flashes` draws that as a button.
    """
    name, _dot, view = (request.endpoint or "").rpartition(".")
    is_done = request.method == "POST" and response.status_code in (302, 303)
    resource = resources.named(name) if view == "delete" and is_done else None
    id_name = id_argument(f"{name}.delete") if resource else None
    if resource and id_name and "actor" in g and may_use(resource, "restore"):
        row_id = (request.view_args or {})[id_name]
        if db.session.scalar(select(PendingErasure.kept_until).filter_by(id=row_id)):
            parent_id = _parent_id_of(resource, row_id)
            flash(list_url(resource, "restore", parent_id, trashed_id=row_id), "undo")
    return response


def _name_of(resource: Resource, marker: PendingErasure) -> str:
    return values.translated_name(marker.name or "", snake_case(resource.model.__name__))


def _deleter_of(marker: PendingErasure) -> str:
    actor = markers.actor_from_json(marker.deleted_by)
    return translated_name(actor.name, actor.kind)


def _parent_id_of(resource: Resource, row_id: UUID) -> UUID | None:
    if resource.parent is None:
        return None
    parent_id = getattr(resource.model, resource.parent.attribute)
    with including_deleted():
        return db.session.scalar(select(parent_id).where(resource.model.id == row_id))
