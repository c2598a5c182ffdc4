"""Parses Python with LibCST, and says where in the text each node stands."""

import re
from collections.abc import Iterator
from functools import cached_property, lru_cache
from typing import NamedTuple, TypeVar

import libcst as cst
from libcst.metadata import CodePosition, CodeRange, MetadataWrapper, PositionProvider

Node = TypeVar("Node", bound=cst.CSTNode)


class Span(NamedTuple):
    start: int
    end: int


class Tree:
    """A module's nodes, each with its parent and its place in the text."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.module = cst.parse_module(text)
        walker = _Walker()
        self.module.visit(walker)
        self._parents = walker.parents

    def every(self, kind: type[Node], inside: cst.CSTNode | None = None) -> list[Node]:
        """Return the nodes of this class, in the order of the text."""
        found = [node for node in self._parents if isinstance(node, kind)]
        return [node for node in found if inside is None or inside in self.ancestors(node)]

    def calls(self, *names: str, inside: cst.CSTNode | None = None) -> list[cst.Call]:
        return [call for call in self.every(cst.Call, inside) if called(call) in names]

    def parent(self, node: cst.CSTNode) -> cst.CSTNode:
        return self._parents.get(node, self.module)

    def ancestors(self, node: cst.CSTNode) -> Iterator[cst.CSTNode]:
        while node in self._parents:
            node = self._parents[node]
            yield node

    def enclosing(self, node: cst.CSTNode, kind: type[Node]) -> Node | None:
        return next((each for each in self.ancestors(node) if isinstance(each, kind)), None)

    def span(self, node: cst.CSTNode) -> Span:
        """Return where a node starts and ends. A definition starts at its first decorator."""
        decorators = getattr(node, "decorators", ())
        first = self._ranges[decorators[0] if decorators else node]
        return Span(self._offset(first.start), self._offset(self._ranges[node].end))

    def code(self, node: cst.CSTNode) -> str:
        start, end = self.span(node)
        return self.text[start:end]

    def defined(self, name: str) -> cst.BaseStatement | None:
        """Return the module's own function, class or assignment of this name."""
        return next((each for each in self.module.body if defined_name(each) == name), None)

    def _offset(self, position: CodePosition) -> int:
        return self._line_starts[position.line - 1] + position.column

    @cached_property
    def _ranges(self) -> dict[cst.CSTNode, CodeRange]:
        return dict(MetadataWrapper(self.module, unsafe_skip_copy=True).resolve(PositionProvider))

    @cached_property
    def _line_starts(self) -> list[int]:
        return [0, *(match.end() for match in re.finditer(r"\r\n?|\n", self.text))]


@lru_cache(maxsize=256)
def parse(text: str) -> Tree:
    return Tree(text)


def last_name(node: cst.CSTNode) -> str:
    """Return "create" for both `create` and `services.create`, and "" for anything else."""
    if isinstance(node, cst.Attribute):
        return node.attr.value
    return node.value if isinstance(node, cst.Name) else ""


def called(call: cst.Call) -> str:
    return last_name(call.func)


def receiver(call: cst.Call) -> cst.BaseExpression | None:
    """Return `query` for `query.where(...)`."""
    return call.func.value if isinstance(call.func, cst.Attribute) else None


def positional(call: cst.Call) -> list[cst.Arg]:
    return [each for each in call.args if each.keyword is None and each.star != "**"]


def keyword_of(argument: cst.Arg) -> str:
    return argument.keyword.value if argument.keyword else ""


def named_argument(call: cst.Call, name: str) -> cst.Arg | None:
    return next((each for each in call.args if keyword_of(each) == name), None)


def text_of(node: cst.CSTNode) -> str:
    """Return what stands between a plain string's quotes, and "" for any other node."""
    return node.raw_value if isinstance(node, cst.SimpleString) else ""


def defined_name(statement: cst.CSTNode) -> str:
    """Return the name that a statement defines or assigns to, or ""."""
    match statement:
        case cst.FunctionDef() | cst.ClassDef():
            return statement.name.value
        case cst.SimpleStatementLine(body=[cst.AnnAssign(target=cst.Name(value=name))]):
            return name
        case cst.SimpleStatementLine(body=[cst.Assign(targets=[target])]):
            return target.target.value if isinstance(target.target, cst.Name) else ""
    return ""


def assigned_value(statement: cst.CSTNode | None) -> cst.BaseExpression | None:
    match statement:
        case cst.SimpleStatementLine(body=[cst.Assign(value=value) | cst.AnnAssign(value=value)]):
            return value
    return None


class _Walker(cst.CSTVisitor):
    def __init__(self) -> None:
        self.parents: dict[cst.CSTNode, cst.CSTNode] = {}
        self._path: list[cst.CSTNode] = []

    def on_visit(self, node: cst.CSTNode) -> bool:
        if self._path:
            self.parents[node] = self._path[-1]
        self._path.append(node)
        return not isinstance(node, cst.BaseParenthesizableWhitespace | cst.Comma)

    def on_leave(self, original_node: cst.CSTNode) -> None:
        self._path.pop()
