"""Collects what is to be taken out of the files, so that each is then edited once."""

import re
from collections import defaultdict

import libcst as cst

from devtools.field import edits, syntax
from devtools.field.draft import Draft
from devtools.field.edits import Edit

# The lines of a template that draw one input, or one fact, and nothing else.
ONLY_AN_INPUT = re.compile(r"\{\{ field\(form\.\w+(, \w+=\w+)*\) \}\}")
ONLY_A_FACT = re.compile(
    r'<dt>\{\{ _\("[^"]+"\) \}\}</dt>'
    r'<dd[^<>{]*>\{\{ \w+(\.\w+\|display|\|value\("\w+"\)) \}\}</dd>'
)


class Removals:
    def __init__(self, draft: Draft) -> None:
        self.draft = draft
        self._statements: dict[str, set[cst.CSTNode]] = defaultdict(set)
        self._items: dict[str, set[cst.CSTNode]] = defaultdict(set)
        self._in_templates: dict[str, list[Edit]] = defaultdict(list)

    def add_statement(self, path: str, statement: cst.CSTNode) -> None:
        self._statements[path].add(statement)

    def add_item(self, path: str, item: cst.CSTNode) -> None:
        """Take an element out of its list, or an argument out of its call."""
        self._items[path].add(item)

    def add_from_template(self, path: str, offset: int) -> bool:
        """Take out the line at this offset if it only draws the field. Say whether it does."""
        text = self.draft.read(path)
        line = edits.whole_line(text, offset)
        code = text[line.start : line.end].strip()
        is_only_the_field = bool(ONLY_AN_INPUT.fullmatch(code) or ONLY_A_FACT.fullmatch(code))
        if is_only_the_field:
            self._in_templates[path].append(line)
        return is_only_the_field

    def defined_names(self) -> list[tuple[str, str]]:
        """Return each name that a module loses, with that module's path."""
        found = []
        for path, statements in self._statements.items():
            body = self.draft.tree(path).module.body
            found += [(syntax.defined_name(each), path) for each in body if each in statements]
        return [(name, path) for name, path in found if name]

    def covers(self, path: str, offset: int) -> bool:
        return any(edit.start <= offset < edit.end for edit in self.edits_of(path))

    def edits_of(self, path: str) -> list[Edit]:
        if not path.endswith(".py"):
            return self._in_templates.get(path, [])
        tree = self.draft.tree(path)
        made = edits.remove_statements(tree, self._statements.get(path, set()))
        items = self._items.get(path, set())
        for holder in {tree.parent(item) for item in items}:
            if not isinstance(holder, edits.Sequenced):
                continue
            first = edits.items_of(holder)[0]
            is_the_columns = holder is syntax.assigned_value(tree.defined("COLUMNS"))
            if is_the_columns and first in items:  # It shows the title, whatever it sorts by.
                made.append(Edit(*tree.span(first), '"id"'))
            made += edits.remove_items(tree, holder, items - {first} if is_the_columns else items)
        return made

    def apply(self) -> None:
        for path in {*self._statements, *self._items, *self._in_templates}:
            self.draft.edit(path, self.edits_of(path))
