"""Shows a row's states as badges and its steps as buttons, and answers a press of one."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from flask import Flask, current_app, flash, request

from app.domain import locked_rows, states
from app.domain.errors import Refusal
from app.i18n import _
from app.models import TenantModel, fields
from app.models.fields.state_fields import Look, Workflow
from app.tenancy import current_actor
from app.web.row_pages import row_url

SEEN = "_seen"  # the input that says which version of the state the page has shown

USUAL_WORDS: dict[Look, str] = {
    "new": "backlog draft idea new planned to_do todo",
    "active": "active doing in_progress ongoing open reopened running started",
    "waiting": "in_review invoiced ordered pending queued requested review scheduled sent shipped "
    "submitted unpaid waiting",
    "warning": "blocked disputed escalated on_hold overdue paused suspended",
    "done": "accepted approved complete completed confirmed delivered done finished hired paid "
    "published resolved signed won",
    "failed": "declined denied error failed lost refused rejected",
    "ended": "archived canceled cancelled closed expired inactive refunded void withdrawn",
}


class Step(NamedTuple):
    """A button that takes a step."""

    label: str
    url: str
    look: Look  # of the state that it leads to
    is_final: bool  # whether no step leads out of that state
    seen: str
    has_page: bool  # whether its view asks something first, so that the button is a link


def init_app(app: Flask) -> None:
    app.jinja_env.globals.update(
        is_editable=locked_rows.is_editable,
        is_locked=locked_rows.is_locked,
        lock_of=locked_rows.lock_of,
        look_of=look_of,
        steps_of=steps_of,
    )


@contextmanager
def taking_step(row: TenantModel) -> Iterator[None]:
    """Flash a refusal, and carry on after the block.

    The step is also refused if anyone has taken one since the page with its button was drawn.
    """
    states.expect(row, request.values.get(SEEN, ""))
    try:
        yield
    except states.AlreadyMarked as refusal:
        if refusal.actor_id and refusal.actor_id == current_actor().id:  # as after a double click
            state = locked_rows.in_a_sentence(refusal.state)
            flash(_("You have already marked it as %(state)s.", state=state), "info")
        else:
            flash(refusal.message, "warning")
    except Refusal as refusal:
        flash(refusal.message, "danger")


def steps_of(row: TenantModel) -> list[Step]:
    """Return the steps that lead on from the row's states, and that the reader may take."""
    steps = []
    for name, workflow in fields.workflows(type(row)).items():
        seen = ""
        for target in workflow.targets_of(getattr(row, name)):
            view = f"mark_{target}"
            url = row_url(row, view)
            if url is None:
                continue
            seen = seen or states.version_of(row, name)
            step = Step(
                label=label_of_step(workflow, target),
                url=url,
                look=look_in(workflow, target),
                is_final=not workflow.targets_of(target),
                seen=seen,
                has_page=asks_first(f"{row.__tablename__}.{view}"),
            )
            steps.append(step)
    return steps


def look_of(row: TenantModel, name: str) -> Look:
    """Return the look of the badge for one of the row's state fields."""
    return look_in(fields.workflows(type(row))[name], getattr(row, name))


def look_in(workflow: Workflow, state: str) -> Look:
    """Go by the declaration, or else by the state's name, or else by its place among the steps."""
    if state in workflow.looks:
        return workflow.looks[state]
    for look, words in USUAL_WORDS.items():
        if state in words.split():
            return look
    if state == workflow.initial:
        return "new"
    return "active" if workflow.targets_of(state) else "done"


def label_of_step(workflow: Workflow, target: str) -> str:
    usual = _("Mark as %(state)s", state=locked_rows.in_a_sentence(target))
    return workflow.buttons.get(target, usual)


def asks_first(endpoint: str) -> bool:
    """Say whether a step's view has a page of its own."""
    return any("GET" in (rule.methods or ()) for rule in current_app.url_map.iter_rules(endpoint))
