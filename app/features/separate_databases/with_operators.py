# mypy: disable-error-code="untyped-decorator"
"""The organizations' own databases in the console: how each is doing, and the accounts in them."""

from typing import Any, NamedTuple
from uuid import UUID

from flask import render_template, request
from flask.typing import ResponseReturnValue
from sqlalchemy import func, select
from sqlalchemy.exc import SQLAlchemyError

from app.domain.paging import matching, page_of
from app.domain.upkeep import job_status
from app.features.operators import (  # type: ignore[import-not-found, unused-ignore]
    OperatorAction,
    operator_blueprint,
    operator_may,
)
from app.features.separate_databases import settings
from app.features.separate_databases.models import IS_IN_ITS_OWN, ORGANIZATIONS, SeparateAccount
from app.features.separate_databases.services import finding
from app.features.separate_databases.views import routing
from app.models import Organization, OutboxTask, User, databases, db, now
from app.models.databases import Closed
from app.web import hosts
from app.web.forms import argument, page_number
from app.web.slots import add_to_slot

bp = operator_blueprint("databases", __name__, "/databases")

ACCOUNTS_SHOWN = 50
USER_PAGES = "operator_accounts"


class Health(NamedTuple):
    """How one organization's database is doing."""

    problem: str | None = None
    size: int = 0
    late_tasks: int = 0
    failing_tasks: int = 0


@bp.get("")
@operator_may(OperatorAction.VIEW_METRICS)
def index() -> ResponseReturnValue:
    separate = select(Organization).where(ORGANIZATIONS.c.database_state.is_not(None))
    found = separate.where(matching(argument("q"), Organization.name, Organization.slug))
    page = page_of(found.order_by(Organization.slug), page_number())
    rows = [(organization, _health_of(organization.id)) for organization in page.items]
    return render_template("separate_databases/console.html", page=page, rows=rows)


@hosts.before_admitting
def _choose_database_of_user() -> None:
    """Serve the pages about a user from the database that has the account."""
    user_id = (request.view_args or {}).get("user_id")
    if request.blueprint != USER_PAGES or not user_id or not settings.is_in_use():
        return
    theirs = select(ORGANIZATIONS.c.slug).join(SeparateAccount).filter_by(account_id=user_id)
    slug = argument("database")
    if not slug and not db.session.scalar(select(User.id).filter_by(id=user_id)):
        slug = db.session.scalar(theirs.limit(1)) or ""
    if slug and not hosts.other_host() and (database := finding.of_slug(slug)):
        routing.serve_from(database)


@bp.app_url_defaults
def _stay_in_database(endpoint: str, values: dict[str, Any]) -> None:
    if (
        "user_id" in values
        and endpoint.startswith(USER_PAGES)
        and (database := databases.present())
    ):
        values.setdefault("database", database.slug)


def _health_of(organization_id: UUID) -> Health:
    is_late = OutboxTask.failed_at.is_(None) & (
        func.coalesce(OutboxTask.leased_until, OutboxTask.run_at) < now() - job_status.LATE
    )
    counts = select(func.count(OutboxTask.id).filter(is_late), func.count(OutboxTask.last_error))
    try:
        database = databases.of_organization(organization_id)
        if database is None:
            return Health("Its move has not ended.")
        with databases.using(database):
            late, failing = db.session.execute(counts).one()
    except (Closed, SQLAlchemyError) as error:
        return Health(str(getattr(error, "orig", error)))
    return Health(None, database.file.stat().st_size, late, failing)


def _matching_accounts() -> dict[str, Any]:
    if not settings.is_in_use():
        return {"accounts": []}
    found = select(SeparateAccount, Organization).join(Organization)
    found = found.where(matching(argument("q"), SeparateAccount.email))
    ordered = found.order_by(SeparateAccount.email, Organization.slug).limit(ACCOUNTS_SHOWN + 1)
    return {"accounts": db.session.execute(ordered).all(), "most": ACCOUNTS_SHOWN}


def _totals() -> dict[str, Any]:
    is_separate = ORGANIZATIONS.c.database_state.in_(IS_IN_ITS_OWN)
    return {
        "databases": db.session.scalar(select(func.count()).where(is_separate)),
        "accounts": db.session.scalar(select(func.count(SeparateAccount.email))),
    }


add_to_slot(
    bp,
    "console.menu",
    "separate_databases/console_link.html",
    lambda: {"is_in_use": settings.is_in_use()},
)
add_to_slot(bp, "console.metrics", "separate_databases/console_totals.html", _totals)
add_to_slot(bp, "console.users", "separate_databases/console_accounts.html", _matching_accounts)
add_to_slot(
    bp,
    "console.organization.facts",
    "separate_databases/console_facts.html",
    lambda: {"database": databases.present()},
)
add_to_slot(
    bp,
    "console.user.facts",
    "separate_databases/console_facts.html",
    lambda: {"database": databases.present()},
)
