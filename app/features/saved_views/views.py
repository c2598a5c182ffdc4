"""The saved views above each list, and the pages that save and change one."""

from typing import NamedTuple
from uuid import UUID

from flask import Blueprint, abort, flash, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue
from wtforms import BooleanField

from app.domain import resources
from app.features.saved_views import arguments, services
from app.features.saved_views.models import MAX_NAME_LENGTH, SavedView
from app.i18n import _
from app.tenancy import any_member, checked_with, current_actor, find_or_404, organization_blueprint
from app.web.fields import LineField
from app.web.forms import Form
from app.web.resources import ResourceList, list_route, may_use
from app.web.slots import add_to_slot

bp = organization_blueprint("saved_views", __name__, "/saved-views")
static_files = Blueprint(
    "saved_view_files", __name__, static_folder="static", static_url_path="/static/saved-views"
)


class ViewForm(Form):
    name = LineField(_("Name"), limit=MAX_NAME_LENGTH)
    is_shared = BooleanField(_("Share it with everyone who can open this list"))


class NewViewForm(ViewForm):
    replace = BooleanField(_("Replace my view of this name"))


class Tab(NamedTuple):
    view: SavedView
    url: str
    is_open: bool
    is_outdated: bool
    edit_url: str | None


def tabs_of(rows: ResourceList) -> list[Tab]:
    """An outdated view leads to its own page, which explains, and not to the list."""
    actor = current_actor()
    tabs = []
    for view in services.of_list(actor, rows.resource.name):
        own_page = url_for("saved_views.edit", view_id=view.id, parent_id=rows.parent_id)
        is_outdated = bool(arguments.gone(view, rows))
        tab = Tab(
            view,
            url=own_page if is_outdated else arguments.url_of(view, rows),
            is_open=arguments.is_open(view, rows),
            is_outdated=is_outdated,
            edit_url=own_page if services.may_change(actor, view) else None,
        )
        tabs.append(tab)
    return tabs


def _variables_of_tabs() -> dict[str, object]:
    return {"tabs_of": tabs_of, "may_save": services.may_save(current_actor())}


add_to_slot(bp, "list.top", "saved_views/tabs.html", _variables_of_tabs)


@list_route("/views/new", "save_view", methods=["GET", "POST"])
def save_view(rows: ResourceList) -> ResponseReturnValue:
    """The list's search, filters and order are in this page's own URL."""
    if rows.filters.has_errors:
        abort(400, _("A filter is not valid. Go back to the list and choose again."))
    form = NewViewForm()
    may_replace = form.replace.data
    if form.submitted():
        with form.showing_refusals():
            try:
                chosen = arguments.to_store(rows)
                view = services.save(current_actor(), rows.resource.name, chosen, **form.cleaned())
            except services.NameTaken:
                may_replace = True
                raise
            flash(_("The view has been saved."), "success")
            return redirect(arguments.url_of(view, rows))
    return render_template("saved_views/new.html", form=form, rows=rows, may_replace=may_replace)


@bp.route("/<uuid:view_id>", methods=["GET", "POST"])
@any_member
@checked_with(view_id=SavedView)
def edit(view_id: UUID) -> ResponseReturnValue:
    actor = current_actor()
    view = services.get(actor, view_id)
    rows = _list_of(view)
    gone = arguments.gone(view, rows) if rows else []
    url = arguments.url_of(view, rows) if rows else None
    form = ViewForm(obj=view)
    if form.submitted():
        with form.showing_refusals():
            services.edit(actor, view_id, **form.cleaned())
            flash(_("The view has been saved."), "success")
            return redirect(url if url and not gone else _back_to(rows))
    return render_template(
        "saved_views/edit.html",
        form=form,
        view=view,
        back_url=_back_to(rows),
        gone=gone,
        rest_url=url,
        is_own=services.is_own(actor, view),
        may_change=services.may_change(actor, view),
    )


@bp.route("/<uuid:view_id>/delete", methods=["GET", "POST"])
@any_member
@checked_with(view_id=SavedView)
def delete(view_id: UUID) -> ResponseReturnValue:
    view = services.get(current_actor(), view_id)
    rows = _list_of(view)
    form = Form()
    if form.submitted():
        services.remove(current_actor(), view_id)
        flash(_("The view has been deleted."), "success")
        return redirect(_back_to(rows))
    return render_template("saved_views/delete.html", form=form, view=view, back_url=_back_to(rows))


def _list_of(view: SavedView) -> ResourceList | None:
    """Return the view's list, if it can be opened. If not, only the view's maker gets further."""
    resource = resources.named(view.resource)
    if resource is None or not may_use(resource):
        if not services.is_own(current_actor(), view):
            abort(404)
        return None
    if resource.parent is None or resource.parent.target is None:
        return ResourceList(resource)
    parent_id = request.args.get("parent_id", type=UUID)
    if parent_id is None:
        return None
    return ResourceList(resource, find_or_404(resource.parent.target, parent_id))


def _back_to(rows: ResourceList | None) -> str:
    return rows.url() if rows else url_for("dashboard.index")
