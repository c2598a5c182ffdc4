"""Works out what a Python expression stands for: an invoice, a query for some, a form.

It reads annotations, assignments and the calls in known_calls.py. A variable about which they
say nothing goes by its name. Anything else is UNKNOWN, so that the caller can ask the owner.
"""

from collections.abc import Callable

import libcst as cst

from devtools.field.reading.files import Product, is_test
from devtools.field.reading.known_calls import PLAIN_FUNCTIONS, result_of
from devtools.field.reading.meanings import OTHER, UNKNOWN, Meaning, Model, Shape, agreed
from devtools.field.reading.variables import Variables
from devtools.field.syntax import called, keyword_of, last_name, positional, receiver, text_of


class Readers:
    """Has a reader for each of the product's Python files, and finds what one imports."""

    def __init__(self, product: Product) -> None:
        self.product = product
        self._readers: dict[str, Reader] = {}

    def of(self, path: str) -> "Reader":
        tree = self.product.draft.tree(path)
        if path not in self._readers or self._readers[path].tree is not tree:
            self._readers[path] = Reader(self, path)
        return self._readers[path]

    def find(self, dotted: str) -> "tuple[Reader, cst.Name] | None":
        """Find where the product defines something like app.product.invoices.services.create."""
        module, _, name = dotted.rpartition(".")
        for path in (f"{module.replace('.', '/')}{end}.py" for end in ("", "/__init__")):
            if path in self.product.python_files:
                reader = self.of(path)
                for binding in reader.variables.bound_in(reader.tree.module, name):
                    return reader, binding
        return None


class Reader:
    """Gives the meaning of each expression in one file."""

    def __init__(self, readers: Readers, path: str) -> None:
        self.readers = readers
        self.path = path
        self.catalog = readers.product.catalog
        self.home = readers.product.home_of(path)
        self.tree = readers.product.draft.tree(path)
        self.variables = Variables(self.tree, path)
        self._open: set[cst.CSTNode] = set()  # Those being worked out, to end a circle.

    def meaning(self, node: cst.CSTNode | None) -> Meaning:
        match node:
            case cst.Name() | cst.Attribute() if dotted := self.variables.imported(node):
                return self._of_import(node, dotted)
            case cst.Name():
                return self._of_variable(node)
            case cst.Attribute(attr=cst.Name(value="json" | "errors")) if is_test(self.path):
                return Meaning(Shape.VALUES, self.home) if self.home else UNKNOWN
            case cst.Attribute():
                return self.catalog.attribute(self.meaning(node.value), node.attr.value)
            case cst.Subscript(slice=[cst.SubscriptElement(slice=cst.Index(value=key))]):
                return self.catalog.item(self.meaning(node.value), text_of(key))
            case cst.Subscript() | cst.Await() | cst.NamedExpr() | cst.Arg():
                return self.meaning(node.expression if isinstance(node, cst.Await) else node.value)
            case cst.Call():
                return self._of_call(node)
            case cst.BooleanOperation() | cst.BinaryOperation():
                return self._of_either(node.left, node.right)
            case cst.IfExp():
                return self._of_either(node.body, node.orelse)
            case cst.ListComp() | cst.SetComp() | cst.GeneratorExp():
                return self.meaning(node.elt).several()
            case cst.List() | cst.Tuple() | cst.Set() if node.elements:
                return self._of_either(*(each.value for each in node.elements)).several()
            case cst.List() | cst.Dict() | cst.DictComp():
                return UNKNOWN
        return OTHER

    def of_class(self, definition: cst.ClassDef) -> Meaning:
        """Return the model that a class is, or whose form or schema it is."""
        for call in self.tree.calls("with_fields"):
            if self.tree.parent(self.tree.parent(call)) is definition and call.args:
                return self.meaning(call.args[0]).to(Shape.FORM)
        if meaning := self.catalog.of_class_name(definition.name.value):
            return meaning
        for base in definition.bases:
            if (inherited := self.meaning(base)).model:
                return inherited
        for call in self.tree.calls(definition.name.value):
            for argument in call.args:
                if keyword_of(argument) == "obj":
                    return self.meaning(argument).to(Shape.FORM)
        return OTHER

    def function_of(self, call: cst.Call) -> "tuple[Reader, cst.FunctionDef] | None":
        """Return the product's own function that a call leads to."""
        found = self.readers.find(self.variables.imported(call.func))
        if not found and isinstance(call.func, cst.Name):
            found = next(((self, each) for each in self.variables.bindings(call.func)), None)
        if found and isinstance(function := found[0].tree.parent(found[1]), cst.FunctionDef):
            return found[0], function
        return None

    def returned_by(self, function: cst.FunctionDef) -> Meaning:
        if function.returns:
            return self._of_annotation(function.returns)
        returned = [each.value for each in self.tree.every(cst.Return, function)]
        returned += [each.value for each in self.tree.every(cst.Yield, function)]  # type: ignore[misc]
        return self._guarded(function, lambda: self._of_either(*returned)) or UNKNOWN

    def values_taken_by(self, argument: cst.Arg) -> Model | None:
        """Return the model whose fields are the keys of a dict that is passed here."""
        call = self.tree.parent(argument)
        if not isinstance(call, cst.Call):
            return None
        if found := self.function_of(call):
            reader, function = found
            for index, parameter in enumerate(function.params.params):
                is_at_its_place = positional(call)[index : index + 1] == [argument]
                if is_at_its_place or keyword_of(argument) == parameter.name.value:
                    taken = reader.of_binding(parameter.name)
                    return taken.model if taken.shape is Shape.VALUES else None
        if called(call) in ("add", "assign") and len(call.args) > 1:
            return self.meaning(call.args[-2]).model if argument is call.args[-1] else None
        if called(call) in ("values", "filter_by", "update"):
            return self.meaning(receiver(call)).model
        made = self.meaning(call.func)
        is_unpacked = argument.star == "**" or keyword_of(argument) == "data"
        return made.model if is_unpacked and made.shape in (Shape.MODEL, Shape.FORM) else None

    def values_in(self, node: cst.CSTNode) -> Meaning:
        """Say whose values a dict holds, going by where it ends up."""
        for place in self.variables.travels(node):
            if isinstance(place, cst.Arg) and (model := self.values_taken_by(place)):
                return Meaning(Shape.VALUES, model)
        return UNKNOWN

    def of_binding(self, name: cst.Name) -> Meaning:
        return self._guarded(name, lambda: self._of_binding(name)) or UNKNOWN

    def _guarded(self, node: cst.CSTNode, work_out: Callable[[], Meaning]) -> Meaning | None:
        if node in self._open:
            return None
        self._open.add(node)
        try:
            return work_out()
        finally:
            self._open.remove(node)

    def _of_import(self, node: cst.Name | cst.Attribute, dotted: str) -> Meaning:
        name = dotted.rpartition(".")[2]
        if dotted.startswith("app.") and name in self.catalog.models:
            return Meaning(Shape.MODEL, self.catalog.models[name])
        if isinstance(node, cst.Attribute) and (holder := self.meaning(node.value)).model:
            return self.catalog.attribute(holder, name)
        found = self.readers.find(dotted)
        return found[0].of_binding(found[1]) if found else OTHER

    def _of_variable(self, name: cst.Name) -> Meaning:
        bindings = self.variables.bindings(name)
        if not bindings:
            return OTHER  # such as a built-in
        # In `query = query.where(...)`, the variable's other bindings say what it is.
        others = [each for each in bindings if each not in self._open and not self._is_none(each)]
        return agreed(map(self.of_binding, others))

    def _is_none(self, binding: cst.Name) -> bool:
        binder = self.variables.binder(binding)
        return isinstance(binder, cst.Assign) and last_name(binder.value) == "None"

    def _of_binding(self, name: cst.Name) -> Meaning:
        meaning = self._of_bound_value(name)
        if meaning != UNKNOWN:
            return meaning
        if (named := self.catalog.of_variable_name(name.value)).model:
            return named
        for reading in self.variables.readings(name):
            if (passed := self.values_in(reading)).model:
                return passed
        return Meaning(Shape.VALUES, self.home) if name.value == "values" and self.home else UNKNOWN

    def _of_bound_value(self, name: cst.Name) -> Meaning:
        binder = self.variables.binder(name)
        is_unpacked = isinstance(self.tree.parent(name), cst.Element | cst.StarredElement)
        match binder:
            case cst.Param(annotation=cst.Annotation() as annotation):
                return self._of_annotation(annotation)
            case cst.AnnAssign(annotation=annotation):
                return self._of_annotation(annotation)
            case cst.Param():
                return self._of_parameter(binder)
            case cst.Assign(value=value) | cst.NamedExpr(value=value):
                return self.meaning(value).element() if is_unpacked else self.meaning(value)
            case cst.For(iter=rows) | cst.CompFor(iter=rows):
                if isinstance(rows, cst.Call) and called(rows) == "enumerate" and rows.args:
                    return self.meaning(rows.args[0]).element()
                row = self.meaning(rows).element()
                return row.element() if is_unpacked else row
            case cst.ClassDef():
                return self.of_class(binder)
            case cst.ImportAlias():
                return self.meaning(name)
            case cst.WithItem():
                return self.meaning(binder.item)
        return OTHER

    def _of_parameter(self, parameter: cst.Param) -> Meaning:
        """Work out a parameter that has no annotation."""
        parameters = self.tree.parent(parameter)
        function = self.tree.parent(parameters)
        holder = self.tree.parent(self.tree.parent(function))
        name = parameter.name.value
        if isinstance(holder, cst.ClassDef) and name in ("self", "cls", "form"):
            meaning = self.of_class(holder)
            is_row = name == "self" and meaning.shape is Shape.MODEL
            return meaning.to(Shape.ROW) if is_row else meaning
        if isinstance(function, cst.Lambda) and (call := self.tree.enclosing(function, cst.Call)):
            return self._row_passed_by(call)
        fixture = self.tree.defined(name) if is_test(self.path) else None
        return self.returned_by(fixture) if isinstance(fixture, cst.FunctionDef) else UNKNOWN

    def _row_passed_by(self, call: cst.Call) -> Meaning:
        """Return what a call such as `sorted(invoices, key=...)` passes to its lambda."""
        for argument in positional(call):
            table = text_of(argument.value).partition(".")[0]
            if called(call) == "total" and (model := self.catalog.of_table(table)):
                return Meaning(Shape.ROW, model)
        for given in (receiver(call), *positional(call)):
            if (rows := self.meaning(given)).shape is Shape.ROWS:
                return rows.element()
        return UNKNOWN

    def _of_annotation(self, annotation: cst.Annotation) -> Meaning:
        def look_up(name: str) -> Meaning | None:
            for binding in self.variables.bound_in(self.tree.module, name):
                return self.of_binding(binding)
            return self.catalog.of_class_name(name.removeprefix("models."))

        return self.catalog.of_annotation(self.tree.code(annotation.annotation), look_up)

    def _of_either(self, *nodes: cst.CSTNode | None) -> Meaning:
        meanings = [self.meaning(node) for node in nodes]
        known = [each for each in meanings if each.model]
        if known:
            return agreed(known)
        return UNKNOWN if UNKNOWN in meanings else OTHER

    def _of_call(self, call: cst.Call) -> Meaning:
        name = called(call)
        if found := self.function_of(call):
            return found[0].returned_by(found[1])
        if name in PLAIN_FUNCTIONS or ".fields." in self.variables.imported(call.func):
            return OTHER
        holder = self.meaning(receiver(call))
        made = self.meaning(call.func)
        if not holder.model and made.shape in (Shape.MODEL, Shape.FORM):
            return made.to(Shape.ROW) if made.shape is Shape.MODEL else made
        if holder.shape in (Shape.MODEL, Shape.ROW):
            return made
        if holder.shape is Shape.VALUES and name in ("get", "pop") and call.args:
            return self.catalog.item(holder, text_of(call.args[0].value))
        if holder.model:
            return result_of(name, holder) or (holder if holder.shape is Shape.ROWS else OTHER)
        return self._of_foreign_call(call, holder)

    def _of_foreign_call(self, call: cst.Call, holder: Meaning) -> Meaning:
        """Work out what a function of the kit or of a library returns."""
        given = [self.meaning(argument) for argument in positional(call)]
        match call.args:
            case [cst.Arg(value=cst.Attribute(value=model)), *_] if called(call) == "select":
                given = [self.meaning(model)]  # The result's columns are named like the fields.
        for meaning in given:
            if meaning.model:
                return result_of(called(call), meaning) or UNKNOWN
        return UNKNOWN if UNKNOWN in (holder, *given) else OTHER
