"""Ventures with memos and milestones, and their page, for the tests of a row's history."""

from datetime import date, datetime
from decimal import Decimal
from typing import Literal
from uuid import UUID

from flask import render_template_string
from sqlalchemy import MetaData, String
from sqlalchemy.orm import Mapped, mapped_column

from app.domain import audit, deleting
from app.domain.operations import assign, transaction
from app.models import Membership, TenantModel, db, fields
from app.models.base import NAMING_CONVENTION
from app.tenancy import any_member, find_or_404, organization_blueprint, organization_scope
from tests.support.cast import ACME, SYSTEM

tables = MetaData(naming_convention=NAMING_CONVENTION)
bp = organization_blueprint("ventures", __name__, "/ventures")


class Sponsor(TenantModel):
    metadata = tables
    __tablename__ = "trial_sponsors"

    name: Mapped[str] = fields.string("Name", unique=True)


class Venture(TenantModel):
    metadata = tables
    __tablename__ = "trial_ventures"

    title: Mapped[str] = fields.string("Working title")
    brief: Mapped[str | None] = fields.text("Brief")
    hours: Mapped[Decimal | None] = fields.decimal("Hours")
    seats: Mapped[int | None] = fields.integer("Seats")
    budget: Mapped[Decimal | None] = fields.money("Budget")
    urgent: Mapped[bool] = fields.boolean("Urgent")
    due: Mapped[date | None] = fields.date("Due")
    starts_at: Mapped[datetime | None] = fields.datetime("Start")
    stage: Mapped[Literal["on_hold", "going"]] = fields.choice("Stage", default="on_hold")
    sponsor_id: Mapped[UUID | None] = fields.ref("Sponsor", Sponsor)
    backers: Mapped[list[Sponsor]] = fields.refs("Backers", Sponsor, ids="backer_ids")
    plan_id: Mapped[UUID | None] = fields.file("Plan")
    leader_id: Mapped[UUID | None] = fields.ref("Leader", Membership)
    crew: Mapped[list[Membership]] = fields.refs("Crew", Membership, ids="crew_ids")
    author_id: Mapped[UUID | None] = fields.author("Author")
    milestones: Mapped[list["Milestone"]] = fields.lines("Milestones", "trial_milestones")
    salary: Mapped[str | None] = fields.string("Salary", history=False)
    api_token: Mapped[str | None] = fields.string("Token")
    plain: Mapped[str | None] = mapped_column(String(50))


class Milestone(TenantModel):
    metadata = tables
    __tablename__ = "trial_milestones"

    venture_id: Mapped[UUID] = fields.line_of(Venture)
    name: Mapped[str] = fields.string("Name")
    days: Mapped[int] = fields.integer("Days", default=1)
    payer_id: Mapped[UUID | None] = fields.ref("Payer", Sponsor)


class Memo(TenantModel):
    metadata = tables
    __tablename__ = "trial_memos"

    venture_id: Mapped[UUID] = fields.parent("Venture", Venture)
    title: Mapped[str] = fields.string("Title")


@bp.get("/<uuid:venture_id>")
@any_member
def show(venture_id):
    page = '{% from "components/events.html" import history %}{{ history(venture) }}'
    return render_template_string(page, venture=find_or_404(Venture, venture_id))


class Work:
    """Makes changes as a resource's services do."""

    def __init__(self, organization_id):
        self.organization_id = organization_id

    def create(self, row):
        with organization_scope(self.organization_id), transaction():
            db.session.add(row)
            audit.record(SYSTEM, action_of(row, "created"), row)
        return row

    def edit(self, row, **values):
        with organization_scope(self.organization_id), transaction():
            row = db.session.get_one(type(row), row.id)
            changed = assign(row, values)
            if changed:
                audit.record(SYSTEM, action_of(row, "edited"), row, changed=changed)
        return changed

    def delete(self, row):
        with organization_scope(self.organization_id):
            row = db.session.get_one(type(row), row.id)
            deleting.delete(SYSTEM, action_of(row, "deleted"), row)


def action_of(row, verb):
    return audit.ACTIONS[f"{type(row).__name__.lower()}.{verb}"]


def url_of(venture):
    return f"{ACME}/ventures/{venture.id}"


def latest_changes(page):
    """Return the values in the newest event of a history, by their labels."""
    labels = page.texts("li:first-child .changes dt")
    return dict(zip(labels, page.texts("li:first-child .changes dd"), strict=True))


def sentences(page):
    return [text.partition(") ")[2] for text in page.texts("#history li > p")]
