"""Finds a field in a Python file: as an attribute, a keyword, a member of a class, or a string."""

import re
from collections.abc import Iterator

import libcst as cst

from devtools.field.draft import has_word
from devtools.field.reading import names
from devtools.field.reading.inference import Reader
from devtools.field.reading.meanings import OTHER, UNKNOWN, Meaning, Shape
from devtools.field.reading.subject import PLACE_IN_LINES, Subject, Use
from devtools.field.syntax import called, last_name

String = cst.SimpleString | cst.FormattedString

SQL = re.compile(r"\b(select|update|insert|where)\b", re.IGNORECASE)
# A form that the code hands on whole has to name its fields as the model does.
TAKING_A_WHOLE_FORM = re.compile(r"\.cleaned\(|\.populate_obj\(|\bvars\(|\.of\(|Changes\[")


def uses(reader: Reader, subject: Subject) -> list[Use]:
    return list(_Search(reader, subject).uses())


class _Search:
    def __init__(self, reader: Reader, subject: Subject) -> None:
        self.reader = reader
        self.subject = subject
        self.tree = reader.tree
        self.product = reader.readers.product
        self.is_at_home = self.product.is_at_home(reader.path, subject.model)
        self.own = Meaning(Shape.VALUES, subject.model)

    def uses(self) -> Iterator[Use]:
        for name in self.tree.every(cst.Name):
            yield from self._in_name(name)
        strings: list[String] = [*self.tree.every(cst.SimpleString)]
        strings += self.tree.every(cst.FormattedString)
        for string in strings:
            if self.subject.is_in(self.tree.code(string)):
                yield from self._in_string(string)
        for argument in self.tree.every(cst.Arg):
            if argument.star == "**":
                yield from self._in_unpacked_values(argument)

    def _in_name(self, name: cst.Name) -> Iterator[Use]:
        word = name.value
        parent = self.tree.parent(name)
        prefix, _, rest = word.partition("_")
        if word in self.subject.views and self.is_at_home:
            yield Use(self.reader.path, self.tree.span(name).start, word, True, name)
        elif word in self.subject.words:
            yield from self._judge(name, self._holder_of(name), word)
        elif prefix in ("validate", "filter") and rest in self.subject.attributes:
            holder = self._class_of_member(name) if isinstance(parent, cst.FunctionDef) else OTHER
            if holder.shape is Shape.FORM:
                yield from self._judge(name, holder, rest, start=len(prefix) + 1)

    def _holder_of(self, name: cst.Name) -> Meaning:
        """Return what has this name as its attribute, keyword or member."""
        if self.tree.enclosing(name, cst.ImportFrom) or self.tree.enclosing(name, cst.Import):
            return OTHER  # In `app.product.tags`, that is a folder.
        parent = self.tree.parent(name)
        match parent:
            case cst.Attribute() if parent.attr is name:
                holder = self.reader.meaning(parent.value)
                is_method = getattr(self.tree.parent(parent), "func", None) is parent
                return OTHER if holder.shape in (Shape.ROWS, Shape.VALUES) or is_method else holder
            case cst.Arg() if parent.keyword is name:
                call = self.tree.parent(parent)
                is_call = isinstance(call, cst.Call)
                return names.of_keyword(self.reader, call, name.value) if is_call else OTHER  # type: ignore[arg-type]
            case cst.MatchKeywordElement():
                return self.reader.meaning(getattr(self.tree.parent(parent), "cls", None))
        if self.reader.variables.binder(name):
            return self._class_of_member(name)
        if self.tree.enclosing(name, cst.Annotation):
            return OTHER  # In `date: Mapped[date]`, the second is the type.
        for binding in self.reader.variables.bindings(name):
            if self.tree.span(binding).start < self.tree.span(name).start:
                return self._class_of_member(binding)
        return OTHER

    def _class_of_member(self, name: cst.Name) -> Meaning:
        holder = self.reader.variables.scope_of(name)
        if not isinstance(holder, cst.ClassDef):
            return OTHER
        meaning = self.reader.of_class(holder)
        bases = {last_name(base.value) for base in holder.bases}
        if meaning == OTHER and bases & {"Form", "Input", "Output", "Filters"}:
            for function in self.tree.every(cst.FunctionDef):
                code = self.tree.code(function)
                if has_word(code, [holder.name.value]) and TAKING_A_WHOLE_FORM.search(code):
                    return UNKNOWN
        return meaning

    def _in_string(self, string: String) -> Iterator[Use]:
        if isinstance(self.tree.parent(string), cst.Expr):
            return  # A docstring is prose.
        opening = len(string.prefix) + len(string.quote)
        text = self.tree.code(string)[opening : -len(string.quote)]
        word = text.removeprefix("-")  # as in sort="-due"
        if word in (*self.subject.attributes, *self.subject.filters):
            holder = names.of_string(self.reader, string, word)
            holder = holder.to(Shape.VALUES)
            yield from self._judge(string, holder, word, opening + len(text) - len(word))
        elif place := PLACE_IN_LINES.fullmatch(text):
            parent = names.of_context(self.reader, string, place["lines"])
            yield from self._judge(string, parent, place["lines"], opening)
            if place["cell"]:
                line = self.reader.catalog.item(parent, place["lines"])
                yield from self._judge(string, line, place["cell"], opening + place.start("cell"))
        elif isinstance(string, cst.SimpleString):
            for holder, match in self._qualified_names(string, text):
                yield from self._judge(string, holder, match[1], opening + match.start(1))
        for match in self.subject.routes_in(text, is_at_home=self.is_at_home):
            offset = self.tree.span(string).start + opening + match.start("word")
            yield Use(self.reader.path, offset, match["word"], True, string)

    def _qualified_names(
        self, string: cst.SimpleString, text: str
    ) -> Iterator[tuple[Meaning, re.Match[str]]]:
        """Find "invoices.total" in a total, "Invoice.client_id" in a relationship, and SQL."""
        calls = [each for each in self.tree.ancestors(string) if isinstance(each, cst.Call)]
        function = called(calls[0]) if calls else ""
        table = self.subject.model.__tablename__
        word = rf"({'|'.join(self.subject.attributes)})\b"
        holder = self.tree.enclosing(string, cst.ClassDef)
        if function == "total":
            pattern, meaning = rf"^{table}\.{word}$", self.own
        elif function == "relationship":
            pattern, meaning = rf"\b{self.subject.model.__name__}\.{word}", self.own
        elif function in ("CheckConstraint", "Computed", "text") and holder:
            pattern, meaning = rf"(?<![\w'.]){word}", self.reader.of_class(holder)
        elif function not in names.TAKE_TEXT and SQL.search(text) and has_word(text, [table]):
            pattern, meaning = rf"\b{word}", UNKNOWN
        else:
            pattern, meaning = rf"[?&](?:sort=-?)?{word}", UNKNOWN  # a link to a filtered list
        for match in re.finditer(pattern, text):
            yield meaning, match

    def _in_unpacked_values(self, argument: cst.Arg) -> Iterator[Use]:
        """Find a parameter that gets its value by name, from `**form.cleaned()`."""
        call = self.tree.parent(argument)
        found = self.reader.function_of(call) if isinstance(call, cst.Call) else None
        if found is None:
            return
        reader, function = found
        for parameter in (*function.params.params, *function.params.kwonly_params):
            word = parameter.name.value
            if word in self.subject.attributes and self.reader.meaning(argument) == self.own:
                yield Use(reader.path, reader.tree.span(parameter.name).start, word, False)

    def _judge(
        self, node: cst.CSTNode, holder: Meaning, word: str, start: int = 0
    ) -> Iterator[Use]:
        is_certain = self.subject.judge(self.product, self.reader.path, holder, word)
        if is_certain is not None:
            yield Use(self.reader.path, self.tree.span(node).start + start, word, is_certain, node)
