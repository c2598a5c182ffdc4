"""Finds a route's control: a request that works with our organization's own ids.

Without one, a refusal of their ids would prove nothing, since the route might refuse everything.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from devtools.tenancy import guesses, placeholders, source, uploads, url_arguments
from devtools.tenancy.callers import read_session
from devtools.tenancy.outcomes import FormField, Outcome
from devtools.tenancy.pages import KnownForms
from devtools.tenancy.placeholders import placeholder_in
from devtools.tenancy.route_client import Request, RouteClient
from devtools.tenancy.uploads import SAMPLE_TEXT, Upload

MAX_CORRECTIONS = 12
MAX_BUTTONS = 6
FILE_EXTENSIONS = ("pdf", "png", "txt")
UNSUPPORTED_MEDIA_TYPE = 415


class Control(NamedTuple):
    request: Request
    outcome: Outcome
    failure: str  # Why it proves nothing. Empty if it has got through.


class ControlFinder:
    def __init__(self, client: RouteClient, forms: KnownForms) -> None:
        self.client = client
        self.scenario = client.scenario
        self.rule = client.rule
        self.forms = forms
        self.hints = placeholders.hints_of(self.scenario, client.view)
        self.has_hints = hasattr(client.view, "checked_with")
        # Fields that have turned out to be needed, such as a token without which it is a 404.
        self._required_fields: dict[str, object] = {}

    def find(self, method: str, fixed: dict[str, object]) -> list[Control]:
        """Return a control for each button on the app's pages that works, or else the best guess.

        `fixed` holds the arguments of the path that need no guess.
        """
        client = self.client
        may_have_page = method == "POST" and not (
            client.is_outside_organizations or client.operation
        )
        # A WTForms form says more about its fields than its page does, and a hint more still.
        if may_have_page and not (client.form or self.has_hints):
            controls = self.find_by_page(fixed)
            if controls:
                return controls
        guess = self._find_by_guessing(method, fixed)
        if may_have_page and guess.failure:
            self.forms.search_pages_for(self.rule)
            return self.find_by_page(fixed) or [guess]
        return [guess]

    def find_by_page(self, fixed: dict[str, object]) -> list[Control]:
        """Press each known button that posts to the route, and return the controls that work."""
        controls = []
        for requests in self.forms.buttons_for(self.rule)[:MAX_BUTTONS]:
            if _agrees_with(requests[0], fixed):
                control = self._first_that_works(requests)
                if control:
                    controls.append(control)
        return controls

    def attempt(self, request: Request) -> Control:
        """Send the request, correct the refused fields, and judge whether it got through."""
        if request.method == "GET" and self.client.is_outside_organizations:
            self.client.send_as_them(request)  # A cache that is shared then holds their data.
        request, outcome = self._send_and_correct(request)
        if outcome.isolation_error and not self.client.leak:
            self.client.leak = f"The guards stopped it. {outcome.isolation_error}."
        return Control(request, outcome, self._why_it_failed(request, outcome))

    def _first_that_works(self, requests: list[Request]) -> Control | None:
        """Try the ways to fill in one form. One that writes beats one that only answers."""
        ids = guesses.id_fields(self.scenario, self.rule)
        only_answered = None
        for request in requests:
            control = self.attempt(replace(request, fields=ids | request.fields | self.hints))
            if control.failure:
                continue
            if control.outcome.wrote:
                return control
            only_answered = only_answered or control
        return only_answered

    def _find_by_guessing(self, method: str, fixed: dict[str, object]) -> Control:
        fields = self._first_guess_at_fields(method)
        failed = []
        for arguments in url_arguments.guess(self.scenario, self.rule, fixed):
            for as_json in self._encodings(method):
                control = self.attempt(Request(method, arguments, fields, as_json))
                if not control.failure:
                    return control
                failed.append(control)

        understood = [each for each in failed if each.outcome.status != UNSUPPORTED_MEDIA_TYPE]
        best = (understood or failed)[0]
        for request in self._second_guesses(best.request):
            control = self.attempt(request)
            if not control.failure:
                return control
        return self._find_required_field(best.request) or best

    def _first_guess_at_fields(self, method: str) -> dict[str, object]:
        fields = guesses.id_fields(self.scenario, self.rule)
        if method != "GET":
            # Optional fields get a guess too, so that an id in one of them is tried.
            for field in self.client.form.values():
                guess = next(guesses.values_for(self.scenario, field), None)
                if guess is not None and (placeholder_in(guess) or not self.has_hints):
                    fields[field.name] = guess
        return fields | self._required_fields | self.hints

    def _encodings(self, method: str) -> list[bool]:
        """Return each value of `as_json` that is worth a try."""
        if self.client.operation:
            return [self.client.operation.body is not None]
        if method == "GET" or self.client.form:
            return [False]
        return [False, True]

    def _second_guesses(self, request: Request) -> Iterator[Request]:
        """Yield changed versions of a request that has not got through."""
        client = self.client
        if "ids" in client.fields_read:  # A list takes the other ids as filters, and shows no row.
            kept = [name for name in request.fields if not name.endswith("_id")]
            yield replace(request, fields={name: request.fields[name] for name in kept})
        if request.method == "GET":
            return

        # An edit that sends what the row has already changes nothing, so point it to other rows.
        in_form = {name: value for name, value in request.fields.items() if name in client.form}
        other_rows = placeholders.pointing_to_spare_rows(self.scenario, in_form)
        if other_rows:
            yield request.with_fields(other_rows)

        file_fields = [name for name, value in request.fields.items() if isinstance(value, Upload)]
        if file_fields:
            # A view that imports a spreadsheet names the columns in its code.
            files = [uploads.sample_spreadsheet(source.words_in(client.view))]
            files += [uploads.sample_file(extension) for extension in FILE_EXTENSIONS]
            for file in files:
                yield request.with_fields(dict.fromkeys(file_fields, file))

        unsent = client.fields_read - set(request.fields) - guesses.ROUTINE_FIELDS
        if unsent and not client.is_outside_organizations:
            yield request.with_fields(dict.fromkeys(sorted(unsent), SAMPLE_TEXT))

    def _find_required_field(self, request: Request) -> Control | None:
        """Try a sample row's values in each field that the view has looked for in vain."""
        for name in sorted(self.client.fields_read - set(request.fields)):
            for value in guesses.lookup_values(self.scenario, self.rule, name):
                control = self.attempt(request.with_fields({name: value}))
                if not control.failure:
                    self._required_fields[name] = value
                    return control
        return None

    def _send_and_correct(self, request: Request) -> tuple[Request, Outcome]:
        """Send the request again and again, with the next guess in each field that is refused."""
        client = self.client
        untried: dict[str, Iterator[object]] = {}
        for _ in range(MAX_CORRECTIONS):
            outcome = client.send(request)
            if not client.operation:
                client.form |= {field.name: field for field in outcome.fields}

            corrections: dict[str, object] = {}
            for name in [field.name for field in outcome.fields if field.error]:
                if name not in untried:
                    field = client.form.get(name, FormField(name))
                    untried[name] = guesses.values_for(self.scenario, field)
                value = next(untried[name], None)
                if value is not None:
                    corrections[name] = value
            if request.method != "GET" and not request.as_json:
                # Send even a file that is optional, or what the view does with it would not show.
                for name in sorted(outcome.trace.uploads_read - {*request.fields, *client.form}):
                    corrections[name] = uploads.sample_file()

            if not corrections:
                break
            request = request.with_fields(corrections)
        return request, outcome

    def _why_it_failed(self, request: Request, outcome: Outcome) -> str:
        """Return why this request cannot serve as a control, or "" if it can."""
        if outcome.status >= 400 or outcome.error:
            return f"It answered {outcome.status}. {outcome.error}".strip()
        if request.method != "GET" and not (self.has_hints or self._had_effect(request, outcome)):
            return f"It answered {outcome.status} and changed nothing."

        ids = [value for value in request.arguments.values() if placeholder_in(value)]
        if not ids:
            return ""
        ours = placeholders.resolve(ids, self.scenario.ours)
        theirs = placeholders.resolve(ids, self.scenario.theirs)
        if ours == theirs:
            return "Both organizations' sample rows have the same value for its URL."
        unknown_ids = {
            name: placeholders.resolve(value, None) for name, value in request.arguments.items()
        }
        if self.client.send(replace(request, arguments=unknown_ids)).summary == outcome.summary:
            return "It answers the same for an id that does not exist."
        return ""

    def _had_effect(self, request: Request, outcome: Outcome) -> bool:
        if outcome.wrote:
            return True
        # A form that only shows something, such as a preview, answers without a redirect.
        if request.is_from_page and outcome.status < 300:
            return True
        if self.client.is_outside_organizations:
            return outcome.trace.touched_tenant_data
        # A change to the session counts. A flash does not: it may only say that nothing was done.
        app = self.scenario.app
        before = read_session(app, self.client.usual_caller.cookies)
        return read_session(app, outcome.cookies) != before


def _agrees_with(request: Request, fixed: dict[str, object]) -> bool:
    """Say whether the request's path has the fixed arguments, such as one choice of an `<any>`."""
    return all(
        request.arguments.get(name) == value
        for name, value in fixed.items()
        if not placeholder_in(value)
    )
