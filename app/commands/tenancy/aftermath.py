"""Runs the tasks that a request has queued, however late they are due, and reads its mail."""

from typing import NamedTuple

from flask import Flask
from sqlalchemy import select

from app.domain import mail, outbox
from app.models import OutboxTask, db

MAX_ROUNDS = 3  # a task can queue another, even for ever
EVERY_TASK = select(OutboxTask).order_by(OutboxTask.run_at)


class Aftermath(NamedTuple):
    mails: list[tuple[str, str]]  # to whom, and what, in lower case
    failure: str
    has_run_tasks: bool


def play_out(app: Flask) -> Aftermath:
    with app.app_context():
        first = queued = _queued()
        for _ in range(MAX_ROUNDS):
            waiting = [task for task in queued if task.name != mail.TASK and not task.last_error]
            for task in waiting:
                outbox.run(task)
            queued = _queued() if waiting else queued
        letters = [mail.contents(task) for task in queued if task.name == mail.TASK]
    failures = (f"The task {t.name} failed. {t.last_error}" for t in queued if t.last_error)
    mails = [(each["to"].lower(), f"{each['subject']} {each['text']}".lower()) for each in letters]
    return Aftermath(mails, next(failures, ""), has_run_tasks=queued is not first)


def _queued() -> list[OutboxTask]:
    tasks = list(db.session.scalars(EVERY_TASK))
    db.session.close()
    return tasks
