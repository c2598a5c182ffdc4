"""Holds the check's verdicts, and prints them."""

from collections import Counter
from enum import StrEnum
from textwrap import TextWrapper
from typing import Literal, NamedTuple, get_args

import click


class Verdict(StrEnum):
    PASSED = "passed"
    FAILED = "failed"
    NOT_CHECKED = "not checked"
    EXEMPT = "exempt"
    NO_TENANT_DATA = "no tenant data"  # For a route outside organizations, like the health check.


Kind = Literal["Tables", "Routes", "Tools", "Jobs", "Tasks"]


class Result(NamedTuple):
    kind: Kind
    subject: str  # The name of the table, the route, the tool, the job or the task.
    verdict: Verdict
    problem: str = ""
    fix: str = ""


KINDS = get_args(Kind)
TABULATED_VERDICTS = [Verdict.PASSED, Verdict.FAILED, Verdict.NOT_CHECKED, Verdict.EXEMPT]
# A task gets a verdict from its own run, and another from the routes that queue it. The later one
# in this list counts.
PRECEDENCE = [Verdict.NOT_CHECKED, Verdict.PASSED, Verdict.EXEMPT, Verdict.FAILED]
COLOURS = {Verdict.PASSED: "green", Verdict.FAILED: "red"}
PARAGRAPH = TextWrapper(
    width=100,
    initial_indent="    ",
    subsequent_indent="    ",
    break_long_words=False,
    break_on_hyphens=False,
)
# A leak gets the first of these fixes whose key is among the words of its problem.
FIXES = {
    "A hidden row is exposed": (
        "Read and write the rows through their model. Raw SQL, a Table, seeing_everything() and a "
        "cache of your own all get round __visible_to__: for a cache, use @organization_cache(). "
        "Write a mail to a member inside `with seeing_as(member):`."
    ),
    "answered from the file": (
        "Keep the file with app.domain.files, which gives each organization its own, or keep the "
        "answer in memory with @organization_cache()."
    ),
    "from a cache": (
        "Use @organization_cache() in place of functools.cache or a dict, or put "
        "current_organization_id() in the key."
    ),
    "every organization shares": (
        "Keep it in a tenant table, or put current_organization_id() in its key. For a cache use "
        "@organization_cache(), and for a rate limit, rate_limits.Limit."
    ),
    "file of that name": (
        "Keep a file with app.domain.files, and write a temporary one inside `with "
        "scratch_folder() as folder:`. Both belong to the organization in scope. A file that only "
        "marks something as on or off should be a field of a feature_settings.Settings class."
    ),
    "a log that": (
        "Keep what an organization may read in a tenant table, or record it with app.domain.audit. "
        "Logs are for operators."
    ),
    "the job had its": (
        "Declare the job with each_organization=True and take across_organizations() out of it. It "
        "then runs once in each organization, and finds only that one's rows and members. Keep "
        "nothing in a variable from one run to the next."
    ),
    "An organization is exposed": (
        "Find what it reaches outside its scope: across_organizations(), an organization_scope() "
        "for an id that it was given, a user found by id or address, a thread, a cache, or a "
        "variable that outlives the request. A public page belongs in its organization, with "
        '@any_visitor. If it is meant, mark it @unchecked("why").'
    ),
}


def failed(kind: Kind, subject: str, problem: str, fix: str = "") -> Result:
    """Return the result for a leak. Unless it is given a fix, it gets the one in FIXES."""
    return Result(kind, subject, Verdict.FAILED, problem, fix or _fix_for(problem))


def announce(step: str) -> None:
    """Say which step begins now, since a whole check can take minutes."""
    click.echo(f"Checking {step}")


def merge(results: list[Result]) -> list[Result]:
    """Return the results in the order of the report, with a single verdict for each task."""
    others = [result for result in results if result.kind != "Tasks"]
    tasks = [result for result in results if result.kind == "Tasks"]
    by_name = {}
    for result in sorted(tasks, key=lambda result: PRECEDENCE.index(result.verdict)):
        by_name[result.subject] = result
    return sorted([*others, *by_name.values()], key=_position)


def show(results: list[Result], database: str, verbose: bool) -> None:
    for result in results:
        if result.problem or (verbose and result.verdict in TABULATED_VERDICTS):
            _show_result(result)
    _show_totals(results, database)

    untabulated = [result for result in results if result.verdict == Verdict.NO_TENANT_DATA]
    if untabulated:
        count = len(untabulated)
        click.echo(f"\nRoutes that held, and were not seen to read a tenant table: {count}")
    if verbose:
        for result in untabulated:
            click.echo(f"  {result.subject}")


def _fix_for(problem: str) -> str:
    for words, fix in FIXES.items():
        if words in problem:
            return fix
    return ""  # The problem itself says what to do.


def _position(result: Result) -> tuple[int, str]:
    name = result.subject
    if result.kind == "Tables":
        name = ""  # They are in order already, with the triggers after them.
    elif result.kind == "Routes":
        name = result.subject.split()[1]  # The path, without the method before it.
    return KINDS.index(result.kind), name


def _show_result(result: Result) -> None:
    verdict = click.style(result.verdict.upper(), COLOURS.get(result.verdict, "yellow"))
    click.echo(f"{verdict}  {result.subject}")
    if result.problem:
        click.echo(PARAGRAPH.fill(result.problem))
    if result.fix:
        click.echo(PARAGRAPH.fill(f"Fix: {result.fix}"))


def _show_totals(results: list[Result], database: str) -> None:
    # A table with several faults has a result for each, and is counted once.
    distinct = {(result.kind, result.subject, result.verdict) for result in results}
    counts = Counter((kind, verdict) for kind, _, verdict in distinct)
    headings = "".join(f"{verdict:>13}" for verdict in TABULATED_VERDICTS)
    click.echo(f"\n{database:<12}{headings}")
    for kind in KINDS:
        if kind == "Tools" and all(result.kind != kind for result in results):
            continue
        cells = "".join(f"{counts[kind, verdict]:>13}" for verdict in TABULATED_VERDICTS)
        click.echo(f"{kind:<12}{cells}")
