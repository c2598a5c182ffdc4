"""Finds the leaks that no marker shows, by doing the same thing again on other data.

A shared cache gives itself away by a query that is not made. A total across organizations gives
itself away by changing when the other organization is gone. Like leaks.py, each function returns
the end of a sentence, or "" for no leak.
"""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from datetime import datetime
from uuid import UUID

from devtools.tenancy import leaks, modules, variations
from devtools.tenancy.outcomes import Action, Outcome, observe
from devtools.tenancy.scenario import OUR_MARKER, Scenario
from devtools.tenancy.store import State
from devtools.tenancy.tracing import Query

HTML_TAG = re.compile(r"<[^>]*>")
HTTP_HEADER = re.compile(r"^[\w-]+: .*\r$", re.MULTILINE)
# A number that stands alone: no part of a word, an id, a date or a time.
NUMBER = re.compile(r"(?<![\w.-])(?<!\d:)\d+(?:[.,]\d+)*(?![\w-]|:\d)")

Facts = Counter[str]


def find_shared_cache(
    scenario: Scenario, first: Sequence[tuple[Action, Outcome]], latest: Outcome
) -> str:
    """Look for a cache whose key lacks the organization.

    `first` is all that our organization did at first, and `latest` is its latest repeat. A query
    that was made only the first time is behind a cache. A new organization with the very same
    values and members must make that query again, or it has been given our answer.
    """
    actions = [action for action, _ in first]
    first_outcomes = [outcome for _, outcome in first]
    cold = _count_queries(first_outcomes)
    if not cold - latest.trace.queries:
        return ""
    warm = _count_queries([observe(scenario, action) for action in actions])
    cached = cold - warm
    if not cached:
        return ""

    twin = variations.Twin(scenario)
    with scenario.store.with_baseline(twin.state()) as is_loaded:
        if not is_loaded:
            return ""
        twins_actions = [action.with_texts_replaced(twin.replace_ids) for action in actions]
        of_twin = _count_queries([observe(scenario, action) for action in twins_actions])

    for query in cached:
        if of_twin[query] <= warm[query]:
            cache = _describe_cache(scenario, first_outcomes, latest)
            leak = f"was answered from {cache} that holds what another read from {query.tables[0]}"
            scenario.history.has_found_shared_cache = True
            if query.task:
                scenario.history.task_leaks[query.task] = leaks.describe("the task", leak)
            return leak
    return ""


def clear_function_caches(scenario: Scenario) -> None:
    """Once a shared cache has been found, empty those of `functools`, so that each use shows."""
    if not scenario.history.has_found_shared_cache:
        return
    for module in modules.loaded_app_modules().values():
        for value in list(vars(module).values()):
            if hasattr(type(value), "cache_clear"):
                value.cache_clear()


def find_dependence_on_them(scenario: Scenario, action: Action, tables: set[str]) -> str:
    """Compare the action's answers with and without the other organization's rows."""
    with_them = variations.with_larger_numbers(scenario, tables)
    without_them = variations.without_them(scenario)

    def facts_in(state: State) -> Facts:
        with scenario.store.with_baseline(state):
            return facts_of(scenario, action)

    if always_differ(lambda: facts_in(with_them), lambda: facts_in(without_them)):
        return "got an answer that depends on its rows, as a count or a refused duplicate does"
    return ""


def find_dependence_on_cookies(scenario: Scenario, with_cookies: Action, clean: Action) -> str:
    """Compare the answers to one request, with and without what they have left in the browser."""
    if always_differ(lambda: facts_of(scenario, with_cookies), lambda: facts_of(scenario, clean)):
        return "got an answer that depends on what it has left in their session"
    return ""


def always_differ(run_one: Callable[[], Facts], run_other: Callable[[], Facts]) -> bool:
    """Say whether some fact is in both answers of one, and in neither answer of the other.

    Each runs twice, so that a clock or a random number is not taken for a leak.
    """
    one = run_one()
    other = run_other()
    if one == other:
        return False
    one_again = run_one()
    other_again = run_other()
    only_in_one = (one & one_again) - (other | other_again)
    only_in_other = (other & other_again) - (one | one_again)
    return bool(only_in_one or only_in_other)


def facts_of(scenario: Scenario, action: Action) -> Facts:
    """Perform the action. Return how it went, and each number shown, mailed or stored for us."""
    outcome = observe(scenario, action)
    texts = [HTML_TAG.sub(" ", HTTP_HEADER.sub("", outcome.text))]
    texts += [mail.text for mail in outcome.mails if OUR_MARKER in mail.to]
    for _, row in scenario.store.new_rows(outcome.state):
        if row.get("organization_id") == scenario.ours.id:
            texts += [str(each) for each in row.values() if not isinstance(each, UUID | datetime)]
    for path, text in scenario.store.new_files(outcome.state):
        if str(scenario.ours.id) in path:
            texts.append(HTML_TAG.sub(" ", text))
    how_it_went = f"{outcome.status} {bool(outcome.error)}"
    return Counter([how_it_went, *NUMBER.findall(" ".join(texts))])


def _count_queries(outcomes: list[Outcome]) -> Counter[Query]:
    """Return how often each query was made, by the action that made it most often."""
    most: Counter[Query] = Counter()
    for outcome in outcomes:
        most |= outcome.trace.queries
    return most


def _describe_cache(scenario: Scenario, first: list[Outcome], latest: Outcome) -> str:
    """Name the cache if it is a file: one that was written at first, and has been read since."""
    written = set()
    for outcome in first:
        written |= outcome.trace.files_written
    for path in sorted(written & latest.trace.files_read):
        if not leaks.names_an_organization(scenario, str(path)):
            return f"the file {path}, a cache"
    return "a cache"
