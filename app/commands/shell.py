"""What `flask shell` starts with."""

from contextlib import ExitStack
from typing import Any

from sqlalchemy import delete, func, select, update

from app.domain.operations import transaction
from app.models import Base, Organization, db
from app.tenancy import Actor, across_organizations, organization_scope

_entered = ExitStack()


def context() -> dict[str, Any]:
    models = [mapper.class_ for mapper in Base.registry.mappers]
    tools: list[Any] = [Actor, across_organizations, enter, organization_scope, transaction]
    tools += [delete, select, update]
    named = {each.__name__: each for each in (*models, *tools)}
    return named | {"db": db, "func": func}


def enter(slug: str | None) -> Organization | None:
    """Stay in this organization's scope until the next call. None leaves it."""
    _entered.close()
    if slug is None:
        return None
    organization = db.session.scalar(select(Organization).filter_by(slug=slug))
    if organization is None:
        raise LookupError(f"No organization has the slug {slug!r}.")
    _entered.enter_context(organization_scope(organization.id))
    return organization
