"""Makes up rows for any table from its columns, for tests and for `flask tenancy check`."""

import itertools
from collections.abc import Callable
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from typing import Any
from uuid import UUID, uuid4

from sqlalchemy import JSON, Column, Enum, Table, TypeDecorator, UniqueConstraint, insert, select

from app.domain import resources
from app.domain.fitting_values import fitting as fitting
from app.domain.text import MAX_EMAIL_LENGTH
from app.models import Base, CustomRole, Invitation, Membership, User, db, now, references
from app.models.fields.declaration import INFO_KEY, Declaration
from app.models.visibility import tables_about_rows
from app.tenancy.permissions import MEMBER

Values = dict[str, Any]
Adjuster = Callable[[Values, "Samples"], None]

URL_LENGTH = 2000  # a text column of exactly this length is assumed to hold a URL
TEXT_KINDS = ("string", "text", "email", "url")

_ADJUSTERS: dict[object, Adjuster] = {}
_serial_numbers = itertools.count()


def adjust(model: type[Base]) -> Callable[[Adjuster], Adjuster]:
    """Register a function that corrects a model's sample values before they are inserted.

    A model needs one if the types of its columns do not say which values are valid.
    """

    def register(adjuster: Adjuster) -> Adjuster:
        _ADJUSTERS[model.__table__] = adjuster
        return adjuster

    return register


def is_in_a_key(column: Column[Any]) -> bool:
    """Say whether the column is unique, by itself or together with others."""
    keys: list[Any] = [index for index in column.table.indexes if index.unique]
    keys += [each for each in column.table.constraints if isinstance(each, UniqueConstraint)]
    return any(key.columns.contains_column(column) for key in keys)


class Samples:
    """Holds one row of each table, for the organization in scope.

    Every text starts with the `marker`, so that one can tell whose it is wherever it turns up.
    Numbers have the value `number`, and dates are that many days from now. A declared field
    gets the nearest value that its bounds allow, and that no other row has if it is unique.
    """

    def __init__(
        self, organization_id: UUID, user_id: UUID, marker: str = "sample", number: int = 1
    ) -> None:
        self.marker = marker
        self.number = number
        self.rows: dict[str, Values] = {
            "organizations": {"id": organization_id},
            "users": {"id": user_id},
        }
        self.subject = ""  # the table that an `AboutRow` is about, if not the first resource's
        self._being_inserted: set[Table] = set()

    def row(self, table: Table) -> Values:
        """Return the table's row. It is inserted on first use, after the rows that it refers to."""
        if table.name not in self.rows:
            self._being_inserted.add(table)
            try:
                self.rows[table.name] = self.insert(table)
            finally:
                self._being_inserted.remove(table)
        return self.rows[table.name]

    def insert(self, table: Table, *, contrary: bool = False) -> Values:
        """Insert one more row, and return its values.

        A `contrary` row differs from the usual one wherever it can: its booleans are the opposite,
        it has the last of each set of choices, and its optional columns are filled.
        """
        values = self._references(table)
        for column in table.columns:
            value = None if column.foreign_keys else self._value(column, contrary)
            if declared := column.info.get(INFO_KEY):
                value = self._as_declared(column, declared, value, values)
            if value is not None:
                values[column.name] = value
        if table in tables_about_rows():
            values |= self._subject()
        if table in _ADJUSTERS:
            _ADJUSTERS[table](values, self)
        with db.session.begin_nested():
            inserted = db.session.execute(insert(table).values(values).returning(*table.columns))
            return dict(inserted.mappings().one())

    def text(self) -> str:
        """Return a new text. No two are alike, and none is the start of another."""
        return f"{self.marker}{next(_serial_numbers) % 10_000:04}"

    def _subject(self) -> Values:
        """Name a sample for an `AboutRow` to be about, if the product has any resource."""
        tables = [references.table_of(each.model) for each in resources.every()]
        for table in tables:
            if self.subject in ("", table.name):
                return {"row_table": table.name, "row_id": self.row(table)["id"]}
        return {}

    def _references(self, table: Table) -> Values:
        values: Values = {}
        for reference in table.foreign_key_constraints:
            if reference.referred_table in self._being_inserted:
                continue  # the references form a circle, so this one is left empty
            target = self.row(reference.referred_table)
            for key in reference.elements:
                values[key.parent.name] = target[key.column.name]
        return values

    def _as_declared(
        self, column: Column[Any], declared: Declaration, usual: object, values: Values
    ) -> object:
        """Fit the usual value to the field's declaration. None leaves the column as it is."""
        taken = self._taken(column) if declared.is_writable and is_in_a_key(column) else set()
        if column.foreign_keys:
            if declared.unique and values.get(column.name) in taken:
                target = next(iter(column.foreign_keys)).column.table
                return self.insert(target)["id"]
            return None
        if isinstance(column.type, Enum):
            if declared.unique:
                return next((each for each in column.type.enums if each not in taken), None)
            return usual
        if declared.kind in TEXT_KINDS:  # unlike its default, this has the marker
            length = declared.max_length or getattr(column.type, "length", 100)
            return self._text_for(column.name, length)
        if usual is None and taken and not column.nullable:  # its default may be taken
            usual = self._value_of_type(_python_type(column), contrary=False)
        return fitting(declared, usual, taken)

    def _taken(self, column: Column[Any]) -> set[object]:
        is_own = column.table.c.organization_id == self.rows["organizations"]["id"]
        return set(db.session.scalars(select(column).where(is_own)))

    def _value(self, column: Column[Any], contrary: bool) -> object:
        """Make up a value, or return None to leave the column to its default."""
        kind = column.type.impl_instance if isinstance(column.type, TypeDecorator) else column.type
        if column.primary_key and kind.python_type is UUID:
            return uuid4()
        default = getattr(column.default, "arg", "")
        if contrary and kind.python_type is bool:
            return default is not True
        if contrary and isinstance(kind, Enum):
            return _choices(kind)[-1]
        if column.server_default or default != "" or column is column.table.autoincrement_column:
            return None
        if isinstance(kind, Enum):
            return _choices(kind)[0]
        if isinstance(kind, JSON):
            return {"sample": self.text()}
        if kind.python_type is str:
            return self._text_for(column.name, getattr(kind, "length", None) or 100)
        if column.nullable and not contrary:  # a column such as `deleted_at` had better stay empty
            return None
        return self._value_of_type(kind.python_type, contrary)

    def _value_of_type(self, python_type: type, contrary: bool) -> object:
        number = self.number + 1 if contrary else self.number
        soon = now() + timedelta(days=self.number)
        values: dict[type, object] = {
            bool: False,
            int: number,
            float: number,
            Decimal: Decimal(number),
            UUID: uuid4(),
            datetime: soon,
            date: soon.date(),
            time: time(12),
            timedelta: timedelta(hours=1),
            bytes: self.text().encode(),
            list: [],
        }
        return values.get(python_type)

    def _text_for(self, column_name: str, length: int) -> str:
        text = self.text()
        if len(text) > length:
            return self._shorten(text, length)
        if length == URL_LENGTH:
            return f"https://example.com/{text}"
        if "email" in column_name or length == MAX_EMAIL_LENGTH:
            return f"{text}@example.com"[:length]
        return text

    def _shorten(self, text: str, length: int) -> str:
        """Drop the first digits of the serial number, and cut the marker only if it cannot fit."""
        excess = len(text) - length
        if len(self.marker) > length:
            return text[excess:]
        return self.marker + text[len(self.marker) + excess :]


def _python_type(column: Column[Any]) -> type:
    kind = column.type.impl_instance if isinstance(column.type, TypeDecorator) else column.type
    return kind.python_type


def _choices(kind: Enum) -> list[Any]:
    return list(kind.enum_class or kind.enums)


@adjust(Membership)
def _make_it_another_users(values: Values, samples: Samples) -> None:
    user = samples.insert(Base.metadata.tables[User.__tablename__])
    values.update(user_id=user["id"], role=MEMBER)


@adjust(Invitation)
def _make_it_from_a_user(values: Values, samples: Samples) -> None:
    values["role"] = MEMBER
    values[Invitation.service_account_id.name] = None


@adjust(CustomRole)
def _give_it_no_permissions(values: Values, samples: Samples) -> None:
    values["permissions"] = []
