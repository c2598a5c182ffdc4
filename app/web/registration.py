"""Finds the blueprints of a package, and registers them."""

from collections.abc import Iterable

from flask import Blueprint, Flask

from app import discovery


def find_blueprints(package: str) -> list[Blueprint]:
    """Each that a module holds under a name of its own, or in a list named BLUEPRINTS."""
    found, left_out = [], []
    for names in map(vars, discovery.modules(package)):
        values = [*names.get("BLUEPRINTS", ()), *names.values()]
        held = [value for value in values if issubclass(type(value), Blueprint)]
        found += held
        left_out += held if "add_to_app" in names else []
    # Flask has no public way to list the blueprints that a parent will register.
    left_out += [child for parent in found for child, _ in parent._blueprints]
    return [each for each in dict.fromkeys(found) if each not in left_out]


def register(app: Flask, blueprints: Iterable[Blueprint], package: str) -> None:
    for blueprint in blueprints:
        if blueprint not in app.blueprints.values():
            app.register_blueprint(blueprint)
    for module in discovery.modules(package):
        if add_to_app := vars(module).get("add_to_app"):
            add_to_app(app)
