"""Finds the tables, code and templates that would break without a folder.

It reads the source, since a feature that is turned off may have no routes in the running app.
"""

import ast
import re
from collections.abc import Iterator
from dataclasses import dataclass
from importlib import import_module
from importlib.util import resolve_name
from pathlib import Path

from flask import current_app

from app import discovery
from devtools.generate.changes import ROOT
from devtools.remove import referrers
from devtools.remove.referrers import Use
from devtools.remove.removal import Removal
from devtools.remove.source import first_arguments

QUOTED_NAME = re.compile(r"""(?<=["'])[\w./:]+(?=["'])""")
# Once a setting has gone, a template's `config.NAME` is just false, but `config["NAME"]` raises.
SETTING_IN_BRACKETS = re.compile(r"""config\[["'](\w+)""")


@dataclass
class Names:
    """What a folder gives to the rest of the app, by how other code would write it."""

    quoted: set[str]  # endpoints, templates and permissions
    settings: set[str]
    columns: set[str]
    template_helpers: set[str]


def find(removal: Removal) -> list[Use]:
    """Return each use, such as "app/product/albums/views.py uses gallery.index"."""
    found = list(_features_that_need(removal))
    names = _names_of(removal)
    for file in _files_to_read(removal):
        text = file.read_text("utf-8", "replace")
        if _asks_whether_it_is_there(removal, text):
            continue
        used = _imports_from(removal, file, text) if file.suffix == ".py" else set()
        if not _is_in_a_kit_feature(file):
            used |= _names_used(names, file, text)
        found += [f"{file.relative_to(ROOT).as_posix()} uses {name}" for name in used]
    return [*sorted(set(referrers.find(removal))), *map(Use, sorted(set(found)))]


def _features_that_need(removal: Removal) -> Iterator[str]:
    for folder in discovery.folders():
        if removal.name in getattr(import_module(folder.package), "NEEDS", []):
            yield f"{folder.name} needs {removal.name}"


def _files_to_read(removal: Removal) -> Iterator[Path]:
    # The kit's tests of itself no longer run once a product has a migration of its own.
    left_out = (removal.folder.path, ROOT / "tests/kit")
    only_with_it = f"with_{removal.name}"
    for pattern in ("app/**/*.py", "app/**/*.html", "app/**/*.txt", "tests/**/*.py"):
        for file in ROOT.glob(pattern):
            is_left_out = any(file.is_relative_to(place) for place in left_out)
            if not is_left_out and only_with_it not in file.with_suffix("").parts:
                yield file


def _asks_whether_it_is_there(removal: Removal, source: str) -> bool:
    """A file that asks this has been written to work without the feature too."""
    questions = (f'importorskip("{removal.folder.package}', f'feature_exists("{removal.name}")')
    return any(question in source for question in questions)


def _is_in_a_kit_feature(file: Path) -> bool:
    """A feature's templates and tests may name another's pages, for when both are there."""
    for folder in discovery.folders():
        if file.is_relative_to(folder.path):
            return not folder.path.is_relative_to(discovery.PRODUCT)
    return False


def _imports_from(removal: Removal, file: Path, source: str) -> set[str]:
    if removal.name not in source:  # parsing every file would take seconds
        return set()
    package = ".".join(file.parent.relative_to(ROOT).parts)
    imported = set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            imported |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            imported |= {f"{module}.{alias.name}" for alias in node.names}
    return set(filter(removal.holds_module, imported))


def _names_used(names: Names, file: Path, text: str) -> set[str]:
    words = set(re.findall(r"\w+", text))
    used = names.quoted.intersection(QUOTED_NAME.findall(text))
    used |= names.settings.intersection(SETTING_IN_BRACKETS.findall(text))
    used |= names.columns & words
    if file.suffix != ".py":
        used |= names.template_helpers & words
    return used


def _names_of(removal: Removal) -> Names:
    templates = removal.folder.path / "templates"
    names = Names(
        quoted={file.relative_to(templates).as_posix() for file in templates.rglob("*.*")},
        settings=set(),
        columns={name.partition(".")[2] for name in removal.columns},
        template_helpers=set(removal.template_helpers),
    )
    for file in removal.source_files():
        source = file.read_text("utf-8")
        module = ast.parse(source)
        names.quoted |= _endpoints_in(module)
        names.quoted |= first_arguments(module, "permission")
        if "@config.settings" in source:
            names.settings |= _settings_in(module)

    # The running app knows better about each endpoint that it has. A blueprint's name there may
    # have a prefix, so that a name in the source can be that of another folder's endpoint.
    for endpoint, view in current_app.view_functions.items():
        if removal.holds_module(view.__module__):
            names.quoted.add(endpoint)
        else:
            names.quoted.discard(endpoint)
    return names


def _endpoints_in(module: ast.Module) -> set[str]:
    """Pair the name of each blueprint that the module makes with each of its views."""
    views = [
        node.name
        for node in module.body
        if isinstance(node, ast.FunctionDef) and node.decorator_list
    ]
    blueprints = first_arguments(module, r"\w*blueprint")
    return {f"{blueprint}.{view}" for blueprint in blueprints for view in views}


def _settings_in(module: ast.Module) -> set[str]:
    """Return the keys of the module's dicts that are settings, as `@config.settings` gives them."""
    keys = [key for node in ast.walk(module) if isinstance(node, ast.Dict) for key in node.keys]
    texts = {key.value for key in keys if isinstance(key, ast.Constant)}
    return {name for name in current_app.config if name in texts}
