"""Plans the renames that were asked for, and asks about each table or column that has gone."""

from difflib import SequenceMatcher
from typing import Any

import sqlalchemy as sa
from alembic import op
from alembic.util import CommandError
from sqlalchemy.orm import RelationshipProperty

from app.models import Base, references
from app.models.naming import snake_case
from migrations import steps
from migrations.planning.choices import Choices
from migrations.planning.operations import Call, Plan
from migrations.planning.questions import Choice, Question
from migrations.steps import tables


def apply(plan: Plan, choices: Choices) -> None:
    """Plan the renames of tables, and then those of columns.

    Each is also made in the trial's transaction, so that Alembic then finds only the other changes.
    """
    for old in plan.answers.names("rename"):
        if "." not in old:
            _rename_table(plan, choices, old, str(plan.answers.value("rename", old)))
    for name in plan.answers.names("rename"):
        if name.count(".") == 1:
            table, old = name.split(".")
            new = str(plan.answers.value("rename", name)).removeprefix(f"{table}.")
            _rename_column(plan, choices, table, old, new)


def about_table(table: str, new_tables: list[str]) -> Question:
    """Return the question about a table that no model has. The likeliest rename comes first."""
    columns = set(tables.column_names(table))

    def count_differences(new_table: str) -> int:
        return len(columns.symmetric_difference(Base.metadata.tables[new_table].c.keys()))

    by_likeness = sorted(new_tables, key=count_differences)
    choices = [
        Choice("rename", f"{table}={new}", f"Rename it to {new}, and keep its rows.")
        for new in by_likeness
    ]
    choices.append(Choice("drop", table, "Drop it, and delete its rows in every organization."))
    choices.append(Choice("keep", table, "Leave it in the database for now."))
    return Question(
        f"No model has the table {table} any more, so its rows would be lost. "
        "If you have only moved its model, put that in app/product/NAME/models.py.",
        choices,
        _describe_count(table, sa.true(), "would be deleted"),
    )


def about_column(table: str, column: str, new_columns: list[str]) -> Question:
    """Return the question about a column that its model lacks. The likeliest rename comes first."""
    name = f"{table}.{column}"
    by_likeness = sorted(
        new_columns, key=lambda new: SequenceMatcher(None, column, new).ratio(), reverse=True
    )
    choices = [
        Choice("rename", f"{name}={new}", f"Rename it to {new}, and keep its values.")
        for new in by_likeness
    ]
    choices.append(Choice("drop", name, "Drop it, and delete its values in every organization."))
    choices.append(Choice("keep", name, "Leave it in the database for now, as optional."))
    return Question(
        f"The model no longer has {name}, so its values would be lost.",
        choices,
        _describe_count(table, sa.column(column).is_not(None), "would lose a value"),
    )


def _rename_table(plan: Plan, choices: Choices, old: str, new: str) -> None:
    stored = tables.inspector().get_table_names()
    _check_names(f"{old}={new}", "table", old, new, stored, list(Base.metadata.tables))
    _run_and_add(plan, Call(steps.rename_table, old, new), Call(steps.rename_table, new, old))
    _rename_list_in_history(plan, old, new)
    plan.answers.follow_table(old, new)
    for name in [each for each in choices if each.startswith(f"{old}.")]:
        choices[new + name.removeprefix(old)] = choices.pop(name)


def _rename_column(plan: Plan, choices: Choices, table: str, old: str, new: str) -> None:
    argument = f"{table}.{old}={new}"
    if table not in Base.metadata.tables or not tables.inspector().has_table(table):
        raise CommandError(
            f"--rename {argument}: the database and the models do not both have a table {table}. "
            "If that has been renamed too, add --rename OLD_TABLE=NEW_TABLE."
        )
    if old not in tables.column_names(table) and _is_a_list(table, new):
        _rename_in_history(plan, table, old, new)
        return
    declared = [column.name for column in Base.metadata.tables[table].c]
    _check_names(argument, "column", old, new, tables.column_names(table), declared)
    undo = Call(steps.rename_column, table, new, old)
    _run_and_add(plan, Call(steps.rename_column, table, old, new), undo)
    if f"{table}.{old}" in choices:
        choices[f"{table}.{new}"] = choices.pop(f"{table}.{old}")


def _rename_list_in_history(plan: Plan, old_table: str, new_table: str) -> None:
    """If a table of pairs has been renamed with its field, as ticket_tags is, rename the field."""
    for relationship in _lists():
        prefix = f"{snake_case(relationship.parent.class_.__name__)}_"
        is_its_table = getattr(relationship.secondary, "name", None) == new_table
        if is_its_table and new_table == prefix + relationship.key and old_table.startswith(prefix):
            table = references.table_of(relationship.parent.class_).name
            _rename_in_history(plan, table, old_table.removeprefix(prefix), relationship.key)


def _rename_in_history(plan: Plan, table: str, old: str, new: str) -> None:
    undo = Call(steps.rename_in_history, table, new, old)
    plan.add(Call(steps.rename_in_history, table, old, new), undo)


def _is_a_list(table: str, name: str) -> bool:
    """Say whether the table's model has such a field without a column, as a row's lines are."""
    for relationship in _lists():
        model = relationship.parent.class_
        if references.table_of(model).name == table and relationship.key == name:
            return True
    return False


def _lists() -> list[RelationshipProperty[Any]]:
    found = []
    for mapper in Base.registry.mappers:
        found += [each for each in mapper.relationships if each.uselist and each.parent is mapper]
    return found


def _check_names(
    argument: str, what: str, old: str, new: str, stored: list[str], declared: list[str]
) -> None:
    """Raise unless the database has only the old name, and the models have the new one."""
    if old not in stored:
        raise CommandError(f"--rename {argument}: the database has no {what} {old}.")
    if new in stored:
        raise CommandError(
            f"--rename {argument}: the database has a {what} {new} already. "
            "Rename or drop that one first."
        )
    if new not in declared:
        raise CommandError(f"--rename {argument}: no model has a {what} {new}. Change it first.")


def _run_and_add(plan: Plan, call: Call, undo: Call) -> None:
    call.run()
    plan.add(call, undo)


def _describe_count(table: str, condition: sa.ColumnElement[bool], fate: str) -> list[str]:
    """Return a line such as "12 rows would be deleted", or no line if no row is affected."""
    query = sa.select(sa.func.count()).select_from(sa.table(table)).where(condition)
    count = op.get_bind().scalar(query)
    return [f"{count} {'row' if count == 1 else 'rows'} {fate}"] if count else []
