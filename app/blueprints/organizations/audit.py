"""The audit log, as a page and as a CSV file."""

from collections.abc import Iterator
from datetime import tzinfo

from flask import abort, render_template
from flask.typing import ResponseReturnValue

from app.domain import audit
from app.i18n import _, current_language, translate, using_language
from app.models import AuditEvent, db
from app.tenancy import (
    current_actor,
    current_organization,
    organization_blueprint,
    requires,
    serves_file,
)
from app.web.downloads import csv_file
from app.web.event_filter import EventFilterForm
from app.web.forms import argument
from app.web.navigation import add_section
from app.web.times import reader_zone

bp = organization_blueprint("audit", __name__, "/audit")
add_section(bp, _("Audit log"), "clock-history", position=80, administration=True)

HEADINGS = [
    _("Time"),
    _("Time zone"),
    _("Actor"),
    _("Email"),
    _("Action"),
    _("Target"),
    _("Description"),
    _("IP address"),
]


@bp.get("")
@requires("audit:view")
def index() -> ResponseReturnValue:
    form = EventFilterForm(audit.ACTIONS)
    events = None
    if form.validate():
        only = form.to_filter()
        events = audit.search(current_actor(), only, argument("before"), argument("after"))
    return render_template("audit/index.html", form=form, events=events, zone=reader_zone())


@bp.get("/export.csv")
@requires("audit:view")
@serves_file
def export() -> ResponseReturnValue:
    form = EventFilterForm(audit.ACTIONS)
    if not form.validate():
        abort(400, _("That filter is not valid. Correct it on the audit log's page."))
    events = audit.every(current_actor(), form.to_filter())
    rows = _rows(events, reader_zone(), current_language())
    file = csv_file(f"{current_organization().slug}-audit.csv", rows)
    db.session.close()  # or the request would keep its connection until the download ends
    return file


def _rows(events: Iterator[AuditEvent], zone: tzinfo, language: str) -> Iterator[list[str]]:
    """Yield the CSV's rows. Only the headings and the description are translated."""
    yield [translate(heading) for heading in HEADINGS]
    for event in events:
        # Spreadsheets read a time only without its offset, so that has a column of its own.
        with_offset = event.created_at.astimezone(zone).isoformat(" ", "seconds")
        local_time = with_offset[:19]
        offset = with_offset[19:]
        with using_language(language):  # the request has ended by now
            description = f"{event.actor_name} {audit.sentence(event)}"
        yield [
            local_time,
            f"UTC{offset}",
            event.actor_name,
            event.actor_email or "",
            event.action,
            event.target_name,
            description,
            event.ip_address or "",
        ]
