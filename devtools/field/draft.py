"""Holds the edited text of each file in memory, and the places that only the owner can edit."""

import re
from collections import Counter
from collections.abc import Collection
from difflib import SequenceMatcher
from pathlib import Path
from typing import NamedTuple

import libcst as cst

from devtools.field import edits, linting, syntax
from devtools.field.edits import Edit
from devtools.generate.changes import ROOT, Change
from devtools.generate.spec import CannotGenerate

BYTE_ORDER_MARK = "\ufeff"
# Ruff mends these after an edit: unused imports, and the order of imports.
MENDED_RULES = ("F401", "I001")
# Code that breaks these does not run as it should: a name is missing, or is defined twice.
FATAL_RULES = ("F811", "F821")


class Problem(NamedTuple):
    """A place that the owner has to edit."""

    path: str
    advice: str
    line: int = 0  # 0 if it is about the whole file
    text: str = ""  # The version of the file in which that line was counted.

    def describe(self, shown: str) -> str:
        """Name the place as it is in this version of the file, and say what to do."""
        advice = self.advice.replace("\n", "\n    ")
        if not self.line:
            return f"  {self.path}\n    {advice}"
        lines = shown.split("\n")
        number = min(_corresponding_line(self.text.split("\n"), lines, self.line), len(lines))
        return f"  {self.path}:{number}: {lines[number - 1].strip()}\n    {advice}"


class Draft:
    def __init__(self, root: Path = ROOT) -> None:
        self.root = root
        self.problems: list[Problem] = []
        self.notes: list[str] = []
        self._stored: dict[str, str] = {}
        self._edited: dict[str, str] = {}

    def read(self, path: str) -> str:
        if path in self._edited:
            return self._edited[path]
        return self._original(path).removeprefix(BYTE_ORDER_MARK)

    def tree(self, path: str) -> syntax.Tree:
        try:
            return syntax.parse(self.read(path))
        except cst.ParserSyntaxError as error:
            raise CannotGenerate(
                f"{path}:{error.editor_line} is not valid Python. Mend that line first."
            ) from None

    def edit(self, path: str, made: Collection[Edit], imports: Collection[str] = ()) -> None:
        """Make edits that have all been worked out on the file's present text."""
        if imports:
            made = [*made, *edits.add_imports(self.tree(path), list(imports))]
        self._edited[path] = edits.applied(self.read(path), made)

    def refuse(self, path: str, place: cst.CSTNode | int | None, advice: str) -> None:
        """Note what the owner has to do at a node, at an offset, or somewhere in the file."""
        if place is None:
            problem = Problem(path, advice)
        else:
            offset = place if isinstance(place, int) else self.tree(path).span(place).start
            text = self.read(path)
            problem = Problem(path, advice, text.count("\n", 0, offset) + 1, text)
        if problem not in self.problems:
            self.problems.append(problem)

    def finish(self) -> list[Change]:
        """Tidy the edited files as far as they were tidy before, and return the changes."""
        found = []
        for path in sorted(self._edited):
            stored = self._original(path)
            before = stored.removeprefix(BYTE_ORDER_MARK)
            if self._edited[path] == before:
                continue
            if path.endswith(".py"):
                self._tidy(path, before)
            mark = BYTE_ORDER_MARK if stored != before else ""
            found.append(Change(path, stored, mark + self._edited[path]))
        return found

    def describe_problems(self, *, is_applied: bool = False) -> str:
        """List the problems, with the numbers that their lines have on the disk."""
        described = []
        for problem in sorted(self.problems, key=lambda each: (each.path, each.line)):
            read = self.read if is_applied else self._original
            described.append(problem.describe(read(problem.path) if problem.line else ""))
        return "\n".join(dict.fromkeys(described))

    def _original(self, path: str) -> str:
        if path not in self._stored:
            # A byte that is not UTF-8 is written back as it was.
            self._stored[path] = (self.root / path).read_bytes().decode(errors="surrogateescape")
        return self._stored[path]

    def _tidy(self, path: str, before: str) -> None:
        known = Counter(finding.rule for finding in linting.findings(path, before))
        rules = [rule for rule in MENDED_RULES if rule not in known]
        text = linting.mended(path, self._edited[path], rules)
        if linting.formatted(path, before) == before:
            text = linting.formatted(path, text)
        self._edited[path] = text

        findings = linting.findings(path, text)
        new = Counter(finding.rule for finding in findings) - known
        for finding in findings:
            if finding.rule in new and finding.rule in FATAL_RULES and not self.problems:
                advice = f"After the edit, ruff would say: {finding.message}. Mend that first."
                self.problems.append(Problem(path, advice, finding.line, text))
            elif finding.rule in new and finding.rule not in (*MENDED_RULES, *FATAL_RULES):
                self.notes.append(f"Ruff will say of {path}:{finding.line}: {finding.message}.")


def has_word(text: str, words: Collection[str]) -> bool:
    """Say whether one of the words is in the text, even as a part of a name such as is_due."""
    return any(re.search(rf"(?<![A-Za-z0-9]){re.escape(word)}(?![a-z0-9])", text) for word in words)


def _corresponding_line(counted: list[str], shown: list[str], number: int) -> int:
    for _, start, end, shown_start, shown_end in SequenceMatcher(
        None, counted, shown, autojunk=False
    ).get_opcodes():
        if start < number <= end:
            return max(min(shown_start + number - start, shown_end), 1)
    return number
