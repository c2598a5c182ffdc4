"""Changes the project's files, either all of them or none.

A command first works out every `Change`. It can then show them with `diff` or make them with
`apply`, so a refusal never leaves half of the work behind.
"""

import difflib
import subprocess
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import click

from devtools.generate.spec import CannotGenerate

ROOT = Path(__file__).parents[2]


class Change(NamedTuple):
    path: str  # Relative to ROOT.
    old: str | None  # None for a new file.
    new: str


def require_tools() -> None:
    """Stop the command if the packages that write code are missing, as they are in production."""
    if not all(map(find_spec, ("inflect", "libcst", "ruff"))):
        raise click.ClickException("Install its tools first: pip install -r requirements/tools.txt")


def created(path: str, text: str) -> Change:
    """Return the change that adds a file. Python code is formatted, and has to pass ruff."""
    if (ROOT / path).exists():
        raise CannotGenerate(f"{path} exists already. Choose another name, or another --plural.")
    if path.endswith(".py"):
        # A template imports all that it might need. The first step drops what it has not used.
        text = run_ruff(path, text, "check", "--fix-only", "--select=F401")
        text = run_ruff(path, text, "check", "--fix-only")
        text = run_ruff(path, text, "format")
        run_ruff(path, text, "check")
    return Change(path, None, text)


def diff(changes: list[Change]) -> str:
    """Return the changes as a unified diff."""
    lines: list[str] = []
    for change in changes:
        lines += difflib.unified_diff(
            (change.old or "").splitlines(keepends=True),
            change.new.splitlines(keepends=True),
            fromfile="/dev/null" if change.old is None else f"a/{change.path}",
            tofile=f"b/{change.path}",
        )
    return "".join(lines)


def apply(changes: list[Change]) -> None:
    """Write the files. If one cannot be written, put the others back as they were."""
    begun = []
    for change in changes:
        begun.append(change)
        file = ROOT / change.path
        try:
            file.parent.mkdir(parents=True, exist_ok=True)
            file.write_bytes(change.new.encode(errors="surrogateescape"))
        except OSError as error:
            for made in reversed(begun):
                _undo(made)
            raise CannotGenerate(f"{change.path} could not be written: {error.strerror}.") from None


def reload_dev_server() -> None:
    """Make bin/dev restart. It notices a changed file, but not one that has come or gone."""
    with suppress(OSError):
        (ROOT / "app/blueprints/__init__.py").touch()


def run_ruff(path: str, text: str, *arguments: str) -> str:
    """Pass the text through ruff as if it were the file at this path, and return the output."""
    try:
        from ruff import find_ruff_bin
    except ImportError:
        raise CannotGenerate("It needs ruff: pip install -r requirements/tools.txt.") from None
    command = [find_ruff_bin(), *arguments, "--quiet", "--stdin-filename", path, "-"]
    result = subprocess.run(command, input=text.encode(), capture_output=True, cwd=ROOT)
    if result.returncode:
        report = (result.stdout + result.stderr).decode()
        raise CannotGenerate(f"{path} would not pass ruff:\n{report}")
    return result.stdout.decode()


def _undo(change: Change) -> None:
    file = ROOT / change.path
    with suppress(OSError):
        if change.old is not None:
            file.write_bytes(change.old.encode(errors="surrogateescape"))
            return
        file.unlink(missing_ok=True)
        for directory in file.parents:
            directory.rmdir()  # This raises at the first directory that is not empty.
