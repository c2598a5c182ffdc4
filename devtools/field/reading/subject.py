"""The field that is being looked for, by all the names that it has, and a place that uses it."""

import re
from dataclasses import dataclass
from typing import NamedTuple

import libcst as cst

from app.domain.text import snake_case
from app.models import TenantModel
from devtools.field.draft import has_word
from devtools.field.reading.files import Product, is_test
from devtools.field.reading.meanings import UNKNOWN, Meaning, Shape
from devtools.generate.spec import Field

# A cell of a line, as a refusal or a form names it: "lines.2.price", or "lines-2-price".
PLACE_IN_LINES = re.compile(r"(?P<lines>\w+)[.-](?:\d+|\{.*\})(?:[.-](?P<cell>\w+))?")


class Use(NamedTuple):
    path: str
    offset: int  # Where the word starts in the file.
    word: str
    is_certain: bool
    node: cst.CSTNode | None = None  # Only in Python.


@dataclass(frozen=True)
class Subject:
    model: type[TenantModel]
    attributes: list[str]  # of a row: client, client_id
    filters: list[str]  # which only lists have: due_from, tag_id
    views: list[str]  # download_scan
    url_part: str = ""  # /files/scan

    @classmethod
    def of(cls, model: type[TenantModel], field: Field) -> "Subject":
        """Name a field in every way. The lists of two fields of one type correspond."""
        name = field.name
        if field.type == "file":
            views = [f"{verb}_{name}" for verb in ("download", "upload", "remove")]
            return cls(model, [name, f"{name}_id"], [], views, f"/files/{name.replace('_', '-')}")
        filters = [f"{name}_from", f"{name}_to"]
        if field.type == "refs":
            filters = [f"{field.singular}_id"]
        return cls(model, [name, field.column, *field.companions], filters, [])

    @property
    def words(self) -> list[str]:
        return [*self.attributes, *self.filters, *self.views, *filter(None, [self.url_part])]

    def is_in(self, text: str) -> bool:
        """Say quickly whether a file is worth reading."""
        return has_word(text, [word.strip("/") for word in self.words])

    def is_field_of(self, holder: Meaning, word: str) -> bool:
        if holder.model is None or not issubclass(holder.model, self.model):
            return False
        if word in self.filters:
            return holder.shape is not Shape.ROW and not hasattr(self.model, word)
        return word in self.attributes

    def judge(self, product: Product, path: str, holder: Meaning, word: str) -> bool | None:
        """Return True if the word is the field, False if it may be, and None if it is not."""
        if self.is_field_of(holder, word):
            return True
        if holder != UNKNOWN or is_test(path) or word not in self.attributes:
            return None
        names = [self.model.__name__, snake_case(self.model.__name__), self.model.__tablename__]
        if product.is_at_home(path, self.model) or has_word(product.draft.read(path), names):
            return False
        # The file seems to know nothing of the model. But nothing else has such a field.
        others = [each for each in product.catalog.models.values() if each is not self.model]
        return None if any(hasattr(each, word) for each in others) else False

    def routes_in(self, text: str, *, is_at_home: bool) -> list[re.Match[str]]:
        """Find a file's endpoints, and its part of a URL, in a string."""
        if not self.views:
            return []
        table = self.model.__tablename__
        blueprint = rf"(?:\b{table}|(?<!\w))" if is_at_home else rf"\b{table}"
        endpoint = rf"{blueprint}\.(?P<word>{'|'.join(self.views)})\b"
        found = list(re.finditer(endpoint, text))
        if is_at_home:
            found += re.finditer(rf"(?P<word>{self.url_part})(?![\w-])", text)
        return found
