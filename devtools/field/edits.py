"""Works out small edits to Python source. Each leaves every other byte of the file as it is."""

import re
import textwrap
from collections.abc import Collection, Sequence
from typing import NamedTuple

import libcst as cst

from devtools.field.syntax import Tree

Item = cst.BaseElement | cst.Arg
Sequenced = cst.List | cst.Tuple | cst.Set | cst.Call

COMMA = re.compile(r"[ \t]*,[ \t]*")
REST_OF_A_LINE = re.compile(r"[ \t]*,?[ \t]*(#[^\r\n]*)?\r?\n")


class Edit(NamedTuple):
    """Puts a text in the place of the characters from `start` up to `end`."""

    start: int
    end: int
    text: str = ""


def applied(text: str, edits: Collection[Edit]) -> str:
    """Return the text with the edits made. New lines end as the text's first line does."""
    newline = "\r\n" if text.partition("\n")[0].endswith("\r") else "\n"
    parts = []
    position = 0
    for edit in sorted(set(edits), key=lambda edit: (edit.start, -edit.end)):
        if edit.end >= position:  # Otherwise it lies inside a part that has been replaced.
            parts.append(text[position : edit.start])
            parts.append(edit.text.replace("\n", newline))
            position = edit.end
    return "".join([*parts, text[position:]])


def items_of(node: Sequenced) -> Sequence[Item]:
    return node.args if isinstance(node, cst.Call) else node.elements


def insert_item(tree: Tree, node: Sequenced, index: int, code: str) -> list[Edit]:
    """Add an item to a list, a tuple or a call. If the items have a line each, it gets one too."""
    items = items_of(node)
    if not items:
        inside = tree.span(node.lpar[-1]).end if isinstance(node, cst.Tuple) else None
        position = inside or tree.span(node).end - 1
        return [Edit(position, position, f"{code}," if inside else code)]
    if index == 0:
        start = tree.span(items[0]).start
        return [Edit(start, start, f"{code}, ")]

    before = items[index - 1]
    start, end = tree.span(before)
    rest = REST_OF_A_LINE.match(tree.text, end)
    if not (rest and _starts_its_line(tree.text, start)):
        return [Edit(end, end, f", {code}")]
    line = Edit(rest.end(), rest.end(), f"{indentation(tree.text, start)}{code},\n")
    return [line] if isinstance(before.comma, cst.Comma) else [Edit(end, end, ","), line]


def remove_items(tree: Tree, node: Sequenced, gone: Collection[cst.CSTNode]) -> list[Edit]:
    """Take items out. One that has its line to itself takes the line along."""
    items = items_of(node)
    kept = [item for item in items if item not in gone]
    edits = [_remove_item(tree, item) for item in items if item in gone]
    if not kept:
        is_bare = isinstance(node, cst.Tuple) and not node.lpar
        return [Edit(*tree.span(node), "()")] if is_bare else edits
    is_single = isinstance(node, cst.Tuple) and len(kept) == 1  # It needs its comma.
    end = tree.span(kept[-1]).end
    comma = COMMA.match(tree.text, end)
    if is_single and not isinstance(kept[0].comma, cst.Comma):
        edits.append(Edit(end, end, ","))
    elif comma and items[-1] in gone and not REST_OF_A_LINE.match(tree.text, end):
        has_trailing_comma = is_single or isinstance(items[-1].comma, cst.Comma)
        edits.append(Edit(end, comma.end(), "," if has_trailing_comma else ""))
    return edits


def insert_after(tree: Tree, statement: cst.CSTNode, code: str, blank_lines: int = 0) -> Edit:
    """Add statements below one, indented as it is."""
    start, end = tree.span(statement)
    position = end_of_line(tree.text, end)
    text = "\n" * blank_lines + textwrap.indent(code, indentation(tree.text, start))
    is_line_open = not tree.text[:position].endswith("\n")
    return Edit(position, position, "\n" + text if is_line_open else text)


def insert_before(tree: Tree, statement: cst.CSTNode, code: str) -> Edit:
    """Add definitions above one of the module's, and above the comments that belong to it."""
    body = list(tree.module.body)
    previous = body[body.index(statement) - 1]  # type: ignore[arg-type]
    return insert_after(tree, previous, code, blank_lines=2)


def add_members(tree: Tree, holder: cst.ClassDef, code: str) -> Edit:
    """Add lines to a class, after the attributes that stand above its first method."""
    if not isinstance(holder.body, cst.IndentedBlock):
        start, end = tree.span(holder.body)
        kept = "" if tree.code(holder.body) in ("pass", "...") else f"{tree.code(holder.body)}\n"
        colon = len(tree.text[:start].rstrip())
        return Edit(colon, end, "\n" + textwrap.indent(kept + code, "    ").rstrip())
    last: cst.CSTNode | None = None
    for statement in holder.body.body:
        if isinstance(statement, cst.FunctionDef) and last:
            break
        last = statement
    last = last or holder
    start, end = tree.span(last)
    if tree.code(last) in ("pass", "..."):
        return Edit(start, end, textwrap.indent(code, indentation(tree.text, start)).strip())
    is_attribute = isinstance(last, cst.SimpleStatementLine) and not _is_docstring(last)
    return insert_after(tree, last, code, blank_lines=0 if is_attribute else 1)


def remove_statements(tree: Tree, gone: Collection[cst.CSTNode]) -> list[Edit]:
    """Take statements out with their lines. A class that they leave empty gets a `pass`."""
    edits = []
    for statement in gone:
        start, end = tree.span(statement)
        block = tree.parent(statement)
        first = start_of_line(tree.text, start)
        if isinstance(statement, cst.FunctionDef | cst.ClassDef):
            first = end_of_line(tree.text, len(tree.text[:first].rstrip()))
        is_emptied = isinstance(block, cst.IndentedBlock) and set(block.body) <= set(gone)
        is_first = isinstance(block, cst.IndentedBlock) and statement is block.body[0]
        filler = f"{indentation(tree.text, start)}pass\n" if is_emptied and is_first else ""
        edits.append(Edit(first, end_of_line(tree.text, end), filler))
    return edits


def add_imports(tree: Tree, lines: Sequence[str]) -> list[Edit]:
    """Add those of these imports, each of one name, whose names the module does not have yet."""
    known = set()
    last = None
    for statement in tree.module.body:
        if not isinstance(statement, cst.SimpleStatementLine):
            continue
        if isinstance(statement.body[0], cst.Import | cst.ImportFrom):
            last = statement
            for alias in tree.every(cst.ImportAlias, statement):
                known.add(alias.evaluated_alias or alias.evaluated_name)
        elif statement is tree.module.body[0] and _is_docstring(statement):
            last = statement
    missing = [line for line in dict.fromkeys(lines) if line.split()[-1] not in known]
    code = "".join(f"{line}\n" for line in missing)
    if not code:
        return []
    return [insert_after(tree, last, code) if last else Edit(0, 0, code)]


def whole_line(text: str, position: int) -> Edit:
    """Return the edit that takes out the line of this position."""
    return Edit(start_of_line(text, position), end_of_line(text, position))


def start_of_line(text: str, position: int) -> int:
    return text.rfind("\n", 0, position) + 1


def end_of_line(text: str, position: int) -> int:
    """Return where the next line starts."""
    return text.find("\n", position) + 1 or len(text)


def indentation(text: str, position: int) -> str:
    line = text[start_of_line(text, position) : end_of_line(text, position)]
    return line[: len(line) - len(line.lstrip(" \t"))]


def _remove_item(tree: Tree, item: Item) -> Edit:
    start, end = tree.span(item)
    rest = REST_OF_A_LINE.match(tree.text, end)
    if rest and _starts_its_line(tree.text, start):
        return Edit(start_of_line(tree.text, start), rest.end())
    comma = COMMA.match(tree.text, end)
    return Edit(start, comma.end() if comma else end)


def _starts_its_line(text: str, position: int) -> bool:
    return not text[start_of_line(text, position) : position].strip()


def _is_docstring(statement: cst.SimpleStatementLine) -> bool:
    return isinstance(statement.body[0], cst.Expr)
