"""Reads a row's numbers with their currencies, and loads the values that are not stored.

Loading a row loads no computed value, so a picker pays nothing for them. The first one that is read
loads them for all the session's rows of that model, so a list pays one query. They are forgotten at
every write and at the end of the transaction, so none is ever stale.
"""

from decimal import Decimal
from functools import cache
from itertools import islice
from typing import TYPE_CHECKING, Any, NamedTuple
from weakref import WeakKeyDictionary

from flask import has_app_context
from sqlalchemy import Engine, Numeric, String, cast, event, inspect, select
from sqlalchemy.ext.hybrid import hybrid_property
from sqlalchemy.orm import InstanceState, Session
from sqlalchemy.orm.exc import DetachedInstanceError

from app import i18n
from app.i18n import _, currencies
from app.models.base import db
from app.models.fields.amounts import has_currency, is_money
from app.models.fields.formulas import MIXED
from app.models.organizations import Organization
from app.models.references import table_of
from app.models.tenant import TenantModel, current_organization_id

if TYPE_CHECKING:
    from app.models.fields.computing import Derived

INFO_KEY = "derived"  # a hybrid property keeps its `Derived` in its `info`, under this key
LOADED = "computed_values"  # the key in the session's `info`
BATCH = 2000

Loaded = WeakKeyDictionary[TenantModel, dict[str, Any]]


class Figure(NamedTuple):
    """A number with the decimals that it is shown with, and its currency if it is money."""

    amount: Decimal | None
    currency: str | None = None
    missing_because: str = ""  # why it has no amount, unless it is simply empty

    @classmethod
    def of(cls, amount: Any, currency: str | None, sql_type: Any) -> "Figure":
        """Make a figure of what the database has answered for a field of this type."""
        if currency == MIXED:
            return cls(None, missing_because=_("Several currencies"))
        if amount is None:
            return cls(None, currency)
        decimals = getattr(sql_type, "scale", None) or 0
        if currency:
            decimals = currencies.decimals_of(currency)
        return cls(currencies.with_decimals(Decimal(str(amount)), decimals), currency)

    @property
    def text(self) -> str:
        """What a page shows for it, in the reader's language."""
        if self.amount is None:
            return self.missing_because
        if self.currency:
            return i18n.money(self.amount, self.currency)
        return i18n.number(self.amount)


def figure(row: TenantModel, name: str) -> Figure:
    """Return the figure in one of the row's numeric fields, whether stored or computed."""
    derived = derived_fields(type(row)).get(name)
    if derived is None:
        column = inspect(type(row)).columns[name]
        currency = usual_currency(row) if is_money(column) else None
        return Figure.of(getattr(row, name), currency, column.type)

    values = _values_of(row)
    currency = None
    if derived.kind == "money":
        currency = values.get(f"{name} currency") or usual_currency(row)
    return Figure.of(values.get(name), currency, derived.sql_type)


def value_of(row: TenantModel, name: str) -> Any:
    """Return the value of a computed field or a total. A row that is not saved has none."""
    derived = derived_fields(type(row))[name]
    if not isinstance(derived.sql_type, Numeric):
        return _values_of(row).get(name)
    amount = figure(row, name).amount
    return int(amount) if derived.kind == "int" and amount is not None else amount


def usual_currency(row: TenantModel) -> str:
    """Return the row's own currency or, if it has none, its organization's."""
    own: str | None = getattr(row, "currency") if has_currency(table_of(type(row))) else None  # noqa: B009
    organization_id = row.organization_id or current_organization_id()
    return own or db.session.get_one(Organization, organization_id).currency


@cache
def derived_fields(model: type[TenantModel]) -> dict[str, "Derived"]:
    """Return the model's computed fields and totals, by name."""
    found = {}
    for each_class in reversed(model.__mro__):
        for name, attribute in vars(each_class).items():
            if isinstance(attribute, hybrid_property) and INFO_KEY in attribute.info:
                found[name] = attribute.info[INFO_KEY]
    return found


def _values_of(row: TenantModel) -> dict[str, Any]:
    state = inspect(row)
    if state.transient or state.was_deleted:
        return {}
    session = state.session
    if session is None:
        raise DetachedInstanceError(
            f"Read this {type(row).__name__}'s computed fields inside its organization's scope."
        )
    if session.autoflush and (session.new or session.dirty or session.deleted):
        session.flush()
    if row not in session.info.get(LOADED, ()):
        _load(session, row)
    loaded: Loaded = session.info[LOADED]
    return loaded[row]


def _load(session: Session, row: TenantModel) -> None:
    """Load the values of this row, and of the session's other rows of its model."""
    model = type(row)
    known = session.info.get(LOADED, ())
    others = (each for each in session.identity_map.values() if type(each) is model)
    rows = [row, *islice((each for each in others if each not in known), BATCH)]
    ids = {each: (inspect(each).identity or [each.id])[0] for each in rows}  # it may have expired

    query = select(model.id, *_columns_to_load(model)).where(model.id.in_(ids.values()))
    by_id = {found["id"]: dict(found) for found in session.execute(query).mappings()}
    loaded: Loaded = session.info.setdefault(LOADED, WeakKeyDictionary())
    for each, row_id in ids.items():
        loaded[each] = by_id.get(row_id, {})  # another request may have deleted it


def _columns_to_load(model: type[TenantModel]) -> list[Any]:
    """Numbers are read as text, which keeps every digit on both databases."""
    columns = []
    for name, derived in derived_fields(model).items():
        formula = derived.formula(derived.model)
        is_number = isinstance(derived.sql_type, Numeric)
        value = cast(formula.value, String) if is_number else formula.value
        columns.append(value.label(name))
        if formula.currencies:
            columns.append(formula.currency.label(f"{name} currency"))
    return columns


@event.listens_for(Engine, "after_cursor_execute")
def _forget_after_write(connection: object, cursor: object, statement: str, *_: object) -> None:
    if not statement.startswith("SELECT") and has_app_context() and db.session.registry.has():
        db.session.info.pop(LOADED, None)


@event.listens_for(Session, "after_flush")
@event.listens_for(Session, "after_transaction_end")
def _forget(session: Session, _context: object) -> None:
    session.info.pop(LOADED, None)


@event.listens_for(TenantModel, "expire", propagate=True, raw=True)
def _forget_with_a_row(state: InstanceState[Any], _names: object) -> None:
    """Let `session.refresh(row)` and `session.expire_all()` reach the computed values too."""
    if state.session:
        state.session.info.pop(LOADED, None)
