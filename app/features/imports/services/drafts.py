"""Takes a file in, and settles how it is to be read. Nothing here touches the list's rows."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict
from datetime import timedelta
from io import SEEK_END
from typing import IO
from uuid import UUID, uuid4

from app.domain import files, on_behalf, stored_files
from app.domain.errors import Refusal
from app.domain.operations import exclusively, transaction
from app.domain.rate_limits import Limit
from app.domain.resources import Resource
from app.domain.text import fit
from app.features.imports import reading
from app.features.imports.models import Import
from app.features.imports.services import finding, opening, runs, storing
from app.features.imports.services.storing import Source
from app.i18n import _, translate
from app.models import db, now
from app.tenancy import Actor

KEPT_FOR = timedelta(days=1)
# This bounds what an organization's uploads take up, since they count towards no quota.
MEGABYTES_BY_ORGANIZATION = Limit("import-megabytes", "1000 per day")


def upload(
    actor: Actor, resource: Resource, parent_id: UUID | None, filename: str, file: IO[bytes]
) -> Import:
    """Read a file, and propose a field for each of its columns. Pasted cells have no name."""
    size = file.seek(0, SEEK_END)
    MEGABYTES_BY_ORGANIZATION.hit(cost=max(1, math.ceil(size / files.MB)))
    job = Import(
        id=uuid4(),
        resource_name=resource.name,
        parent_id=parent_id,
        filename=filename and stored_files.clean_filename(filename),
        maker_id=actor.id,
        maker_name=fit(actor.name, 255),
        worked_for=on_behalf.remember(actor),
        expires_at=now() + KEPT_FOR,
    )
    with transaction():  # before a file is saved, so that even a killed process leaves none
        storing.remove(job.id, after=storing.KEPT_FOR)
    source, plan = opening.read(job.id, resource, file, Source(), heading_row=None)
    questions = _survey(job, source, plan, answers={})
    storing.save_original(job.id, file)
    with transaction():
        _store(job, source, plan, questions)
        db.session.add(job)
    return job


def read_again(actor: Actor, job: Import, wanted: Source, heading_row: int | None) -> None:
    """Read the file with another sheet, encoding, separator or row of headings."""
    _refuse_if_started(job)
    with storing.opened(job.id, storing.ORIGINAL) as file:
        source, plan = opening.read(job.id, finding.resource_of(job), file, wanted, heading_row)
    questions = _survey(job, source, plan, answers={})
    with _back_to_draft(actor, job):
        _store(job, source, plan, questions)


def choose(
    actor: Actor, job: Import, targets: list[str], key: str, answers: Mapping[str, str]
) -> list[str]:
    """Store the columns' fields and the answers. If nothing is left open, begin the check.

    It returns what is wrong with the choices. The import stays a draft while there is any such
    thing, or a question without an answer.
    """
    _refuse_if_started(job)
    resource = finding.resource_of(job)
    source = Source(**job.source)
    plan = reading.Plan(**job.plan)
    plan.targets = targets
    plan.key = key
    questions = _survey(job, source, plan, answers)
    problems = reading.problems_of(resource, plan)
    is_settled = not problems and all(each.name in plan.formats for each in questions)

    total = 0
    if is_settled:
        in_order = reading.data_rows(resource, plan, storing.rows(job.id, source.all_rows))
        source.data_rows, total = storing.save_rows(job.id, in_order)
    with _back_to_draft(actor, job):
        _store(job, source, plan, questions)
        if is_settled:
            runs.begin_check(actor, job, total)
    if is_settled:
        runs.check_now_if_quick(job)
    return problems


def discard(actor: Actor, job: Import) -> None:
    with _back_to_draft(actor, job):
        job.expires_at = now()
        storing.remove(job.id)


def _survey(
    job: Import, source: Source, plan: reading.Plan, answers: Mapping[str, str]
) -> list[reading.Question]:
    """Fill the plan's formats from the whole columns and the answers, and return the questions."""
    plan.formats = {}
    rows = storing.rows(job.id, source.all_rows)
    questions = reading.survey(finding.resource_of(job), plan, rows)
    for question in questions:
        if answers.get(question.name) in question.options:
            plan.formats[question.name] = answers[question.name]
    return questions


def _store(
    job: Import, source: Source, plan: reading.Plan, questions: list[reading.Question]
) -> None:
    if job.source:
        earlier = Source(**job.source)
        unused = {earlier.all_rows, earlier.data_rows} - {source.all_rows, source.data_rows, ""}
        for name in unused:
            storing.remove(job.id, name)
    job.source = asdict(source)
    job.plan = asdict(plan)
    job.questions = [
        {
            "name": question.name,
            "text": translate(question.text),
            "options": [[value, translate(label)] for value, label in question.options.items()],
        }
        for question in questions
    ]


@contextmanager
def _back_to_draft(actor: Actor, job: Import) -> Iterator[None]:
    """Open a transaction in which the import is a draft again. That ends a check in progress."""
    source_as_read = job.source
    with exclusively(actor):
        _refuse_if_started(job)
        if job.source["all_rows"] != source_as_read["all_rows"]:
            raise Refusal(_("The import has just been changed in another tab. Look at it again."))
        job.status = "draft"
        yield


def _refuse_if_started(job: Import) -> None:
    if job.is_started:
        raise Refusal(_("This import has started already."))
