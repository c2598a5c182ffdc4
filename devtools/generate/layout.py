"""Decides how a resource first looks: a row's title, which fields stand where, and what adds up."""

from typing import NamedTuple

from app.models import references
from app.tenancy import visibility
from devtools.generate.spec import NOW, NUMBER_KINDS, TODAY, Field, Resource

MAX_LISTED_FIELDS = 4  # besides the title and the main amount

SEARCHED_TYPES = (
    "string", "text", "email", "url", "choice", "state", "int", "sequence", "ref", "refs", "author",
)  # fmt: skip
# A sum of numbers whose name ends in one of these words would mean nothing.
NOT_ADDED_UP = {
    "age", "altitude", "average", "code", "day", "factor", "floor", "grade", "height", "id",
    "index", "lat", "latitude", "level", "lng", "lon", "longitude", "month", "no", "number",
    "order", "page", "pct", "percent", "percentage", "port", "position", "postcode", "price",
    "priority", "probability", "progress", "quarter", "rank", "rate", "rating", "ratio", "score",
    "severity", "speed", "stars", "temperature", "version", "week", "width", "year", "zip",
}  # fmt: skip
# Nor would it if one of these is anywhere in the name.
NEVER_ADDED_UP = {"average", "avg", "daily", "hourly", "max", "maximum", "min", "minimum", "per"}
# Unless they are money, these are percentages.
SHARES = {"commission", "discount", "interest", "margin", "share", "tax", "vat"}
# A price beside a number with one of these in its name is that of one piece.
QUANTITY_WORDS = {
    "amount", "bottles", "boxes", "cartons", "cases", "copies", "count", "days", "distance",
    "guests", "hours", "items", "kg", "km", "length", "liters", "litres", "meters", "metres",
    "miles", "minutes", "months", "nights", "packs", "pallets", "pieces", "qty", "quantity",
    "seats", "stock", "units", "volume", "weeks", "weight",
}  # fmt: skip
LONGEST_SCALE = 10  # A number from 1 to at most this is a grade.


class Title(NamedTuple):
    """What a row is called by."""

    names: list[Field]  # The texts that name it. There are two for a first and a last name.
    detail: Field | None  # What follows the noun if it has no name, as in "Invoice 3".

    @property
    def field(self) -> Field | None:
        """The field that the list's first column sorts by."""
        return self.names[-1] if self.names else self.detail

    @property
    def is_always_a_name(self) -> bool:
        return bool(self.names) and not self.names[0].optional

    @property
    def said_in_full(self) -> list[Field]:
        """The fields that a row's page need not repeat. A long text and a link do stay."""
        if len(self.names) > 1:
            return []  # An export needs each part.
        is_whole = self.field and self.field.type not in ("text", "email", "url", "ref")
        return [self.field] if self.field and is_whole else []


class Chart(NamedTuple):
    """The names of the fields in a resource's first chart. Without a total, it counts."""

    by: str
    total: str


def title_of(resource: Resource) -> Title:
    """Choose a required name, else a number, else an optional name, else any telling field."""
    first_name = resource.field_named("first_name")
    last_name = resource.field_named("last_name")
    if first_name and last_name and _are_required_strings(first_name, last_name):
        return Title([first_name, last_name], None)

    strings = sorted(resource.fields_of_type("string"), key=_best_name_first)
    required = [field for field in resource.fields if not field.optional]
    if strings and not strings[0].optional:
        return Title(strings[:1], None)
    numbers = [field for field in required if _is_its_number(field)]
    for field_type in ("text", "email", "url"):
        texts = [field for field in required if field.type == field_type]
        if texts and not numbers and not _has_a_name(strings):
            return Title(texts[:1], None)
    if numbers and not _has_a_name(strings):
        return Title([], numbers[0])

    details = numbers
    for field_type in ("ref", "date") if resource.is_lines else ("date", "ref", "datetime"):
        details += [field for field in required if field.type == field_type]
    # A title is stored in events, for readers from whom the row that it names may be hidden.
    details = [field for field in details if not _leads_to_a_private_row(field)]
    is_named = _has_a_name(strings) or not details
    return Title(strings[:1] if is_named else [], details[0] if details else None)


def columns(resource: Resource) -> list[str]:
    """Name the list's columns: the title, the states, a few details, and the main amount."""
    title = title_of(resource)
    others = [each for each in resource.fields if each != title.field and each not in title.names]
    states = [field for field in others if field.type == "state"]
    amount = main_amount(others)
    short = [field for field in others if is_listed(field) and field not in (*states, amount)]
    room = max(MAX_LISTED_FIELDS - len(states), 0)
    chosen = sorted(short, key=_most_telling_first)[:room]
    details = sorted((field for field in short if field in chosen), key=_numbers_last)
    listed = [*states, *details, *([amount] if amount else [])]
    return [title.field.name if title.field else "id", *(field.name for field in listed)]


def facts(resource: Resource) -> list[str]:
    """Name what a row's page shows: the states first, and at the end who made it and when."""
    said = title_of(resource).said_in_full
    shown = [field for field in resource.fields if field not in said]
    shown.sort(key=lambda field: (field.type != "state", field.type == "author"))
    return [*(field.name for field in shown), "created_at"]


def searched(resource: Resource) -> list[Field]:
    """Return the fields that a search looks in. Amounts and dates count if there is no text."""
    found = resource.fields_of_type(*SEARCHED_TYPES)
    if all(field.type in ("ref", "refs", "author") for field in found):
        found += resource.fields_of_type("decimal", "money", "date")
    return found


def breakdown_field(resource: Resource) -> Field | None:
    """Choose the field that the dashboard breaks the rows down by."""
    candidates = resource.fields_of_type("state") or resource.fields_of_type("choice")
    return candidates[0] if candidates else None


def chart(resource: Resource) -> Chart | None:
    """Chart rows that happen, such as invoices, and not those that are kept, such as tags."""
    days = [each for each in resource.fields_of_type("date", "datetime") if _is_its_day(each)]
    if not days and not resource.fields_of_type("state", "sequence"):
        return None
    amount = main_amount([field for field in resource.fields if has_total(field)])
    return Chart(days[0].name if days else "created_at", amount.name if amount else "")


def is_listed(field: Field) -> bool:
    """Say whether the field is short enough for a column of the list."""
    return field.type not in ("text", "file", "lines")


def main_amount(fields: list[Field]) -> Field | None:
    """Return the figure that says most about a row: its total, or else money, or a quantity."""
    money = [field for field in fields if field.kind == "money"]
    figures = money or [field for field in fields if has_total(field)]
    named_so = [field for field in figures if field.name in ("total", "amount")]
    worked_out = [field for field in figures if field.result]
    if named_so or worked_out:
        return (named_so or worked_out)[-1]  # Of net, tax and gross, the last one matters.
    return figures[0] if figures else None


def quantities(resource: Resource) -> list[Field]:
    """Return the numbers that a price could be multiplied by."""
    numbers = resource.fields_of_type("int", "decimal")
    return [field for field in numbers if QUANTITY_WORDS.intersection(field.name.split("_"))]


def is_added_up(resource: Resource, field: Field) -> bool:
    """Say whether lists and parents add the field up. Without a quantity, a price is the row's."""
    is_a_price = field.kind == "money" and field.name == "price"
    return has_total(field) or (is_a_price and not quantities(resource))


def has_total(field: Field) -> bool:
    """Guess from the field's own name and bounds whether a sum of it would mean something."""
    words = field.name.split("_")
    if field.kind not in NUMBER_KINDS:
        return False
    if field.type == "sum" or "total" in words:
        return True
    if field.is_ratio or words[0] == "unit" or NEVER_ADDED_UP.intersection(words):
        return False
    if words[-1] in NOT_ADDED_UP:
        return False
    return field.kind == "money" or not (words[-1] in SHARES or _is_on_a_scale(field))


def _is_on_a_scale(field: Field) -> bool:
    """Say whether its bounds are those of a percentage, a fraction or a grade."""
    if field.minimum is None or field.maximum is None:
        return False
    is_grade = field.minimum == 1 and field.maximum <= LONGEST_SCALE
    return is_grade or (field.minimum == 0 and field.maximum in (1, 100))


def _are_required_strings(*fields: Field) -> bool:
    return all(field.type == "string" and not field.optional for field in fields)


def _best_name_first(field: Field) -> tuple[bool, bool]:
    return field.optional, field.name not in ("name", "title")


def _has_a_name(strings: list[Field]) -> bool:
    return any(field.name in ("name", "title") for field in strings)


def _is_its_number(field: Field) -> bool:
    return field.type == "sequence" or (field.type == "int" and field.name == "number")


def _is_its_day(field: Field) -> bool:
    """Say whether a date is when the row happened, unlike a birthday or a deadline."""
    is_named_so = field.name in ("date", "day") or field.name.endswith(("d_on", "d_at"))
    return not field.optional and (is_named_so or field.default in (TODAY, NOW))


def _most_telling_first(field: Field) -> tuple[bool, bool]:
    is_a_setting = field.kind in ("int", "decimal") and not has_total(field)  # such as a tax rate
    return field.type != "sequence", is_a_setting


def _numbers_last(field: Field) -> bool:
    return field.kind in NUMBER_KINDS


def _leads_to_a_private_row(field: Field) -> bool:
    table = references.table_named(field.target.table) if field.target else None
    return table is not None and visibility.is_private(table)
