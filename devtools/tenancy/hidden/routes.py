"""Sends each route's controls again as a reader, with ids that they see and with hidden ones."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

from app.tenancy.access import access_of, is_for_guests
from devtools.tenancy import comparisons, placeholders, variations
from devtools.tenancy.callers import Caller
from devtools.tenancy.calls import Call
from devtools.tenancy.comparisons import Facts
from devtools.tenancy.hidden import planting
from devtools.tenancy.hidden.planting import Reader
from devtools.tenancy.hidden.secrets import Secrets, describe
from devtools.tenancy.leaks import Allowance, Serves
from devtools.tenancy.outcomes import Outcome, observe
from devtools.tenancy.route_check import SEARCH_FIELDS, RouteCheck
from devtools.tenancy.route_client import Request
from devtools.tenancy.scenario import MARKER_PREFIX, Scenario
from devtools.tenancy.store import State

Leaks = dict[tuple[RouteCheck, str], str]  # By the route and the method.


class Trial(NamedTuple):
    route: RouteCheck
    request: Request


def check(scenario: Scenario, readers: list[Reader], routes: list[RouteCheck]) -> Leaks:
    """Call it once the routes have found their controls."""
    trials = [Trial(route, request) for route in routes for request in route.controls]
    leaks: Leaks = {}
    for reader in readers if trials else []:
        own = [each for each in trials if not (reader.is_guest and _is_for_strangers(each))]
        for trial, leak in _try_as(scenario, reader, own):
            place = (trial.route, trial.request.method)
            leaks.setdefault(place, describe(reader.caller.name, leak))
    return leaks


def _try_as(scenario: Scenario, reader: Reader, trials: list[Trial]) -> Iterator[tuple[Trial, str]]:
    with _visit(scenario, reader, reader.state) as visit:
        # The owner goes first. So a cache is filled with what they see, and their mail is read.
        for act in (visit.act_as_owner, visit.act_as_reader):
            for trial in trials:
                if leak := act(trial):
                    yield trial, leak
        for trial in trials:
            if trial.route.needs_a_state and (leak := visit.act_in_its_state(trial)):
                yield trial, leak
        has_hidden_rows = any(visit.secrets.rows.get(each) for each in reader.product_tables)
        without = visit.twin.original_of(visit.secrets.without_them())
    pages = [each for each in trials if each.request.method == "GET" and visit.is_let_in(each)]
    if has_hidden_rows:
        for trial in _depending_on_hidden_rows(scenario, reader, without, pages):
            yield trial, "got an answer that depends on such rows, as a count or a total does"


def _depending_on_hidden_rows(
    scenario: Scenario, reader: Reader, without: State, trials: list[Trial]
) -> list[Trial]:
    """Compare the numbers on the pages, with the hidden rows and without them."""

    def facts_in(state: State, some: list[Trial]) -> list[Facts]:
        with _visit(scenario, reader, state) as visit:
            for trial in some:
                visit.send(trial, trial.request, scenario.ours.owner)
            calls = [visit.prepare(each, each.request, reader.caller) for each in some]
            return [comparisons.facts_of(scenario, call) for call in calls]

    def always_differs(trial: Trial) -> bool:
        return comparisons.always_differ(
            lambda: facts_in(reader.state, [trial])[0], lambda: facts_in(without, [trial])[0]
        )

    compared = zip(trials, facts_in(reader.state, trials), facts_in(without, trials), strict=True)
    return [trial for trial, one, other in compared if one != other and always_differs(trial)]


@contextmanager
def _visit(scenario: Scenario, reader: Reader, state: State) -> Iterator["_Visit"]:
    with planting.in_a_new_organization(scenario, state) as twin:
        yield _Visit(scenario, reader, twin)


class _Visit:
    """One reader's time in one copy of our organization."""

    def __init__(self, scenario: Scenario, reader: Reader, twin: variations.Twin) -> None:
        self.scenario = scenario
        self.reader = reader
        self.twin = twin
        self.secrets = Secrets(scenario, reader, twin.organization_id)

    def is_let_in(self, trial: Trial) -> bool:
        is_for_members = access_of(self.scenario.app, trial.route.rule).who == "member"
        is_closed = is_for_members and not is_for_guests(trial.route.client.view)
        return not (self.reader.is_guest and is_closed)

    def act_as_owner(self, trial: Trial) -> str:
        request = trial.request
        if request.method == "GET" and not self.is_let_in(trial):
            return ""
        requests = [request, *self._with_hidden_arguments(request)]
        for each in [*requests, *_searches(request)]:
            outcome = self.send(trial, each, self.scenario.ours.owner)
            if leak := self.secrets.find_in_mail(outcome, sent=""):
                return leak
        return ""

    def act_as_reader(self, trial: Trial) -> str:
        request = trial.request
        requests = [request]
        if self.is_let_in(trial):
            spare = placeholders.pointing_to_spare_rows(self.scenario, request.arguments)
            requests += [replace(request, arguments=request.arguments | spare)] if spare else []
            requests += _searches(request)
            requests += self._with_hidden_arguments(request)
            requests += self._with_hidden_fields(trial)
        for each in requests:
            call = self.prepare(trial, each, self.reader.caller)
            if leak := self.secrets.find(observe(self.scenario, call), call.allowed.sent):
                return leak
        return self._tell_hidden_from_missing(trial) if self.is_let_in(trial) else ""

    def act_in_its_state(self, trial: Trial) -> str:
        """Try a route that works only in some state, as a step does."""
        for state in variations.states_for_view(self.scenario, trial.route.rule.endpoint):
            with self.scenario.store.with_baseline(state) as is_loaded:
                if is_loaded:
                    visit = _Visit(self.scenario, self.reader, self.twin)
                    return visit.act_as_owner(trial) or visit.act_as_reader(trial)
        return ""

    def send(self, trial: Trial, request: Request, caller: Caller) -> Outcome:
        return observe(self.scenario, self.prepare(trial, request, caller))

    def prepare(self, trial: Trial, request: Request, caller: Caller) -> Call:
        call = trial.route.client.prepare(request, caller)
        allowed = Allowance(call.allowed.sent, Serves.THE_CHECK)
        return call._replace(allowed=allowed).with_texts_replaced(self.twin.replace_ids)

    def _with_hidden_arguments(self, request: Request) -> list[Request]:
        hidden = self.secrets.pointing_at_them(request.arguments)
        return [replace(request, arguments=request.arguments | hidden)] if hidden else []

    def _with_hidden_fields(self, trial: Trial) -> list[Request]:
        """Send a hidden id in one field at a time, since one refusal would cover the others."""
        request = trial.request
        hidden = self.secrets.pointing_at_them(request.fields)
        read = [name for name in hidden if name in trial.route.client.names_taken()]
        return [request.with_fields({name: hidden[name]}) for name in read]

    def _tell_hidden_from_missing(self, trial: Trial) -> str:
        request = trial.request
        for hidden in self._with_hidden_arguments(request):
            unknown = {
                name: placeholders.resolve(value, None)
                if value != hidden.arguments[name]
                else value
                for name, value in request.arguments.items()
            }
            missing = replace(request, arguments=unknown)
            statuses = {
                self.send(trial, each, self.reader.caller).status for each in (hidden, missing)
            }
            if len(statuses) > 1:
                return "got another answer for its id than for one that does not exist"
        return ""


def _is_for_strangers(trial: Trial) -> bool:
    """A public page, or a secret, rightly shows anyone more than a guest sees by their role."""
    values = [*trial.request.arguments.values(), *trial.request.fields.values()]
    has_secret = any(each and each.is_secret for each in map(placeholders.placeholder_in, values))
    return has_secret or trial.route.client.is_public


def _searches(request: Request) -> list[Request]:
    search = request.with_fields(dict.fromkeys(SEARCH_FIELDS, MARKER_PREFIX))
    return [search] if request.method == "GET" else []
