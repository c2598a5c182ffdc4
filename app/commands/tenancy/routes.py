"""Calls each route with our own ids, as the control, and then with theirs."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

from werkzeug.routing import Rule

from app.commands.tenancy import guesses
from app.commands.tenancy.calls import FormField, Reply, call
from app.commands.tenancy.guesses import Cell
from app.commands.tenancy.report import Result, Verdict
from app.commands.tenancy.world import Caller, Side, World
from app.tenancy.access import PREFIX, SLUG_ARGUMENT, is_static

MAX_ATTEMPTS = 12

LEAK_FIX = (
    "Find what the view reaches outside its scope: across_organizations(), an organization_scope() "
    "for an id from the request, a global table such as users, or a cache."
)
REACH_FIX = (
    'Give it fields that it accepts with @checked_with(name="value"), or rows with '
    '@samples.adjust(Model), or exempt it with @unchecked("why"): see docs/tenancy-check.md.'
)


def check(world: World) -> Iterator[Result]:
    for rule in sorted(world.app.url_map.iter_rules(), key=lambda rule: rule.rule):
        if is_static(world.app, rule):
            continue
        hints = vars(world.app.view_functions[rule.endpoint])
        route = _Route(world, rule, hints.get("checked_with"))
        # GET comes first, to show the form that the other methods take.
        for method in sorted(set(rule.methods or ()) - {"HEAD", "OPTIONS"}, key="GET".__ne__):
            subject = (
                f"{method} {rule.rule.replace(PREFIX, '/organizations/<slug>')} ({rule.endpoint})"
            )
            if reason := hints.get("unchecked"):
                yield Result("Routes", subject, Verdict.EXEMPT, reason)
                continue
            leak, doubt = route.try_out(method)
            if leak:
                yield Result("Routes", subject, Verdict.FAILED, leak, LEAK_FIX)
            elif SLUG_ARGUMENT not in rule.arguments:
                continue  # tried in passing: only a leak is news
            elif doubt:
                problem = f"Even an owner with their own ids did not get through. {doubt}"
                yield Result("Routes", subject, Verdict.NOT_CHECKED, problem, REACH_FIX)
            else:
                yield Result("Routes", subject, Verdict.PASSED)


@dataclass(frozen=True)
class _Request:
    method: str
    arguments: dict[str, object]
    fields: dict[str, object]
    as_json: bool = False


@dataclass
class _Route:
    world: World
    rule: Rule
    declared: dict[str, Any] | None
    # The fields of its forms, as far as they have shown themselves.
    form: dict[str, FormField] = field(default_factory=dict)
    leak: str = ""

    def try_out(self, method: str) -> tuple[str, str]:
        """What leaked, and why the control did not get through. Either may be empty."""
        self.leak, doubts = "", []
        for fixed in guesses.variants(self.rule):
            control, doubt = self._find_control(method, fixed)
            self._trespass(control)
            doubts.append(doubt)
        return self.leak, max(doubts)

    def _find_control(self, method: str, fixed: dict[str, object]) -> tuple[_Request, str]:
        fields = guesses.id_fields(self.world, self.rule)
        if method != "GET":
            fields |= guesses.first_values(self.world, self.form.values())
        for name, value in (self.declared or {}).items():
            fields[name] = Cell(vars(value)["__tablename__"]) if isinstance(value, type) else value
        failures, theirs = [], self.world.theirs
        for arguments in guesses.arguments(self.world, self.rule, fixed):
            request = _Request(method, arguments, fields)
            if method == "GET":  # so that a cache which forgets the organization holds theirs
                self._send(request, theirs.owner, theirs, {*arguments, *fields})
            request, reply = self._fill_in(request)
            if not (doubt := self._doubt(request, reply)):
                return request, ""
            failures.append((request, doubt))
        return failures[0]

    def _fill_in(self, request: _Request) -> tuple[_Request, Reply]:
        """Send the request, and try other values in the fields that its form refuses."""
        untried: dict[str, Iterator[object]] = {}
        for _ in range(MAX_ATTEMPTS):
            reply = self._send(request)
            self.form |= {each.name: each for each in reply.fields}
            if reply.status == 415 and not request.as_json:
                request = replace(request, as_json=True)
                continue
            better = {}
            for each in (each for each in reply.fields if each.error):
                values = untried.setdefault(each.name, guesses.values_for(self.world, each))
                if (value := next(values, None)) is not None:
                    better[each.name] = value
            if not better:
                break
            request = replace(request, fields=request.fields | better)
        return request, reply

    def _doubt(self, request: _Request, reply: Reply) -> str:
        if reply.status >= 400 or reply.complaint:
            return f"It answered {reply.status}. {reply.complaint}".strip()
        if request.method != "GET" and not reply.wrote and self.declared is None:
            return f"It answered {reply.status} and changed nothing."
        has_ids = any(isinstance(value, Cell) for value in request.arguments.values())
        if has_ids:
            nothing = {name: guesses.read(value, None) for name, value in request.arguments.items()}
            if self._send(replace(request, arguments=nothing)).gist == reply.gist:
                return "It answers the same for an id that does not exist."
        return ""

    def _trespass(self, control: _Request) -> None:
        world = self.world
        in_url = {name for name, value in control.arguments.items() if isinstance(value, Cell)}
        in_fields = {name for name, value in control.fields.items() if isinstance(value, Cell)}
        inside = SLUG_ARGUMENT in self.rule.arguments
        strangers = [world.visitor, world.outsider, world.ours.owner] if inside else [world.visitor]
        for caller in strangers:
            self._send(control, caller, world.theirs, in_url | in_fields)
        # One at a time too: an id that is checked must not shield one that is not.
        read = in_fields & {*self.form, *(self.declared or {})}
        singles = [{name} for name in sorted(in_url | read)]
        groups = [in_url, in_fields - {"organization_id"}, in_url | in_fields, *singles]
        for swapped in dict.fromkeys(map(frozenset, filter(None, groups))):
            self._send(control, world.ours.owner, world.ours, swapped)

    def _send(
        self,
        request: _Request,
        caller: Caller | None = None,
        at: Side | None = None,
        swapped: set[str] | frozenset[str] = frozenset(),
    ) -> Reply:
        """`at` is whose URL to call, and `swapped` names the ids to take from their rows."""
        world = self.world
        caller, at = caller or world.ours.owner, at or world.ours

        def resolve(values: dict[str, object]) -> dict[str, Any]:
            sides = {name: world.theirs if name in swapped else world.ours for name in values}
            return {name: guesses.read(value, sides[name]) for name, value in values.items()}

        arguments = resolve(request.arguments) | {SLUG_ARGUMENT: at.slug}
        _, url = self.rule.build(arguments, append_unknown=False) or ("", "")
        reply = call(world, caller, request.method, url, resolve(request.fields), request.as_json)
        if reply.leak and not self.leak:
            how = ", by sending its ids," if swapped else ""
            self.leak = f"An organization is exposed: {caller.name}{how} {reply.leak}."
        return reply
