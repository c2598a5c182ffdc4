"""The shape that leaves room for the owner's own files."""

import re

import pytest

from tests.kit.reader import dead_links
from tests.support.clone import ROOT


def test_a_serving_process_imports_no_tool_test_or_command(clone):
    script = "import sys, wsgi; print(*sys.modules)"
    loaded = clone.run("python", "-c", script).split()
    assert "app.features.billing.models" in loaded
    unwanted = re.compile(r"devtools|alembic|app\..*\.(tests|commands|demo|removal)\b")
    assert [name for name in loaded if unwanted.match(name)] == []


@pytest.mark.parametrize(
    ("path", "line"),
    [
        ("app/domain/text.py", "import app.features.sso"),
        ("app/blueprints/home.py", "import app.features.sso"),
        ("app/features/sso/models.py", "import app.features.api.models"),
        ("app/features/sso/models.py", "import devtools.remove"),
    ],
)
def test_lint_refuses_an_import_that_would_tie_a_feature_in(clone, path, line):
    clone.write(path, f"{(clone.root / path).read_text()}\n{line}\n")
    assert line.removeprefix("import ") in clone.run("lint-imports", status=1)


def test_no_link_in_the_docs_is_dead():
    assert dead_links(ROOT) == []


def test_a_dead_link_would_be_noticed(tmp_path):
    (tmp_path / "README.md").write_text("# A b\n[1](#a-b) [2](#c) [3](README.md) [4](docs/x.md)")
    assert dead_links(tmp_path) == ["README.md: #c", "README.md: docs/x.md"]


def test_a_command_demo_data_and_a_skipped_module_need_no_list(clone):
    command = "import click\n\n@click.command()\ndef command():\n    print('Said')\n"
    clone.write("app/commands/say_it.py", command)
    clone.write("app/commands/demo_mine.py", "def fill(slug, actors):\n    print('Filled', slug)\n")
    clone.write("app/blueprints/_draft.py", "raise SystemExit('Not yet')\n")
    output = clone.shell("flask say-it; flask db upgrade; flask demo")
    assert "Said" in output
    assert "Filled acme" in output


def test_mypy_is_told_that_another_feature_may_have_been_removed():
    """Running it once without each feature would take too long."""
    sources = [path for path in ROOT.glob("app/**/*.py") if "tests" not in path.parts]
    imports = [
        (path, line)
        for path in sources
        for name in re.findall(r"/with_(\w+)", path.relative_to(ROOT).as_posix())
        for line in path.read_text().splitlines()
        if re.match(rf"from app\.features(\.| import ){name}\b", line)
    ]
    assert imports
    assert [(path, line) for path, line in imports if "type: ignore" not in line] == []
