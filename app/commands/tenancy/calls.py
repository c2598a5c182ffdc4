"""Makes one request, sees what it showed and what it changed, and undoes it."""

import re
from collections.abc import Mapping
from contextvars import Context
from dataclasses import dataclass, field
from io import BytesIO
from typing import Any, NamedTuple, Self
from uuid import UUID

from flask import got_request_exception, message_flashed, template_rendered
from wtforms import Field, FileField, Form, HiddenField, SelectField

from app.commands.tenancy.report import first_line
from app.commands.tenancy.world import OUR_MARKER, THEIR_MARKER, Caller, State, World
from app.web.security import local_path

MAX_REDIRECTS = 5


class FormField(NamedTuple):
    """What a WTForms field showed. The field itself is of no use once its request has ended."""

    name: str
    is_file: bool
    offered: list[str]  # a select field's options, or a hidden field's value
    error: str

    @classmethod
    def of(cls, field: Field) -> Self:
        offered = [field.data] if isinstance(field, HiddenField) else []
        if isinstance(field, SelectField):
            offered = [choice[0] for choice in field.iter_choices()]
        error = str(next(iter(field.errors), ""))
        return cls(field.name, isinstance(field, FileField), [str(o) for o in offered if o], error)


@dataclass
class Reply:
    status: int = 500
    # The headers and bodies, those of the pages that it redirects to included.
    text: str = ""
    # The fields of the forms on the first page, and why the request came to nothing, if it says.
    fields: list[FormField] = field(default_factory=list)
    complaint: str = ""
    wrote: bool = False
    leak: str = ""

    @property
    def gist(self) -> tuple[int, bool, set[str]]:
        """What differs when a request has really found its row."""
        return self.status, self.wrote, set(re.findall(rf"{OUR_MARKER}\d+", self.text))


def call(
    world: World, caller: Caller, method: str, url: str, data: Mapping[str, Any], as_json: bool
) -> Reply:
    reply = Reply()
    try:
        Context().run(_send, world, caller, method, url, data, as_json, reply)
    except Exception as error:  # in a streamed body, which no error page can catch
        reply.status, reply.complaint = 500, first_line(error)
    state = world.look()
    reply.wrote = state != world.start
    if caller is not world.theirs.owner:
        sent = [*re.split("[/?]", url), *map(str, data.values())]
        reply.leak = _shown(world, reply.text, sent) or _changed(world, state, sent)
    world.reset(state)
    return reply


def _send(
    world: World,
    caller: Caller,
    method: str,
    url: str,
    data: Mapping[str, Any],
    as_json: bool,
    reply: Reply,
) -> None:
    def note_forms(app: object, context: dict[str, Any], **_: object) -> None:
        for form in (value for value in context.values() if isinstance(value, Form)):
            reply.fields += [FormField.of(each) for each in form if each.type != "CSRFTokenField"]
            errors = [f"{each.name}: {each.error}" for each in reply.fields if each.error]
            reply.complaint = "".join([*errors, *form.form_errors][:1]) or reply.complaint

    def note_message(app: object, message: str, category: str, **_: object) -> None:
        if category in ("danger", "error", "warning"):
            reply.complaint = str(message)

    def note_error(app: object, exception: Exception, **_: object) -> None:
        reply.complaint = first_line(exception)

    client = world.app.test_client()
    with client.session_transaction() as session:
        session.update(caller.session)
    with (
        template_rendered.connected_to(note_forms, world.app),
        message_flashed.connected_to(note_message, world.app),
        got_request_exception.connected_to(note_error, world.app),
    ):
        response = client.open(url, method=method, **_options(caller, method, data, as_json))
    reply.status = response.status_code
    for _ in range(MAX_REDIRECTS):
        with response:
            reply.text += (
                f"{response.headers}{response.get_data().decode(errors='replace')}".lower()
            )
        if not (location := local_path(response.location)):
            break
        response = client.get(location)


def _options(caller: Caller, method: str, data: Mapping[str, Any], as_json: bool) -> dict[str, Any]:
    """The fields go in the query string and the body alike, since a view may read either."""
    texts = {name: str(value) for name, value in data.items() if not isinstance(value, bytes)}
    files = {name: (BytesIO(v), "sample") for name, v in data.items() if isinstance(v, bytes)}
    options: dict[str, Any] = {"query_string": texts, "headers": {"X-CSRFToken": caller.csrf_token}}
    if method != "GET":
        options |= {"json": texts} if as_json else {"data": {**texts, **files}}
    return options


def _without(sent: list[str], text: str) -> str:
    """A page that only repeats what it was sent has given nothing away."""
    for value in sent:
        if THEIR_MARKER in value or re.fullmatch(r"[0-9a-f-]{36}", value):
            for spelling in (value, value.replace("@", "%40"), value.replace("-", "")):
                text = text.replace(spelling, "")
    return text


def _shown(world: World, text: str, sent: list[str]) -> str:
    text = _without(sent, text)
    found = re.search(rf"{THEIR_MARKER}[\w-]*", text)
    for name, row in world.theirs.rows.items():
        if found and any(found[0] in str(value) for value in row.values()):
            return f"was shown its {name}"
    if found:
        return "was shown its name" if "organization" in found[0] else "was shown its users"
    for name, row in world.theirs.rows.items():
        if row.get("id") in world.their_ids and re.search(f"{row['id']}|{row['id'].hex}", text):
            return f"was shown an id of its {name}"
    return ""


def _changed(world: World, state: State, sent: list[str]) -> str:
    def concerns_them(row: Mapping[str, Any], text: str) -> bool:
        ids = {value for value in row.values() if isinstance(value, UUID)}
        return THEIR_MARKER in text.lower() or bool(ids & world.their_ids)

    for table, rows in state.rows.items():
        before = world.start.rows[table]
        if any(row not in rows and concerns_them(row, repr(row)) for row in before):
            return f"changed or deleted its {table.name}"
        for row in rows:
            if row not in before and concerns_them(row, _without(sent, repr(row))):
                return f"wrote a row of {table.name} that belongs to it or holds its data"
    for path in {*state.files, *world.start.files}:
        after = state.files.get(path)
        theirs = str(world.theirs.id) in path.parts or THEIR_MARKER.encode() in (after or b"")
        if theirs and after != world.start.files.get(path):
            return "changed or copied its files"
    return ""
