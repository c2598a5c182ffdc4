"""The sidebar and the dashboard's panels. Each blueprint adds its own to them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from flask import Blueprint, current_app, g, request, url_for
from flask.blueprints import BlueprintSetupState

from app.tenancy import current_actor
from app.tenancy.access import admits
from app.tenancy.actors import Workspace
from app.tenancy.permissions import Role


class Section(NamedTuple):
    """A link in the sidebar."""

    endpoint: str
    label: str
    icon: str
    position: int
    # The blueprints whose pages count as part of it.
    blueprints: tuple[str, ...]
    is_administration: bool = False


class Stat(NamedTuple):
    """A figure in a tile on the dashboard."""

    label: str
    value: object
    icon: str
    url: str | None = None
    note: str | None = None  # in small print after the value


class Step(NamedTuple):
    """Something for a new organization to do first."""

    label: str
    url: str
    done: bool


@dataclass
class Panel:
    """A feature's part of the dashboard. The template is included with `panel` in its context."""

    stats: list[Stat] = field(default_factory=list)
    steps: list[Step] = field(default_factory=list)
    template: str | None = None
    data: Any = None


def add_section(
    bp: Blueprint,
    label: str,
    icon: str,
    position: int = 50,
    also: tuple[str, ...] = (),
    *,
    administration: bool = False,
) -> None:
    """Link the blueprint's `index` view from the sidebar, for the members who may open it.

    The icon is any name from Bootstrap Icons. The link stands among the product's, or with
    `administration=True` below them, under that heading.
    """
    section = Section(f"{bp.name}.index", label, icon, position, (bp.name, *also), administration)

    def record(state: BlueprintSetupState) -> None:
        state.app.extensions.setdefault("sections", []).append(section)

    bp.record_once(record)


def add_to_section(bp: Blueprint, section: str) -> None:
    """Count the blueprint's pages as part of another blueprint's section, such as "settings"."""

    def record(state: BlueprintSetupState) -> None:
        state.app.extensions.setdefault("subsections", {})[bp.name] = section

    bp.record_once(record)


def dashboard_panel(bp: Blueprint) -> Callable[[Callable[[], Panel]], Callable[[], Panel]]:
    """Decorate a function that returns the blueprint's `Panel`, each time the dashboard opens."""

    def register(make_panel: Callable[[], Panel]) -> Callable[[], Panel]:
        def record(state: BlueprintSetupState) -> None:
            state.app.extensions.setdefault("panels", []).append(make_panel)

        bp.record_once(record)
        return make_panel

    return register


def panels() -> list[Panel]:
    return [make_panel() for make_panel in current_app.extensions.get("panels", [])]


def sections() -> list[Section]:
    """Return the sidebar's links that the current member may open, in order."""
    role = current_actor().role
    allowed = [each for each in current_app.extensions["sections"] if _may_open(role, each)]
    return sorted(allowed, key=lambda section: section.position)


def present_blueprint() -> str | None:
    """Name the request's blueprint, or the one whose section that has been added to.

    A view that serves several blueprints' lists says which it is in `g.present_blueprint`.
    """
    name: str | None = g.get("present_blueprint") or request.blueprint
    subsections = current_app.extensions.get("subsections", {})
    return subsections.get(name) or name


def switch_url(workspace: Workspace) -> str:
    """Link to the same section in another organization, or else to its dashboard."""
    endpoint = "dashboard.index"
    here = present_blueprint()
    for section in current_app.extensions["sections"]:
        if here in section.blueprints and _may_open(workspace.role, section):
            endpoint = section.endpoint
    return url_for(endpoint, organization_slug=workspace.organization.slug)


def _may_open(role: Role, section: Section) -> bool:
    return admits(current_app.view_functions[section.endpoint], role)
