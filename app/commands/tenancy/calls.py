"""Makes one request, runs what it queues, sees how it went and whether it leaked, and undoes it."""

import html
import re
from contextlib import closing
from contextvars import Context
from dataclasses import dataclass, field
from io import BytesIO
from typing import Any, NamedTuple, Self

from flask import Flask, got_request_exception, message_flashed, template_rendered
from flask.testing import EnvironBuilder
from werkzeug import Response
from wtforms import Field, FileField, Form, HiddenField, SelectField

from app.commands.shared import first_line
from app.commands.tenancy import aftermath, leaks
from app.commands.tenancy.sandbox import Seen, watching
from app.commands.tenancy.world import OUR_MARKER, Caller, World
from app.web.api import problems
from app.web.security import local_path

MAX_REDIRECTS = 5
CLIENT = {"REMOTE_ADDR": "127.0.0.1", "HTTP_USER_AGENT": "flask tenancy check"}
# Where the gate sends those whom it turns away. Each is tried as a route of its own.
TURNED_AWAY = re.compile(r"/auth/signin\?.*|/organizations/")


class Call(NamedTuple):
    caller: Caller
    method: str
    url: str
    query: dict[str, Any]
    body: dict[str, Any]
    as_json: bool
    allowed: leaks.Allowance | None = None  # None for anything: they may see their own data


class FormField(NamedTuple):
    """What is known of a field. A WTForms field itself is of no use once its request has ended."""

    name: str
    is_file: bool = False
    offered: tuple[object, ...] = ()  # such as a select field's options
    error: str = ""

    @classmethod
    def of(cls, field: Field) -> Self:
        values = [field.data] if isinstance(field, HiddenField) else []
        if isinstance(field, SelectField):
            values = [choice[0] for choice in field.iter_choices()]
        offered, error = tuple(map(str, filter(None, values))), str(next(iter(field.errors), ""))
        return cls(field.name, isinstance(field, FileField), offered, error)


@dataclass
class Reply:
    status: int = 500
    # The flashes, headers and bodies, those of the pages that it redirects to included.
    text: str = ""
    # The fields that the first response has shown or refused, and what it complained of.
    fields: list[FormField] = field(default_factory=list)
    complaint: str = ""
    wrote: bool = False
    leak: str = ""
    seen: Seen = field(default_factory=Seen)

    @property
    def gist(self) -> tuple[int, bool, set[str]]:
        """What differs when a request has really found its row."""
        return self.status, self.wrote, set(re.findall(rf"{OUR_MARKER}\d*", self.text))


def make(world: World, call: Call) -> Reply:
    reply, mails = Reply(), list[tuple[str, str]]()
    try:
        Context().run(_send, world, call, reply)
    except Exception as error:  # in a streamed body, which no error page can catch
        reply.status, reply.complaint = 500, first_line(error)
    errors = (f"{each.name}: {each.error}" for each in reply.fields if each.error)
    reply.complaint = next(errors, reply.complaint)
    if world.store.has_been_written():
        with watching(reply.seen):
            mails, failure, reply.wrote = aftermath.play_out(world.app)
        reply.complaint = reply.complaint or failure
    state = world.look()
    reply.wrote |= state != world.store.start
    if call.allowed:
        reply.leak = leaks.find(world, reply.text, mails, state, call.allowed)
        if reply.seen.failed_to_delete_user:
            reply.leak = "tried to delete the account of one of its members"
    world.reset(state)
    return reply


def _send(world: World, call: Call, reply: Reply) -> None:
    def note_forms(app: object, context: dict[str, Any], **_: object) -> None:
        for form in (value for value in context.values() if isinstance(value, Form)):
            reply.fields += [FormField.of(each) for each in form if each.type != "CSRFTokenField"]
            reply.complaint = next(iter(form.form_errors), reply.complaint)

    def note_message(app: object, message: str, category: str, **_: object) -> None:
        reply.text += f"{message}\n".lower()
        if category in ("danger", "error", "warning"):
            reply.complaint = str(message)

    def note_error(app: object, exception: Exception, **_: object) -> None:
        reply.complaint = first_line(exception)

    cookies = {world.app.config["SESSION_COOKIE_NAME"]: call.caller.cookie}
    with (
        template_rendered.connected_to(note_forms, world.app),
        message_flashed.connected_to(note_message, world.app),
        got_request_exception.connected_to(note_error, world.app),
        watching(reply.seen),
    ):
        response = _open(world.app, call.url, call.caller, cookies, **_options(call))
    reply.status = response.status_code
    _note_refused_fields(response, reply)
    for _ in range(MAX_REDIRECTS):
        reply.text += f"{response.headers}{response.data.decode(errors='replace')}".lower()
        location = local_path(response.location)
        if not location or (TURNED_AWAY.fullmatch(location) and not world.store.has_been_written()):
            break
        response = _open(world.app, location, call.caller, cookies)


def _open(
    app: Flask, url: str, caller: Caller, cookies: dict[str, str], **options: Any
) -> Response:
    """Flask's test client would take longer over the long URL than most views do."""
    headers = caller.headers | {"Cookie": "; ".join(map("=".join, cookies.items()))}
    builder = EnvironBuilder(app, url, headers=headers, **options)
    with closing(builder):
        response = Response.from_app(app, builder.get_environ() | CLIENT, buffered=True)
    for header in response.headers.getlist("Set-Cookie"):
        name, _, cookies[name] = header.partition(";")[0].partition("=")
    return response


def _options(call: Call) -> dict[str, Any]:
    query = {
        name: value for name, value in call.query.items() if not isinstance(value, bytes | dict)
    }
    options: dict[str, Any] = {"method": call.method, "query_string": query}
    if call.as_json:
        options["json"] = {k: v for k, v in call.body.items() if not isinstance(v, bytes)}
    elif call.method != "GET":
        options["data"] = {name: _as_form_value(value) for name, value in call.body.items()}
    return options


def _as_form_value(value: object) -> object:
    if isinstance(value, bytes):
        return BytesIO(value), "sample"
    return list(map(str, value)) if isinstance(value, list) else str(value)


def _note_refused_fields(response: Response, reply: Reply) -> None:
    if response.mimetype == problems.MIMETYPE:
        problem = problems.Problem.model_validate_json(response.data)
        reply.fields += [FormField(each.field, error=each.detail) for each in problem.errors]
        reply.complaint = reply.complaint or problem.detail
    if response.status_code == 400:  # as for request.form["name"]
        missing = re.findall(r"KeyError: '(\w+)'", html.unescape(response.get_data(as_text=True)))
        reply.fields += [FormField(name, error="It is missing.") for name in missing]
