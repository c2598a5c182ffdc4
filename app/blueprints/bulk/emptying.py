"""Empties a list's trash. That is a bulk action, since each row has to be allowed on its own."""

from datetime import UTC, datetime

from flask import redirect, render_template
from flask.typing import ResponseReturnValue
from wtforms import HiddenField

from app.blueprints.bulk import running
from app.blueprints.bulk.results import show_outcome
from app.domain import bulk, deleting
from app.domain.operations import transaction
from app.models import now
from app.tenancy import current_actor
from app.web.forms import Form
from app.web.resources import ResourceList, list_route


class EmptyingForm(Form):
    """Remembers when the question was asked, so that a later delete of someone else's is spared."""

    asked = HiddenField(default=lambda: now().isoformat())

    def asked_at(self) -> datetime:
        try:
            return datetime.fromisoformat(self.asked.data or "").astimezone(UTC)
        except (ValueError, OverflowError):
            return now()


@list_route("/trash/empty", "empty_trash", like="delete", methods=["GET", "POST"])
def empty(rows: ResourceList) -> ResponseReturnValue:
    form = EmptyingForm()
    if form.submitted():
        with form.showing_refusals():
            return _erase_all(rows, form.asked_at())
    page = deleting.in_trash(current_actor(), rows.resource, parent_id=rows.parent_id)
    return render_template("trash/empty.html", rows=rows, form=form, page=page)


def _erase_all(rows: ResourceList, as_of: datetime) -> ResponseReturnValue:
    actor = current_actor()
    ids = deleting.ids_in_trash(actor, rows.resource, rows.parent_id, as_of, bulk.MAX_ROWS)
    if not ids:
        return redirect(rows.url("trash"))
    with transaction():
        run = bulk.start(
            actor,
            rows.resource.name,
            bulk.ERASE,
            ids,
            entered={},
            parent_id=rows.parent_id,
            list_query="",
        )
        running.queue(run)
    running.carry_out_if_few(run)
    return show_outcome(run)
