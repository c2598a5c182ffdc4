"""Sends one request to the throwaway app, follows its redirects, and records what comes back."""

import html
import re
from collections.abc import Callable
from contextlib import closing
from io import BytesIO
from typing import Any, NamedTuple, Self

from flask import Flask, got_request_exception, message_flashed, template_rendered
from flask.testing import EnvironBuilder
from werkzeug import Request, Response
from wtforms import Form

from app.web.lines import LinesField
from app.web.security import local_path
from devtools.tenancy import lines
from devtools.tenancy.callers import Caller
from devtools.tenancy.leaks import Allowance, Serves
from devtools.tenancy.outcomes import FormField, Outcome, describe_error
from devtools.tenancy.scenario import Scenario
from devtools.tenancy.tools import Tool
from devtools.tenancy.unpacking import text_in
from devtools.tenancy.uploads import Upload

MAX_REDIRECTS = 5
CLIENT = {"REMOTE_ADDR": "127.0.0.1", "HTTP_USER_AGENT": "flask tenancy check"}
# Where the gate sends those whom it turns away. Each is checked as a route of its own.
TURNED_AWAY_TO = re.compile(r"/auth/signin\?.*|/organizations/")


class Call(NamedTuple):
    """One request, with real values in place of every placeholder."""

    caller: Caller
    method: str
    url: str
    query: dict[str, Any]
    body: dict[str, Any]
    as_json: bool
    allowed: Allowance
    is_for_one_organization: bool = True
    tool: Tool | None = None  # If the request is to be sent as a call of this.

    @classmethod
    def to_read_page(cls, caller: Caller, url: str) -> Self:
        """Return a call that only fetches a page. Whatever that shows is not judged."""
        allowed = Allowance("", Serves.THE_CHECK)
        return cls(caller, "GET", url, query={}, body={}, as_json=False, allowed=allowed)

    def perform(self, scenario: Scenario, outcome: Outcome) -> None:
        response = self._send(scenario.app, outcome)
        outcome.status = response.status_code
        _record_refused_fields(response, outcome)
        for _ in range(MAX_REDIRECTS):
            outcome.text += str(response.headers).lower() + text_in(response.data)
            location = local_path(response.location)
            if not location:
                break
            if TURNED_AWAY_TO.fullmatch(location) and not scenario.store.have_rows_been_written():
                break
            outcome.url = location
            response = _request(scenario.app, location, self.caller, outcome.cookies)
        if response.mimetype == "text/html":
            outcome.page = response.data.decode(errors="replace")

    def with_texts_replaced(self, replace: Callable[[str], str]) -> Self:
        return self._replace(
            url=replace(self.url),
            query={name: replace_texts(value, replace) for name, value in self.query.items()},
            body={name: replace_texts(value, replace) for name, value in self.body.items()},
        )

    def _send(self, app: Flask, outcome: Outcome) -> Response:
        """Send the first request, and record the forms, flashes and errors that it brings."""

        def record_forms(app: object, context: dict[str, Any], **_: object) -> None:
            for value in context.values():
                if isinstance(value, Form):
                    _record_form(value, outcome)

        def record_flash(app: object, message: str, category: str, **_: object) -> None:
            outcome.text += f"{message}\n".lower()
            if category in ("danger", "error", "warning"):
                outcome.error = str(message)

        def record_exception(app: object, exception: Exception, **_: object) -> None:
            outcome.error = describe_error(exception)

        outcome.url = self.url
        outcome.cookies = dict(self.caller.cookies)
        with (
            template_rendered.connected_to(record_forms, app),
            message_flashed.connected_to(record_flash, app),
            got_request_exception.connected_to(record_exception, app),
        ):
            options = self._options()
            return _request(app, self.url, self.caller, outcome.cookies, self.tool, **options)

    def _options(self) -> dict[str, Any]:
        """Return the arguments for `EnvironBuilder`, without values that a part cannot carry."""
        query = {
            name: value
            for name, value in self.query.items()
            if not isinstance(value, Upload | dict)
        }
        options: dict[str, Any] = {"method": self.method, "query_string": query}
        if self.as_json:
            options["json"] = lines.nested(
                {name: value for name, value in self.body.items() if not isinstance(value, Upload)}
            )
        elif self.method != "GET":
            options["data"] = {name: _as_form_value(value) for name, value in self.body.items()}
        return options


def replace_texts(value: object, replace: Callable[[str], str]) -> object:
    """Apply the function to a text, or to each text of a list. Other values stay as they are."""
    if isinstance(value, list):
        return [replace_texts(each, replace) for each in value]
    return replace(value) if isinstance(value, str) else value


def _request(
    app: Flask,
    url: str,
    caller: Caller,
    cookies: dict[str, str],
    tool: Tool | None = None,
    **options: Any,
) -> Response:
    """Call the app with these cookies, and add to them those that its response sets."""
    cookie_header = "; ".join(f"{name}={value}" for name, value in cookies.items())
    headers = caller.headers | {"Cookie": cookie_header}
    with closing(EnvironBuilder(app, url, headers=headers, **options)) as builder:
        environ = builder.get_environ() | CLIENT
        if tool:
            return tool.server.call(app, tool.name, Request(environ))
        response = Response.from_app(app, environ, buffered=True)
    for header in response.headers.getlist("Set-Cookie"):
        name, _, value = header.partition(";")[0].partition("=")
        cookies[name] = value
    return response


def _as_form_value(value: object) -> object:
    if isinstance(value, Upload):
        return BytesIO(value.content), value.filename
    if isinstance(value, list):
        return [str(each) for each in value]
    return str(value)


def _record_form(form: Form, outcome: Outcome) -> None:
    for field in form:
        if isinstance(field, LinesField):
            _record_first_line(field, outcome)
        elif field.type != "CSRFTokenField":
            outcome.fields.append(FormField.from_wtforms(field))
    if form.form_errors:
        outcome.error = form.form_errors[0]


def _record_first_line(field: LinesField, outcome: Outcome) -> None:
    """Record the fields of the line that the check sends, whether or not the page shows it."""
    line = next((each for each in field.lines if each.key == "0"), field.pattern)
    for cell in line.form:
        name = f"{field.name}-0-{cell.short_name}"
        outcome.fields.append(FormField.from_wtforms(cell)._replace(name=name))
    errors = [*line.form.form_errors, *field.errors]
    if errors:
        outcome.error = errors[0]


def _record_refused_fields(response: Response, outcome: Outcome) -> None:
    """Record the fields that a response without a WTForms form has refused or missed."""
    if response.mimetype == "application/problem+json":  # RFC 9457
        problem = response.get_json(silent=True) or {}
        for error in problem.get("errors", []):
            outcome.fields.append(FormField(error["field"], error=error["detail"]))
        outcome.error = outcome.error or problem.get("detail", "")
    if response.status_code == 400:  # As when request.form["name"] is missing.
        page = html.unescape(response.get_data(as_text=True))
        for name in re.findall(r"KeyError: '(\w+)'", page):
            is_file = name in outcome.trace.uploads_read
            outcome.fields.append(FormField(name, is_file, error="It is missing."))
