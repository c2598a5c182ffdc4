"""The database handle, the base of every model, and the column types that they share."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import UTC, datetime
from typing import Any, cast
from uuid import UUID, uuid4

from blinker import Signal
from flask import has_app_context
from flask.globals import app_ctx
from flask_sqlalchemy import SQLAlchemy
from flask_sqlalchemy.query import Query as FlaskQuery
from flask_sqlalchemy.session import Session as FlaskSession
from sqlalchemy import DateTime, Dialect, Engine, MetaData, TypeDecorator, inspect
from sqlalchemy.orm import DeclarativeBase, Mapped, mapped_column

from app.models.chosen_database import present
from app.models.placement import PLACEMENTS, Placement

# SQLite can only alter a constraint that has a name.
NAMING_CONVENTION = {
    "pk": "pk_%(table_name)s",
    "fk": "fk_%(table_name)s_%(column_0_N_name)s",
    "uq": "uq_%(table_name)s_%(column_0_N_name)s",
    "ix": "ix_%(table_name)s_%(column_0_N_name)s",
    "ck": "ck_%(table_name)s_%(constraint_name)s",
}


def now() -> datetime:
    """Return the present time, as aware UTC."""
    return datetime.now(UTC)


class UTCDateTime(TypeDecorator[datetime]):
    """A moment that goes in and comes out as aware UTC. SQLite alone would drop the zone."""

    impl = DateTime(timezone=True)
    cache_ok = True

    def process_bind_param(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        if value is None:
            return None
        if value.tzinfo is None:
            raise ValueError("This datetime has no time zone. Use app.models.now() or add one.")
        return value.astimezone(UTC)

    def process_result_value(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        if value is None:
            return None
        return value.astimezone(UTC) if value.tzinfo else value.replace(tzinfo=UTC)


class Query(FlaskQuery):
    def get(self, ident: Any) -> Any:
        """Also take an id as text, as from a URL. Text that is not a UUID finds nothing."""
        model = self.column_descriptions[0]["entity"]
        if isinstance(ident, str) and isinstance(model, type) and issubclass(model, Model):
            try:
                ident = UUID(ident)
            except ValueError:
                return None
        return super().get(ident)


class _QueryProperty:
    """Gives `Model.query`, as Flask-SQLAlchemy's own base class does."""

    def __get__(self, row: object, model: Any) -> Any:
        # SQLAlchemy reads every attribute while it maps a class, before a query can be made.
        if "__mapper__" not in vars(model) or not has_app_context():
            return self
        return Query(model, session=db.session())


class Base(DeclarativeBase):
    query = cast(Any, _QueryProperty())  # untyped, so that a column can still be named "query"
    metadata = MetaData(naming_convention=NAMING_CONVENTION)
    type_annotation_map: dict[Any, Any] = {datetime: UTCDateTime}  # noqa: RUF012


class Model(Base):
    """A global table. Anything that belongs to a customer is a `TenantModel` instead."""

    __abstract__ = True

    id: Mapped[UUID] = mapped_column(primary_key=True, default=uuid4, sort_order=-3)
    created_at: Mapped[datetime] = mapped_column(default=now, sort_order=-1)


# The session's old `bulk_` methods pass by every event of SQLAlchemy's. So they send this.
writing_unwatched = Signal()


class Session(FlaskSession):
    def get_bind(
        self, mapper: Any = None, clause: Any = None, bind: Any = None, **options: Any
    ) -> Any:
        """Send a model that only the main database has there, whichever is the present one."""
        if bind is None and mapper is not None and present():
            table = inspect(mapper).local_table
            if PLACEMENTS.get(table.name) is Placement.IN_MAIN:
                return db.main_engine
        return super().get_bind(mapper, clause, bind, **options)

    def get(self, *args: Any, **options: Any) -> Any:
        """Hide a row that is out of scope. `get` may answer from memory, where no filter helps."""
        row = super().get(*args, **options)
        return row if getattr(row, "_is_in_scope", True) else None

    def bulk_save_objects(self, *args: Any, **options: Any) -> None:
        writing_unwatched.send()
        super().bulk_save_objects(*args, **options)

    def bulk_insert_mappings(self, *args: Any, **options: Any) -> None:
        writing_unwatched.send()
        super().bulk_insert_mappings(*args, **options)

    def bulk_update_mappings(self, *args: Any, **options: Any) -> None:
        writing_unwatched.send()
        super().bulk_update_mappings(*args, **options)

    def commit(self) -> None:
        """Inside `held_open`, only flush."""
        if self.info.get("is_held_open"):
            self.flush()
        else:
            super().commit()

    def rollback(self) -> None:
        if self.info.get("is_held_open"):
            raise RuntimeError("A rollback would undo other rows too. Raise a Refusal instead.")
        super().rollback()


@contextmanager
def held_open() -> Iterator[None]:
    """Keep the code in the block from ending the transaction, even by `db.session.commit()`."""
    info = db.session.info
    was_held_open = info.get("is_held_open")
    info["is_held_open"] = True
    try:
        yield
    finally:
        info["is_held_open"] = was_held_open


def _session_owner() -> object:
    """Give each app context its own session.

    Flask-SQLAlchemy would go by the context's id(). Python reuses those, so a new request could get
    the session of a context that was abandoned without its teardown.
    """
    return app_ctx.g


class Databases(SQLAlchemy):
    """Its `engine` is that of the present database. databases.py says which that is."""

    @property
    def engines(self) -> Mapping[str | None, Engine]:
        database = present()
        if database is None:
            return super().engines
        return {**super().engines, None: database.open_engine(database)}

    @property
    def main_engine(self) -> Engine:
        return super().engines[None]


db = Databases(
    metadata=Base.metadata,
    session_options={
        "class_": Session,
        "scopefunc": _session_owner,
        # A session lasts one request or one task, so reloading after each commit would buy nothing.
        "expire_on_commit": False,
    },
)
