"""Corrects the sample rows that tests and `flask tenancy check` make for these tables."""

from sqlalchemy import select

from app.domain import resources, samples
from app.features.comments.models import RowComment
from app.features.comments.services import threads
from app.models import Membership, db, references


@samples.adjust(RowComment)
def _put_it_in_a_thread(values: samples.Values, source: samples.Samples) -> None:
    """It is the caller's own, so that they may edit it."""
    own = select(Membership.id).filter_by(user_id=source.rows["users"]["id"])
    values["author_id"] = db.session.scalar(own)
    resource = next(filter(threads.has_comments, resources.every()), None)
    if resource and not source.subject:
        table = references.table_of(resource.model)
        values.update(row_table=table.name, row_id=source.row(table)["id"])
