"""Follows a module's variables: where each gets its value, and where a value ends up."""

from collections.abc import Iterator

import libcst as cst
from libcst.helpers import get_absolute_module_for_import

from devtools.field.syntax import Tree, called, receiver

SCOPES = (cst.FunctionDef, cst.Lambda, cst.ClassDef, cst.BaseComp, cst.Module)
UNPACKING = (cst.Element, cst.StarredElement, cst.Tuple, cst.List)
# A value that stands in one of these is a part of its result.
CARRIERS = (
    *UNPACKING,
    cst.Set,
    cst.StarredDictElement,
    cst.Dict,
    cst.BinaryOperation,
    cst.IfExp,
    cst.CompFor,
    cst.BaseComp,
)
COPYING_FUNCTIONS = ("list", "tuple", "set", "frozenset", "sorted", "dict")
CHANGING_METHODS = ("append", "insert", "extend", "remove", "update")


class Variables:
    def __init__(self, tree: Tree, path: str) -> None:
        self.tree = tree
        self._module = path.removesuffix(".py").replace("/", ".")
        self._bound: dict[tuple[cst.CSTNode, str], list[cst.Name]] = {}
        self._read: dict[str, list[cst.Name]] = {}
        for name in tree.every(cst.Name):
            if self.binder(name):
                self._bound.setdefault((self.scope_of(name), name.value), []).append(name)
            elif self.is_variable(name):
                self._read.setdefault(name.value, []).append(name)

    def is_variable(self, name: cst.Name) -> bool:
        """Say whether a name is a variable, and not an attribute or a keyword."""
        match self.tree.parent(name):
            case cst.Attribute(attr=other) | cst.Arg(keyword=other) if other is name:
                return False
        return not self.tree.enclosing(name, cst.ImportFrom)

    def binder(self, name: cst.Name) -> cst.CSTNode | None:
        """Return the assignment, loop, parameter, definition or import that binds this node."""
        node: cst.CSTNode = name
        while isinstance(self.tree.parent(node), UNPACKING):
            node = self.tree.parent(node)
        parent = self.tree.parent(node)
        match parent:
            case cst.AssignTarget() | cst.AsName():
                return self.tree.parent(parent)
            case cst.AnnAssign() | cst.For() | cst.CompFor() | cst.NamedExpr():
                return parent if parent.target is node else None
            case cst.Param() | cst.FunctionDef() | cst.ClassDef():
                return parent if parent.name is node else None
            case cst.ImportAlias(asname=None):
                return parent
        return None

    def scope_of(self, name: cst.Name) -> cst.CSTNode:
        parent = self.tree.parent(name)
        is_defined = isinstance(parent, cst.FunctionDef | cst.ClassDef) and parent.name is name
        ancestors = self.tree.ancestors(parent if is_defined else name)
        return next(each for each in ancestors if isinstance(each, SCOPES))

    def bindings(self, name: cst.Name) -> list[cst.Name]:
        """Return the nodes that may have given this variable its value."""
        is_nested = False
        for node in self.tree.ancestors(name):
            found = self._bound.get((node, name.value), [])
            if found and not (is_nested and isinstance(node, cst.ClassDef)):
                # Inside a loop, the loop's own variable is meant, whatever else has its name.
                loops = [each for each in self.tree.ancestors(name) if isinstance(each, cst.For)]
                return [each for each in found if self.binder(each) in loops] or found
            is_nested = is_nested or isinstance(node, cst.FunctionDef | cst.Lambda)
        return []

    def bound_in(self, scope: cst.CSTNode, name: str | None = None) -> list[cst.Name]:
        found = []
        for (holder, bound), nodes in self._bound.items():
            if holder is scope and name in (None, bound):
                found += nodes
        return found

    def readings(self, name: cst.Name) -> list[cst.Name]:
        """Return the places that read the same variable."""
        bindings = set(self.bindings(name))
        others = self._read.get(name.value, [])
        return [each for each in others if bindings.intersection(self.bindings(each))]

    def imported(self, node: cst.CSTNode) -> str:
        """Return the dotted name that an imported name, or an attribute of one, stands for."""
        if isinstance(node, cst.Attribute):
            holder = self.imported(node.value)
            return f"{holder}.{node.attr.value}" if holder else ""
        if not isinstance(node, cst.Name):
            return ""
        for binding in self.bindings(node):
            alias = self.binder(binding)
            if isinstance(alias, cst.ImportAlias):
                statement = self.tree.parent(alias)
                if not isinstance(statement, cst.ImportFrom):
                    return alias.evaluated_name
                module = get_absolute_module_for_import(self._module, statement)
                return f"{module}.{alias.evaluated_name}"
        return ""

    def travels(self, node: cst.CSTNode) -> list[cst.CSTNode]:
        """Return the node, and each that takes its value on: lists, copies and variables."""
        found = [node]
        for each in found:  # The list grows while it is read.
            found += [following for following in self._next(each) if following not in found]
        return found

    def _next(self, node: cst.CSTNode) -> Iterator[cst.CSTNode]:
        parent = self.tree.parent(node)
        match parent:
            case cst.Assign(targets=[cst.AssignTarget(target=cst.Name() as name), *_]):
                yield from self.readings(name)
            case (
                cst.AnnAssign(target=cst.Name() as name) | cst.AugAssign(target=cst.Name() as name)
            ):
                yield from self.readings(name)
            case cst.Arg():
                yield parent
            case cst.Call() if isinstance(node, cst.Arg):
                changed = receiver(parent)
                if called(parent) in COPYING_FUNCTIONS:
                    yield parent
                elif called(parent) in CHANGING_METHODS and isinstance(changed, cst.Name):
                    yield from self.readings(changed)
            case cst.ComparisonTarget():
                yield from self._lists_looped_over(getattr(self.tree.parent(parent), "left", None))
            case _ if isinstance(parent, CARRIERS):
                yield parent

    def _lists_looped_over(self, compared: cst.CSTNode | None) -> Iterator[cst.CSTNode]:
        """In `[each for each in FACTS if each != "due"]`, the string is one of FACTS."""
        for binding in self.bindings(compared) if isinstance(compared, cst.Name) else []:
            match self.binder(binding):
                case cst.For(iter=cst.Name() as listed) | cst.CompFor(iter=cst.Name() as listed):
                    yield from self.readings(listed)
