"""Finds what could not follow an organization into another database."""

from collections.abc import Iterator

from flask import current_app
from sqlalchemy import Table, UniqueConstraint

from app.domain import billing, signals
from app.domain.errors import Refusal
from app.domain.upkeep import migration_state
from app.features.separate_databases.services import rows, tables
from app.features.separate_databases.services.finding import Place, origin_of
from app.models import Base, databases, db
from app.models.placement import PLACEMENTS, Placement
from app.models.tenant import tenant_tables
from app.tenancy import organization_in_scope, organization_scope

PLACE_IT = "Give it a placement: see app/features/separate_databases/README.md."


def refuse_any(place: Place) -> None:
    """Refuse with a list of all that cannot follow, if there is anything."""
    found = list(_in_the_schema(None))
    if not found and (database := place.database_in_use()):
        found += _in_the_schema(database)
    if not found:  # otherwise a query might fail
        found += in_the_code()
        with organization_scope(place.id):
            answers = signals.organization_moving.send(
                organization_in_scope(), own_url=origin_of(place.slug)
            )
        found += sorted(answer for _receiver, answer in answers if answer)
        db.session.close()
    if found:
        listed = "".join(f"\n  - {each}" for each in found)
        raise Refusal(f"Nothing has been moved, since this could not follow {place.slug}:{listed}")


def is_in_plan(place: Place) -> bool:
    feature = current_app.config["SEPARATE_DATABASES_PLAN_FEATURE"]
    if not feature:
        return True
    with organization_scope(place.id):
        return billing.has(feature)


def in_the_code() -> Iterator[str]:
    """Describe what the models have that stands in the way of every organization."""
    of_account = tables.of_account()
    for name, table in sorted(Base.metadata.tables.items()):
        if name in tenant_tables:
            yield from _of_tenant_table(table)
        elif not (name in PLACEMENTS or name in tables.KNOWN or table in of_account):
            yield f"The table {name} belongs to no organization and no user. {PLACE_IT}"


def _of_tenant_table(table: Table) -> Iterator[str]:
    spans_all = [each for each in table.constraints if each.info.get("global")]
    if table.name not in PLACEMENTS and any(
        isinstance(each, UniqueConstraint) for each in spans_all
    ):
        yield f"The table {table.name} has a column that is unique across organizations. {PLACE_IT}"
    for key in sorted(table.foreign_keys, key=lambda key: key.parent.name):
        target = key.column.table.name
        is_there = target in tenant_tables or PLACEMENTS.get(target) is Placement.FROM_MAIN
        is_named_already = target not in PLACEMENTS and target not in tables.KNOWN
        if not (is_there or is_named_already or target in ("organizations", "users")):
            yield f"{table.name}.{key.parent.name} refers to {target}, which would stay behind."


def _in_the_schema(database: databases.Database | None) -> Iterator[str]:
    with rows.connect(database) as connection:
        if migration_state.is_behind(connection):
            yield "A migration is pending. Run flask db upgrade."
        elif migration_state.is_ahead(connection):
            yield "A newer release has migrated the database. Move it with that one."
        else:
            for name in migration_state.without_a_model(connection):
                yield f"No model has {name}. Drop it with flask db migrate --drop {name}."
