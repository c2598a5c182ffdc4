"""Finds a field in a template.

Jinja's nodes do not know their columns. So each word that may be the field first gets its offset
attached, as in `invoice.due__at120`, and Jinja then parses that text.
"""

import re
from collections.abc import Iterator, Sequence

import jinja2
import libcst as cst
from jinja2 import nodes

from devtools.field.reading import names
from devtools.field.reading.files import is_test, names_of_template
from devtools.field.reading.inference import Readers
from devtools.field.reading.meanings import OTHER, UNKNOWN, Meaning, Shape, agreed
from devtools.field.reading.subject import Subject, Use
from devtools.field.syntax import keyword_of, text_of

EXTENSIONS = ["jinja2.ext.i18n", "jinja2.ext.do", "jinja2.ext.loopcontrols"]
JINJA = jinja2.Environment(extensions=EXTENSIONS, autoescape=True)
MARKED = re.compile(r"-?(?P<word>\w+?)__at(?P<offset>\d+)")

GLOBALS = {"request", "session", "config", "g", "loop", "current_user", "organization", "actor"}
# These macros call their block with a field's name, or its input, as the last argument.
NAMING_MACROS = ("facts", "row_table", "latest_rows", "all_fields")
MACROS_WITH_NAMES = ("facts", "title_state", "lines_table", "sortable_table", "sortable_heading")
FILTERS_WITH_NAMES = ("value", "attr", "selectattr", "rejectattr", "groupby")
FILTERS_FOR_ROWS = ("sort", "selectattr", "rejectattr", "reverse", "list", "unique", "default")

Scope = dict[str, Meaning]


def uses(readers: Readers, path: str, subject: Subject) -> list[Use]:
    text = readers.product.draft.read(path)
    search = _Search(readers, path, subject)
    try:
        search.visit(JINJA.parse(_marked(text, subject)), _variables_of(readers, path))
    except jinja2.TemplateSyntaxError:  # It may use a tag of the owner's own.
        for match in re.finditer(rf"\.({'|'.join(subject.attributes)})\b", text):
            search.judge(UNKNOWN, f"{match[1]}__at{match.start(1)}")
    is_at_home = readers.product.is_at_home(path, subject.model)
    for match in subject.routes_in(text, is_at_home=is_at_home):
        search.found.append(Use(path, match.start("word"), match["word"], True))
    return search.found


def _marked(text: str, subject: Subject) -> str:
    """Attach its offset to each attribute, keyword and string that is one of the field's names."""
    words = {*subject.attributes, *subject.filters}
    text = text.replace("\r", " ")  # Jinja would drop these, and so move all that follows.
    parts = []
    position = 0
    previous = ""
    for _line, kind, token in JINJA.lex(text):
        start = text.index(token, position)
        parts.append(text[position:start])
        position = start + len(token)
        word = token[1:-1].removeprefix("-")
        is_keyword = previous in ("(", ",") and re.match(r"\s*=(?!=)", text[position:])
        if kind == "name" and token in words and (previous == "." or is_keyword):
            parts.append(f"{token}__at{start}")
        elif kind == "string" and word in words:
            parts.append(f"{token[:-1]}__at{position - len(word) - 1}{token[-1]}")
        else:
            parts.append(token)
        previous = token.strip() or previous
    return "".join(parts)


def _variables_of(readers: Readers, path: str) -> Scope:
    """Return what the product's views and mails pass to a template."""
    product = readers.product
    own_names = names_of_template(path)
    passed: dict[str, list[Meaning]] = {}
    for source in product.python_files:
        if is_test(source) or not any(name in product.draft.read(source) for name in own_names):
            continue
        reader = readers.of(source)
        for call in reader.tree.every(cst.Call):
            if call.args and text_of(call.args[0].value) in own_names:
                for argument in call.args:
                    passed.setdefault(keyword_of(argument), []).append(reader.meaning(argument))
    return {name: agreed(meanings) for name, meanings in passed.items()}


def _plain(name: str) -> str:
    return name.partition("__at")[0]


class _Search:
    def __init__(self, readers: Readers, path: str, subject: Subject) -> None:
        self.product = readers.product
        self.catalog = self.product.catalog
        self.home = self.product.home_of(path)
        self.path = path
        self.subject = subject
        self.found: list[Use] = []
        self._judged: set[str] = set()

    def judge(self, holder: Meaning, marked: object) -> None:
        """Note a marked word as a field of the holder. The first verdict on a word stands."""
        match = MARKED.fullmatch(marked) if isinstance(marked, str) else None
        if match is None or match["offset"] in self._judged:
            return
        self._judged.add(match["offset"])
        is_certain = self.subject.judge(self.product, self.path, holder, match["word"])
        if is_certain is not None:
            self.found.append(Use(self.path, int(match["offset"]), match["word"], is_certain))

    def visit(self, node: nodes.Node, scope: Scope) -> None:
        match node:
            case nodes.For(target=target, iter=rows):
                self.visit(rows, scope)
                scope = scope | _bound(target, self._meaning(rows, scope).element())
            case nodes.Assign(target=target, node=value):
                self.visit(value, scope)
                scope.update(_bound(target, self._meaning(value, scope)))
            case nodes.With(targets=targets, values=values):
                for target, value in zip(targets, values, strict=True):
                    scope = scope | _bound(target, self._meaning(value, scope))
            case nodes.Macro(args=parameters):
                scope = scope | {_plain(each.name): UNKNOWN for each in parameters}
            case nodes.CallBlock(call=call, args=parameters):
                scope = scope | self._block_variables(call, parameters, scope)
            case _:
                for holder, marked in self._names_in(node, scope):
                    self.judge(holder, marked)
        for child in node.iter_child_nodes():
            self.visit(child, scope)

    def _names_in(self, node: nodes.Node, scope: Scope) -> Iterator[tuple[Meaning, object]]:
        """Yield each word of a node that may be a field's name, after what it would belong to."""
        match node:
            case (
                nodes.Getattr(node=inner, attr=name)
                | nodes.Getitem(node=inner, arg=nodes.Const(value=name))
            ):
                holder = self._meaning(inner, scope)
                # A block's `input.name` is an attribute of the input, even beside a field `name`.
                is_input = holder.shape is Shape.VALUES and isinstance(inner, nodes.Name)
                is_own_attribute = is_input and isinstance(node, nodes.Getattr)
                yield OTHER if holder.shape is Shape.ROWS or is_own_attribute else holder, name
            case nodes.Filter(node=nodes.Node() as inner):
                named = [each.value for each in node.kwargs if each.key == "attribute"]
                named += node.args[:1] if node.name in FILTERS_WITH_NAMES else []
                yield from _strings(self._meaning(inner, scope), named)
                yield from _strings(OTHER, node.args)
            case nodes.Call():
                yield from self._names_in_call(node, scope)
            case nodes.Compare(expr=left, ops=operands):
                yield from _strings(self._compared_with(left, scope), operands)
                yield from _strings(self._compared_with(operands[0].expr, scope), [left])
            case nodes.Pair():
                yield from _strings(OTHER, [node.key, node.value])
            case nodes.List(items=items) | nodes.Tuple(items=items):
                yield from _strings(UNKNOWN, items)

    def _names_in_call(self, call: nodes.Call, scope: Scope) -> Iterator[tuple[Meaning, object]]:
        name = getattr(call.node, "name", "")
        if name == "url_for" and call.args:
            endpoint = str(getattr(call.args[0], "value", ""))
            for keyword in call.kwargs:
                holder = names.of_endpoint(self.catalog, self.home, endpoint, _plain(keyword.key))
                yield holder, keyword.key
                yield from _strings(holder if keyword.key == "sort" else OTHER, [keyword.value])
        elif name in MACROS_WITH_NAMES:
            holder = self._first_with_a_model(call, scope)
            given = [*call.args, *(each.value for each in call.kwargs)]
            if name == "lines_table" and len(given) > 2:
                lines = self.catalog.item(holder, _plain(str(getattr(given[1], "value", ""))))
                yield from _strings(lines, given[2:])
            yield from _strings(holder, given)

    def _compared_with(self, node: nodes.Node, scope: Scope) -> Meaning:
        """Return whose field a string names, if it is compared with this."""
        if isinstance(node, nodes.Getattr) and _plain(node.attr) in ("name", "short_name"):
            node = node.node  # as in input.name == "notes"
        meaning = self._meaning(node, scope) if isinstance(node, nodes.Name) else OTHER
        return meaning if meaning.shape in (Shape.VALUES, Shape.UNKNOWN) else OTHER

    def _block_variables(
        self, call: nodes.Call, parameters: list[nodes.Name], scope: Scope
    ) -> Scope:
        bound = {each.name: UNKNOWN for each in parameters}
        if parameters and getattr(call.node, "name", "") in NAMING_MACROS:
            holder = self._first_with_a_model(call, scope)
            bound[parameters[0].name] = holder.to(Shape.ROW)
            bound[parameters[-1].name] = holder.to(Shape.VALUES)
        return bound

    def _first_with_a_model(self, call: nodes.Call, scope: Scope) -> Meaning:
        given = [self._meaning(argument, scope) for argument in call.args]
        return next((meaning for meaning in given if meaning.model), UNKNOWN)

    def _meaning(self, node: nodes.Node | None, scope: Scope) -> Meaning:
        match node:
            case nodes.Name(name=name):
                meaning = scope.get(name, OTHER if name in GLOBALS else UNKNOWN)
                return self._of_name(name) if meaning == UNKNOWN else meaning
            case nodes.Getattr(node=inner, attr=name):
                return self.catalog.attribute(self._meaning(inner, scope), _plain(name))
            case nodes.Getitem(node=inner, arg=nodes.Slice()):
                return self._meaning(inner, scope)
            case nodes.Getitem(node=inner, arg=key):
                text = _plain(str(getattr(key, "value", "")))
                return self.catalog.item(self._meaning(inner, scope), text)
            case nodes.Filter(node=inner, name=name):
                rows = self._meaning(inner, scope)
                if name in ("first", "last", "random", "min", "max"):
                    return rows.element()
                return rows if name in FILTERS_FOR_ROWS else UNKNOWN
            case nodes.Call(node=nodes.Getattr() as method):
                return self._meaning(method, scope)
            case nodes.Or(left=inner) | nodes.CondExpr(expr1=inner):
                return self._meaning(inner, scope)
            case nodes.Const() | nodes.Dict():
                return OTHER
        return UNKNOWN

    def _of_name(self, name: str) -> Meaning:
        if self.home and name in ("form", "rows", "latest"):
            return Meaning(Shape.FORM if name == "form" else Shape.ROWS, self.home)
        return self.catalog.of_variable_name(name)


def _bound(target: nodes.Node, meaning: Meaning) -> Scope:
    if isinstance(target, nodes.Name):
        return {target.name: meaning}
    return {each.name: UNKNOWN for each in target.find_all(nodes.Name)}


def _strings(holder: Meaning, given: Sequence[nodes.Node]) -> Iterator[tuple[Meaning, object]]:
    """Yield each string among these nodes, and in the lists among them."""
    for node in given:
        match node:
            case nodes.Const(value=value):
                yield holder.to(Shape.VALUES), value
            case nodes.List() | nodes.Tuple() | nodes.Operand() | nodes.Add():
                yield from _strings(holder, list(node.iter_child_nodes()))
