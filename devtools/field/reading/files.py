"""Says which models and files are the product's, and which resource a file belongs to."""

import re
from collections.abc import Iterator
from functools import cache, cached_property
from pathlib import PurePosixPath

from app.models import TenantModel, fields
from devtools.field.draft import Draft
from devtools.field.reading.meanings import Catalog, Model
from devtools.generate.changes import ROOT

PRODUCT = "app/product/"
TEMPLATE_SUFFIXES = (".html", ".txt", ".xml", ".md", ".jinja")


def path_of(model: Model) -> str:
    """Return the file that defines a model."""
    path = model.__module__.replace(".", "/")
    return f"{path}/__init__.py" if (ROOT / path / "__init__.py").exists() else f"{path}.py"


def is_the_owners(model: Model) -> bool:
    """Say whether a model is the product's. Outside app/product, the kit's migrations tell."""
    if path_of(model).startswith(PRODUCT):
        return True
    return model.__table__.name not in _tables_of_the_kit()


def is_test(path: str) -> bool:
    """Say whether a file is a test. app/product/tests is the resource of a model named Test."""
    parts = PurePosixPath(path).parts
    return parts[0] == "tests" or parts[3:4] == ("tests",)


class Product:
    """The product's files, as a draft has them."""

    def __init__(self, draft: Draft, model: type[TenantModel]) -> None:
        self.draft = draft
        self.catalog = Catalog(beside=model)
        self.models = [each for each in self.catalog.models.values() if is_the_owners(each)]

    @cached_property
    def python_files(self) -> list[str]:
        """All those in app/product, and any other that has or imports one of its models."""
        modules = ["app.product", *(model.__module__ for model in self.models)]
        any_module = "|".join(map(re.escape, modules))
        imports = re.compile(rf"^\s*(from|import) ({any_module})\b", re.MULTILINE)
        with_models = set(map(path_of, self.models))
        found = []
        for path in self._paths(".py"):
            is_inside = path.startswith(PRODUCT) or path in with_models
            if is_inside or imports.search(self.draft.read(path)):
                found.append(path)
        return found

    @cached_property
    def templates(self) -> list[str]:
        """All those of a resource, and any other that the product's Python names."""
        named = "\n".join(self.draft.read(path) for path in self.python_files if not is_test(path))
        found = []
        for path in self._paths(*TEMPLATE_SUFFIXES):
            if "/templates/" in path:
                is_named = any(f'"{name}"' in named for name in names_of_template(path))
                if path.startswith(PRODUCT) or self.home_of(path) or is_named:
                    found.append(path)
        return found

    def home_of(self, path: str) -> Model | None:
        """Return the model of the resource that a file belongs to, going by the file's path."""
        parts = PurePosixPath(path).with_suffix("").parts
        for part in parts[1:]:
            model = self.catalog.of_table(part.removeprefix("test_"))
            if model in self.models and not _is_a_line(model):
                return model
        folder = "/".join(parts[:3]) + "/"
        inside = [each for each in self.models if path_of(each).startswith(folder)]
        main = [each for each in inside if not _is_a_line(each)]
        main = [each for each in main if not getattr(each, "__restricted__", False)]
        return main[0] if len(main) == 1 else None

    def is_at_home(self, path: str, model: Model) -> bool:
        """Say whether a file belongs to the resource that has this model."""
        own = path_of(model)
        if own.startswith(PRODUCT):
            return path.split("/")[:3] == own.split("/")[:3]
        return path == own or self.home_of(path) is (self.home_of(own) or model)

    def code_of(self, model: Model) -> list[str]:
        """Return the Python files of the model's resource, without its tests."""
        own = [path for path in self.python_files if self.is_at_home(path, model)]
        return [path for path in own if not is_test(path)]

    def _paths(self, *suffixes: str) -> Iterator[str]:
        root = self.draft.root
        for file in sorted([*root.glob("app/**/*.*"), *root.glob("tests/**/*.*")]):
            path = file.relative_to(root).as_posix()
            is_wanted = file.suffix in suffixes and not file.name.startswith(".")
            if is_wanted and not path.startswith("tests/kit/") and file.is_file():
                yield path


def names_of_template(path: str) -> list[str]:
    """Return the names by which code asks for a template. `mail.send` takes a shorter one."""
    name = path.partition("/templates/")[2]
    if name.startswith("mail/"):
        return [name, name.removeprefix("mail/").rpartition(".")[0]]
    return [name]


def _is_a_line(model: Model) -> bool:
    return issubclass(model, TenantModel) and fields.parent_of_line(model) is not None


@cache
def _tables_of_the_kit() -> set[str]:
    """Return the tables that the kit's migrations create. Those have revisions such as "0018"."""
    found = set()
    for file in ROOT.glob("migrations/versions/*.py"):
        text = file.read_text("utf-8")
        if re.search(r'^revision = "\d{4}"', text, re.MULTILINE):
            found.update(re.findall(r'table\(\s*"(\w+)"', text))
    return found
