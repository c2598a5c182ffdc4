"""Decides from each whole column how it writes its numbers and dates, or else asks."""

import re
from collections.abc import Iterable, Mapping
from datetime import date
from decimal import Decimal
from itertools import combinations
from typing import Any, NamedTuple

from app.adapters.sheets import Cell, Row
from app.domain.resources import Resource
from app.features.imports.reading import days, numbers
from app.features.imports.reading.names import quoted
from app.features.imports.reading.plan import (
    BLANK,
    CENTURY,
    DECIMAL_SIGN,
    ID,
    NO_TOTALS,
    ORDER,
    TOTAL_ROW,
    Plan,
    fields_by_column,
    format_name,
)
from app.features.imports.reading.words import tidy, yes_or_no
from app.i18n import _, currencies, dates
from app.i18n.numbers import ungrouped
from app.models import fields
from app.tenancy import organization_in_scope

TOTAL = re.compile(r"(grand |end|gesamt)?(totals?|sum|summe|somme|suma|gesamt)\b")


class Question(NamedTuple):
    """Answer it with `plan.formats[question.name] = value`."""

    name: str
    column: int
    text: str
    options: dict[str, str]  # the label of each value


def survey(resource: Resource, plan: Plan, rows: Iterable[Row]) -> list[Question]:
    """Put what the columns decide into `plan.formats`, and return the questions that they leave.

    A question that has been answered is among them, and keeps its answer.
    """
    surveys = [
        SURVEYS[field.kind](plan, column, field)
        for column, field in fields_by_column(resource, plan).items()
        if field.kind in SURVEYS
    ]
    last = Row(0, [])
    for last in plan.below_headings(rows):
        for each in surveys:
            cell = last.cell(each.column)
            if cell is not None:
                each.see(cell)
    questions = [question for each in surveys for question in each.conclude()]
    added_up = [
        each.column
        for each in surveys
        if isinstance(each, NumberSurvey) and each.is_added_up_by(last)
    ]
    return questions + _settle_totals(plan, last, added_up)


class Survey:
    """Gathers which formats fit all of a column's cells, and where two of them differ."""

    def __init__(self, plan: Plan, column: int, field: fields.Field) -> None:
        self.plan = plan
        self.column = column
        self.field = field
        self.fitting: set[str] | None = None
        self.examples: dict[frozenset[str], tuple[str, Mapping[str, Any]]] = {}

    def see(self, cell: Cell) -> None:
        raise NotImplementedError

    def conclude(self) -> list[Question]:
        raise NotImplementedError

    def weigh(self, text: str, readings: Mapping[str, Any]) -> None:
        """Take in a cell's readings, by format. One that has none is refused later."""
        if not readings:
            return
        self.fitting = set(readings) if self.fitting is None else self.fitting & set(readings)
        for first, second in combinations(readings, 2):
            if readings[first] != readings[second]:
                self.examples.setdefault(frozenset([first, second]), (text, readings))

    def decide_or_ask(self, subject: str) -> list[Question]:
        """If no format fits every cell, the column mixes them, and so decides nothing."""
        for formats, (text, readings) in self.examples.items():
            if not self.fitting or formats <= self.fitting:
                left = [name for name in readings if not self.fitting or name in self.fitting]
                return [self.ask(subject, text, {name: readings[name] for name in left})]
        if self.fitting:
            self.decide(subject, min(self.fitting))
        return []

    def decide(self, subject: str, value: str) -> None:
        self.plan.formats[format_name(self.column, subject)] = value

    def ask(self, subject: str, example: str, readings: Mapping[str, Any]) -> Question:
        text = _(
            "What does “%(example)s” mean in the column “%(column)s”?",
            example=tidy(example),
            column=self.plan.title_of(self.column),
        )
        options = {name: _option(name, value) for name, value in readings.items()}
        return Question(format_name(self.column, subject), self.column, text, options)


class NumberSurvey(Survey):
    def __init__(self, plan: Plan, column: int, field: fields.Field) -> None:
        super().__init__(plan, column, field)
        self.sums = {numbers.POINT: Decimal(0), numbers.COMMA: Decimal(0)}

    def see(self, cell: Cell) -> None:
        readings = self._readings_of(cell)
        self.weigh(self.plan.text_of(cell), readings)
        for sign, value in readings.items():
            self.sums[sign] += value

    def is_added_up_by(self, last: Row) -> bool:
        """Say whether the last cell is the sum of the others, and so half of the sum of all."""
        readings = self._readings_of(last.cell(self.column))
        return any(value and 2 * value == self.sums[sign] for sign, value in readings.items())

    def conclude(self) -> list[Question]:
        if self.examples and self.fitting and self._is_exported_with_three_decimals():
            signs = {text.strip()[-4] for text, _readings in self.examples.values()}
            self.fitting = (self.fitting & signs) or self.fitting
        return self.decide_or_ask(DECIMAL_SIGN)

    def _readings_of(self, cell: Cell) -> dict[str, Decimal]:
        if isinstance(cell, int | Decimal):
            return dict.fromkeys(self.sums, Decimal(cell))
        return numbers.parse(self.plan.text_of(cell)).readings

    def _is_exported_with_three_decimals(self) -> bool:
        """Our export writes 1.250 for a dinar and a quarter, and never sets thousands apart."""
        decimals = currencies.decimals_of(organization_in_scope().currency)
        return self.field.kind == "money" and decimals == 3 and ID in self.plan.targets


class DaySurvey(Survey):
    of_open_century = ""  # the first such cell

    def see(self, cell: Cell) -> None:
        if not isinstance(cell, str):
            return
        written = days.parse(cell)
        if days.CERTAIN not in written.readings:
            self.weigh(cell, written.readings)
        if written.has_open_century and not self.of_open_century:
            self.of_open_century = cell

    def conclude(self) -> list[Question]:
        questions = self.decide_or_ask(ORDER)
        if self.of_open_century:
            past = days.parse(self.of_open_century, days.PAST).readings
            future = days.parse(self.of_open_century, days.FUTURE).readings
            year = next(past[order].year for order in past if past[order] != future.get(order))
            years = {days.PAST: year, days.FUTURE: year + 100}
            questions.append(self.ask(CENTURY, self.of_open_century, years))
        return questions


class TickSurvey(Survey):
    """In a column that only ever says Yes, such as one of crosses, an empty cell says No."""

    has_yes = False
    has_no = False

    def see(self, cell: Cell) -> None:
        answer = yes_or_no(self.plan.text_of(cell))
        self.has_yes = self.has_yes or answer is True
        self.has_no = self.has_no or answer is False

    def conclude(self) -> list[Question]:
        if self.has_yes and not self.has_no:
            self.decide(BLANK, "no")
        return []


SURVEYS: dict[str, type[Survey]] = {
    "int": NumberSurvey,
    "sequence": NumberSurvey,
    "decimal": NumberSurvey,
    "money": NumberSurvey,
    "date": DaySurvey,
    "datetime": DaySurvey,
    "bool": TickSurvey,
}


def _settle_totals(plan: Plan, last: Row, added_up: list[int]) -> list[Question]:
    """Leave out a last row that is called "Total" and adds up a column. Ask if that is in doubt.

    A company may be called "Total Energies", and a total may be of a column that is left out.
    """
    id_column = plan.column_for(ID)
    if id_column is not None and last.cell(id_column) is not None:  # it is a row of an export
        return []
    first = next((cell for cell in last.cells if cell is not None), None)
    label = tidy(first).lower().rstrip(" :") if isinstance(first, str) else ""
    is_just_the_word = TOTAL.fullmatch(label)
    if is_just_the_word and added_up:
        plan.formats[format_name(added_up[0], TOTAL_ROW)] = str(last.number)
        return []
    if not (is_just_the_word or (added_up and TOTAL.match(label))):
        return []
    text = _("Does row %(row)s, “%(name)s”, hold totals?", row=last.number, name=quoted(str(first)))
    options: dict[str, str] = {
        str(last.number): _("Yes, leave it out"),
        NO_TOTALS: _("No, import it"),
    }
    return [Question(format_name(0, TOTAL_ROW), 0, text, options)]


def _option(name: str, value: Decimal | date | int) -> str:
    """Say what the example means in a format, in words that can be read in one way only."""
    if isinstance(value, int):
        return _("The year %(year)s", year=value)
    if isinstance(value, date):
        day = dates.day(value)
        return {
            days.DAY_FIRST: _("%(day)s: the day comes first", day=day),
            days.MONTH_FIRST: _("%(day)s: the month comes first", day=day),
            days.YEAR_FIRST: _("%(day)s: the year comes first", day=day),
        }[name]
    digits = ungrouped(f"{value.normalize():f}")
    if abs(value) >= 1000:
        return _("%(number)s: the sign sets thousands apart", number=digits)
    return _("%(number)s: the sign sets decimals apart", number=digits)
