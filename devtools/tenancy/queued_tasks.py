"""Runs the tasks that have been queued, however late they are due, and reads the mail."""

from typing import NamedTuple

from flask import Flask
from sqlalchemy import select

from app.domain import mail, outbox
from app.models import OutboxTask, db
from devtools.tenancy.tracing import Trace
from devtools.tenancy.unpacking import text_in

MAX_ROUNDS = 3  # A task can queue another, even for ever.


class Mail(NamedTuple):
    """A mail that would have been sent, in lower case."""

    to: str
    text: str  # The subject, the body and the attachments.


class TaskResults(NamedTuple):
    mails: list[Mail]
    errors: dict[str, str]  # By the name of each task that has run. Empty for one that succeeded.


def run_all(app: Flask, trace: Trace, skip: str = "") -> TaskResults:
    """Run every queued task, except those marked `@unchecked` and the one that `skip` names."""
    errors: dict[str, str] = {}
    with app.app_context():
        queue = _read_queue()
        for _ in range(MAX_ROUNDS):
            waiting = [task for task in queue if _should_run(task) and task.name != skip]
            if not waiting:
                break
            for task in waiting:
                trace.running_task = task.name
                outbox.run(task)
                errors[task.name] = ""
            queue = _read_queue()
        mails = [_read_mail(task) for task in queue if task.name == mail.TASK]
    for task in queue:
        if task.last_error:
            errors[task.name] = task.last_error
    return TaskResults(mails, errors)


def _should_run(task: OutboxTask) -> bool:
    if task.name == mail.TASK or task.last_error:
        return False
    declared = outbox.TASKS.get(task.name)
    return declared is None or not hasattr(declared.function, "unchecked")


def _read_queue() -> list[OutboxTask]:
    tasks = list(db.session.scalars(select(OutboxTask).order_by(OutboxTask.run_at)))
    db.session.close()
    return tasks


def _read_mail(task: OutboxTask) -> Mail:
    contents = mail.contents(task)
    attached = [f"{name} {text_in(content)}" for name, content in mail.attachments_of(task)]
    text = " ".join([contents["subject"], contents["text"], *attached])
    return Mail(contents["to"].lower(), text.lower())
