"""Makes up input for a form or an API schema from the declarations of its model's fields.

    FORM = Inputs(Invoice, InvoiceForm)
    values = FORM.valid(acme)  # {"client_id": UUID(...), "due": date(...), "lines": [...]}
    member.post(url, typed(values))  # or: api(member).post(url, as_json(values))
    assert stored(Invoice, values) == values

So a test goes on passing when a field is added, renamed or dropped.
"""

from contextlib import contextmanager
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from io import BytesIO
from uuid import UUID

from app.models import db, fields
from app.tenancy import organization_scope
from app.web.api.lines import line_schema_in
from app.web.typed_values import MAX_PARAGRAPHS
from tests.support.cast import sample
from tests.support.client import form_values
from tests.support.databases import rows

FILE_CONTENT = b"<p>Hello"

# For each kind of field: the values to try, of which the first two that fit are taken.
EXAMPLES = {
    "string": ["Apollo", "Gemini", "Mercury"],
    "text": ["A few words.", "Other words.", "More words."],
    "email": ["ann@example.com", "bob@example.com", "eve@example.com"],
    "url": ["https://example.com/a", "https://example.com/b", "https://example.com/c"],
    "int": [42, 43],
    "decimal": [Decimal("19.95"), Decimal("24.95")],
    "money": [Decimal(20), Decimal(25)],  # some currencies have no decimals
    "bool": [True, False],
    "date": [date(2030, 1, 31), date(2031, 2, 28)],
    "datetime": [datetime(2030, 1, 31, 9, 30, tzinfo=UTC), datetime(2031, 2, 28, 10, tzinfo=UTC)],
}
STEPS = {
    "int": 1,
    "decimal": Decimal("0.01"),
    "money": 1,
    "date": timedelta(days=1),
    "datetime": timedelta(hours=1),
}
JSON_READERS = {
    "decimal": Decimal,
    "money": Decimal,
    "date": date.fromisoformat,
    "datetime": datetime.fromisoformat,
    "ref": UUID,
    "refs": lambda ids: [UUID(each) for each in ids],
}
BAD_TEXTS = {"email": "ann@", "url": "javascript:go()", "date": "2030-02-30", "decimal": "0.001"}


class FileName(str):
    """Stands for an upload of FILE_CONTENT under this name."""


class Inputs:
    """The fields of a model that a form or an input schema takes, and values for them."""

    def __init__(self, model, taker):
        self.taker = taker
        self.is_schema = hasattr(taker, "model_fields")
        names = taker.model_fields if self.is_schema else dir(taker)
        self.fields = [field for field in fields.of(model).values() if field.attribute in names]

    def of_kind(self, *kinds):
        return [field for field in self.fields if field.kind in kinds]

    @property
    def plain(self):
        return [field for field in self.fields if field.kind != "lines"]

    @property
    def bounded(self):
        return [field for field in self.fields if _bounds_of(field)]

    @property
    def unique(self):
        return [field for field in self.fields if field.unique and not leads_to_own_model(field)]

    def valid(self, organization):
        """Return a value for each field, by its attribute. A tree's row is left at the top."""
        values = {}
        for field in self.fields:
            if field.kind == "lines":
                values[field.attribute] = [self.of_lines(field).valid(organization)]
            elif not leads_to_own_model(field):
                values[field.attribute] = example(field, organization)
        return values

    def others(self, organization):
        """Return values that differ from the `valid` ones, for every field except lines."""
        return {field.attribute: example(field, organization, other=True) for field in self.plain}

    def invalid(self):
        """Return a text that is refused, for each field that can be given one."""
        values = {}
        for field in self.fields:
            if field.kind == "lines":
                values[field.attribute] = [self.of_lines(field).invalid()]
            elif field.kind in ("string", "text"):
                values[field.attribute] = "x" * ((field.max_length or MAX_PARAGRAPHS) + 1)
            elif field.kind not in ("bool", "file"):
                values[field.attribute] = BAD_TEXTS.get(field.kind, "?")
        return values

    def of_lines(self, field):
        """Return the inputs of one line."""
        if self.is_schema:
            annotation = self.taker.model_fields[field.attribute].annotation
            return Inputs(field.target, line_schema_in(annotation))
        _label, line_form = getattr(self.taker, field.attribute).args
        return Inputs(field.target, line_form)


def example(field, organization, other=False):
    """Return a value that the field takes, or with `other` a second one."""
    if field.kind in ("ref", "refs"):
        row_id = sample(field.target, organization).id
        return row_id if field.kind == "ref" else [row_id]
    if field.kind == "file":
        return FileName("other.html" if other else "note.html")
    candidates = list(dict.fromkeys(_candidates(field)))
    # A default comes last, since a test could not tell whether that has been stored.
    candidates.sort(key=lambda value: value == field.default_value())
    return candidates[:2][-1] if other else candidates[0]


def leads_to_own_model(field):
    """Say whether making up a row for this reference would make one of the field's own model."""
    needed = [field.target] if field.kind in ("ref", "refs") else []
    for model in needed:  # The list grows while it is read.
        for each in fields.of(model).values():
            if each.kind == "ref" and each.required and each.target not in needed:
                needed.append(each.target)
    return field.model in needed


def out_of_bounds(field):
    """Return a value that is just beyond one of the field's bounds."""
    bounds = _bounds_of(field)
    if "minimum" in bounds:
        return bounds["minimum"] - STEPS[field.kind]
    return bounds["maximum"] + STEPS[field.kind]


def typed(values):
    """Return the values as a browser sends them, by the names of the form's inputs."""
    form = {}
    for name, value in values.items():
        if _are_lines(value):
            for index, line in enumerate(value):
                form |= {f"{name}-{index}-{cell}": text for cell, text in typed(line).items()}
        else:
            form[name] = _as_typed(value)
    return form


def press_add_a_line(page, field):
    """Press "Add a line" below these lines. A form with several kinds has a button for each."""
    button = page.tree.css_first(f"#{field.name}-add").attrs
    sent = form_values(page.tree.css_first("main form")) | {button["name"]: button["value"]}
    return page.client.open("POST", page.url, data=sent)


def as_json(value):
    """Return a value, or a list or a dict of them, as a request's body has it."""
    match value:
        case dict():
            return {name: as_json(each) for name, each in value.items()}
        case list():
            return [as_json(each) for each in value]
        case datetime():
            return value.isoformat().replace("+00:00", "Z")
        case date() | Decimal() | UUID():
            return str(value)
    return value


def from_json(model, shown, like):
    """Return what an API's answer has for the keys of `like`, as Python values."""
    values = {}
    for name, example_value in like.items():
        if _are_lines(example_value):
            line_model = fields.get(model, name).target
            values[name] = [from_json(line_model, line, example_value[0]) for line in shown[name]]
        else:
            read = JSON_READERS.get(fields.get(model, name).kind)
            values[name] = read(shown[name]) if read else shown[name]
    return values


def stored(model, like):
    """Return what the model's oldest row holds, for the keys of `like`."""
    with oldest(model) as row:
        return _held_by(row, like)


@contextmanager
def oldest(model):
    """Yield the model's oldest row, in its organization's scope."""
    found = rows(model)[0]
    row_id = found.id
    with organization_scope(found.organization_id):
        yield db.session.get_one(model, row_id)


def _candidates(field):
    if field.choices:
        return field.choices
    if field.kind == "string":
        return [text[: field.max_length] for text in EXAMPLES["string"]]
    found = list(EXAMPLES[field.kind])
    bounds = _bounds_of(field)
    for name, bound in bounds.items():
        inwards = STEPS[field.kind] if name == "minimum" else -STEPS[field.kind]
        found += [bound + inwards, bound + 2 * inwards]
    found += bounds.values()
    return [value for value in found if _is_within(value, bounds)]


def _bounds_of(field):
    """Return the bounds that it has, as they are at present. A form takes no seconds."""
    bounds = {}
    for name, bound in (("minimum", field.minimum), ("maximum", field.maximum)):
        value = bound() if callable(bound) else bound
        if isinstance(value, datetime):
            bounds[name] = value.astimezone(UTC).replace(second=0, microsecond=0)
        elif value is not None:
            bounds[name] = Decimal(value) if field.kind in ("decimal", "money") else value
    return bounds


def _is_within(value, bounds):
    return not bounds or bounds.get("minimum", value) <= value <= bounds.get("maximum", value)


def _are_lines(value):
    return isinstance(value, list) and any(isinstance(each, dict) for each in value)


def _as_typed(value):
    match value:
        case FileName():
            return BytesIO(FILE_CONTENT), str(value)
        case bool():
            return ["y"] if value else []  # a box that is not ticked is not sent
        case list():
            return [str(each) for each in value]
        case datetime():
            return f"{value:%Y-%m-%dT%H:%M}"
    return str(value)


def _held_by(row, like):
    values = {}
    for name, example_value in like.items():
        held = getattr(row, name)
        if _are_lines(example_value):
            held = [_held_by(line, example_value[0]) for line in held]
        elif isinstance(example_value, FileName):
            held = held and held.name
        values[name] = held
    return values
