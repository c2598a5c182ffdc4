"""Runs functions on a schedule, by queuing a task in the outbox whenever one is due.

Each job has a row that says how far its schedule has been dealt with. A worker moves that mark in
the transaction that queues the task, so a due time is taken once however many workers there are.
The row of a job that is no longer declared is ignored.
"""

from collections.abc import Callable, Iterable
from contextlib import nullcontext
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from uuid import UUID
from zoneinfo import ZoneInfo

from cronsim import CronSim, CronSimError
from sqlalchemy import ColumnElement, delete, select, update

from app.domain import outbox
from app.domain.errors import DeclaredTwice
from app.domain.operations import give_way, transaction
from app.domain.outbox import leases
from app.models import Organization, OutboxTask, databases, db, now
from app.models.engine import is_being_written, upsert
from app.models.recurring_jobs import RecurringJob
from app.tenancy.gate import is_served

MAX_NAME_LENGTH = 80
ATTEMPTS = 3
PAGE = 200  # for how many organizations a job's tasks are queued at once
# If the clock is put back by less than this, a job waits for it to catch up. If it is put back
# by more, it must have been wrong before, and the schedule starts again from now.
CLOCK_SLACK = timedelta(days=1)

_IS_OPEN = Organization.deleted_at.is_(None) & Organization.suspended_at.is_(None)

Function = Callable[[], None]


@dataclass(frozen=True)
class Job:
    name: str
    function: Function
    cron: str
    zone: ZoneInfo
    each_organization: bool
    at_first: bool
    when: Callable[[], bool]
    service: str | None
    each_database: bool

    @property
    def topic(self) -> str:
        """Return the topic by which the job's tasks are found in the outbox."""
        return f"recurring:{self.name}"

    def due_after(self, moment: datetime) -> datetime:
        """Return the job's first due time after this moment, in UTC."""
        for local_time in CronSim(self.cron, moment.astimezone(self.zone)):
            due_at = local_time.astimezone(UTC)
            # In the hour that a change of clocks repeats, the next local time can be in the past.
            if due_at > moment:
                return due_at
        raise CronSimError("It is never due.")


JOBS: dict[str, Job] = {}


def recurring(
    name: str,
    cron: str,
    zone: str = "UTC",
    *,
    each_organization: bool = False,
    at_first: bool = False,
    when: Callable[[], bool] = lambda: True,
    service: str | None = None,
    each_database: bool = True,
) -> Callable[[Function], Function]:
    """Declare a job. A run is tried up to three times, so it must be safe to repeat.

    `each_organization` runs it in the scope of every open organization, and not once in no scope.
    `at_first` runs a new job at once, without waiting for its first due time.
    `when` is a function that says whether the job is switched on.
    `service` names the outside service that the job waits for, as it does for a task.
    `each_database=False` runs it in the main database alone, if organizations have their own.
    """

    def register(function: Function) -> Function:
        if name in JOBS:
            raise DeclaredTwice("job", name, JOBS[name].function, function)
        if len(name) > MAX_NAME_LENGTH:
            raise ValueError(f"A job's name has at most {MAX_NAME_LENGTH} characters: {name}")
        job = Job(
            name=name,
            function=function,
            cron=cron,
            zone=ZoneInfo(zone),
            each_organization=each_organization,
            at_first=at_first,
            when=when,
            service=service,
            each_database=each_database or each_organization,
        )
        try:
            job.due_after(now())
        except CronSimError as error:
            raise ValueError(f"{cron!r} is no schedule for {name}. {error}") from None
        JOBS[name] = job
        return function

    return register


def switched_on() -> list[Job]:
    """Return the jobs that are switched on in the present database, by name."""
    here = [job for job in JOBS.values() if job.each_database or not databases.present()]
    return sorted((job for job in here if job.when()), key=lambda job: job.name)


def next_due_at() -> datetime | None:
    """Return when `start_due` next has something to do."""
    taken_until = _marks()
    times = []
    for job in switched_on():
        mark = taken_until.get(job.name)
        if mark is None or mark > now() + CLOCK_SLACK:
            return now()
        times.append(job.due_after(mark))
    return min(times, default=None)


def start_due(*, waiting: bool = True) -> int:
    """Queue the jobs that are due, and return how many. One run makes up for all missed times.

    Without `waiting`, it leaves them for the next call rather than wait for a long write.
    """
    if not waiting:
        due_at = next_due_at()
        if due_at is None or due_at > now() or is_being_written():
            return 0
    taken_until = _marks()
    started = 0
    for job in switched_on():
        if job.name in taken_until:
            started += _start_if_due(job, taken_until[job.name])
        else:
            started += _start_new_job(job)
    return started


def start(job: Job) -> bool:
    """Queue a run, whatever the schedule says. Return False if the last run has not ended."""
    with transaction():
        _add_row(job)
        own_row = update(RecurringJob).filter_by(name=job.name)
        db.session.execute(own_row.values(name=job.name))  # changes nothing, but locks the row
        if _is_running(job):
            return False
        db.session.execute(own_row.values(started_at=now()))
        if job.each_organization:
            _queue_for_each_organization(job)
        else:
            _queue_runs(job, [None], OutboxTask.scope.is_(None))
    return True


def _marks() -> dict[str, datetime]:
    return dict(db.session.execute(select(RecurringJob.name, RecurringJob.taken_until)).all())


def _start_new_job(job: Job) -> bool:
    with transaction():
        is_first_to_see_it = _add_row(job)
        if is_first_to_see_it and job.at_first:
            return start(job)
    return False


def _start_if_due(job: Job, taken_until: datetime) -> bool:
    if taken_until > now() + CLOCK_SLACK:
        with transaction():
            _take_until_now(job, taken_until)
        return False
    if job.due_after(taken_until) > now() or _is_running(job):
        return False
    with transaction():
        if _take_until_now(job, taken_until):
            return start(job)
    return False


def _take_until_now(job: Job, taken_until: datetime) -> bool:
    """Move the job's mark from `taken_until` to now. Return False if another worker was quicker."""
    unchanged = update(RecurringJob).filter_by(name=job.name, taken_until=taken_until)
    moved = unchanged.values(taken_until=now()).returning(RecurringJob.name)
    return db.session.scalar(moved) is not None


def _add_row(job: Job) -> bool:
    """Give the job its row. Return False if it has one already."""
    insert = upsert(RecurringJob).values(name=job.name, taken_until=now()).on_conflict_do_nothing()
    return db.session.scalar(insert.returning(RecurringJob.name)) is not None


def _is_running(job: Job) -> bool:
    """Say whether the job has a live task in no scope.

    A single organization's task does not count: if that is stuck, the others must go on.
    """
    live = select(OutboxTask.id).filter_by(topic=job.topic, scope=None, failed_at=None)
    return db.session.scalar(live.limit(1)) is not None


def _queue_for_each_organization(job: Job) -> None:
    # No new run will replace these failures, so they would be reported until they expire.
    failed = delete(OutboxTask).filter_by(topic=job.topic).where(OutboxTask.failed_at <= now())
    is_closed = OutboxTask.scope.not_in(select(Organization.id).where(_IS_OPEN))
    db.session.execute(failed.where(is_closed | OutboxTask.scope.is_(None)))

    first_page = _queue_page.enqueue(job.name, None)
    first_page.topic = job.topic


def _queue_runs(job: Job, scopes: Iterable[UUID | None], in_scopes: ColumnElement[bool]) -> None:
    """Make sure that each scope has a live task for the job. `in_scopes` finds their earlier ones.

    A task that has failed is used again, so that its error shows until a run succeeds.
    """
    earlier = db.session.scalars(select(OutboxTask).filter_by(topic=job.topic).where(in_scopes))
    earlier_by_scope = {row.scope: row for row in earlier}
    for scope in scopes:
        row = earlier_by_scope.get(scope)
        if row is None:
            row = _run.enqueue(job.name)
            row.topic = job.topic
            row.scope = scope
        elif row.failed_at:
            row.failed_at = None
            row.attempts = 0
            row.arguments = leases.for_a_new_run(row)
            row.run_at = now()
        if job.service:
            row.service = job.service
            row.priority = outbox.Priority.SERVICE.value


@outbox.task("recurring.queue_page", ATTEMPTS, priority=outbox.Priority.BULK, atomic=False)
def _queue_page(name: str, after: str | None) -> None:
    """Queue the job for one page of organizations, those whose ids come `after` this one.

    The next page is queued behind this page's tasks, so the outbox never holds them all.
    """
    job = _job_named(name)
    page = select(Organization.id).where(_IS_OPEN).order_by(Organization.id).limit(PAGE)
    if after:
        page = page.where(Organization.id > UUID(after))
        give_way()
    with databases.hiding_others():
        ids = db.session.scalars(page).all()
    _queue_runs(job, ids, OutboxTask.scope.in_(ids))
    if len(ids) == PAGE:
        db.session.flush()  # gives those tasks their `run_at`, before that of the next page
        next_page = _queue_page.enqueue(name, str(ids[-1]))
        next_page.topic = job.topic


@outbox.task("recurring.run", ATTEMPTS, priority=outbox.Priority.BULK, atomic=False)
def _run(name: str) -> None:
    job = _job_named(name)
    if job.each_organization and not _organization_is_still_open():
        return
    with databases.hiding_others() if job.each_database else nullcontext():
        job.function()


def _organization_is_still_open() -> bool:
    organization = db.session.get(Organization, outbox.present_scope(), populate_existing=True)
    return bool(organization and organization.is_open and is_served(organization))


def _job_named(name: str) -> Job:
    if name not in JOBS:  # it has been removed since, or a newer release has queued it
        raise LookupError(f"No job is named {name}.")
    return JOBS[name]
