"""Lets a feature put a template of its own on a page that it does not own.

A slot is a named place that a page draws with `{{ slot("name") }}`. Any workspace page also has a
place below its content, which `add_to_page` fills.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from flask import Blueprint, current_app, g, render_template, request
from flask.blueprints import BlueprintSetupState
from flask.sansio.app import App
from markupsafe import Markup

from app.tenancy.access import is_for_guests

SLOTS = {
    "account",  # a card
    "account.credentials",  # a `setting` at the end of the card "Signing in"
    "account.signing_in",  # the same, above those
    "confirm.buttons",  # another way to confirm a sensitive change. It is given `next`.
    "home.links",  # a button at the top of the landing page
    "invitations.sending",  # a notice above the button. It is given `count`, None if not yet known.
    "list.actions",  # a button above a resource's list. It is given `rows`, a ResourceList.
    "list.top",  # the same, for something between the title and the filters
    "member.changing_role",  # a notice in that form. It is given `user`.
    "member.leaving",  # a notice in that form
    "member.removing",  # the same. It is given `user` and the `form`, which takes options.
    "member.transferring",  # the same, before an owner steps down to admin
    "organization.deleting",  # a paragraph on what deleting or restoring does to it
    "organization.list",  # a card below the list of a user's organizations
    "organization.suspended",  # a button on the page that says so. It is given `organization`.
    "organization.suspended.notices",  # the same, for a paragraph above the buttons
    "password.replacing",  # a notice. It is given `user` and the `form`, which takes options.
    "second_factor.buttons",  # something to give in place of a code. It is given `next`.
    "settings",  # a card
    "settings.security",  # a `setting` in that card
    "sign_in.buttons",  # another way in. It is given `next`.
    "sign_in.notices",
    "sign_up.notices",  # below the form
    "sidebar",  # a link above the sections
    "switcher",  # links below the user's organizations
    "workspace.notices",  # at the top of every page
}
Context = Callable[[], Mapping[str, Any]]
PageContext = Callable[..., Mapping[str, Any] | None]


class Addition(NamedTuple):
    """A template below the content of one page. It is left out if `context` returns None."""

    position: int
    endpoint: str
    template: str
    context: PageContext
    is_for_guests: bool


def declare_slot(name: str) -> None:
    """Add a slot that one of a feature's own pages draws. Call it at the top level of a module."""
    SLOTS.add(name)


def add_to_slot(bp: Blueprint, name: str, template: str, context: Context = dict) -> None:
    """Show a template in a slot. `context` is called each time, and returns its variables.

    Everyone who opens the page gets the template, so it has to ask `can()` for itself. In a
    workspace, a guest gets it only if `context` is marked `@for_guests`.
    """

    # The name is checked when the app is built, since by then every feature has declared its slots.
    def record(state: BlueprintSetupState) -> None:
        if name not in SLOTS:
            raise LookupError(f"There is no slot {name!r}. There are: {', '.join(sorted(SLOTS))}.")
        state.app.extensions.setdefault("slots", []).append((name, template, context))

    bp.record_once(record)


def add_to_page(
    bp: Blueprint, endpoint: str, template: str, position: int = 50
) -> Callable[[PageContext], PageContext]:
    """Show a template below the content of any workspace page, such as "tickets.show".

    The decorated function takes that URL's arguments, and gives the template's variables. Of
    several templates on one page, the one with the lowest position comes first. Guests get it only
    if the function is marked `@for_guests`.
    """

    def register(context: PageContext) -> PageContext:
        def record(state: BlueprintSetupState) -> None:
            addition = Addition(position, endpoint, template, context, is_for_guests(context))
            register_addition(state.app, addition)

        bp.record_once(record)
        return context

    return register


def register_addition(app: App, addition: Addition) -> None:
    added = app.extensions.setdefault("page_additions", [])
    added.append(addition)
    added.sort(key=lambda each: each.position)


def slot(name: str, **given: object) -> Markup:
    """Draw every template that has been added to a slot, with these variables too."""
    html = ""
    for slot_name, template, context in current_app.extensions.get("slots", []):
        if slot_name == name and (is_for_guests(context) or not _is_guest()):
            html += render_template(template, **given, **context())
    return Markup(html.strip())  # noqa: S704


def additions() -> Markup:
    """Draw every template that `add_to_page` has added to the request's page."""
    arguments = request.view_args or {}
    html = ""
    for addition in current_app.extensions.get("page_additions", []):
        if addition.endpoint == request.endpoint and (addition.is_for_guests or not _is_guest()):
            variables = addition.context(**arguments)
            if variables is not None:
                html += render_template(addition.template, **variables)
    return Markup(html)  # noqa: S704


def _is_guest() -> bool:
    return "actor" in g and bool(g.actor.is_guest)
