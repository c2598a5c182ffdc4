"""Brings an organization's accounts into the main database, where some people have one already.

Two accounts are one person's if they have the same address. Their ids say nothing, since either may
have been given another address. The main database's account then keeps its own password, second
factor and keys, and gets none of the other's: those would open its other organizations too.
"""

import json
import re
from dataclasses import dataclass, field
from uuid import UUID, uuid4

from sqlalchemy import Connection, Table, select
from sqlalchemy.dialects import postgresql, sqlite

from app.domain.errors import Refusal
from app.features.separate_databases.services import rows, tables
from app.features.separate_databases.services.rows import Values
from app.features.separate_databases.services.tables import MEMBERSHIPS, USERS
from app.models.placement import PLACEMENTS, Placement

ID_AS_TEXT = re.compile(r"[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}")


@dataclass
class Merger:
    # For each account whose id in the main database is another, that id.
    new_ids: dict[UUID, UUID] = field(default_factory=dict)
    merged_members: list[str] = field(default_factory=list)

    def with_new_ids(self, row: Values) -> Values:
        """Change those ids wherever the row has them, since not each is in a foreign key."""
        if not self.new_ids:
            return row
        return {name: self._changed(value) for name, value in row.items()}

    def _changed(self, value: object) -> object:
        if isinstance(value, UUID):
            return self.new_ids.get(value, value)
        if isinstance(value, dict | list):
            text = json.dumps(value, default=str)
            changed = ID_AS_TEXT.sub(lambda found: str(self._changed(UUID(found[0]))), text)
            return value if changed == text else json.loads(changed)
        return value


def merge_accounts(own: Connection, main: Connection) -> Merger:
    """Give each of the organization's users an account in the main database, or refuse."""
    merger = Merger()
    member_ids = set(own.scalars(select(MEMBERSHIPS.c.user_id)))
    problems = []
    for user in rows.read(own, USERS):
        known = _locked_account(main, user["email"])
        if user["id"] not in member_ids:
            _name_former_member(own, main, user, known, merger)
        elif known is None:
            _add(own, main, user, merger)
        elif user["email_verified_at"] and _has_nothing_to_lose(main, known):
            main.execute(USERS.delete().filter_by(id=known["id"]))
            _add(own, main, user, merger)
        elif problem := _why_not_one(own, main, user, known):
            problems.append(f"\n  - {user['email']} {problem}")
        else:
            merger.new_ids[user["id"]] = known["id"]
            merger.merged_members.append(user["email"])
            _copy_own_rows(own, main, user, merger, tables.placed(Placement.WITH_ACCOUNT))
    if problems:
        raise Refusal(f"Nothing has been moved. These have two accounts:{''.join(problems)}")
    merger.new_ids = {old: new for old, new in merger.new_ids.items() if old != new}
    return merger


def copy_account(own: Connection, main: Connection, user_id: UUID) -> None:
    """Give the main database a copy of the account, unless it has one with that address."""
    for user in rows.read(own, USERS, USERS.c.id == user_id):
        if _locked_account(main, user["email"]) is None:
            _add(own, main, user, Merger(), but="account_tokens")


def _locked_account(main: Connection, email: str) -> Values | None:
    found = main.execute(USERS.select().filter_by(email=email).with_for_update()).first()
    return found._asdict() if found else None


def _add(own: Connection, main: Connection, user: Values, merger: Merger, but: str = "") -> None:
    if main.scalar(select(USERS.c.id).filter_by(id=user["id"])):
        merger.new_ids[user["id"]] = uuid4()
    main.execute(USERS.insert().values(merger.with_new_ids(user)))
    _copy_own_rows(
        own, main, user, merger, [each for each in tables.of_account() if each.name != but]
    )


def _copy_own_rows(
    own: Connection, main: Connection, user: Values, merger: Merger, of_tables: list[Table]
) -> None:
    """A row that the main database has too, such as a key from before the move, stays as it is."""
    insert = sqlite.insert if main.dialect.name == "sqlite" else postgresql.insert
    for table, column in tables.of_account().items():
        if table in of_tables:
            for batch in rows.batches(own, table, column == user["id"]):
                values = [merger.with_new_ids(row) for row in batch]
                main.execute(insert(table).on_conflict_do_nothing(), values)


def _name_former_member(
    own: Connection, main: Connection, user: Values, known: Values | None, merger: Merger
) -> None:
    """Give the rows that refer to them somebody to name. Their account does not come along."""
    if main.scalar(select(USERS.c.id).filter_by(id=user["id"])):
        return
    if known and known["email_verified_at"] and user["email_verified_at"]:
        merger.new_ids[user["id"]] = known["id"]
    elif _is_referred_to(own, user["id"]):
        nobody = f"former member@{user['id'].hex}.invalid"  # no address has a space
        main.execute(USERS.insert().values(id=user["id"], name=user["name"], email=nobody))
        main.execute(tables.CREDENTIALS.insert().values(user_id=user["id"]))


def _has_nothing_to_lose(main: Connection, known: Values) -> bool:
    """Say whether the account has only its credentials, as a sign-up that was left at that has."""
    if known["locked_out_at"] or _is_referred_to(main, known["id"]):
        return False
    for table, column in tables.of_account().items():
        is_spare = (
            PLACEMENTS.get(table.name) is Placement.CREDENTIAL or table.name == "account_events"
        )
        if not is_spare and main.scalar(select(1).where(column == known["id"])):
            return False
    return True


def _is_referred_to(connection: Connection, user_id: UUID) -> bool:
    referring = (select(1).where(key == user_id).limit(1) for key in tables.references_to_users())
    return any(map(connection.scalar, referring))


def _why_not_one(own: Connection, main: Connection, user: Values, known: Values) -> str | None:
    is_a_copy = user["id"] == known["id"]
    if not user["email_verified_at"] and not is_a_copy:
        return "is not confirmed in this organization's database. Have them confirm it."
    if user["email_verified_at"] and not known["email_verified_at"]:
        return "is not confirmed in the main one, which may be a stranger's. Have them confirm it."
    if user["locked_out_at"] and not known["locked_out_at"]:
        return "is disabled only in this organization. Enable it there, or disable both."
    for table, column in tables.of_account().items():
        if table.name not in PLACEMENTS:
            in_main = rows.read(main, table, column == known["id"])
            if any(row not in in_main for row in rows.read(own, table, column == user["id"])):
                return f"has rows in {table.name} that would be lost. Give that table a placement."
    return None
