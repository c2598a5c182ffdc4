"""What many rows cost, made through their services. Run: python -m benchmarks.batches [ROWS]

Each figure is set against reading the same CSV file, and adding its rows with plain SQLAlchemy.
"""

import csv
import io
import resource
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from datetime import date
from decimal import Decimal
from functools import partial
from typing import Any, Literal
from uuid import UUID, uuid4

from alembic.migration import MigrationContext
from alembic.operations import Operations
from sqlalchemy import Column, Index, MetaData, Table, UniqueConstraint
from sqlalchemy.orm import Mapped, Session, registry

from app.domain import accounts, audit, batches, on_behalf, organizations
from app.domain.operations import add, transaction
from app.models import Base, TenantModel, db, fields, now, references
from app.models.engine import bare_engine
from app.tenancy import Actor, organization_scope, workspaces_of
from benchmarks.contention import Neighbour
from benchmarks.site import site
from migrations import isolation

CREATED = audit.action("benchmark.created", "created {target}")

Values = dict[str, Any]


class Contact(TenantModel):
    __tablename__ = "benchmark_contacts"

    name: Mapped[str] = fields.string("Name")
    email: Mapped[str | None] = fields.email("Email")
    since: Mapped[date | None] = fields.date("Since")
    amount: Mapped[Decimal | None] = fields.money("Amount")
    notes: Mapped[str | None] = fields.text("Notes")


class Firm(TenantModel):
    """It has two unique fields."""

    __tablename__ = "benchmark_firms"

    name: Mapped[str] = fields.string("Name", unique=True)
    email: Mapped[str | None] = fields.email("Email", unique=True)
    since: Mapped[date | None] = fields.date("Since")
    amount: Mapped[Decimal | None] = fields.money("Amount")
    notes: Mapped[str | None] = fields.text("Notes")


class Bill(TenantModel):
    """It has a number, a state, an author and a reference."""

    __tablename__ = "benchmark_bills"

    number: Mapped[int] = fields.sequence("Number")
    status: Mapped[Literal["draft", "sent"]] = fields.state("Status", steps={"draft": ["sent"]})
    author_id: Mapped[UUID | None] = fields.author("Author")
    contact_id: Mapped[UUID] = fields.ref("Contact", Contact)
    name: Mapped[str] = fields.string("Name")
    email: Mapped[str | None] = fields.email("Email")
    since: Mapped[date | None] = fields.date("Since")
    amount: Mapped[Decimal | None] = fields.money("Amount")
    notes: Mapped[str | None] = fields.text("Notes")

    def __str__(self) -> str:
        return f"Bill {self.number}"


MODELS: list[type[TenantModel]] = [Contact, Firm, Bill]


def main(count: int) -> None:
    text = csv_of(count)
    with site() as installed, installed.app.app_context(), installed.node() as node:
        create_tables()
        with transaction():
            ann = accounts.create("ann@example.com", "Ann", None)
        acme = organizations.create(ann, "Acme").id
        initech = organizations.create(ann, "Initech").id
        remembered = on_behalf.remember(Actor.member(ann, workspaces_of(ann.id)[0].role))
        neighbour = Neighbour(installed, node)

        def take(model: type[TenantModel], organization_id: UUID) -> None:
            with installed.app.app_context(), organization_scope(organization_id):
                rows = read(text, _references_of(model))
                with on_behalf.of(remembered) as actor:
                    batches.take(rows, partial(create, model, actor), _require_success)

        def compare(model: type[TenantModel], plain: float) -> None:
            seconds = seconds_for(partial(take, model, acme))
            print(f"{seconds:.1f} s, or {seconds / plain:.1f}x the plain {plain:.2f} s.")

        def take_in_both() -> None:
            with ThreadPoolExecutor() as pool:
                list(pool.map(partial(take, Contact), [acme, initech]))

        for model in MODELS:
            plain = add_plainly(model, read(text, {}))
            neighbour.measure(f"{count:,} rows of {model.__name__}", partial(compare, model, plain))
        neighbour.measure("Two organizations at once", take_in_both)
    print_peak_memory()


def print_peak_memory() -> None:
    print(f"Peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024} MB.")


def create(model: type[TenantModel], actor: Actor, values: Values) -> TenantModel:
    """Do what a generated service does."""
    with transaction():
        row = add(actor, model, values)
        audit.record(actor, CREATED, row)
    return row


def _require_success(outcomes: list[batches.Outcome[Values, TenantModel]]) -> None:
    for outcome in outcomes:
        if outcome.refusal:
            raise SystemExit(f"A row was refused: {outcome.refusal}")


def add_plainly(model: type[TenantModel], rows: Iterable[Values]) -> float:
    """Return the seconds that it takes to add the rows without the kit, in one transaction.

    They go as ORM objects into a copy of the model's table, which has the same indexes.
    """
    original = references.table_of(model)
    columns = [Column(each.name, each.type, primary_key=each.primary_key) for each in original.c]
    table = Table(f"plain_{uuid4().hex}", MetaData(), *columns)
    unique = [each for each in original.constraints if isinstance(each, UniqueConstraint)]
    indexes: list[Index | UniqueConstraint] = [*original.indexes, *unique]
    for number, index in enumerate(indexes):
        Index(f"{table.name}_{number}", *(table.c[each.name] for each in index.columns))
    plain_model: Any = type("Plain", (), {})
    registry().map_imperatively(plain_model, table)
    engine = bare_engine(db.engine.url)
    table.create(engine)

    organization_id = uuid4()
    began = time.monotonic()
    with Session(engine) as session, session.begin():
        for number, row in enumerate(rows):
            own = {"id": uuid4(), "organization_id": organization_id, "created_at": now()}
            session.add(plain_model(**own, **row))
            if number % 1000 == 0:  # so that they are not all in memory at once
                session.flush()
    return time.monotonic() - began


def _references_of(model: type[TenantModel]) -> Values:
    if model is not Bill:
        return {}
    with transaction():
        return {"contact_id": add(Actor.system("a benchmark"), Contact, {"name": "Payer"}).id}


def csv_of(count: int) -> str:
    lines = (
        f"Müller {n:06},m{n:06}@example.com,2026-03-{n % 28 + 1:02},{n % 9000}.50,Met at fair {n}\n"
        for n in range(count)
    )
    return "name,email,since,amount,notes\n" + "".join(lines)


def read(text: str, shared: Values) -> Iterator[Values]:
    for row in csv.DictReader(io.StringIO(text)):
        typed = {"since": date.fromisoformat(row["since"]), "amount": Decimal(row["amount"])}
        yield row | typed | shared


def seconds_for(work: Callable[[], object]) -> float:
    began = time.monotonic()
    work()
    return time.monotonic() - began


def create_tables() -> None:
    tables = [references.table_of(model) for model in MODELS]
    with bare_engine(db.engine.url).begin() as connection:
        Base.metadata.create_all(connection, tables)
        with Operations.context(MigrationContext.configure(connection)):
            for table in tables:
                isolation.isolate(table.name)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 100_000)
