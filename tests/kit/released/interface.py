"""Run in a checkout. Prints what a program can rely on there, as JSON.

Given the file of an earlier run, it describes the names in that instead, wherever they are now.
"""

import ast
import enum
import inspect
import json
import sys
from importlib import import_module
from pathlib import Path
from tempfile import mkdtemp
from types import FunctionType

import click
from jinja2 import nodes

import config
from app import create_app

FILES = ["app/**/*.py", "tests/support/*.py", "tests/conftest.py", "*.py", "benchmarks/site.py"]


def own_names():
    """The public names that each module defines or lists in `__all__`."""
    for path in (path for pattern in FILES for path in Path().glob(pattern)):
        module = ".".join(path.with_suffix("").parts).removesuffix(".__init__")
        if module == "wsgi":
            continue
        names = set(getattr(import_module(module), "__all__", ()))
        for node in ast.parse(path.read_text()).body:
            if isinstance(node, ast.FunctionDef | ast.ClassDef):
                names.add(node.name)
            elif isinstance(node, ast.Assign | ast.AnnAssign):
                targets = node.targets if isinstance(node, ast.Assign) else [node.target]
                parts = (part for target in targets for part in ast.walk(target))
                names |= {part.id for part in parts if isinstance(part, ast.Name)}
        for name in (name for name in names if name[0] != "_"):
            yield f"{module}:{name}"
            if inspect.isclass(found := getattr(import_module(module), name)):
                yield from (f"{module}:{name}.{each}" for each in vars(found) if each[0] != "_")


def parameters(name):
    """None if it is gone. A parameter is its name, and a ? if it can be left out."""
    module, _, path = name.partition(":")
    try:
        found = import_module(module)
        for part in path.split("."):
            found = getattr(found, part)
    except (AttributeError, ImportError):
        return None
    is_class = issubclass(type(found), type) and not issubclass(found, enum.Enum | Exception | dict)
    if type(found) is not FunctionType and not is_class:
        return []
    taken = inspect.signature(found).parameters.values()
    return [_spelled(each) for each in taken if each.kind != each.VAR_KEYWORD]


def _spelled(parameter):
    is_optional = parameter.default is not parameter.empty
    return parameter.name + "?" * (is_optional or parameter.kind == parameter.VAR_POSITIONAL)


def commands(group, context, path="flask"):
    for name in group.list_commands(context):
        command = group.get_command(context, name)
        yield f"{path} {name}"
        yield from (f"{path} {name} {word}" for each in command.params for word in each.opts)
        if isinstance(command, click.Group):
            yield from commands(command, context, f"{path} {name}")


def template_parts(app, names):
    for name in names:
        tree = app.jinja_env.parse(app.jinja_env.loader.get_source(app.jinja_env, name)[0])
        yield name
        yield from (f"{name} block {block.name}" for block in tree.find_all(nodes.Block))
        for macro in tree.find_all(nodes.Macro):
            yield f"{name} {macro.name}"
            yield from (f"{name} {macro.name} {n} {arg.name}" for n, arg in enumerate(macro.args))


def fixtures():
    for path in Path("tests/support").glob("*.py"):
        held = vars(import_module(f"tests.support.{path.stem}")).items()
        yield from (name for name, value in held if "Fixture" in type(value).__name__)


class Settings(dict):
    asked = set()  # noqa: RUF012

    def get(self, name, default=None):
        self.asked.add(name)
        return super().get(name, default)


folder = Path(mkdtemp(dir="..")).resolve()
app = create_app(Settings(config.for_throwaway_data("", folder)))
earlier = json.loads(Path(sys.argv[1]).read_text()) if sys.argv[1:] else {}
templates = [str(p.relative_to("app/templates")) for p in Path("app/templates").rglob("*.*")]
with app.app_context():
    rules = app.url_map.iter_rules()
    lists = {
        "routes": [f"{m} {rule.rule} {rule.endpoint}" for rule in rules for m in rule.methods],
        "commands": list(commands(app.cli, click.Context(app.cli))),
        "settings": [*Settings.asked, *(f"config.{name}" for name in app.config)],
        "templates": list(template_parts(app, earlier.get("template_names", templates))),
        "template helpers": [*app.jinja_env.globals, *app.jinja_env.filters],
        "fixtures": list(fixtures()),
    }
    names = {name: parameters(name) for name in earlier.get("names") or own_names()}
print(json.dumps({"lists": lists, "names": names, "template_names": templates}))
