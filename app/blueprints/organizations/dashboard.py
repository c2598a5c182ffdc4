"""An organization's first page. Resources add widgets to it, and features add panels."""

from flask import redirect, render_template, url_for
from flask.typing import ResponseReturnValue

from app.domain import audit, files, resources
from app.i18n import _
from app.tenancy import (
    any_member,
    current_actor,
    current_organization,
    for_guests,
    organization_blueprint,
    visibility,
)
from app.web import navigation, widgets
from app.web.lists import Latest
from app.web.resources import list_url, may_use, title_of
from app.web.row_pages import page_of_model
from app.web.values import file_size

RECENT_EVENTS = 8

bp = organization_blueprint("dashboard", __name__)
navigation.add_section(bp, _("Dashboard"), "grid-1x2", position=0)


@bp.get("")
@any_member
@for_guests
def bare() -> ResponseReturnValue:
    """Send /organizations/<slug> on to the dashboard."""
    return redirect(url_for(".index"))


@bp.get("/dashboard")
@any_member
@for_guests
def index() -> ResponseReturnValue:
    if current_actor().is_guest:
        return render_template("dashboard/guest.html", shared=_shared_with_guest())
    panels = navigation.panels()
    stats = [stat for panel in panels for stat in panel.stats]
    return render_template(
        "dashboard/index.html",
        board=widgets.dashboard(),
        panels=panels,
        stats=[*stats, _storage_stat()],
        steps=[step for panel in panels for step in panel.steps],
        events=audit.recent(current_actor(), RECENT_EVENTS),
    )


def _shared_with_guest() -> list[dict[str, object]]:
    """Return the latest rows of each resource of which the guest may open any."""
    shared: list[dict[str, object]] = []
    for resource in resources.every():
        if not (page_of_model(resource.model) and may_use(resource, "show")):
            continue
        latest = Latest(visibility.narrowed(resource.query()), *resource.columns)
        if latest.timeline.items:
            url = None if resource.parent else list_url(resource)
            shared.append({"title": title_of(resource), "latest": latest, "url": url})
    return shared


def _storage_stat() -> navigation.Stat:
    used = file_size(current_organization().storage_bytes)
    quota = files.quota()
    note = _("of %(quota)s", quota=file_size(quota)) if quota else None
    return navigation.Stat(_("Storage"), used, "hdd", note=note)
