"""Finds what a model declares, such as its steps and its totals, and runs a test for each."""

import re
from decimal import Decimal
from typing import NamedTuple

import pytest
from sqlalchemy import select

from app.domain.operations import transaction
from app.domain.samples import Samples
from app.models import Base, db, fields, references
from app.models.fields import figures
from app.web.lists import filter_name
from tests.support.cast import account
from tests.support.databases import change
from tests.support.inputs import as_json, leads_to_own_model, oldest


class State(NamedTuple):
    """One state of a model's field."""

    model: type
    field: str
    name: str

    @property
    def workflow(self):
        return fields.workflows(self.model)[self.field]

    def locks(self, values):
        """Return those of the values whose fields do not stay editable in a locked row."""
        editable = [field.attribute for field in named(self.model, self.workflow.editable)]
        return {name: value for name, value in values.items() if name not in editable}

    def enter(self):
        """Put the model's rows into this state, without taking a step."""
        change(self.model, **{self.field: self.name})


class Step(NamedTuple):
    """A way from one state to another."""

    start: State
    end: State

    @property
    def name(self):
        return f"{self.start.name}>{self.end.name}"

    @property
    def button(self):
        usual = f"Mark as {self.end.name.replace('_', ' ')}"
        return self.end.workflow.buttons.get(self.end.name, usual)

    @property
    def path(self):
        return f"mark-{self.end.name.replace('_', '-')}"

    @property
    def is_taken(self):
        with oldest(self.end.model) as row:
            return getattr(row, self.end.field) == self.end.name


def for_each(argument, cases):
    """Run a test once for each case. While there is none, it is neither run nor skipped."""

    def decorate(test):
        if not cases:
            test.__test__ = False
            return test
        return pytest.mark.parametrize(argument, cases, ids=[case.name for case in cases])(test)

    return decorate


def named(model, names, *kinds):
    """Return the model's fields of these names. With kinds, only the fields of those."""
    found = [fields.get(model, name) for name in names]
    return [field for field in found if not kinds or field.kind in kinds]


def steps_of(model):
    steps = []
    for field, workflow in fields.workflows(model).items():
        for start, ends in workflow.steps.items():
            steps += [Step(State(model, field, start), State(model, field, end)) for end in ends]
    return steps


def locked_states_of(model):
    states = []
    for field, workflow in fields.workflows(model).items():
        states += [State(model, field, name) for name in sorted(workflow.locked)]
    return states


def totals_of(model, names):
    """Return the totals among these fields, except those that add up only some of their rows."""
    totals = [field for field in named(model, names) if field.total_of]
    return [each for each in totals if figures.derived_fields(model)[each.name].where is None]


def add_part(total):
    """Give the oldest row one more of the rows that a total adds up. Return what they come to."""
    table_name, _dot, field_name = total.total_of.partition(".")
    table = Base.metadata.tables[table_name]
    user_id = account("owner").id
    with oldest(total.model) as row:
        row_id = row.id
        samples = Samples(row.organization_id, user_id)
        samples.rows[row.__tablename__] = {"id": row_id, "organization_id": row.organization_id}
        with transaction():
            samples.insert(table, contrary=True)  # so that its optional fields are filled too
        part_model = references.model_of(table)
        parts = db.session.scalars(select(part_model).where(part_model.id != row_id))
        return sum(getattr(part, field_name) or 0 for part in parts.all())


def number_in(text):
    """Read a number or an amount as an English page prints it."""
    return Decimal(re.sub(r"[^-0-9.]", "", text.replace("−", "-")))


def filter_on(field, value):
    """Return the arguments of a list's URL that keep the rows with this value."""
    text = str(value).lower() if field.kind == "bool" else as_json(value)
    return {filter_name(field.attribute): text}


def filtered_by(inputs, names):
    """Return the fields among these names that can be set, and that a list offers choices for."""
    found = inputs.of_kind("choice", "bool", "ref", "refs")
    return [field for field in found if field.name in names and not leads_to_own_model(field)]


def trees_of(inputs):
    return [field for field in inputs.of_kind("ref") if field.target is field.model]
