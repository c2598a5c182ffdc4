"""Tries one route: finds a request that works with our ids, then repeats it with theirs."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any
from uuid import UUID

from werkzeug.routing import Rule

from app.commands.tenancy import calls, guesses
from app.commands.tenancy.calls import Call, FormField, Reply
from app.commands.tenancy.guesses import Cell, cell_in
from app.commands.tenancy.leaks import Allowance
from app.commands.tenancy.world import IN_BOTH_MARKERS, THEIR_MARKER, Caller, Side, World
from app.tenancy.access import OPERATOR_PREFIX, SLUG_ARGUMENT, access_of

MAX_ATTEMPTS = 12
SEARCH = dict.fromkeys(["q", "query", "search", "term"], IN_BOTH_MARKERS)


@dataclass(frozen=True)
class Request:
    method: str
    arguments: dict[str, object]
    fields: dict[str, object]
    as_json: bool = False

    def having(self, name: str, value: object) -> "Request":
        return replace(self, fields=self.fields | {name: value})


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
        if self.operation and self.operation.takes_file:
            self.form["file"] = FormField("file", is_file=True)
        is_console = rule.rule.startswith(f"{OPERATOR_PREFIX}/")
        self.who = "operator" if is_console else access_of(world.app, rule).who
        self.is_outside = SLUG_ARGUMENT not in rule.arguments and self.who != "operator"
        self.caller = world.visitor if self.who in ("anyone", "visitor") else world.ours.owner
        query = self.operation and self.operation.query
        self.asked: set[str] = set(query.model_fields if query else ())
        self.opening: dict[str, object] = {}  # such as the token without which it is a 404
        self.leak, self.reads_tenant_table = "", False
        self.replies: dict[str, Reply] = {}

    def run(self, method: str) -> tuple[str, str]:
        """What leaked, and why the control proves nothing. Either may be empty."""
        self.leak, self.reads_tenant_table, doubts = "", False, []
        for fixed in guesses.variants(self.rule, self.hints):
            if self.who == "operator":
                return self._knock(method, fixed), ""
            control, reply, doubt = self._find_control(method, fixed)
            doubts.append(doubt)
            self._trespass(control, reply)
            if method == "GET":
                self._send(replace(control, fields=control.fields | SEARCH))
            elif not (doubt or reply.wrote or self.operation):  # it may have wanted the other kind
                self._trespass(replace(control, as_json=not control.as_json), reply)
            self._look_up(control)
        return self.leak, max(doubts)

    def _knock(self, method: str, fixed: dict[str, object]) -> str:
        """The console spans organizations, so all that counts is that it turns customers away."""
        request = Request(method, guesses.arguments(self.world, self.rule, fixed)[0], {})
        self._send(request, in_url=request.arguments)
        return self.leak

    def _find_control(self, method: str, fixed: dict[str, object]) -> tuple[Request, Reply, str]:
        fields = guesses.id_fields(self.world, self.rule)
        # Optional fields get a guess too, so that an id in one of those is tried.
        for field in self.form.values() if method != "GET" else ():
            guess = next(guesses.values_for(self.world, field), None)
            if guess is not None and (cell_in(guess) or not self.is_vouched_for):
                fields[field.name] = guess
        fields |= self.opening | self.hints

        failures = []
        for arguments in guesses.arguments(self.world, self.rule, fixed):
            for as_json in self._encodings(method):
                request, reply, doubt = self._try(Request(method, arguments, fields, as_json))
                if not doubt:
                    return request, reply, ""
                failures.append((request, reply, doubt))
        best = min(failures, key=lambda failure: failure[1].status == 415)
        # An edit that sends what the row has already changes nothing, so point it to other rows.
        others = {
            name: value._replace(spare=True)
            for name, value in best[0].fields.items()
            if name in self.form
            and isinstance(value, Cell)
            and value.table in self.world.ours.spares
        }
        if others and method != "GET":
            request, reply, doubt = self._try(replace(best[0], fields=best[0].fields | others))
            if not doubt:
                return request, reply, ""
        for name in sorted(self.asked - {*best[0].fields}):
            for cell in guesses.cells_for(self.world, self.rule, name):
                request, reply, doubt = self._try(best[0].having(name, cell))
                if not doubt:
                    self.opening[name] = cell
                    return request, reply, ""
        return best

    def _try(self, request: Request) -> tuple[Request, Reply, str]:
        if request.method == "GET":  # so that a cache which forgets the organization holds theirs
            theirs = self.world.theirs
            self._send(request, theirs.owner, theirs, request.arguments, request.fields)
        request, reply = self._fill_in(request)
        return request, reply, self._doubt(request, reply)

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
        has_answered = self.is_outside and reply.seen.reads_tenant_table
        if request.method != "GET" and not (reply.wrote or has_answered or self.is_vouched_for):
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

        if self.is_outside:
            self._send(control, world.visitor, world.theirs, in_url, in_fields)
            self._send(control, world.ours.owner, world.ours, in_url)
        else:
            # What a public page shows at their own URL is theirs to show.
            strangers = (
                [] if self.who == "visitor" else [world.visitor, world.outsider, *neighbours]
            )
            for caller in strangers:
                self._send(control, caller, world.theirs, in_url, in_fields)
            for caller in neighbours if in_url else ():
                self._send(control, caller, world.ours, in_url)
            self._send(control, world.in_both)
            if in_url:
                self._send(control, world.in_both, world.ours, in_url)
        for name in in_url if len(in_url) > 1 else ():
            self._send(control, in_url=[name])
        self._swap_fields(control, usual, list(by_table.values()))

    def _swap_fields(self, control: Request, usual: Reply, by_table: list[list[str]]) -> None:
        """If it notices one of their ids, that must not shield another that it would not."""

        def notices(groups: list[list[str]]) -> bool:
            reply = self._send(control, in_fields=[name for names in groups for name in names])
            return (reply.gist, reply.complaint) != (usual.gist, usual.complaint)

        if notices(by_table):
            unread = [names for names in by_table if {*self.form, *self.asked}.isdisjoint(names)]
            ignored = [] if notices(unread) else unread  # most are, so they are tried at once
            alone = ([name] for names in by_table for name in names if name in self.form)
            for names in (*(each for each in by_table if each not in ignored), *alone):
                self._send(control, in_fields=names)

    def _look_up(self, control: Request) -> None:
        """Whatever else the view reads may be a way to find a row: try ours and theirs in it."""
        typed = {n for n in self.form if guesses.ADDRESS.search(n) or guesses.SECRET.search(n)}
        others = {name for name in self.asked - {*self.form} if name not in control.fields}
        for name in sorted(typed | others):
            for cell in guesses.cells_for(self.world, self.rule, name):
                request = control.having(name, cell)
                if self.who in ("anyone", "visitor") or self.is_outside:
                    self._send(request)
                reply = self._send(request, in_fields=[name])
                if cell == Cell("users", "email") and control.method == "GET":
                    self._compare_with_nobody(control, name, reply)

    def _compare_with_nobody(self, control: Request, name: str, found: Reply) -> None:
        """A page that shows only the address that it was sent can still tell who has an account."""
        nobody = f"{IN_BOTH_MARKERS}d"
        address = self.world.theirs.rows["users"]["email"].replace(THEIR_MARKER, nobody)
        missing = self._send(control.having(name, address))
        if (found.status, found.text.count(THEIR_MARKER)) != (
            missing.status,
            missing.text.count(nobody),
        ):
            self._note_leak(self.caller, "was shown that an address is one of its users'")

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

        if self.is_outside and caller is not theirs.owner:  # whoever has their secret may use it
            in_url = [name for name in in_url if not _is_secret(request.arguments[name])]
            in_fields = [name for name in in_fields if not _is_secret(request.fields[name])]

        arguments = resolve(request.arguments, in_url) | {SLUG_ARGUMENT: (at or ours).slug}
        _, url = self.rule.build(arguments, append_unknown=False) or ("", "")
        # A view may read an id from either place. The API refuses a body with more than it takes.
        fields = resolve(request.fields, in_fields).items()
        query = body = {k: str(v) if isinstance(v, UUID) else v for k, v in fields}
        if self.operation:
            body = {name: value for name, value in query.items() if name in {*self.form, "file"}}
        caller, sent = caller or self.caller, f"{url} {query}".lower()
        is_open = self.is_outside and self.who == "anyone"
        swapped = [request.arguments[n] for n in in_url] + [request.fields[n] for n in in_fields]
        allowed = Allowance(
            sent.replace("%40", "@"),
            name=caller is self.world.in_both or (is_open and bool(swapped)),
            address=is_open and any(cell.is_address for cell in map(cell_in, swapped) if cell),
        )
        is_theirs = caller is theirs.owner
        call = Call(
            caller,
            request.method,
            url,
            query,
            body,
            request.as_json,
            None if is_theirs else allowed,
        )
        if is_theirs:  # a cache may hold more after this, so the same call could answer otherwise
            self.replies.clear()
        if (reply := self.replies.get(key := repr(call))) is None:
            reply = self.replies[key] = calls.make(self.world, call)
        self.asked |= reply.seen.asked
        self.reads_tenant_table |= reply.seen.reads_tenant_table
        if reply.leak:
            self._note_leak(caller, reply.leak, ", by sending its ids," if swapped else "")
        return reply

    def _note_leak(self, caller: Caller, what: str, how: str = "") -> None:
        self.leak = self.leak or f"An organization is exposed: {caller.name}{how} {what}."


def _is_secret(value: object) -> bool:
    cell = cell_in(value)
    return cell is not None and cell.is_secret
