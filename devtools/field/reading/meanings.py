"""What an expression can stand for, and what follows from the models themselves."""

import re
from collections.abc import Callable, Iterable
from enum import Enum, auto
from inspect import getattr_static
from typing import Any, NamedTuple

from sqlalchemy import inspect

from app.domain.text import snake_case
from app.models import Base, TenantModel, fields

Model = type[Any]

FORM_ENDINGS = ("Form", "In", "Out", "Query")
VAGUE_TYPES = {"Any", "object", "Model", "TenantModel", "Row", "Self", "dict", "Mapping"}
WRAPPERS = {"Mapped", "Optional", "None", "Annotated"}


class Shape(Enum):
    MODEL = auto()  # Invoice
    ROW = auto()  # an invoice
    ROWS = auto()  # a list of invoices, or a query for them
    FORM = auto()  # a form or a schema with an invoice's fields, or its class
    VALUES = auto()  # a dict whose keys are an invoice's fields
    OTHER = auto()  # certainly none of those
    UNKNOWN = auto()


class Meaning(NamedTuple):
    shape: Shape
    model: Model | None = None

    def to(self, shape: Shape) -> "Meaning":
        """Return another shape of the same model."""
        return Meaning(shape, self.model) if self.model else self

    def element(self) -> "Meaning":
        """Return what a loop over it yields."""
        if self.shape is Shape.ROWS:
            return self.to(Shape.ROW)
        return UNKNOWN if self.shape in (Shape.ROW, Shape.UNKNOWN) else OTHER

    def several(self) -> "Meaning":
        """Return what a list of such values is."""
        if self.shape is Shape.ROW:
            return self.to(Shape.ROWS)
        return OTHER if self == OTHER else UNKNOWN


OTHER = Meaning(Shape.OTHER)
UNKNOWN = Meaning(Shape.UNKNOWN)


def agreed(meanings: Iterable[Meaning]) -> Meaning:
    """Return the meaning that all of them have, or else UNKNOWN."""
    different = set(meanings)
    return different.pop() if len(different) == 1 else UNKNOWN


class Catalog:
    """The app's models, by the names that code has for them."""

    def __init__(self, beside: type[TenantModel]) -> None:
        self.models: dict[str, Model] = {}
        for metadata in (Base.metadata, beside.metadata):
            for mapper in Base.registry.mappers:
                if mapper.class_.metadata is metadata:
                    self.models[mapper.class_.__name__] = mapper.class_

    def of_table(self, table: str) -> Model | None:
        found = [each for each in self.models.values() if each.__table__.name == table]
        return min(found, key=lambda model: len(model.__mro__), default=None)

    def of_class_name(self, name: str) -> Meaning | None:
        """Return the meaning of Invoice or InvoiceForm, or None for a name of another kind."""
        if name in self.models:
            return Meaning(Shape.MODEL, self.models[name])
        for ending in FORM_ENDINGS:
            if model := self.models.get(name.removesuffix(ending)):
                return Meaning(Shape.FORM, model)
        return None

    def of_variable_name(self, name: str) -> Meaning:
        """Go by the name alone: `old_invoice` is an invoice, and `invoices` are several."""
        for class_name in sorted(self.models, key=len, reverse=True):
            model = self.models[class_name]
            if f"_{name}".endswith(f"_{snake_case(class_name)}"):
                return Meaning(Shape.ROW, model)
            if f"_{name}".endswith(f"_{model.__table__.name}"):
                return Meaning(Shape.ROWS, model)
        return UNKNOWN

    def of_annotation(self, text: str, look_up: Callable[[str], Meaning | None]) -> Meaning:
        """Return what a value of this type is. `look_up` gives the meaning of a class's name."""
        words = set(re.findall(r"[A-Za-z_][\w.]*", text)) - WRAPPERS
        found = {word: look_up(word) or OTHER for word in words}
        classes = {meaning for meaning in found.values() if meaning != OTHER}
        others = {word for word in words if found[word] == OTHER}
        if not classes:
            is_vague = others & VAGUE_TYPES or any(len(word) == 1 for word in others)
            return UNKNOWN if is_vague else OTHER
        meaning = agreed(classes)
        if others & {"dict", "Mapping", "Callable"} or ("tuple" in others and "..." not in text):
            return UNKNOWN
        if "type" in others or not meaning.model:
            return meaning
        if "Changes" in others:
            return meaning.to(Shape.VALUES)
        if others:
            return meaning.to(Shape.ROWS)
        return meaning.to(Shape.ROW) if meaning.shape is Shape.MODEL else meaning

    def attribute(self, holder: Meaning, name: str) -> Meaning:
        """Return what `holder.name` is. For a method, that is what it returns."""
        if holder.model is None:
            named = self.of_variable_name(name)
            if holder == UNKNOWN or named == UNKNOWN:
                return named if holder == UNKNOWN else OTHER
            return UNKNOWN  # `event.invoice` may well be another library's.
        if holder.shape is Shape.ROWS:
            if name == "totals":
                return holder.to(Shape.VALUES)
            return holder if name in ("page", "timeline", "items", "query") else OTHER
        if holder.shape in (Shape.FORM, Shape.VALUES):
            if name in ("data", "errors"):
                return holder.to(Shape.VALUES)
            return self.item(holder, name)
        return self._attribute_of_row(holder.model, name)

    def item(self, holder: Meaning, key: str) -> Meaning:
        """Return what `holder[key]` is. The key is "" unless it is a plain string."""
        if holder.shape is Shape.ROWS:
            return holder.to(Shape.ROW)
        if holder.model is None:
            return holder
        if lines := self.lines_of(holder.model, key):
            return Meaning(Shape.ROWS, lines)
        return holder.to(Shape.ROWS) if key == "items" else OTHER  # as in the API's listings

    def lines_of(self, model: Model, name: str) -> Model | None:
        """Return the model of the lines that this field holds, if it holds lines."""
        field = fields.of(model).get(name) if issubclass(model, TenantModel) else None
        return field.target if field and field.kind == "lines" else None

    def _attribute_of_row(self, model: Model, name: str) -> Meaning:
        mapper = inspect(model)
        if related := mapper.relationships.get(name):
            return Meaning(Shape.ROWS if related.uselist else Shape.ROW, related.mapper.class_)
        if name in mapper.columns or (issubclass(model, TenantModel) and name in fields.of(model)):
            return OTHER
        if name == "query":
            return Meaning(Shape.ROWS, model)
        member = getattr_static(model, name, None)
        function = getattr(member, "fget", None) or getattr(member, "func", None) or member
        returned = getattr(function, "__annotations__", {}).get("return", "Any")
        text = returned.__name__ if isinstance(returned, type) else str(returned)
        return self.of_annotation(re.sub(r"\w+\.", "", text), self.of_class_name)
