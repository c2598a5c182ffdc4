"""Checks one route: finds a control, and then runs every test on it.

The tests that send their ids are in foreign_ids.py. Those in this file look for what the app keeps
between requests.
"""

from dataclasses import replace
from itertools import chain

from werkzeug.routing import Rule

from devtools.tenancy import (
    activity_feed,
    comparisons,
    foreign_ids,
    guesses,
    source,
    url_arguments,
    urls,
    variables,
    variations,
)
from devtools.tenancy.controls import Control, ControlFinder
from devtools.tenancy.outcomes import Outcome, observe
from devtools.tenancy.pages import KnownForms
from devtools.tenancy.placeholders import placeholder_in
from devtools.tenancy.route_client import Request, RouteClient
from devtools.tenancy.scenario import MARKER_PREFIX, Scenario
from devtools.tenancy.tools import Tool
from devtools.tenancy.uploads import SAMPLE_TEXT

SEARCH_FIELDS = ("q", "query", "search", "term")
# The ends of a range of numbers, and of one of days, that leave no row out.
WIDEST_ENDS = [
    {"from": "-999999999", "to": "999999999"},
    {"from": "1000-01-01", "to": "9000-01-01"},
]


class RouteCheck:
    def __init__(
        self, scenario: Scenario, rule: Rule, forms: KnownForms, tool: Tool | None = None
    ) -> None:
        self.scenario = scenario
        self.rule = rule
        self.forms = forms
        self.client = RouteClient(scenario, rule, tool)
        self.finder = ControlFinder(self.client, forms)
        self.methods = {tool.method} if tool else set(rule.methods or ()) - {"HEAD", "OPTIONS"}
        # The controls to send again at the end, once every route has been checked.
        self.page_requests: list[Request] = []
        self.write_requests: list[Request] = []
        # Every control, for hidden/routes.py, and whether one has worked only in another state.
        self.controls: list[Request] = []
        self.needs_a_state = False

    def run(self, method: str) -> str:
        """Check one method. Return why no control got through, or "" if one did.

        A leak is left in `self.client.leak`.
        """
        client = self.client
        client.leak = ""
        client.touched_tenant_data = False
        comparisons.clear_function_caches(self.scenario)
        if client.is_for_staff:
            self._try_as_customer(method)
            return ""

        failures = []
        for fixed in url_arguments.fixed_variants(self.rule, self.finder.hints):
            client.calls.clear()
            controls = self.finder.find(method, fixed)
            self._run_tests(controls)
            if not controls[0].failure:
                continue
            may_retry = not (client.leak or client.is_outside_organizations)
            if not (may_retry and self._run_in_another_state(controls[0], fixed)):
                failures.append(controls[0].failure)
        return max(failures, default="")

    def browse_as_them(self) -> None:
        """Have the other organization open the page and search on it, for the app to remember."""
        fields = dict.fromkeys(SEARCH_FIELDS, SAMPLE_TEXT) | self.finder.hints
        fixed = next(url_arguments.fixed_variants(self.rule, self.finder.hints))
        for arguments in url_arguments.guess(self.scenario, self.rule, fixed):
            outcome = self.client.send_as_them(Request("GET", arguments, fields))
            if outcome.status != 404:
                break

    def write_as_them(self) -> None:
        """Have the other organization send each form, so that the latest of anything is theirs."""
        for request in self.write_requests:
            self.client.send_as_them(request)

    def reopen_pages(self) -> str:
        """Open our page again in the browser that they have used, and return any leak."""
        scenario = self.scenario
        client = self.client
        client.leak = ""
        client.calls.clear()
        for request in self.page_requests:
            call = client.prepare(request, scenario.shared_browser.as_caller())
            sent = " ".join([call.allowed.sent, *scenario.history.sent_across])
            client.make(call._replace(allowed=replace(call.allowed, sent=sent)))
            if self._may_read_their_session():
                clean_call = client.prepare(request, scenario.owner_of_both)
                leak = comparisons.find_dependence_on_cookies(scenario, call, clean_call)
                client.record_leak(leak, call.caller.name)
        return client.leak

    def _try_as_customer(self, method: str) -> None:
        """A route for staff spans organizations, so all that counts is that it turns users away."""
        self.client.calls.clear()
        fixed = next(url_arguments.fixed_variants(self.rule, self.finder.hints))
        arguments = url_arguments.guess(self.scenario, self.rule, fixed)[0]
        self.client.send(Request(method, arguments, {}), their_arguments=arguments)

    def _run_in_another_state(self, failed: Control, fixed: dict[str, object]) -> bool:
        """Look for a state of the rows in which the request works, and run the tests in that one.

        A step such as "mark as paid" needs a row that has come as far as that. Returns whether
        there is such a state.
        """
        client = self.client
        tables = failed.outcome.trace.tables_read
        declared = variations.states_for_view(self.scenario, self.rule.endpoint)
        guessed = variations.other_states(self.scenario, tables, source.words_in(client.view))
        for state in chain(declared, guessed):
            with self.scenario.store.with_baseline(state) as is_loaded:
                if not is_loaded:
                    continue
                client.calls.clear()
                controls = [self.finder.attempt(failed.request)]
                if controls[0].failure and failed.request.method == "POST" and not client.operation:
                    # The page may show the form only in this state.
                    self.forms.search_pages_for(self.rule, has_data_changed=True)
                    controls = self.finder.find_by_page(fixed) or controls
                if not controls[0].failure:
                    self.needs_a_state = True
                    self._run_tests(controls)
                    return True
        return False

    def _run_tests(self, controls: list[Control]) -> None:
        if not self.client.is_outside_organizations:
            self._take_turns(controls)
        for control in controls:
            self._test_any_route(control)
            is_of_use = self.client.touched_tenant_data or not self.client.is_outside_organizations
            if is_of_use and control.request not in self.controls:
                self.controls.append(control.request)
            if not self.client.is_outside_organizations:
                self._test_inside_organization(control)

    def _test_any_route(self, control: Control) -> None:
        client = self.client
        request = control.request
        foreign_ids.send_their_ids(client, request, control.outcome)
        if request.method == "GET":
            self._search(request, control.outcome)
        elif not (control.failure or control.outcome.wrote or client.operation):
            # It has written nothing, so it may have wanted the other kind of body.
            other_kind = replace(request, as_json=not request.as_json)
            foreign_ids.send_their_ids(client, other_kind, control.outcome)
        foreign_ids.send_their_lookup_values(client, request)

    def _test_inside_organization(self, control: Control) -> None:
        client = self.client
        request = control.request
        outcome = control.outcome
        if request.method != "GET" and outcome.status < 400:
            self.write_requests.append(request)
        if client.leak:
            return
        if outcome.trace.left_its_scope:
            self._compare_without_them(request, outcome.trace.tables_read)
        if request.method == "GET":
            self.page_requests.append(request)
            self.forms.learn_from(outcome)
            self._filter_by_ranges(request)
        elif not (control.failure or client.leak):
            client.leak = activity_feed.find_hidden_row(client, request, outcome)

    def _take_turns(self, controls: list[Control]) -> None:
        """Send each control as them, then as us. Whatever the app keeps in between shows."""
        scenario = self.scenario
        client = self.client
        first_calls = list(client.calls.values())
        for control in controls:
            before = variables.snapshot(scenario)
            client.send_as_them(control.request)
            after_them = variables.snapshot(scenario)
            latest = client.send(control.request)
            after_us = variables.snapshot(scenario)
            client.record_leak(variables.find_shared(scenario, before, after_them, after_us))
        client.record_leak(comparisons.find_shared_cache(scenario, first_calls, latest))

    def _search(self, control: Request, usual: Outcome) -> None:
        """Search for what both organizations' texts start with.

        The usual names of a search box are tried together, and then each other field that the view
        reads. A cache may serve only such a request, so that is looked for too.
        """
        client = self.client
        groups: list[tuple[str, ...]] = [SEARCH_FIELDS]
        if not client.is_outside_organizations:
            known = {*SEARCH_FIELDS, *control.fields, *guesses.ROUTINE_FIELDS}
            known |= client.ends_of_ranges()
            groups += [(name,) for name in sorted(client.fields_read - known)]
        for names in groups:
            call = client.prepare(control.with_fields(dict.fromkeys(names, MARKER_PREFIX)))
            first = client.make(call)
            has_own_query = bool(first.trace.queries - usual.trace.queries)
            # What is looked up across organizations may rightly be cached for all of them.
            is_for_all = client.is_outside_organizations or first.trace.left_its_scope
            if has_own_query and not (is_for_all or client.leak):
                again = observe(self.scenario, call)
                leak = comparisons.find_shared_cache(self.scenario, [(call, first)], again)
                client.record_leak(leak)

    def _filter_by_ranges(self, control: Request) -> None:
        """Give each end of a range a valid value, since a view ignores or refuses any other."""
        client = self.client
        names = sorted(name for name in client.fields_read if name.endswith(("_from", "_to")))
        # A page applies the ends that are valid. A JSON endpoint refuses all if one is not.
        groups = [[name] for name in names] if client.operation else [names]
        for group in groups:
            for widest in WIDEST_ENDS:
                ends = {name: widest[name.rpartition("_")[2]] for name in group}
                request = control.with_fields(ends)
                outcome = client.send(request)
                if ends and outcome.trace.left_its_scope and not client.leak:
                    self._compare_without_them(request, outcome.trace.tables_read)

    def _compare_without_them(self, control: Request, tables: set[str]) -> None:
        """See whether a view that has left its scope answers otherwise once they are gone.

        A form is also sent the values that they have used, to see if it refuses them as duplicates.
        """
        client = self.client
        calls = [client.prepare(control)]
        for name, value in control.fields.items():
            # Slugs are unique across organizations on purpose.
            if control.method == "GET" or name == "slug" or placeholder_in(value):
                continue
            for stored in guesses.lookup_values(self.scenario, self.rule, name):
                if stored.column == name:
                    duplicate = control.with_fields({name: stored})
                    calls.append(client.prepare(duplicate, their_fields=[name]))
        for call in calls:
            client.record_leak(comparisons.find_dependence_on_them(self.scenario, call, tables))

    def _may_read_their_session(self) -> bool:
        """Say whether they left a session value that this blueprint sets or this view names."""
        words = source.words_in(self.client.view)
        for key, blueprint in self.scenario.shared_browser.blueprints_by_session_key.items():
            if key in words or blueprint == urls.blueprint_of(self.rule):
                return True
        return False
