"""The plan for reading one sheet, and the choices that a person has in it."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from app.adapters.sheets import Cell, Row, column_letters, text_of
from app.domain.resources import Resource
from app.i18n import _
from app.models import fields
from app.web.lists.exports import ID_HEADING
from app.web.spreadsheets import unescape

# A column's target is the name of a field, or one of these.
LEFT_OUT = ""
ID = "id"
CURRENCY = "currency"

# What a column's formats are about.
DECIMAL_SIGN = "decimal"
ORDER = "order"
CENTURY = "century"
BLANK = "blank"  # it has a format if an empty cell stands for No
TOTAL_ROW = "total"  # the number of a last row that holds totals, or else NO_TOTALS
NO_TOTALS = "none"

KINDS_WITHOUT_A_CELL = ("file", "lines", "other")


@dataclass
class Plan:
    """How to read a sheet. It holds only what JSON can. Columns are counted from 0."""

    heading_row: int  # its number in the spreadsheet, or 0 if there is none
    headings: list[str]
    targets: list[str]  # one for each column
    key: str = ""  # the target that finds the row to update. Without one, every row is new.
    is_csv: bool = False
    # What `survey` has found or asked, such as {"3:order": "dmy"}.
    formats: dict[str, str] = field(default_factory=dict)

    def title_of(self, column: int) -> str:
        return self.headings[column] or _("Column %(letter)s", letter=column_letters(column))

    def column_for(self, target: str) -> int | None:
        return self.targets.index(target) if target and target in self.targets else None

    def format_of(self, column: int, subject: str) -> str:
        return self.formats.get(format_name(column, subject), "")

    def text_of(self, cell: Cell) -> str:
        """Return a cell's text, without the apostrophes that guard a CSV against formulas."""
        text = text_of(cell)
        return unescape(text) if self.is_csv and "'" in text else text

    def below_headings(self, rows: Iterable[Row]) -> Iterator[Row]:
        """Yield the rows of data. A report may repeat its headings, and end with its totals."""
        headings = [heading for heading in self.headings if heading]
        totals = {self.format_of(column, TOTAL_ROW) for column in range(len(self.targets))}
        for row in rows:
            is_data = row.number > self.heading_row and str(row.number) not in totals
            if is_data and not _repeats(row, headings):
                yield row


def format_name(column: int, subject: str) -> str:
    return f"{column}:{subject}"


def settable_fields(resource: Resource) -> list[fields.Field]:
    """Return the fields that a cell can set. A parent is the row whose list is imported into."""
    writable = [each for each in resource.writable if each != resource.parent]
    return [each for each in writable if each.kind not in KINDS_WITHOUT_A_CELL]


def listed_fields(resource: Resource) -> list[fields.Field]:
    """Return the fields that the resource's export has, in its order."""
    names = dict.fromkeys([*resource.columns, *resource.facts])
    return [fields.get(resource.model, name) for name in names]


def target_fields(resource: Resource) -> dict[str, fields.Field]:
    """Return the fields that a column can stand for. A new row can bring its own number."""
    listed = [each for each in listed_fields(resource) if each.kind in ("sequence", "state")]
    return {each.name: each for each in [*settable_fields(resource), *listed]}


def fields_by_column(resource: Resource, plan: Plan) -> dict[int, fields.Field]:
    known = target_fields(resource)
    return {column: known[name] for column, name in enumerate(plan.targets) if name in known}


def targets_of(resource: Resource) -> dict[str, str]:
    """Return the label of each target that a column can have."""
    known = target_fields(resource)
    labels = {name: each.label for name, each in known.items()}
    if any(each.kind == "money" for each in known.values()):
        labels[CURRENCY] = _("Currency")
    return labels | {ID: ID_HEADING}


def keys_of(resource: Resource) -> dict[str, str]:
    """Return the label of each target that can find the row to update."""
    unique = {name: each.label for name, each in target_fields(resource).items() if each.unique}
    return {ID: ID_HEADING} | unique


def problems_of(resource: Resource, plan: Plan) -> list[str]:
    """Say what the person has to change before any row can be read."""
    labels = targets_of(resource)
    chosen = [target for target in plan.targets if target]
    keys = keys_of(resource)
    if any(target not in labels for target in chosen) or plan.key not in (*keys, ""):
        return [_("The list's fields have changed. Match the columns again.")]

    problems: list[str] = []
    for target in dict.fromkeys(chosen):
        if chosen.count(target) > 1:
            problems.append(_("Choose only one column for %(field)s.", field=labels[target]))
    if plan.key and plan.key not in chosen:
        problems.append(
            _("To find rows by %(field)s, choose a column for it.", field=keys[plan.key])
        )
    for each in settable_fields(resource):
        if is_needed(each) and each.name not in chosen and not plan.key:
            problems.append(
                _("Every new row needs %(field)s. Choose a column for it.", field=each.label)
            )
    written = [
        each for each in fields_by_column(resource, plan).values() if each.kind != "sequence"
    ]
    if not (problems or written):
        problems.append(_("Choose a field for at least one column."))
    return problems


def is_needed(field: fields.Field) -> bool:
    """Say whether a new row cannot do without a value for this field."""
    return field.required and field.default is None


def _repeats(row: Row, headings: list[str]) -> bool:
    """One word alone could be a row's name."""
    filled = [cell for cell in row.cells if cell is not None]
    return len(headings) > 1 and filled == headings
