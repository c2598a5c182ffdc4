"""Finds a package's modules, so that a feature joins the app by adding files."""

import pkgutil
from collections.abc import Iterator
from importlib import import_module
from types import ModuleType


def modules(package: str) -> Iterator[ModuleType]:
    """Import the package, then its packages, then its loose modules, each by the alphabet.

    One whose name starts with an underscore is left out.
    """
    yield (module := import_module(package))
    inside = pkgutil.iter_modules(getattr(module, "__path__", []))
    for found in sorted(inside, key=lambda each: (not each.ispkg, each.name)):
        if not found.name.startswith("_"):
            yield from modules(f"{package}.{found.name}")
