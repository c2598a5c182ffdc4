"""Reads from the URL which rows of a list are meant: the ticked ones, or all that it shows."""

from datetime import datetime
from functools import cached_property
from urllib.parse import urlencode
from uuid import UUID

from flask import abort, request

from app.domain import bulk, deleting
from app.domain.deleting.effects import Effects
from app.domain.paging import PER_PAGE, count_up_to
from app.i18n import _, number
from app.models import TenantModel, db
from app.web.resources import ResourceList

MAX_TICKED = 100
# The arguments that are not part of the list's search, filters and order.
OWN_ARGUMENTS = ("all_rows", "bulk_action", "ids", "page")


class Selection:
    def __init__(self, rows: ResourceList) -> None:
        self.is_all = "all_rows" in request.args
        self.ticked = set() if self.is_all else _ticked_ids()
        self.rows = rows if self.is_all else rows.only(self.ticked)

    @cached_property
    def count(self) -> int:
        """How many rows there are. It stops counting just past the limit."""
        return count_up_to(self.rows.selected(), bulk.MAX_ROWS + 1)

    @cached_property
    def sample(self) -> list[TenantModel]:
        """The first of the rows, which are all of them if they were ticked on one page."""
        return list(db.session.scalars(self.rows.selected().limit(PER_PAGE)).unique())

    def effects_of_deleting(self) -> Effects:
        model = self.rows.model
        ids = self.rows.selected().with_only_columns(model.id).order_by(None)
        return deleting.effects_of_many(model, ids)

    def ids(self, made_by: datetime) -> list[UUID]:
        """Return the rows' ids in the list's order, without any that were made after this time."""
        model = self.rows.model
        query = self.rows.selected().with_only_columns(model.id).where(model.created_at <= made_by)
        return list(db.session.scalars(query.limit(bulk.MAX_ROWS + 1)).unique())


def list_arguments() -> list[tuple[str, str]]:
    """Return the request's search, filters and order."""
    pairs = request.args.items(multi=True)
    return [(name, value) for name, value in pairs if value and name not in OWN_ARGUMENTS]


def list_query() -> str:
    return urlencode(list_arguments())


def _ticked_ids() -> set[UUID]:
    sent = request.args.getlist("ids")
    if len(sent) > MAX_TICKED:
        abort(400, _("Choose at most %(most)s.", most=number(MAX_TICKED)))
    try:
        return {UUID(each) for each in sent}
    except ValueError:
        abort(400)
