"""Plans a column that is new or has become required, and the value that existing rows get."""

import enum
import json
from datetime import date, datetime, time
from decimal import Decimal
from typing import Any
from uuid import UUID

import sqlalchemy as sa
from alembic.operations import ops

from app.models.fields.amounts import line_reference
from migrations import steps
from migrations.planning.choices import stored_type
from migrations.planning.operations import Call, Plan
from migrations.planning.questions import BadValue, Choice, Question
from migrations.steps import checks, tables
from migrations.steps.columns import empty_rows
from migrations.steps.conversion import as_text, can_convert_to, convert, python_type
from migrations.steps.types import describe_type

EXAMPLES = {
    bool: "false",
    int: "0",
    float: "0",
    Decimal: "0",
    date: "2000-01-31",
    datetime: "2000-01-31T12:00",
    time: "12:00",
    dict: "{}",
    UUID: str(UUID(int=0)),
}


def add_column(plan: Plan, column: sa.Column[Any]) -> bool:
    """Plan a new column. Return whether no two of the existing rows get the same value."""
    table = column.table.name
    kind = stored_type(column.type)
    if isinstance(kind, sa.Enum) and kind.native_enum:
        plan.add(Call(steps.create_enum, kind))
    if column.server_default is not None:  # the database fills the rows itself
        plan.alter(table, [ops.AddColumnOp(table, column)])
        return False

    optional = sa.Column(column.name, kind, comment=column.comment)
    plan.alter(table, [ops.AddColumnOp(table, optional)])
    value = None
    if column.info.get("sequence"):
        plan.add(Call(steps.number_rows, table, column.name))
    elif column.info.get("currency"):
        _fill_currency(plan, column)
    else:
        value = _value_for_new_column(plan, column)
    if value is not None:
        plan.add(Call(steps.fill, table, column.name, kind, value))
    if not column.nullable:
        plan.add(Call(steps.make_required, table, column.name))
    return value is None


def make_required(plan: Plan, column: sa.Column[Any]) -> None:
    """Plan to make a column NOT NULL, and ask what its empty rows get unless an option says."""
    table = column.table.name
    name = f"{table}.{column.name}"
    value = _given_value(plan, column)
    if value is not None:
        plan.add(Call(steps.fill, table, column.name, stored_type(column.type), value))
    elif not plan.answers.has("allow", name):
        plan.questions.append(
            Question(
                f"{name} is to be required, so the rows where it is empty need a value.",
                _choices(column, "Give none. The upgrade stops if a row is empty."),
                empty_rows(table, column.name),
            )
        )
    undo = Call(steps.make_optional, table, column.name)
    plan.add(Call(steps.make_required, table, column.name), undo)


def _fill_currency(plan: Plan, column: sa.Column[Any]) -> None:
    """Plan to give the rows their organization's currency. Lines get their parent's."""
    table = column.table
    if line_of := line_reference(table):
        plan.add(Call(steps.fill_currency, table.name, line_of.column.name, line_of.target.name))
    else:
        plan.notes.append(f"Existing rows of {table.name} get their organization's currency.")
        plan.add(Call(steps.fill_currency, table.name))


def _value_for_new_column(plan: Plan, column: sa.Column[Any]) -> Any:
    """Return the value from --fill, or else the column's default, or else None.

    A required column that has neither adds a question to the plan.
    """
    name = f"{column.table.name}.{column.name}"
    given = _given_value(plan, column)
    if given is not None:
        return given
    if column.nullable and plan.answers.has("allow", name):
        return None
    default = _default(column)
    if default is not None:
        plan.notes.append(f"Existing rows get {as_text(default)} in {name}. --fill changes that.")
        return default
    if not column.nullable and not plan.answers.has("allow", name):
        plan.questions.append(
            Question(
                f"{name} is new and required, so the existing rows need a value.",
                _choices(column, "Give none. The upgrade stops if the table has rows."),
                checks.rows_where(tables.untyped(column.table.name), sa.true()),
            )
        )
    return None


def _choices(column: sa.Column[Any], without_a_value: str) -> list[Choice]:
    """Return the possible answers for a column whose rows need a value."""
    name = f"{column.table.name}.{column.name}"
    kind = stored_type(column.type)
    if _is_tenant_reference(column):  # no one row could serve every organization
        advice = "To fill it first, add it as optional, and make it required later."
        return [Choice("allow", name, f"{without_a_value} {advice}")]
    allow = Choice("allow", name, without_a_value)
    if not can_convert_to(kind):
        return [allow]
    default = _default(column)
    if default is not None:
        example = as_text(default)
    elif isinstance(kind, sa.Enum):
        example = kind.enums[0]
    else:
        example = EXAMPLES.get(python_type(kind), "-")
    return [Choice("fill", name, "Give them a value of your choice.", example), allow]


def _is_tenant_reference(column: sa.Column[Any]) -> bool:
    constraints = [key.constraint for key in column.foreign_keys if key.constraint]
    return any("column" in constraint.info for constraint in constraints)


def _given_value(plan: Plan, column: sa.Column[Any]) -> Any:
    """Return the value that --fill gives for this column, or None."""
    name = f"{column.table.name}.{column.name}"
    text = plan.answers.value("fill", name)
    if text is None:
        return None
    kind = stored_type(column.type)
    try:
        if isinstance(kind, sa.JSON):
            return json.loads(text)
        return _as_literal(text.lower() if isinstance(kind, sa.Boolean) else text, column)
    except ValueError:
        raise BadValue(f"{text!r} does not fit {name}, which is {describe_type(kind)}.") from None


def _default(column: sa.Column[Any]) -> Any:
    """Return the model's default if it is a plain value, and otherwise None.

    A function's result, such as the time, belongs to one moment and would be wrong for old rows.
    """
    if isinstance(column.default, sa.ColumnDefault) and column.default.is_scalar:
        value = column.default.arg
    elif isinstance(column.type, sa.Boolean) and column.nullable and column.default is None:
        value = False  # an empty one would show as not ticked, but no filter would find it
    else:
        return None
    if isinstance(value, enum.Enum):
        is_by_name = value.name in getattr(column.type, "enums", ())
        value = value.name if is_by_name else value.value
    is_plain_type = not isinstance(column.type, sa.TypeDecorator) or isinstance(value, datetime)
    try:
        return _as_literal(value, column) if is_plain_type else None
    except ValueError:
        return None


def _as_literal(value: Any, column: sa.Column[Any]) -> Any:
    """Return the value as a literal that a migration can hold without an import."""
    kind = stored_type(column.type)
    if not can_convert_to(kind):
        raise ValueError(value)
    value = convert(value, kind)
    return value if isinstance(value, bool | int | float | dict | list) else as_text(value)
