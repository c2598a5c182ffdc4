"""What a resource's list shows of bulk actions: the menu, and the reader's runs."""

from typing import NamedTuple

from flask import Blueprint, request

from app.blueprints.bulk import running
from app.blueprints.bulk.selection import list_arguments
from app.domain import bulk
from app.models import db
from app.models.bulk import BulkRun
from app.tenancy import current_actor
from app.web.bulk import Action, actions_of
from app.web.resources import ResourceList
from app.web.slots import add_to_slot

bp = Blueprint("bulk_on_lists", __name__)
add_to_slot(bp, "list.top", "bulk/notices.html")


class Menu(NamedTuple):
    actions: list[Action]
    has_export: bool
    list_arguments: list[tuple[str, str]]


@bp.app_template_global()
def bulk_menu(rows: object) -> Menu | None:
    """Return None if there is nothing to offer, or if this is not a resource's own list."""
    if not isinstance(rows, ResourceList) or request.endpoint != f"{rows.resource.name}.index":
        return None
    actions = [each for each in actions_of(rows.resource) if each.is_offered()]
    has_export = rows.offers("export")
    return Menu(actions, has_export, list_arguments()) if actions or has_export else None


@bp.app_template_global()
def unseen_bulk_runs(rows: ResourceList) -> list[tuple[BulkRun, Action]]:
    """Return the reader's runs on this resource that go on, or whose result they have not seen."""
    query = bulk.runs_of(current_actor()).filter_by(resource=rows.resource.name, is_seen=False)
    runs = db.session.scalars(query.order_by(BulkRun.created_at.desc()).limit(bulk.MAX_RUNNING))
    return [(run, action) for run in runs if (action := running.action_of(run))]
