"""Works out the files of a resource: one folder in app/product, and a migration.

To change what gets written, edit the templates beside this file.
"""

import builtins
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import NamedTuple
from uuid import uuid4

import jinja2
from alembic.script import ScriptDirectory
from flask import current_app

from app.models import now
from app.web.row_pages import arguments_of
from devtools.generate import clashes, icons
from devtools.generate.changes import ROOT, Change, created
from devtools.generate.rendering import TEMPLATES, names_read_by
from devtools.generate.spec import CannotGenerate, Resource

# The variable that holds a row must not hide one of these, even if the generated code has none.
LAYOUT_VARIABLES = {"back", "bootstrap", "lead", "loop", "self", "super", "theme", "title"}


class ParentPage(NamedTuple):
    """The page on which a resource with --parent is listed."""

    endpoint: str  # projects.show
    argument: str  # project_id
    path: str  # The parent's part of the URL.
    section: str  # The sidebar's entry that the page belongs to.


def plan(resource: Resource, *, with_api: bool, icon: str | None = None) -> list[Change]:
    """Return the files to create, or raise `CannotGenerate`. Nothing is written yet."""
    clashes.check_app(resource)
    if with_api:
        clashes.check_api(resource)
    context: dict[str, object] = {
        "with_api": with_api,
        "parent_page": _parent_page(resource),
        "icon": icons.choose(resource, icon),
    }

    used = _names_used_by_templates(resource, context)
    check_model_name(resource, used)
    # The code calls a row `task`, but `the_request` where `request` is taken.
    row_variable = f"the_{resource.singular}" if resource.singular in used else resource.singular

    files = _render(resource, row_variable, context)
    with ThreadPoolExecutor() as pool:  # Each file waits for ruff.
        changes = pool.map(created, files, files.values())
        last = migration(resource)
        return [*changes, last]


def migration(resource: Resource, *, parent_gets_currency: bool = False) -> Change:
    """Return the migration that creates the resource's tables."""
    revision = uuid4().hex[:12]
    text = TEMPLATES.get_template("migration.py.jinja").render(
        resource=resource,
        revision=revision,
        head=head_revision(),
        parent_gets_currency=parent_gets_currency,
    )
    name = f"{now():%Y%m%d_%H%M%S}_{revision}_add_{resource.plural}.py"
    return created(f"migrations/versions/{name}", text)


def head_revision() -> str:
    """Return the id of the latest migration, which a new one has to follow."""
    heads = ScriptDirectory(str(ROOT / "migrations")).get_heads()
    if len(heads) != 1:
        raise CannotGenerate('The migrations have branched. Run: flask db merge heads -m "Merge".')
    return heads[0]


def check_model_name(resource: Resource, used: set[str]) -> None:
    """Raise if the model, its form or one of its schemas would hide one of these names."""
    for ending in ("", "Form", "In", "Out", "Query"):
        if resource.model + ending in used or hasattr(builtins, resource.model):
            raise CannotGenerate(
                f"The generated code has a use for “{resource.model}”. Choose another name."
            )


def _render(resource: Resource, row_variable: str, context: dict[str, object]) -> dict[str, str]:
    """Return the text of each file in the resource's folder, by its path."""

    def render(template: str) -> str:
        found = TEMPLATES.get_template(f"{template}.jinja")
        return found.render(context, resource=resource, row=row_variable)

    folder = f"app/product/{resource.plural}"
    files = {
        f"{folder}/__init__.py": render("init.py"),
        f"{folder}/models.py": render("models.py"),
        f"{folder}/services.py": render("services.py"),
        f"{folder}/views.py": render("views.py"),
    }
    if context["with_api"]:
        files[f"{folder}/api.py"] = render("api.py")
    for page in resource.pages:
        files[f"{folder}/templates/{resource.plural}/{page}"] = render(page)
    files[f"{folder}/tests/__init__.py"] = ""
    files[f"{folder}/tests/test_views.py"] = render("test_views.py")
    if resource.visible_to:
        files[f"{folder}/tests/test_visibility.py"] = render("test_visibility.py")
    if context["with_api"]:
        files[f"{folder}/tests/test_api.py"] = render("test_api.py")
    return files


def _parent_page(resource: Resource) -> ParentPage | None:
    if resource.parent is None or resource.parent.target is None:
        return None
    blueprint = resource.parent.target.table
    endpoint = f"{blueprint}.show"
    arguments = arguments_of(endpoint)
    if len(arguments) != 1:
        model = resource.parent.target.model
        raise CannotGenerate(
            f"A {model} has no page of its own to list {resource.nouns} on. In place of --parent, "
            f"write '{resource.parent.name}:ref({model})?'."
        )
    section = current_app.extensions.get("subsections", {}).get(blueprint, blueprint)
    return ParentPage(endpoint, arguments[0], blueprint.replace("_", "-"), section)


def _names_used_by_templates(resource: Resource, context: dict[str, object]) -> set[str]:
    """Return the names that the generated code needs for itself, whatever the resource is called.

    They are read from a draft for the same fields under a neutral name. A list kept by hand would
    go out of date as soon as someone edited a template.
    """
    draft = replace(resource, model="Draft0", singular="draft0", plural="draft0s", fields=[])
    for field in resource.fields:
        target = draft.as_target if field.refers_to_own_model else field.target
        formula = field.formula.replace(f"{resource.model}.", f"{draft.model}.")
        draft.fields.append(replace(field, target=target, formula=formula))

    names = {*LAYOUT_VARIABLES, *current_app.jinja_env.globals}
    for path, text in _render(draft, "draft0", context).items():
        if "/tests/" in path:  # A test has no variable that is named after the resource.
            names |= {name for name in names_read_by(text) if not name.islower()}
        else:
            names |= names_read_by(text) if path.endswith(".py") else _names_in_page(text)
    return names


def _names_in_page(template: str) -> set[str]:
    tree = current_app.jinja_env.parse(template)
    return {node.name for node in tree.find_all(jinja2.nodes.Name)}
