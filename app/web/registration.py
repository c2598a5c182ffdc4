"""Adds to the app the blueprints and templates of app/blueprints and of every folder.

A blueprint is served if a module holds it under a name. A module that has a function
`add_to_app(app)` registers its own blueprints instead: that is the place for a condition, or for
setting up an extension.
"""

from copy import copy
from types import ModuleType

from flask import Blueprint, Flask
from jinja2 import FileSystemLoader

from app import discovery
from app.web import row_extras
from app.web.resources import add_list_routes


def add_templates(app: Flask) -> None:
    """Look in app/templates first, so that a file there replaces a folder's of the same name."""
    places = [discovery.APP, *(folder.path for folder in discovery.folders())]
    app.jinja_loader = FileSystemLoader([place / "templates" for place in places])


def add_blueprints(app: Flask) -> None:
    modules = [*discovery.layer_modules("blueprints"), *discovery.folder_modules()]
    for blueprint in _find_blueprints(modules, app):
        if blueprint not in app.blueprints.values():
            app.register_blueprint(blueprint)
    for module in modules:
        if hasattr(module, "add_to_app"):
            module.add_to_app(app)
    add_list_routes(app)
    row_extras.add_to_resources(app)


def _find_blueprints(modules: list[ModuleType], app: Flask) -> list[Blueprint]:
    """Return the blueprints that these modules hold and that nothing else will register."""
    found = []
    left_out: list[object] = []
    for module in modules:
        # isinstance() would look inside a proxy such as `request`, which fails outside a request.
        held = [value for value in vars(module).values() if issubclass(type(value), Blueprint)]
        found += held
        if hasattr(module, "add_to_app"):
            left_out += held
    found = list(dict.fromkeys(found))
    for parent in found:
        left_out += _nested_in(parent, app)
    return [blueprint for blueprint in found if blueprint not in left_out]


def _nested_in(parent: Blueprint, app: Flask) -> list[object]:
    """Return the blueprints that registering this one brings along.

    Flask shows them only on an app, so a copy without the parent's own routes goes on a spare one.
    """
    empty_parent = copy(parent)
    empty_parent.deferred_functions = []
    spare = Flask(app.import_name, static_folder=None, instance_path=app.instance_path)
    spare.config.update(app.config)
    spare.extensions.update(app.extensions)
    Blueprint.register(empty_parent, spare, {})  # even if a subclass would decline
    return [each for each in spare.blueprints.values() if each is not empty_parent]
