"""The audit log, as a page and as a CSV file."""

from collections.abc import Iterator
from datetime import date, datetime, time, timedelta, tzinfo

from flask import abort, render_template, request
from flask.typing import ResponseReturnValue
from wtforms import DateField, Field, SelectChoice, SelectField, StringField, ValidationError
from wtforms.validators import Optional

from app.domain import audit
from app.models import AuditEvent
from app.tenancy import (
    current_actor,
    current_organization,
    organization_blueprint,
    requires,
    serves_file,
)
from app.web.downloads import csv_file
from app.web.forms import Form, argument
from app.web.navigation import add_section
from app.web.times import reader_zone

bp = organization_blueprint("audit", __name__, "/audit")
add_section(bp, "Audit log", "clock-history", position=80)

HEADINGS = ["Time", "Time zone", "Actor", "Email", "Action", "Target", "Description", "IP address"]


def _action_choices() -> list[SelectChoice]:
    known = [SelectChoice(action.name, action.label) for action in sorted(audit.ACTIONS.values())]
    return [SelectChoice("", "Anything"), *known]


def _plausible(form: Form, field: Field) -> None:
    if field.data and not 1970 <= field.data.year <= 9000:
        raise ValidationError("Enter a year from 1970 to 9000.")


class FilterForm(Form):
    actor = StringField("Who")
    action = SelectField("What", choices=_action_choices, default="")
    since = DateField("From", [Optional(), _plausible])
    until = DateField("To", [Optional(), _plausible])

    def validate_until(self, until: DateField) -> None:
        if self.since.data and until.data and until.data < self.since.data:
            raise ValidationError("Choose a day no earlier than the first.")

    def to_filter(self) -> audit.Filter:
        """Both days count in full, as the reader's zone has them."""
        after_last = self.until.data and self.until.data + timedelta(days=1)
        since, before = _midnight(self.since.data), _midnight(after_last)
        return audit.Filter(argument("actor"), self.text_of("action"), since, before)


@bp.get("")
@requires("audit:view")
def index() -> ResponseReturnValue:
    form, events = FilterForm(request.args, meta={"csrf": False}), None
    if form.validate():
        only = form.to_filter()
        events = audit.search(current_actor(), only, argument("before"), argument("after"))
    return render_template("audit/index.html", form=form, events=events, zone=reader_zone())


@bp.get("/export.csv")
@requires("audit:view")
@serves_file
def export() -> ResponseReturnValue:
    form = FilterForm(request.args, meta={"csrf": False})
    if not form.validate():
        abort(400, "That filter is not valid. Correct it on the audit log's page.")
    events = audit.every(current_actor(), form.to_filter())
    return csv_file(f"{current_organization().slug}-audit.csv", _rows(events, reader_zone()))


def _rows(events: Iterator[AuditEvent], zone: tzinfo) -> Iterator[list[str]]:
    yield HEADINGS
    for event in events:
        # Spreadsheets read a time only without its offset, so that has a column of its own.
        when = event.created_at.astimezone(zone).isoformat(" ", "seconds")
        who = [event.actor_name, event.actor_email or ""]
        what = [event.action, event.target_name, f"{event.actor_name} {audit.sentence(event)}"]
        yield [when[:19], f"UTC{when[19:]}", *who, *what, event.ip_address or ""]


def _midnight(day: date | None) -> datetime | None:
    return datetime.combine(day, time.min, reader_zone()) if day else None
