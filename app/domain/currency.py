"""The organization's currency, and the guard that keeps every amount true to its row's.

A row gets its currency when it is made, and keeps it for as long as it holds an amount.
"""

from decimal import Decimal
from typing import Any, Self

from sqlalchemy import Table, and_, event, inspect, select, update
from sqlalchemy.orm import Session

from app.domain import audit, lines, locked_rows, outbox
from app.domain.errors import Refusal
from app.domain.operations import exclusively, give_way, lock, transaction
from app.i18n import _, currencies, ngettext
from app.models import Base, Organization, TenantModel, db, fields, references
from app.models.fields.amounts import (
    MAX_DIGITS,
    has_currency,
    holds_an_amount,
    line_reference,
    money_columns,
    references_of_lines,
)
from app.tenancy import Actor, current_organization_id, organization_in_scope

ROWS_IN_A_BATCH = 2000  # of each table, which one transaction moves to a new currency

CHANGED = audit.action(
    "organization.currency_changed",
    _("changed the currency from {old} to {new}"),
    for_everyone=True,
)


class TypedAmount(Decimal):
    """An amount that knows which currency its form has asked for. It is saved in no other."""

    currency: str

    @classmethod
    def of(cls, amount: Decimal, currency: str) -> Self:
        typed = cls(amount)
        typed.currency = currency
        return typed


def is_used() -> bool:
    """Say whether any model has money. If none has, no page mentions the currency."""
    return bool(_tables_with_currency())


def change(actor: Actor, currency: str) -> None:
    """Set the currency of the rows that are made from now on, and of those with no amount yet."""
    with exclusively(actor, "org:manage"):
        organization = organization_in_scope()
        old = organization.currency
        if currency == old:
            return
        organization.currency = clean(currency)
        audit.record(actor, CHANGED, organization, organization.name, old=old, new=currency)
        if _move_some_rows(old, currency):
            _move_remaining_rows.enqueue(old)


def clean(currency: str) -> str:
    """Return the code, or refuse it if no country pays with that currency."""
    if currency not in currencies.in_use():
        raise Refusal(_("Choose a currency that is in use, such as EUR."), "currency")
    return currency


def check_amount(amount: Decimal, currency: str) -> None:
    """Raise a ValueError that says why, unless the amount can be stored in this currency."""
    if not amount.is_finite() or amount.copy_abs() >= 10**MAX_DIGITS:
        raise ValueError(
            _("Enter an amount with at most %(most)s digits before its decimals.", most=MAX_DIGITS)
        )
    if amount != round(amount, currencies.decimals_of(currency)):
        raise too_many_decimals(currency)


def too_many_decimals(currency: str) -> ValueError:
    decimals = currencies.decimals_of(currency)
    if decimals == 0:
        return ValueError(_("An amount in %(currency)s has no decimals.", currency=currency))
    return ValueError(
        ngettext(
            "An amount in %(currency)s has at most %(num)s decimal.",
            "An amount in %(currency)s has at most %(num)s decimals.",
            decimals,
            currency=currency,
        )
    )


def changed_meanwhile(currency: str) -> str:
    return _(
        "The currency has changed to %(currency)s since you opened the form. "
        "Check this amount, and save again.",
        currency=currency,
    )


def _tables_with_currency() -> list[Table]:
    return [table for table in Base.metadata.tables.values() if has_currency(table)]


@outbox.task(
    "currency.move_rows",
    priority=outbox.Priority.BULK,
    atomic=False,
    sees_everything="the currency is everyone's",
)
def _move_remaining_rows(old: str) -> None:
    """Move the rows that a change has left over. The currency may have changed again since."""
    while True:
        give_way()
        with transaction():
            organization = lock(Organization, current_organization_id())
            if organization is None or organization.currency == old:
                return
            if not _move_some_rows(old, organization.currency):
                return


def _move_some_rows(old: str, new: str) -> bool:
    """Give the new currency to a batch of the rows that have no amount, no lines and no lock.

    Return whether there may be more.
    """
    may_be_more = False
    for table in _tables_with_currency():
        if line_reference(table):
            continue
        can_move = and_(
            table.c.organization_id == current_organization_id(),
            table.c.currency == old,
            ~holds_an_amount(table, table),
            ~locked_rows.is_locked_in(table, None),
        )
        batch = select(table.c.id).where(can_move).limit(ROWS_IN_A_BATCH)
        ids = db.session.scalars(batch.with_for_update(key_share=True)).all()
        # Only a statement after the wait for those locks sees the lines that were added meanwhile.
        db.session.execute(update(table).where(can_move, table.c.id.in_(ids)).values(currency=new))
        may_be_more = may_be_more or len(ids) == ROWS_IN_A_BATCH
    return may_be_more


@event.listens_for(Session, "before_flush", insert=True)
def _check_amounts(session: Session, *_: object) -> None:
    """Give each row its currency, and refuse an amount that does not fit it."""
    for row in (*session.new, *session.dirty):
        if isinstance(row, TenantModel) and has_currency(references.table_of(type(row))):
            _check_row(session, row)


def _check_row(session: Session, row: Any) -> None:
    state = inspect(row)
    currency = _settle_currency(session, row)
    is_new_currency = state.attrs.currency.history.has_changes()
    if is_new_currency and state.persistent:
        for line in _lines_of(session, row):
            _check_row(session, line)
    for column in money_columns(references.table_of(type(row))):
        name = state.mapper.get_property_by_column(column).key
        if not (is_new_currency or state.attrs[name].history.has_changes()):
            continue
        amount = getattr(row, name)
        if state.pending and name not in state.dict:  # it is about to get its default
            amount = fields.get(type(row), name).default_value()
        if amount is None:
            continue
        if isinstance(amount, TypedAmount) and amount.currency != currency:
            raise Refusal(changed_meanwhile(currency), lines.place_of(row, name))
        try:
            check_amount(Decimal(str(amount)), currency)
        except ValueError as error:
            raise Refusal(error.args[0], lines.place_of(row, name)) from None


def _settle_currency(session: Session, row: Any) -> str:
    """Give a line its parent's currency, and another row that has none its organization's."""
    parent = _parent_of_line(session, row)
    if parent is not None:
        row.currency = _settle_currency(session, parent)
    elif row.currency is None:
        organization_id = row.organization_id or current_organization_id()
        row.currency = session.get_one(Organization, organization_id).currency
    return str(row.currency)


def _parent_of_line(session: Session, row: TenantModel) -> TenantModel | None:
    reference = line_reference(references.table_of(type(row)))
    if reference is None:
        return None
    parent: TenantModel | None = vars(row).get(reference.column.name.removesuffix("_id"))
    parent_id = getattr(row, reference.column.name)
    if parent is None and parent_id is not None:
        return session.get(references.model_of(reference.target), parent_id)
    return parent


def _lines_of(session: Session, row: TenantModel) -> list[TenantModel]:
    found: list[TenantModel] = []
    for each in references_of_lines(references.table_of(type(row))):
        model = references.model_of(each.table)
        found += session.scalars(select(model).where(each.column == row.id))
    return found
