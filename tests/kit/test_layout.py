"""The shape that leaves room for the owner's own files."""

import pytest

from tests.kit.reader import dead_links
from tests.support.clone import ROOT


@pytest.mark.parametrize("package", ["domain", "blueprints"])
def test_few_files_are_loose(package):
    assert 1 < len(list(ROOT.glob(f"app/{package}/[!_]*.py"))) <= 16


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
    assert ("Said" in output, "Filled acme" in output) == (True, True)
