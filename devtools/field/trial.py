"""Tries changes out in a copy of the project, and has `flask db migrate` write their migration.

The copy has a new SQLite database, which it upgrades first. So the real one need not be up to date
or even running, and a server that watches the real files sees nothing until all is well.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import libcst as cst

from devtools.field import edits, syntax
from devtools.field.draft import Draft, Problem
from devtools.field.edits import Edit
from devtools.field.in_the_copy import CANNOT_MIGRATE
from devtools.generate import changes
from devtools.generate.changes import Change
from devtools.generate.resource import head_revision
from devtools.generate.spec import CannotGenerate

NOT_COPIED = ("instance", "node_modules")  # from the top of the project
FRAME = re.compile(r'File "(?P<path>[^"]+)", line (?P<line>\d+)')


@dataclass
class Migration:
    message: str
    options: list[str] = field(default_factory=list)  # for `flask db migrate`
    # Further lines, for what the models do not show.
    upgrade: list[str] = field(default_factory=list)
    downgrade: list[str] = field(default_factory=list)

    def as_command(self) -> str:
        """Return what the owner runs to write it themselves."""
        command = shlex.join(["flask", "db", "migrate", "-m", self.message, *self.options])
        if not self.upgrade:
            return command
        return "\n  ".join([f"{command}\nand add this to the end of its upgrade():", *self.upgrade])


class Outcome(NamedTuple):
    loads: bool
    written: list[Change]  # The migration, if there is one.


def run(draft: Draft, planned: list[Change], migration: Migration | None) -> Outcome:
    """Load the changed app. If it does not load, the draft gets a problem that says where."""
    if migration:
        head_revision()  # It refuses a history that has branched.
    with TemporaryDirectory() as folder:
        copy = Path(folder).resolve() / "project"
        _copy_project(draft.root, copy)
        for change in planned:
            (copy / change.path).write_bytes(change.new.encode(errors="surrogateescape"))
        known = set(copy.glob("migrations/versions/*.py"))

        result = _run_in(copy, ["-m", migration.message, *migration.options] if migration else [])
        if result.returncode == CANNOT_MIGRATE:
            raise CannotGenerate(
                "The migration could not be written. If you have changed a model by hand, first "
                'run `flask db upgrade` and `flask db migrate -m "..."`. This is what stopped it:'
                f"\n\n{result.stdout.strip()}"
            )
        if result.returncode:
            draft.problems.append(_problem_in(draft, planned, copy, result.stderr))
            return Outcome(loads=False, written=[])

        draft.notes += re.findall(r"^Existing rows .*", result.stdout, re.MULTILINE)
        written = []
        for file in set(copy.glob("migrations/versions/*.py")) - known:
            text = _completed(file.read_text("utf-8"), migration or Migration(""))
            written.append(changes.created(file.relative_to(copy).as_posix(), text))
        return Outcome(loads=True, written=written)


def _copy_project(root: Path, copy: Path) -> None:
    def left_out(folder: str, names: list[str]) -> list[str]:
        found = []
        for name in names:
            path = Path(folder, name)
            is_hidden = name.startswith(".") and path.is_dir()
            is_environment = (path / "pyvenv.cfg").exists()
            is_special = not (path.is_dir() or path.is_file())  # such as an editor's lock
            is_data = name in NOT_COPIED and path.parent == root
            if is_hidden or is_environment or is_special or is_data:
                found.append(name)
        return found

    shutil.copytree(root, copy, ignore=left_out)


def _run_in(copy: Path, arguments: list[str]) -> subprocess.CompletedProcess[str]:
    settings = {
        "APP_ENV": "development",
        "DATABASE_URL": f"sqlite:///{(copy.parent / 'trial.sqlite3').as_posix()}",
        "PYTHONUTF8": "1",
    }
    return subprocess.run(
        [sys.executable, "-m", "devtools.field.in_the_copy", *arguments],
        cwd=copy,
        env=os.environ | settings,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        encoding="utf-8",
        errors="replace",
    )


def _problem_in(draft: Draft, planned: list[Change], copy: Path, traceback: str) -> Problem:
    """Name the last line of the product that a traceback passes through."""
    last = re.split(r"\n(?=\S)", traceback.rpartition('\n  File "')[2].strip(), maxsplit=1)[-1]
    advice = f"With the edits, the app would not start: {last}"
    edited = [change.path for change in planned]
    for frame in reversed(list(FRAME.finditer(traceback))):
        file = Path(frame["path"])
        path = file.relative_to(copy).as_posix() if file.is_relative_to(copy) else ""
        if path.startswith("app/product/") or path in edited:
            return Problem(path, advice, int(frame["line"]), draft.read(path))
    return Problem(", ".join(edited), advice)


def _completed(text: str, migration: Migration) -> str:
    """Add the further lines: last in the upgrade, and so first in the downgrade."""
    tree = syntax.parse(text)
    made = edits.add_imports(tree, ["from migrations import steps"])
    for function in tree.every(cst.FunctionDef):
        is_upgrade = function.name.value == "upgrade"
        lines = migration.upgrade if is_upgrade else migration.downgrade
        code = "".join(f"    {line}\n" for line in lines)
        first = tree.span(function.body.body[0])
        start = edits.start_of_line(text, first.start)
        if code and text[first.start : first.end] == "pass":
            made.append(Edit(start, first.end, code))
        elif code:
            position = edits.end_of_line(text, tree.span(function).end) if is_upgrade else start
            made.append(Edit(position, position, code))
    return edits.applied(text, made)
