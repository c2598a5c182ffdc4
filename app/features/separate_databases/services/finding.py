"""Finds the database of an organization, an address or a token, by what the main database knows."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple
from urllib.parse import urlsplit
from uuid import UUID

from flask import current_app
from flask.globals import app_ctx
from sqlalchemy import Connection, Executable, Select, bindparam, event, func, inspect, select
from sqlalchemy.orm import ORMExecuteState, Session, with_loader_criteria

from app.adapters.secrets import digest
from app.features.separate_databases import settings
from app.features.separate_databases.models import IS_CLOSED, IS_IN_ITS_OWN, ORGANIZATIONS
from app.features.separate_databases.services import engines, fence, tables
from app.models import GLOBAL_TABLES, Base, Organization, databases, db, placement
from app.models.databases import Closed, Database
from app.models.engine import bare_engine
from app.tenancy import across_organizations
from app.tenancy.gate import could_be_slug

_PLACES = select(
    ORGANIZATIONS.c.id,
    ORGANIZATIONS.c.slug,
    ORGANIZATIONS.c.database_state,
    ORGANIZATIONS.c.database_folder,
)
_SEPARATE = _PLACES.where(ORGANIZATIONS.c.database_state.in_(IS_IN_ITS_OWN))
# These run on many requests, so they are built once.
_BY_ID = _PLACES.where(ORGANIZATIONS.c.id == bindparam("id"))
_BY_SLUG = _PLACES.join(tables.SLUGS).where(tables.SLUGS.c.slug == bindparam("slug"))
_BY_SIGNPOST = (
    _PLACES.add_columns(tables.SIGNPOSTS.c.table_name)
    .join(tables.SIGNPOSTS)
    .where(tables.SIGNPOSTS.c.value_digest == bindparam("digest"))
    .order_by(ORGANIZATIONS.c.created_at)
)


class Place(NamedTuple):
    """Where one organization is."""

    id: UUID
    slug: str
    state: str | None
    folder: str | None

    @property
    def own_database(self) -> Database:
        """The database in its folder, whether or not that is the one in use."""
        folder = settings.root() / str(self.folder)
        return Database(
            organization_id=self.id,
            file=folder / settings.FILE,
            slug=self.slug,
            base_url=origin_of(self.slug),
            storage_url=(folder / "files").as_uri(),
            app=app_ctx.app,
            open_engine=engines.engine_of,
        )

    def database_in_use(self) -> Database | None:
        if self.state in IS_CLOSED:
            raise Closed(f"{self.slug} is being moved. If that has been cut off, run it again.")
        return self.own_database if self.state in IS_IN_ITS_OWN else None


def origin_of(slug: str) -> str:
    main = urlsplit(current_app.config["BASE_URL"])
    port = f":{main.port}" if main.port else ""
    return f"{main.scheme}://{slug}.{current_app.config['TENANT_DOMAIN']}{port}"


def others() -> list[Database]:
    """A migration or a backup asks this, perhaps of a database that is older than the code."""
    if not settings.is_possible():
        return []
    with bare_engine(db.main_engine.url).connect() as connection:
        if not inspect(connection).has_table(tables.ACCOUNTS.name):
            return []
        found = connection.execute(_SEPARATE.order_by(ORGANIZATIONS.c.slug))
        return [Place(*row).own_database for row in found]


def separate_places() -> list[Place]:
    return [Place(*row) for row in read_main(_SEPARATE)]


def place_of(organization_id: UUID) -> Place | None:
    found = read_main(_BY_ID, id=organization_id)
    return Place(*found[0]) if found else None


def of_organization(organization_id: UUID) -> Database | None:
    present = databases.present()
    if present and present.organization_id == organization_id:
        return present
    if not settings.is_possible() or fence.is_lifted.get():
        return None
    place = _place_in_memory(organization_id) or place_of(organization_id)
    return place.database_in_use() if place else None


def of_slug(slug: str) -> Database | None:
    """Return the own database of the organization that has this slug, or once had it."""
    found = read_main(_BY_SLUG, slug=slug.lower()) if could_be_slug(slug) else []
    return Place(*found[0]).database_in_use() if found else None


def of_token(token: str) -> Database | None:
    """Return the organization's database that knows this token, unless the main one does too."""
    for *place, table_name in read_main(_BY_SIGNPOST, digest=digest(digest(token))):
        if placement.SIGNPOSTS.get(table_name) != "token_hash":
            continue
        column = Base.metadata.tables[table_name].c.token_hash
        if table_name in GLOBAL_TABLES and read_main(select(column).where(column == digest(token))):
            return None
        return Place(*place).database_in_use()
    return None


def organization_with(table_name: str, value: str) -> UUID | None:
    return next(iter(organizations_with(table_name, value)), None)


def organizations_with(table_name: str, value: str) -> list[UUID]:
    """Return those whose own databases, other than the present one, have this signpost."""
    if not settings.is_in_use():
        return []
    present = databases.present()
    found = read_main(_BY_SIGNPOST, digest=digest(value))
    ids = [row.id for row in found if row.table_name == table_name]
    return [each for each in ids if not (present and present.organization_id == each)]


def with_account(email: str, only_confirmed: bool) -> list[Database | None]:
    """The main database comes first, and then those in which the address is confirmed."""
    if not settings.is_in_use():
        return []
    accounts = tables.ACCOUNTS.c
    theirs = _SEPARATE.join(tables.ACCOUNTS).where(accounts.email == email)
    in_main = select(tables.USERS.c.id).filter_by(email=email)
    if only_confirmed:
        theirs = theirs.where(accounts.is_verified)
        in_main = in_main.where(tables.USERS.c.email_verified_at.is_not(None))
    ordered = theirs.order_by(accounts.is_verified.desc(), ORGANIZATIONS.c.created_at.desc())
    found: list[Database | None] = [Place(*row).own_database for row in read_main(ordered)]
    if read_main(in_main):
        found.insert(0, None)
    return [database for database in found if database != databases.present()]


def member_counts(organization_ids: Collection[UUID]) -> dict[UUID, int]:
    if not settings.is_in_use():
        return {}
    column = tables.ACCOUNTS.c.organization_id
    counts = select(column, func.count()).where(column.in_(organization_ids)).group_by(column)
    return dict(read_main(counts))


def read_main(query: Select[*tuple[Any, ...]] | Executable, **values: object) -> Sequence[Any]:
    """Run a query for columns in the main database, from whichever database and scope."""
    if query is _BY_ID or query is _BY_SLUG:  # they name their rows, so any scope may run them
        with _main_connection() as connection:
            return connection.execute(query, values).all()
    with across_organizations("the index is everyone's"), _main_connection() as connection:
        return connection.execute(query, values).all()


@contextmanager
def _main_connection() -> Iterator[Connection]:
    """Use the session's if that is there already. If not, hold one for no longer than needed."""
    if databases.present() is None and db.session().in_transaction():
        yield db.session.connection()
    else:
        with db.main_engine.connect() as connection:
            yield connection


def _place_in_memory(organization_id: UUID) -> Place | None:
    """Spare a query for an organization that is loaded. The fence catches a stale answer."""
    loaded = db.session.identity_map.get(Session.identity_key(Organization, organization_id))
    values = vars(loaded) if loaded else {}
    if values.get("database_state", "unknown") is not None or "slug" not in values:
        return None
    return Place(organization_id, values["slug"], None, None)


@event.listens_for(Session, "do_orm_execute")
def _hide_separate_organizations(execution: ORMExecuteState) -> None:
    if not databases.are_others_hidden.get() or databases.present() or not settings.is_in_use():
        return
    if execution.is_select and not (execution.is_column_load or execution.is_relationship_load):
        state = Organization.database_state  # type: ignore[attr-defined]
        is_here = state.is_(None) | state.not_in([*IS_IN_ITS_OWN, *IS_CLOSED])
        criteria = with_loader_criteria(Organization, is_here, propagate_to_loaders=False)
        execution.statement = execution.statement.options(criteria)
