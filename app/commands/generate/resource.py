"""The files of a resource. To change what gets written, edit the templates beside this file."""

import ast
import builtins
from pathlib import Path
from uuid import uuid4

import jinja2
from alembic.script import ScriptDirectory
from flask import current_app

from app import models
from app.commands.generate.changes import ROOT, Change, created
from app.commands.generate.spec import CannotGenerate, Field, Resource
from app.domain import audit
from app.domain.text import humanize
from app.tenancy.access import PREFIX, SLUG_ARGUMENT
from app.tenancy.permissions import PERMISSION_NAMES
from app.web.api import Output, openapi

# Some of these templates write templates, so they have delimiters of their own.
TEMPLATES = jinja2.Environment(  # noqa: S701
    loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
    variable_start_string="<<",
    variable_end_string=">>",
    block_start_string="<%",
    block_end_string="%>",
    comment_start_string="<#",
    comment_end_string="#>",
    trim_blocks=True,
    lstrip_blocks=True,
    keep_trailing_newline=True,
    undefined=jinja2.StrictUndefined,
)
TEMPLATES.filters.update(
    humanize=humanize,
    import_path=lambda model: (
        "app.models" if model.__name__ in models.__all__ else model.__module__
    ),
)
RENAME = "Choose another name, or another --plural."
LAYOUT_VARIABLES = {"back", "bootstrap", "lead", "loop", "self", "super", "theme", "title"}


def plan(resource: Resource, api: bool) -> list[Change]:
    _refuse_clashes(resource)
    if api:
        _refuse_clashes_in_api(resource)
    context = {
        "api": api,
        "link_to": _link_to,
        "revision": uuid4().hex[:12],
        "head": head_revision(),
    }

    # A first draft shows which names the code needs for itself, so a Lead or a Request can be one.
    stand_in = Resource("StandIn", "stand_in", "stand_ins", "a", resource.fields)
    taken = _names_in(_render(context | {"r": stand_in, "it": "stand_in"}, stand_in))
    if {resource.model, f"{resource.model}Form"} & {*taken, *dir(builtins)}:
        raise CannotGenerate(
            f"The generated code has a use for “{resource.model}”. Choose another."
        )
    if api and resource.plural in taken - {"fields", "rows"}:
        raise CannotGenerate(f"The generated code has a use for “{resource.plural}”. {RENAME}")
    taken |= {resource.plural} if api else set()
    variable = resource.singular if resource.singular not in taken else f"the_{resource.singular}"

    files = _render(context | {"r": resource, "it": variable}, resource)
    return [created(path, text) for path, text in files.items()]


def head_revision() -> str:
    heads = ScriptDirectory(str(ROOT / "migrations")).get_heads()
    if len(heads) != 1:
        raise CannotGenerate('The migrations have branched. Run: flask db merge heads -m "Merge".')
    return heads[0]


def _render(context: dict[str, object], resource: Resource) -> dict[str, str]:
    name, stamp = resource.plural, f"{models.now():%Y%m%d_%H%M}"
    pages = ("index.html", "show.html", "form.html", "delete.html")
    templates = {
        f"app/models/{name}.py": "model.py",
        f"migrations/versions/{stamp}_add_{name}.py": "migration.py",
        f"app/blueprints/{name}.py": "blueprint.py",
        **{f"app/templates/{name}/{page}": page for page in pages},
        f"tests/test_{name}.py": "tests.py",
    }
    if context["api"]:
        templates = {f"app/domain/{name}.py": "domain.py"} | templates
        templates[f"app/blueprints/api/{name}.py"] = "api.py"
        templates[f"tests/api/test_{name}.py"] = "api_tests.py"
    return {
        path: TEMPLATES.get_template(f"{template}.jinja").render(context)
        for path, template in templates.items()
    }


def _refuse_clashes(resource: Resource) -> None:
    name = resource.plural
    classes = {mapper.class_.__name__ for mapper in models.Base.registry.mappers}
    routes = {rule.rule for rule in current_app.url_map.iter_rules()}
    clashes = {
        f"a model named {resource.model}": resource.model in {*classes, *dir(models)},
        f"a table named {name}": name in models.Base.metadata.tables or name.startswith("sqlite_"),
        f"a blueprint named {name}": name in current_app.blueprints,
        f"a page at /{resource.path}": f"{PREFIX}/{resource.path}" in routes,
        f"a folder app/templates/{name}": (ROOT / "app/templates" / name).exists(),
        f"{name}: permissions": any(p.startswith(f"{name}:") for p in PERMISSION_NAMES),
        f"{resource.singular} events": any(
            action.startswith(f"{resource.singular}.") for action in audit.ACTIONS
        ),
    }
    for what, exists in clashes.items():
        if exists:
            raise CannotGenerate(f"The app already has {what}. {RENAME}")


def _refuse_clashes_in_api(resource: Resource) -> None:
    schemas = openapi.document(current_app)["components"]["schemas"]
    is_named = any(resource.model + ending in schemas for ending in ("In", "Out"))
    if is_named or f"api_{resource.plural}" in current_app.blueprints:
        raise CannotGenerate(f"The API already has {resource.nouns}. {RENAME}")
    for field in resource.fields:
        if hasattr(Output, field.column) or field.column.startswith(
            ("model_dump", "model_validate")
        ):
            raise CannotGenerate(
                f"An API schema has a use for “{field.name}”. Choose another name."
            )


def _link_to(field: Field) -> tuple[str, str] | None:
    """The endpoint of the page for the row that a ref points to, and its argument."""
    endpoint = f"{getattr(field.target, '__tablename__', '')}.show"
    for rule in current_app.url_map.iter_rules():
        if rule.endpoint == endpoint and len(arguments := rule.arguments - {SLUG_ARGUMENT}) == 1:
            return endpoint, arguments.pop()
    return None


def _names_in(files: dict[str, str]) -> set[str]:
    pages = current_app.jinja_env
    names = {*pages.globals, *LAYOUT_VARIABLES, "acme", "admin", "app", "database", "owner"}
    for path, text in files.items():
        if path.endswith(".py"):
            names |= {node.id for node in ast.walk(ast.parse(text)) if isinstance(node, ast.Name)}
        else:
            names |= {node.name for node in pages.parse(text).find_all(jinja2.nodes.Name)}
    return names
