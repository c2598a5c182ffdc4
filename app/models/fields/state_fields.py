"""Declares states: a choice that only steps change, and that can lock its row.

    status: Mapped[Literal["draft", "sent", "paid"]] = fields.state(
        _("Status"), steps={"draft": ["sent"], "sent": ["paid"]}, locked=["sent", "paid"]
    )

app/domain/states.py takes the steps. docs/states.md is the manual.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, Literal, get_args

from sqlalchemy import Column, Table, event, inspect
from sqlalchemy.orm import MappedColumn, Mapper

from app.models.fields.declaration import Declaration
from app.models.fields.values import column_for
from app.models.tenant import TenantModel

INFO_KEY = "workflow"  # a column keeps its `Workflow` in its `info`, under this key

Look = Literal["new", "active", "waiting", "warning", "done", "failed", "ended"]


@dataclass(frozen=True)
class Workflow:
    """What `state` has been told."""

    steps: Mapping[str, Sequence[str]]
    locked: Sequence[str]
    editable: Sequence[str]
    buttons: Mapping[str, str]
    looks: Mapping[str, Look]

    @property
    def initial(self) -> str:
        return next(iter(self.steps))

    def targets_of(self, state: str) -> Sequence[str]:
        """Return the states that one step leads to from this one."""
        return self.steps.get(state, ())

    def sources_of(self, state: str) -> list[str]:
        """Return the states from which one step leads to this one."""
        return [source for source, targets in self.steps.items() if state in targets]


def state(
    label: str,
    *,
    steps: Mapping[str, Sequence[str]],
    locked: Sequence[str] = (),
    editable: Sequence[str] = (),
    buttons: Mapping[str, str] | None = None,
    looks: Mapping[str, Look] | None = None,
    help: str = "",
) -> MappedColumn[Any]:
    """Declare a state, which is one of the values that the annotation lists.

    `steps` says where each state can lead, and a new row starts in its first key. In a `locked`
    state, only the fields in `editable` can be changed. `buttons` and `looks` replace the label of
    the button that leads to a state, and the look of its badge.
    """
    if not steps:
        raise TypeError('A state needs steps, as in steps={"draft": ["sent"]}.')
    workflow = Workflow(steps, locked, editable, buttons or {}, looks or {})
    declared = column_for(
        Declaration(
            kind="state", label=label, help=help, default=workflow.initial, is_writable=False
        )
    )
    declared.column.info[INFO_KEY] = workflow
    return declared


@cache
def workflows(model: type) -> Mapping[str, Workflow]:
    """Return the workflow of each of the model's state fields, by the field's name."""
    if not issubclass(model, TenantModel):
        return {}
    found = {}
    for name, column in inspect(model).columns.items():
        if workflow := getattr(column, "info", {}).get(INFO_KEY):
            found[name] = workflow
    return found


def state_columns(table: Table) -> dict[Column[Any], Workflow]:
    """Return the workflow of each of the table's state columns."""
    return {column: column.info[INFO_KEY] for column in table.columns if INFO_KEY in column.info}


@event.listens_for(TenantModel, "after_mapper_constructed", propagate=True)
def _check_declarations(mapper: Mapper[Any], model: type) -> None:
    """Stop the start at a misspelt name, which would otherwise leave a row unlocked in silence."""
    if mapper.single or not isinstance(mapper.local_table, Table):
        return
    for column, workflow in state_columns(mapper.local_table).items():
        fault = _fault_in_states(column, workflow) or _fault_in_options(model, workflow)
        if fault:
            raise TypeError(f"The state {model.__name__}.{column.name} cannot be made. {fault}")


def _fault_in_states(column: Column[Any], workflow: Workflow) -> str:
    states = getattr(column.type, "enums", None)
    if not states or column.nullable:
        return 'Annotate it as in Mapped[Literal["draft", "sent"]], without None.'
    named = [*workflow.steps, *workflow.locked, *workflow.buttons, *workflow.looks]
    for source, targets in workflow.steps.items():
        if source in targets:
            return f"A step leads to another state, so take {source!r} out of its own list."
        named += targets
    for name in named:
        if name not in states:
            return f"{name!r} is not among those of its annotation: {', '.join(states)}."
    return ""


def _fault_in_options(model: type, workflow: Workflow) -> str:
    for name in workflow.editable:
        if not hasattr(model, name):
            return f"The model has no field {name!r} that could stay editable."
    for look in workflow.looks.values():
        if look not in get_args(Look):
            return f"A look is one of: {', '.join(get_args(Look))}."
    return ""
