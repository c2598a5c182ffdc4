"""Refuses a resource that would take a name which the app already uses."""

from flask import current_app
from pydantic import BaseModel

from app import discovery
from app.domain import audit
from app.models import Base
from app.tenancy.access import PREFIX
from app.tenancy.permissions import PERMISSION_NAMES
from app.web import api
from devtools.generate.spec import CannotGenerate, Field, Resource

RENAME = "Choose another name, or another --plural."


def check_app(resource: Resource) -> None:
    """Raise if a table, a blueprint, a URL, a template or anything else of its name exists."""
    if resource.plural == "tests":
        raise CannotGenerate(f"A folder named tests is left out when the app is built. {RENAME}")
    check_tables(resource)
    _check_pages(resource)


def check_tables(resource: Resource) -> None:
    """Raise if a model or a table that the resource needs exists."""
    plural = resource.plural
    if plural.startswith("sqlite_"):
        raise CannotGenerate(f"SQLite keeps the table name {plural} for itself. {RENAME}")

    models = {mapper.class_.__name__ for mapper in Base.registry.mappers}
    tables = set(Base.metadata.tables)
    _claim("a model named", resource.model, models)
    _claim("a table named", plural, tables)
    for field in resource.fields_of_type("refs"):
        link = resource.link_table(field)
        _claim("a model named", link.model, models)
        _claim("a table named", link.table, tables)


def check_api(resource: Resource) -> None:
    """Raise if the app has no API, or if the resource's endpoints would not fit into it."""
    if not api.is_available():
        raise CannotGenerate("The API has been removed from this app, so leave out --api.")
    schemas = _subclass_names(api.Input) | _subclass_names(api.Output)
    has_schema = f"{resource.model}In" in schemas or f"{resource.model}Out" in schemas
    if has_schema or f"api_{resource.plural}" in current_app.blueprints:
        raise CannotGenerate(f"The API already has {resource.nouns}. {RENAME}")
    check_api_fields(resource.fields)


def check_api_fields(fields: list[Field]) -> None:
    """Raise if a schema could not have one of these fields."""
    for field in fields:
        is_kept_by_pydantic = field.column.startswith(("model_dump", "model_validate"))
        if is_kept_by_pydantic or hasattr(api.Output, field.column):
            raise CannotGenerate(
                f"An API schema has a use for “{field.name}”. Choose another name."
            )


def _check_pages(resource: Resource) -> None:
    plural = resource.plural
    _claim("a blueprint named", plural, set(current_app.blueprints))
    products = [each for each in discovery.folders() if each.path.parent == discovery.PRODUCT]
    _claim("a folder named", plural, {folder.name for folder in products})
    _claim("a page at", f"/{resource.path}", _paths_below(PREFIX))
    templates = set(current_app.jinja_env.list_templates())
    for page in resource.pages:
        _claim("a template named", f"{plural}/{page}", templates)
    states = []
    for field in resource.fields:
        states += field.states_reached
    verbs = ("view", "view_all", "create", "edit", "delete", "comment")
    for verb in (*verbs, *(f"mark_{state}" for state in states)):
        _claim("the permission", f"{plural}:{verb}", set(PERMISSION_NAMES))
    for verb in ("created", "edited", "deleted", *(f"marked_{state}" for state in states)):
        _claim("the audit action", f"{resource.singular}.{verb}", set(audit.ACTIONS))


def _claim(description: str, name: str, taken: set[str]) -> None:
    """Add the name to those that are taken, or raise if it is among them."""
    if name in taken:
        raise CannotGenerate(f"The app already has {description} {name}. {RENAME}")
    taken.add(name)


def _paths_below(prefix: str) -> set[str]:
    paths = [rule.rule for rule in current_app.url_map.iter_rules()]
    return {path.removeprefix(prefix) for path in paths if path.startswith(prefix)}


def _subclass_names(schema: type[BaseModel]) -> set[str]:
    names = set()
    for subclass in schema.__subclasses__():
        names.add(subclass.__name__)
        names |= _subclass_names(subclass)
    return names
