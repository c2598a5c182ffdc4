"""Reads one row of a sheet after another, and saves it through the resource's services."""

from collections.abc import Hashable, Iterable
from typing import Any
from uuid import UUID, uuid4

from app.adapters.sheets import Cell, Row
from app.domain import locked_rows, resources
from app.domain.errors import Refusal
from app.domain.operations import transaction
from app.domain.resources import Resource
from app.features.imports.reading.columns import Column
from app.features.imports.reading.entries import CellError, Entry, read_cell, usable
from app.features.imports.reading.form_rules import FormRules, has_own_rules
from app.features.imports.reading.kinds import COLUMNS_BY_KIND
from app.features.imports.reading.names import Names, few_names_in, id_in, names_in_file
from app.features.imports.reading.number_columns import MoneyColumn, require_currency
from app.features.imports.reading.plan import (
    CURRENCY,
    Plan,
    fields_by_column,
    is_needed,
    settable_fields,
)
from app.features.imports.reading.references import Finder, ReferenceColumn, comparable
from app.features.imports.reading.words import tidy
from app.i18n import _, joined
from app.models import TenantModel, db, fields
from app.models.fields.figures import usual_currency
from app.tenancy import Actor, organization_in_scope
from app.web.resources import may_use


class Reader:
    """Reads rows by a plan. Make it outside a transaction, since it loads many rows' names.

    In a `rehearsal`, what is saved is rolled back. To go on where another reader has stopped,
    give it the rows which that one has created as `earlier`, each with its id if it has one.
    If it is given the `rows` that it will read, and they name few others, it loads only those.
    """

    def __init__(
        self,
        resource: Resource,
        plan: Plan,
        actor: Actor,
        parent_id: UUID | None = None,
        *,
        rehearsal: bool = False,
        earlier: Iterable[tuple[Row, UUID | None]] = (),
        rows: Iterable[Row] | None = None,
    ) -> None:
        self.resource = resource
        self.plan = plan
        self.actor = actor
        self.parent_id = parent_id
        self.rehearsal = rehearsal
        self._currency = organization_in_scope().currency
        self._names: dict[type[TenantModel], Names] = {}
        self._saved_ids: dict[int, UUID] = {}  # by the number of the sheet's row
        by_column = fields_by_column(resource, plan)
        self._columns = [self._column_for(index, each) for index, each in by_column.items()]
        self._needed = [
            each
            for each in settable_fields(resource)
            if is_needed(each) and each.name not in plan.targets
        ]
        self._form_rules = FormRules(resource) if has_own_rules(resource) else None

        if resource.model in self._names:
            for row, row_id in earlier:
                self.remember(row, row_id or uuid4())
        wanted = few_names_in(rows, plan, by_column) if rows and self._names else {}
        for model, names in self._names.items():
            names.load(wanted.get(model), already_named=set(self._saved_ids.values()))
        self._key_index = plan.column_for(plan.key)
        key_column = next((each for each in self._columns if each.index == self._key_index), None)
        self._finder = Finder(resource, parent_id, plan, key_column)

    def read(self, row: Row) -> Entry:
        """Return the row's values, and an error for each cell that cannot be used."""
        self._forget(row)
        entry = Entry(row)
        if self.plan.is_csv and len(row.cells) > len(self.plan.targets):
            message = _(
                "This row goes on past the last heading. "
                "Put quotes around a cell that holds a separator, or add a heading."
            )
            entry.errors.append(CellError(None, message))
        elif all(row.cell(each.index) is None for each in self._columns):
            entry.errors.append(CellError(None, _("This row is empty in the chosen columns.")))
        elif self._key_index is not None:
            self._use_currency(self._currency)
            try:
                entry.existing = self._finder.find(usable(row.cell(self._key_index)))
            except ValueError as error:
                entry.errors.append(CellError(self._key_index, error.args[0]))
        if not entry.errors:
            self._read_cells(entry)
        if self._form_rules and not (entry.errors or (entry.existing and not entry.values)):
            for cause, name, label in self._form_rules.apply(entry.values, entry.existing):
                column = self.column_of(name)
                needs_label = label and column is None
                text = joined(": ", [label, cause]) if needs_label else cause
                entry.errors.append(CellError(column, text))
        return entry

    def save(self, entry: Entry) -> TenantModel:
        """Create or change the row, and take its steps. The services' refusals pass through."""
        services = self.resource.services
        row = entry.existing
        steps = list(entry.steps)
        with transaction():
            if row is None:
                row = services.create(self.actor, dict(entry.values))
                self._require_own_number(row, entry.values)
            elif entry.values:
                while steps and _is_locked_against(row, entry.values):  # the steps may unlock it
                    self._take_step(row, steps.pop(0))
                services.edit(self.actor, row, entry.values)
            for state in steps:
                self._take_step(row, state)
            self.remember(entry.row, row.id)
        return row

    def remember(self, row: Row, row_id: UUID) -> None:
        """Let later rows refer to this one."""
        if known := self._names.get(self.resource.model):
            known.add(row_id, names_in_file(self.resource.model, self.plan, row))
            self._saved_ids[row.number] = row_id

    def column_of(self, name: str | None) -> int | None:
        """Return the column of the field that a refusal names, if the sheet has it."""
        named = [each for each in self._columns if name in (each.field.name, each.field.attribute)]
        return named[0].index if named else None

    def shown(self, entry: Entry) -> dict[int, str]:
        """Return in words what each column will store. What stays as it is is left out."""
        shown = {}
        for column in self._columns:
            cell = entry.row.cell(column.index)
            if any(error.column == column.index for error in entry.errors):
                continue
            if (
                column.field.kind == "state"
                and cell is not None
                and (entry.steps or not entry.existing)
            ):
                shown[column.index] = column.show(column.read(cell))
            elif column.field.attribute in entry.values:
                shown[column.index] = self._show(column, entry.values[column.field.attribute], cell)
        return shown

    def unique_values(self, entry: Entry) -> dict[int, Hashable]:
        """Return by column what no other row of the sheet may have too."""
        found: dict[int, Hashable] = {}
        for column in self._columns:
            value = entry.values.get(column.field.attribute)
            if column.field.unique and value is not None:
                found[column.index] = comparable(column.field, value)
        if entry.existing and self._key_index is not None:
            found[self._key_index] = entry.existing.id
        return found

    def _forget(self, row: Row) -> None:
        """A row is read a second time only if its first saving has been rolled back."""
        if row_id := self._saved_ids.pop(row.number, None):
            model = self.resource.model
            self._names[model].remove(row_id, names_in_file(model, self.plan, row))

    def _column_for(self, index: int, field: fields.Field) -> Column:
        if field.target is None:
            return COLUMNS_BY_KIND[field.kind](self.plan, index, field)
        listed = resources.of_model(field.target)
        if listed and not may_use(listed):
            return ReferenceColumn(self.plan, index, field, None)
        names = self._names.setdefault(field.target, Names(field.target))
        return ReferenceColumn(self.plan, index, field, names)

    def _read_cells(self, entry: Entry) -> None:
        currency = usual_currency(entry.existing) if entry.existing else self._currency
        self._use_currency(currency)
        for column in self._columns:
            if entry.existing and column.index == self._key_index:
                continue
            try:
                read_cell(self.resource, entry, column)
            except (ValueError, Refusal) as error:
                entry.errors.append(CellError(column.index, error.args[0]))
        self._check_currency(entry, currency)
        if self.rehearsal:
            self._drop_rehearsed_ids(entry.values)
        if entry.existing is None:
            for each in self._needed:
                message = _(
                    "Every new row needs %(field)s. Choose a column for it.", field=each.label
                )
                entry.errors.append(CellError(None, message))
            if self.resource.parent:
                entry.values[self.resource.parent.attribute] = self.parent_id

    def _use_currency(self, currency: str) -> None:
        for column in self._columns:
            if isinstance(column, MoneyColumn):
                column.currency = currency

    def _check_currency(self, entry: Entry, currency: str) -> None:
        index = self.plan.column_for(CURRENCY)
        amounts = [each for each in self._columns if isinstance(each, MoneyColumn)]
        if index is None or all(entry.row.cell(each.index) is None for each in amounts):
            return
        try:
            require_currency(tidy(self.plan.text_of(entry.row.cell(index))), currency)
        except ValueError as error:
            entry.errors.append(CellError(index, error.args[0]))

    def _drop_rehearsed_ids(self, values: dict[str, Any]) -> None:
        """A rehearsed row has been rolled back by now, so no other can be saved with its id."""
        for column in self._columns:
            name = column.field.attribute
            if column.field.target is not self.resource.model or not values.get(name):
                continue
            stored = self._names[self.resource.model].stored_ids
            if column.field.kind == "refs":
                values[name] = [row_id for row_id in values[name] if row_id in stored]
            elif values[name] not in stored:
                values[name] = None

    def _require_own_number(self, row: TenantModel, values: dict[str, Any]) -> None:
        """Under another number, the row would be mistaken in each file that refers to it."""
        for column in self._columns:
            name = column.field.attribute
            is_given = column.field.kind == "sequence" and name in values
            if is_given and getattr(row, name) != values[name]:
                raise Refusal(_("This list gives its own numbers. Leave this column out."), name)

    def _take_step(self, row: TenantModel, state: str) -> None:
        if step := self.resource.step_to(state):
            step(self.actor, row)

    def _show(self, column: Column, value: Any, cell: Cell) -> str:
        target = column.field.target
        if target is None:
            return "" if value is None else column.show(value)
        if self.rehearsal and target is self.resource.model and not (value and id_in(str(cell))):
            return tidy(self.plan.text_of(cell))
        ids = value if isinstance(value, list) else [value]
        return joined(", ", [str(db.session.get(target, row_id) or "") for row_id in ids if row_id])


def _is_locked_against(row: TenantModel, names: Iterable[str]) -> bool:
    lock = locked_rows.lock_of(row)
    return lock is not None and not all(map(lock.allows, names))
