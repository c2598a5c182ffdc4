"""Tries one route: finds a request that works with our ids, then repeats it with theirs."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

from werkzeug.routing import Rule

from app.commands.tenancy import calls, guesses
from app.commands.tenancy.calls import Call, FormField, Reply
from app.commands.tenancy.guesses import cell_in
from app.commands.tenancy.world import IN_BOTH_MARKERS, Caller, Side, World
from app.tenancy.access import SLUG_ARGUMENT

MAX_ATTEMPTS = 12
SEARCH = dict.fromkeys(["q", "query", "search", "term"], IN_BOTH_MARKERS)


@dataclass(frozen=True)
class Request:
    method: str
    arguments: dict[str, object]
    fields: dict[str, object]
    as_json: bool = False


class Trial:
    def __init__(self, world: World, rule: Rule) -> None:
        view = vars(world.app.view_functions[rule.endpoint])
        self.world, self.rule, self.operation = world, rule, view.get("operation")
        self.is_vouched_for = "checked_with" in view
        self.hints = {
            k: guesses.from_hint(world, v) for k, v in view.get("checked_with", {}).items()
        }
        schema = self.operation and self.operation.body
        # The fields that it takes, as far as they have shown themselves.
        self.form = {field.name: field for field in guesses.fields_of(schema)} if schema else {}
        self.leak = ""

    def run(self, method: str) -> tuple[str, str]:
        """What leaked, and why the control proves nothing. Either may be empty."""
        self.leak, doubts = "", []
        for fixed in guesses.variants(self.rule, self.hints):
            control, reply, doubt = self._find_control(method, fixed)
            doubts.append(doubt)
            self._trespass(control, reply)
            if method == "GET":
                self._send(replace(control, fields=control.fields | SEARCH))
            elif not (doubt or reply.wrote or self.operation):  # it may have wanted the other kind
                self._trespass(replace(control, as_json=not control.as_json), reply)
        return self.leak, max(doubts)

    def _find_control(self, method: str, fixed: dict[str, object]) -> tuple[Request, Reply, str]:
        fields = guesses.id_fields(self.world, self.rule)
        # Optional fields get a guess too, so that an id in one of those is tried.
        for field in self.form.values() if method != "GET" else ():
            guess = next(guesses.values_for(self.world, field), None)
            if (
                guess is not None
                and not field.is_file
                and (cell_in(guess) or not self.is_vouched_for)
            ):
                fields[field.name] = guess
        fields |= self.hints

        failures, theirs = [], self.world.theirs
        for arguments in guesses.arguments(self.world, self.rule, fixed):
            for as_json in self._encodings(method):
                request = Request(method, arguments, fields, as_json)
                if method == "GET":  # so that a cache which forgets the organization holds theirs
                    self._send(request, theirs.owner, theirs, arguments, fields)
                request, reply = self._fill_in(request)
                if not (doubt := self._doubt(request, reply)):
                    return request, reply, ""
                failures.append((request, reply, doubt))
        return min(failures, key=lambda failure: failure[1].status == 415)

    def _encodings(self, method: str) -> list[bool]:
        """Whether to send JSON: each answer that is worth a try."""
        if self.operation:
            return [self.operation.body is not None]
        return [False] if method == "GET" or self.form else [False, True]

    def _fill_in(self, request: Request) -> tuple[Request, Reply]:
        """Send the request, and try other values in the fields that it refuses."""
        untried: dict[str, Iterator[object]] = {}
        for _ in range(MAX_ATTEMPTS):
            reply, better = self._send(request), {}
            if not self.operation:
                self.form |= {field.name: field for field in reply.fields}
            for name in (field.name for field in reply.fields if field.error):
                field = self.form.get(name, FormField(name))
                values = untried.setdefault(name, guesses.values_for(self.world, field))
                if (value := next(values, None)) is not None:
                    better[name] = value
            if not better:
                break
            request = replace(request, fields=request.fields | better)
        return request, reply

    def _doubt(self, request: Request, reply: Reply) -> str:
        if reply.status >= 400 or reply.complaint:
            return f"It answered {reply.status}. {reply.complaint}".strip()
        if request.method != "GET" and not reply.wrote and not self.is_vouched_for:
            return f"It answered {reply.status} and changed nothing."
        if cells := [value for value in request.arguments.values() if cell_in(value)]:
            if guesses.read(cells, self.world.ours) == guesses.read(cells, self.world.theirs):
                return "Both organizations' sample rows have the same value for its URL."
            nothing = {name: guesses.read(value, None) for name, value in request.arguments.items()}
            if self._send(replace(request, arguments=nothing)).gist == reply.gist:
                return "It answers the same for an id that does not exist."
        return ""

    def _trespass(self, control: Request, usual: Reply) -> None:
        world = self.world
        in_url = [name for name, value in control.arguments.items() if cell_in(value)]
        by_table: dict[str, list[str]] = {}
        for name, value in control.fields.items():
            if cell := cell_in(value):
                by_table.setdefault(cell.table, []).append(name)
        in_fields = [name for names in by_table.values() for name in names]
        neighbours = [world.ours.owner, world.ours.key] if self.operation else [world.ours.owner]

        strangers = [world.outsider, *neighbours] if SLUG_ARGUMENT in self.rule.arguments else []
        for caller in (world.visitor, *strangers):
            self._send(control, caller, world.theirs, in_url, in_fields)
        for caller in neighbours if in_url else ():
            self._send(control, caller, world.ours, in_url)
        for name in in_url if len(in_url) > 1 else ():
            self._send(control, in_url=[name])
        reply = self._send(control, in_fields=in_fields)
        if (reply.gist, reply.complaint) != (usual.gist, usual.complaint):
            # It has noticed one of them, which must not shield another that it would not.
            for names in (*by_table.values(), *([n] for n in in_fields if n in self.form)):
                self._send(control, in_fields=names)

    def _send(
        self,
        request: Request,
        caller: Caller | None = None,
        at: Side | None = None,
        in_url: Collection[str] = (),
        in_fields: Collection[str] = (),
    ) -> Reply:
        """`at` is whose URL to call. The last two name the ids to take from their rows."""
        ours, theirs = self.world.ours, self.world.theirs

        def resolve(values: Mapping[str, object], swapped: Collection[str]) -> dict[str, Any]:
            return {k: guesses.read(v, theirs if k in swapped else ours) for k, v in values.items()}

        arguments = resolve(request.arguments, in_url) | {SLUG_ARGUMENT: (at or ours).slug}
        _, url = self.rule.build(arguments, append_unknown=False) or ("", "")
        # A view may read an id from either place. The API refuses a body with more than it takes.
        query = body = resolve(request.fields, in_fields)
        if self.operation:
            body = {name: value for name, value in query.items() if name in {*self.form, "file"}}
        call = Call(caller or ours.owner, request.method, url, query, body, request.as_json)
        reply = calls.make(self.world, call)
        if reply.leak and not self.leak:
            how = ", by sending its ids," if in_url or in_fields else ""
            self.leak = f"An organization is exposed: {call.caller.name}{how} {reply.leak}."
        return reply
