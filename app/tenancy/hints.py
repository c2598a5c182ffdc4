"""Tells `flask tenancy check` what it cannot work out by itself.

A view, a job or a task gives its hints with `@checked_with` and `@unchecked`. A feature that adds a
way into the app registers it here, so that the check tries that way too. None of this changes how
the app serves a request.
"""

from collections.abc import Callable
from typing import Protocol, TypeVar

from flask import Flask
from werkzeug import Request, Response
from werkzeug.routing import Rule

from app.models import Base, Membership, User

Function = TypeVar("Function")
ModelClass = TypeVar("ModelClass", bound=type[Base])
Headers = dict[str, str]


class ToolServer(Protocol):
    """Serves some of the JSON endpoints a second time, as tools."""

    def tool_for(self, app: Flask, rule: Rule, method: str) -> str | None:
        """Name the tool that calls this route, if there is one."""

    def connect(self, member: Membership) -> Headers:
        """Make a credential with which to call tools as this member. Using it writes nothing."""

    def call(self, app: Flask, tool: str, as_route: Request) -> Response:
        """Call the tool with what the request would give its route, and answer as that would."""


# For a field that rightly takes any user's id. The check sends one from neither organization.
UNRELATED_USER = "<an unrelated user>"

# The check reads these. The functions below add to them.
USER_CREDENTIALS: list[Callable[[User], Headers]] = []
ORGANIZATION_CREDENTIALS: list[Callable[[], Headers]] = []
BLUEPRINT_CREDENTIALS: dict[str, Callable[[], Headers]] = {}
TOOL_SERVERS: list[ToolServer] = []
STAFF_PREFIXES: set[str] = set()
ACCESS_TABLES = {"memberships", "secret_links"}


def checked_with(**fields: object) -> Callable[[Function], Function]:
    """Give the check fields or URL arguments that this view accepts, or arguments for this task.

    Bytes are sent as a file. A model stands for a row's id, and a model's column for a row's value.
    """

    def declare(function: Function) -> Function:
        _marks_of(function)["checked_with"] = fields
        return function

    return declare


def unchecked(reason: str) -> Callable[[Function], Function]:
    """Tell the check never to call this view, job or task. Each report lists it with the reason."""

    def declare(function: Function) -> Function:
        _marks_of(function)["unchecked"] = reason
        return function

    return declare


def register_user_credentials(create: Callable[[User], Headers]) -> Callable[[User], Headers]:
    """Decorate a function that makes a credential for a user, and returns the headers that send it.

    The check calls it for each of its users, and sends the headers with all of their requests.
    Using the credential must write nothing, or the check takes that for the view's own write.
    """
    USER_CREDENTIALS.append(create)
    return create


def register_organization_credentials(create: Callable[[], Headers]) -> Callable[[], Headers]:
    """Decorate a function that does the same for the organization in scope, with an owner's rights.

    The check then also calls each JSON endpoint as that organization itself, with no user.
    """
    ORGANIZATION_CREDENTIALS.append(create)
    return create


def register_blueprint_credentials(blueprint: str, create: Callable[[], Headers]) -> None:
    """Say how the organization in scope gets the credential that only this blueprint takes.

    On that blueprint's routes, the check's owners send it in place of their own.
    """
    BLUEPRINT_CREDENTIALS[blueprint] = create


def register_tool_server(server: ToolServer) -> None:
    """Have the check do to each tool whatever it does to the tool's route."""
    TOOL_SERVERS.append(server)


def register_staff_prefix(prefix: str) -> None:
    """Say that the routes below this path are for your own staff, and rightly span organizations.

    All that the check asks of such a route is that it turns customers away.
    """
    STAFF_PREFIXES.add(prefix)


def register_access_table(model: ModelClass) -> ModelClass:
    """Decorate a tenant model whose rows let callers in.

    The check tries other tables' rows with other statuses and dates. It leaves these as they are,
    since its own callers depend on them.
    """
    ACCESS_TABLES.add(model.__tablename__)
    return model


def _marks_of(function: object) -> dict[str, object]:
    """Return a function's attributes. A task holds its function, so look inside a task."""
    return vars(getattr(function, "function", function))
