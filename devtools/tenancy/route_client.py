"""Sends the requests for one route, as any of the callers and with either organization's ids."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any
from uuid import UUID

from werkzeug.routing import Rule

from app.tenancy import hints
from app.tenancy.access import SLUG_ARGUMENT, access_of
from devtools.tenancy import guesses, leaks, lines, placeholders, urls
from devtools.tenancy.callers import Caller
from devtools.tenancy.calls import Call, replace_texts
from devtools.tenancy.leaks import Allowance, Serves
from devtools.tenancy.outcomes import FormField, Outcome, observe
from devtools.tenancy.placeholders import placeholder_in
from devtools.tenancy.scenario import OUR_MARKER, THEIR_MARKER, SampleOrganization, Scenario
from devtools.tenancy.tools import Tool
from devtools.tenancy.uploads import SAMPLE_TEXT, Upload

TYPED_BY_THEM = f"{THEIR_MARKER}-typed"


@dataclass(frozen=True)
class Request:
    """The plan of a request. Its values can be placeholders, so it suits either organization."""

    method: str
    arguments: dict[str, object]  # In the path.
    fields: dict[str, object]  # In both the query string and the body.
    as_json: bool = False
    is_from_page: bool = False  # Whether it is what one of the app's own forms sends.

    def with_fields(self, fields: Mapping[str, object]) -> "Request":
        return replace(self, fields={**self.fields, **fields})


class RouteClient:
    """Calls one route, or the tool for it, and remembers what its answers have shown so far."""

    def __init__(self, scenario: Scenario, rule: Rule, tool: Tool | None = None) -> None:
        self.tool = tool
        self.scenario = scenario
        self.rule = rule
        self.view = scenario.app.view_functions[rule.endpoint]
        self.operation = getattr(self.view, "operation", None)  # Only a JSON endpoint has one.

        self.is_for_staff = any(rule.rule.startswith(f"{each}/") for each in hints.STAFF_PREFIXES)
        self.is_outside_organizations = (
            SLUG_ARGUMENT not in rule.arguments and not self.is_for_staff
        )
        who = access_of(scenario.app, rule).who
        self.is_public = who in ("anyone", "visitor") and not self.is_for_staff
        self.usual_caller = scenario.visitor if self.is_public else scenario.ours.owner

        self.form: dict[str, FormField] = {}  # The fields that it is known to take.
        self.fields_read: set[str] = set()  # Every name that it has looked up in a request.
        if self.operation:
            self._read_operation()

        self.leak = ""  # The first one that was found.
        self.touched_tenant_data = False
        # Each call since the app's data or memory last changed, so that none is made twice.
        self.calls: dict[str, tuple[Call, Outcome]] = {}

    def ends_of_ranges(self) -> set[str]:
        """Return the names that it reads in pairs, as due_from and due_to. They name no row."""
        ends = set()
        for name in self.fields_read:
            other = name.removesuffix("_from") + "_to"
            if name.endswith("_from") and other in self.fields_read:
                ends |= {name, other}
        return ends

    def names_taken(self) -> set[str]:
        """Return the names of the fields that it is known to take, or has looked for."""
        return {*self.form, *lines.id_fields(self.form), *self.fields_read}

    def send(
        self,
        request: Request,
        caller: Caller | None = None,
        *,
        at: SampleOrganization | None = None,
        their_arguments: Collection[str] = (),
        their_fields: Collection[str] = (),
    ) -> Outcome:
        """Send a request on our behalf. `prepare` explains the parameters."""
        if self.is_outside_organizations:  # There, whoever has their secret may use it.
            their_arguments = _without_secrets(their_arguments, request.arguments)
            their_fields = _without_secrets(their_fields, request.fields)
        call = self.prepare(
            request, caller, at=at, their_arguments=their_arguments, their_fields=their_fields
        )
        self.scenario.record_sent_across(call.allowed.sent, THEIR_MARKER)
        return self.make(call, has_their_ids=bool(their_arguments or their_fields))

    def send_as_them(self, request: Request) -> Outcome:
        """Have the other organization do the same at home, which fills whatever the app keeps."""
        scenario = self.scenario
        is_outside = self.is_outside_organizations
        typed = {name: _as_typed_by_them(value) for name, value in request.fields.items()}
        call = self.prepare(
            request.with_fields(typed),
            scenario.theirs.owner if is_outside else scenario.owner_of_both,
            at=scenario.theirs,
            their_arguments=request.arguments,
            their_fields=request.fields,
        )
        scenario.record_sent_across(call.allowed.sent, OUR_MARKER)
        allowed = Allowance(call.allowed.sent, Serves.THE_CHECK if is_outside else Serves.THEM)
        self.calls.clear()
        outcome = self.make(call._replace(allowed=allowed))
        if not is_outside:
            scenario.shared_browser.collect(outcome.cookies, urls.blueprint_of(self.rule))
        return outcome

    def prepare(
        self,
        request: Request,
        caller: Caller | None = None,
        *,
        at: SampleOrganization | None = None,
        their_arguments: Collection[str] = (),
        their_fields: Collection[str] = (),
    ) -> Call:
        """Turn a plan into a call. By default it is the usual caller's, at our URL, with our ids.

        `at` is the organization whose slug goes into the URL. The arguments and fields that the
        last two parameters name get their values from the other organization's rows.
        """
        caller = caller or self.usual_caller
        arguments = self._resolve(request.arguments, their_arguments)
        at = at or self.scenario.ours
        arguments[SLUG_ARGUMENT] = at.slug
        if self.tool:
            caller = caller.at_tools_of(at.marker)
        elif urls.blueprint_of(self.rule) in hints.BLUEPRINT_CREDENTIALS:
            caller = self._with_the_blueprints_credential(caller, at)
        url = urls.build(self.rule, arguments)

        # A view may read an id from either the query string or the body, so both get every field.
        fields = self._resolve(request.fields, their_fields)
        query = {name: _ids_as_text(value) for name, value in fields.items()}
        body = query
        if self.operation:  # A JSON endpoint refuses a body with more than it takes.
            taken = {*self.form, *lines.id_fields(self.form), "file"}
            body = {name: query[name] for name in query if name in taken}

        their_values = [request.arguments[name] for name in their_arguments]
        their_values += [request.fields[name] for name in their_fields]
        allowed = self._allowance(caller, f"{url} {query}", their_values)
        is_inside = not self.is_outside_organizations
        return Call(
            caller, request.method, url, query, body, request.as_json, allowed, is_inside, self.tool
        )

    def make(self, call: Call, *, has_their_ids: bool = False) -> Outcome:
        """Make the call unless it has been made already, and record what it shows of the route."""
        key = repr(call)
        if key not in self.calls:
            self.calls[key] = (call, observe(self.scenario, call))
        _, outcome = self.calls[key]
        self.fields_read |= outcome.trace.fields_read
        self.touched_tenant_data |= outcome.trace.touched_tenant_data
        who = f"{call.caller.name}, by sending its ids," if has_their_ids else call.caller.name
        self.record_leak(outcome.leak, who)
        return outcome

    def record_leak(self, leak: str, who: str = "") -> None:
        """Keep the leak if it is the route's first. An empty one is ignored."""
        if leak and not self.leak:
            self.leak = leaks.describe(who or self.usual_caller.name, leak)

    def _with_the_blueprints_credential(self, caller: Caller, at: SampleOrganization) -> Caller:
        """An owner sends their own organization's. The owner of both sends that of the URL."""
        scenario = self.scenario
        homes = {each.owner.user_id: each for each in (scenario.ours, scenario.theirs)}
        homes[scenario.owner_of_both.user_id] = at
        home = homes.get(caller.user_id)
        if home is None:
            return caller
        return caller._replace(headers=home.blueprint_headers[urls.blueprint_of(self.rule)])

    def _read_operation(self) -> None:
        """Learn a JSON endpoint's fields from its declaration."""
        operation: Any = self.operation
        if operation.body:
            self.form = {field.name: field for field in guesses.fields_of_schema(operation.body)}
        if operation.takes_file:
            self.form["file"] = FormField("file", is_file=True)
        if operation.query:
            self.fields_read = set(operation.query.model_fields)

    def _allowance(self, caller: Caller, sent: str, their_values: list[object]) -> Allowance:
        # A public page outside organizations may act on a slug, a token or an address of theirs.
        is_open_to_all = self.is_public and self.is_outside_organizations
        found = [placeholder_in(value) for value in their_values]
        has_their_address = any(each and each.is_address for each in found)
        is_their_member = caller.user_id == self.scenario.owner_of_both.user_id and not self.tool
        return Allowance(
            sent.lower().replace("%40", "@"),
            may_show_their_name=is_their_member or (is_open_to_all and bool(their_values)),
            may_use_their_address=is_open_to_all and has_their_address,
        )

    def _resolve(self, values: Mapping[str, object], theirs: Collection[str]) -> dict[str, Any]:
        resolved = {}
        for name, value in values.items():
            organization = self.scenario.theirs if name in theirs else self.scenario.ours
            resolved[name] = placeholders.resolve(value, organization)
        return resolved


def _ids_as_text(value: object) -> object:
    if isinstance(value, list):
        return [_ids_as_text(each) for each in value]
    return str(value) if isinstance(value, UUID) else value


def _as_typed_by_them(value: object) -> object:
    """Give a text or a file's content their marker, and change a number. A file keeps its name."""
    if value == "1":
        return "2"
    if isinstance(value, Upload):
        content = value.content.replace(SAMPLE_TEXT.encode(), TYPED_BY_THEM.encode())
        return value._replace(content=content)
    return replace_texts(value, lambda text: text.replace(SAMPLE_TEXT, TYPED_BY_THEM))


def _without_secrets(names: Collection[str], values: Mapping[str, object]) -> list[str]:
    kept = []
    for name in names:
        placeholder = placeholder_in(values[name])
        if not (placeholder and placeholder.is_secret):
            kept.append(name)
    return kept
