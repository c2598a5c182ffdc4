"""Encrypts every stored secret again under the newest of DATA_KEYS, while the app keeps running."""

from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from sqlalchemy import Column, ColumnElement, func, select, true, tuple_
from sqlalchemy.orm import InstrumentedAttribute

from app.adapters import hashing
from app.adapters.secrets import InvalidToken, reencrypt
from app.domain import mail
from app.domain.operations import give_way, transaction
from app.models import Base, Credentials, db
from app.tenancy import across_organizations

BATCH = 200
_PASSWORD_COLUMNS: list[InstrumentedAttribute[Any]] = [Credentials.password_hash]

Change = Callable[[Any], Any]


class Outcome(NamedTuple):
    """Numbers of values, counted by "table.column"."""

    moved: Counter[str]
    unreadable: Counter[str]  # none of DATA_KEYS opens these, so they are left as they are


def encrypted_columns() -> Iterator[Column[Any]]:
    """Yield every column whose name starts with encrypted_, yours included."""
    for table in Base.metadata.tables.values():
        for column in table.columns:
            if column.name.startswith("encrypted_"):
                yield column


def reencrypt_all() -> Outcome:
    """Move the encrypted columns, and the mail that is queued, to the newest key."""
    outcome = Outcome(moved=Counter(), unreadable=Counter())
    outbox = Base.metadata.tables["outbox"]
    with across_organizations("every organization's secrets are under the same keys"):
        for column in encrypted_columns():
            _rewrite_column(column, true(), reencrypt, outcome)
        _rewrite_column(outbox.c.arguments, outbox.c.name == mail.TASK, _reencrypt_mail, outcome)
    return outcome


def register_password_column(column: InstrumentedAttribute[Any]) -> None:
    """Have `passwords_under_old_keys` count the hashes in this column of a global table too."""
    _PASSWORD_COLUMNS.append(column)


def passwords_under_old_keys() -> int:
    """Count the hashes under older keys. Each needs its password, so it moves at a sign-in."""
    newest = hashing.pepper_ids()[0]
    total = 0
    for column in _PASSWORD_COLUMNS:
        count = select(func.count()).where(~column.startswith(newest))
        total += db.session.connection().execute(count).scalar_one()
    return total


def _rewrite_column(
    column: Column[Any], only: ColumnElement[bool], change: Change, outcome: Outcome
) -> None:
    key_columns = list(column.table.primary_key)
    with_a_value = select(*key_columns).where(only, column.is_not(None)).order_by(*key_columns)
    keys = [tuple(row) for row in db.session.execute(with_a_value)]
    for start in range(0, len(keys), BATCH):
        if start:
            give_way()
        with transaction():
            _rewrite_batch(column, keys[start : start + BATCH], change, outcome)


def _rewrite_batch(
    column: Column[Any], keys: list[tuple[Any, ...]], change: Change, outcome: Outcome
) -> None:
    table = column.table
    name = f"{table.name}.{column.name}"
    key_columns = list(table.primary_key)
    # This UPDATE changes nothing. It locks the rows as it reads them, so that we cannot overwrite
    # a secret that has just been replaced.
    lock_and_read = (
        table.update()
        .where(tuple_(*key_columns).in_(keys), column.is_not(None))
        .values({column: column})
        .returning(*key_columns, column)
    )
    for *key, value in db.session.execute(lock_and_read).all():
        try:
            new_value = change(value)
        except InvalidToken:
            outcome.unreadable[name] += 1
            continue
        is_this_row = [part == own for part, own in zip(key_columns, key, strict=True)]
        db.session.execute(table.update().where(*is_this_row).values({column: new_value}))
        outcome.moved[name] += 1


def _reencrypt_mail(arguments: dict[str, Any]) -> dict[str, Any]:
    return arguments | {"args": [reencrypt(argument) for argument in arguments["args"]]}
