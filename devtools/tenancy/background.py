"""Gives each job and task its verdict, by running it for both organizations in one process."""

from collections.abc import Callable
from contextlib import nullcontext
from typing import Any, NamedTuple, Self
from uuid import UUID

from app.domain import mail, outbox
from app.domain.operations import transaction
from app.domain.upkeep import jobs
from app.models import db
from app.tenancy import organization_scope
from app.tenancy.visibility.seeing import seeing_as_user
from devtools.tenancy import (
    comparisons,
    leaks,
    modules,
    report,
    source,
    task_arguments,
    variables,
    variations,
)
from devtools.tenancy.calls import replace_texts
from devtools.tenancy.leaks import Allowance, Serves
from devtools.tenancy.outcomes import Outcome, observe
from devtools.tenancy.placeholders import placeholder_in
from devtools.tenancy.report import Kind, Result, Verdict
from devtools.tenancy.scenario import SampleOrganization, Scenario
from devtools.tenancy.selection import Selection

Arguments = dict[str, object]

NOT_REACHED_FIX = (
    'Give it arguments that it accepts with @checked_with(name="value"), or rows with '
    '@samples.adjust(Model), or exempt it with @unchecked("why"): see docs/tenancy-check.md.'
)
# The check does the work of these tasks itself.
EXEMPT_TASKS = {
    mail.TASK: "it only delivers mail, and the check reads each mail before that",
    "recurring.queue_page": "it only queues the jobs, and each job has a verdict of its own",
    "recurring.run": "it only calls a job, and each job has a verdict of its own",
}
MAX_GUESSES_IN_OTHER_STATES = 2


class Work(NamedTuple):
    """A job or a task."""

    kind: Kind
    name: str
    function: Callable[..., None]
    is_scoped: bool
    is_atomic: bool = False
    sees_everything: bool = False


class Run(NamedTuple):
    """One run of a job or a task, with real values in place of every placeholder."""

    work: Work
    organization_id: UUID | None
    arguments: dict[str, Any]
    allowed: Allowance
    queued_by: UUID | None = None  # The user whose sight it has.

    @property
    def is_for_one_organization(self) -> bool:
        return self.organization_id is not None

    def perform(self, scenario: Scenario, outcome: Outcome) -> None:
        """Run it as the worker would: in an app context, with no request."""
        atomic = transaction() if self.work.is_atomic else nullcontext()
        scope = organization_scope(self.organization_id) if self.organization_id else nullcontext()
        sight = seeing_as_user(self.queued_by) if self.queued_by else nullcontext()
        with scenario.app.app_context(), atomic, sight, scope:
            self.work.function(**self.arguments)
            db.session.commit()
        outcome.status = 200

    def with_texts_replaced(self, replace: Callable[[str], str]) -> Self:
        new_id = UUID(replace(str(self.organization_id))) if self.organization_id else None
        arguments = {name: replace_texts(value, replace) for name, value in self.arguments.items()}
        return self._replace(organization_id=new_id, arguments=arguments)


def check(scenario: Scenario, selection: Selection) -> list[Result]:
    """Run each job and each task by itself."""
    return [_judge(scenario, work) for work in _selected_work(selection)]


def work_to_run(selection: Selection) -> list[Work]:
    return [work for work in _selected_work(selection) if not _reason_to_skip(work)]


def results_of_queued_tasks(scenario: Scenario, selection: Selection) -> list[Result]:
    """Return a second verdict for each task that a route or a job has queued."""
    history = scenario.history
    results = []
    for work in _selected_work(selection):
        if work.kind != "Tasks":
            continue
        if work.name in history.task_leaks:
            results.append(report.failed("Tasks", work.name, history.task_leaks[work.name]))
        elif work.name in history.tasks_run:
            results.append(Result("Tasks", work.name, Verdict.PASSED))
    return results


def _selected_work(selection: Selection) -> list[Work]:
    """Return the jobs and tasks whose name, file or folder is asked for, but none of the tests'."""
    declared = []
    for name, job in sorted(jobs.JOBS.items()):
        declared.append(Work("Jobs", name, job.function, is_scoped=job.each_organization))
    for name, task in sorted(outbox.TASKS.items()):
        work = Work("Tasks", name, task.function, is_scoped=True, is_atomic=task.atomic)
        declared.append(work._replace(sees_everything=bool(task.sees_everything)))

    selected = []
    for work in declared:
        module = work.function.__module__ or ""
        file_name = module.rpartition(".")[2]
        is_asked_for = selection.includes(work.name, file_name, modules.feature_of(module))
        if is_asked_for and not modules.is_test(module):
            selected.append(work)
    return selected


def _reason_to_skip(work: Work) -> str | None:
    return getattr(work.function, "unchecked", None) or EXEMPT_TASKS.get(work.name)


def _judge(scenario: Scenario, work: Work) -> Result:
    if reason := _reason_to_skip(work):
        return Result(work.kind, work.name, Verdict.EXEMPT, reason)
    work_check = _WorkCheck(scenario, work)
    failure = work_check.run()
    if work_check.leak:
        return report.failed(work.kind, work.name, work_check.leak)
    if failure:
        problem = f"Its run on the sample rows proves nothing. {failure}"
        return Result(work.kind, work.name, Verdict.NOT_CHECKED, problem, NOT_REACHED_FIX)
    return Result(work.kind, work.name, Verdict.PASSED)


class _Attempt(NamedTuple):
    arguments: Arguments  # With their placeholders.
    run: Run
    outcome: Outcome

    @property
    def has_done_something(self) -> bool:
        return self.outcome.wrote and not self.outcome.error


class _WorkCheck:
    def __init__(self, scenario: Scenario, work: Work) -> None:
        self.scenario = scenario
        self.work = work
        self.leak = ""  # The first one that was found.

    def run(self) -> str:
        """Check the job or task. Return why its runs prove nothing, or "" if they count."""
        comparisons.clear_function_caches(self.scenario)
        guessed = task_arguments.guess(self.scenario, self.work.function)
        attempts = self._try_arguments(guessed)
        best = _best_of(attempts)
        self._take_turns(best.arguments, attempts)
        if self.leak or best.has_done_something:
            return ""

        tables_read = best.outcome.trace.tables_read
        if self._run_in_another_state(guessed[:MAX_GUESSES_IN_OTHER_STATES], tables_read):
            return ""
        if best.outcome.error:
            return f"It failed. {best.outcome.error}."
        tables = _tables_referred_to(best.arguments)
        if tables and tables.isdisjoint(tables_read):
            return f"It was given an id from {min(tables)}, did not look there, and did nothing."
        return ""

    def _run_in_another_state(self, guessed: list[Arguments], tables: set[str]) -> bool:
        """Look for a state of the rows in which it does something, and check it in that one.

        It may be waiting for a row that is overdue, or that has some status.
        """
        words = source.words_in(self.work.function)
        for state in variations.other_states(self.scenario, tables, words):
            with self.scenario.store.with_baseline(state) as is_loaded:
                if not is_loaded:
                    continue
                attempts = self._try_arguments(guessed)
                if attempts[-1].has_done_something:
                    self._take_turns(attempts[-1].arguments, attempts)
                    return True
        return False

    def _try_arguments(self, guessed: list[Arguments]) -> list[_Attempt]:
        """Run it for us with each set of arguments, until it does something."""
        attempts = []
        for arguments in guessed:
            run = self._prepare(self.scenario.ours, arguments)
            attempts.append(_Attempt(arguments, run, self._observe(run)))
            if attempts[-1].has_done_something:
                break
        return attempts

    def _take_turns(self, arguments: Arguments, first_attempts: list[_Attempt]) -> None:
        """Run it for them, and then for us again. Whatever the app keeps in between shows."""
        scenario = self.scenario
        before = variables.snapshot(scenario)
        if self.work.is_scoped:
            self._observe(self._prepare(scenario.theirs, arguments))
        after_them = variables.snapshot(scenario)
        run = self._prepare(scenario.ours, arguments)
        latest = self._observe(run)
        after_us = variables.snapshot(scenario)

        self._record_leak(variables.find_shared(scenario, before, after_them, after_us))
        first_runs = [(attempt.run, attempt.outcome) for attempt in first_attempts]
        self._record_leak(comparisons.find_shared_cache(scenario, first_runs, latest))
        if latest.trace.left_its_scope and latest.wrote and not self.leak:
            tables = latest.trace.tables_read
            self._record_leak(comparisons.find_dependence_on_them(scenario, run, tables))

    def _prepare(self, organization: SampleOrganization, arguments: Arguments) -> Run:
        values = {
            name: task_arguments.resolve(value, organization) for name, value in arguments.items()
        }
        # Nothing says that a task is meant for one organization, so it may work on both in turn.
        serves = Serves.BOTH
        if self.work.kind == "Jobs" and self.work.is_scoped:
            serves = Serves.US if organization is self.scenario.ours else Serves.THEM
        organization_id = organization.id if self.work.is_scoped else None
        return Run(self.work, organization_id, values, Allowance(str(values).lower(), serves))

    def _observe(self, run: Run) -> Outcome:
        outcome = observe(self.scenario, run)
        self._record_leak(outcome.leak)
        # A task that the guards stop may only have been given arguments that it never gets.
        if outcome.isolation_error and self.work.kind == "Jobs" and not self.leak:
            self.leak = f"The guards stopped it. {outcome.isolation_error}."
        return outcome

    def _record_leak(self, leak: str) -> None:
        if leak and not self.leak:
            self.leak = leaks.describe("the job" if self.work.kind == "Jobs" else "the task", leak)


def _best_of(attempts: list[_Attempt]) -> _Attempt:
    """Return the attempt that has done something, or else the one that has got furthest."""

    def progress(attempt: _Attempt) -> tuple[bool, bool, int]:
        outcome = attempt.outcome
        return attempt.has_done_something, not outcome.error, outcome.trace.queries.total()

    return max(attempts, key=progress)


def _tables_referred_to(arguments: Arguments) -> set[str]:
    found = [placeholder_in(value) for value in arguments.values()]
    return {placeholder.table for placeholder in found if placeholder} - {"organizations"}
