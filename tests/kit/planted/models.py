"""Models that leak, and some that do not. They are copied into a copy of the project."""

from datetime import date
from decimal import Decimal
from uuid import UUID

from sqlalchemy import CheckConstraint, ForeignKey, Index, String, func
from sqlalchemy.orm import Mapped, mapped_column

from app.models import fields
from app.models.base import Model
from app.models.tenant import TenantModel, globally_unique, tenant_reference


class Note(TenantModel):
    __tablename__ = "notes"
    __table_args__ = (globally_unique("token"),)
    title: Mapped[str] = mapped_column(String(100))
    code: Mapped[str] = mapped_column(String(8))
    number: Mapped[int]
    published: Mapped[bool] = mapped_column(default=False)
    email: Mapped[str | None] = mapped_column(String(254))
    token: Mapped[str | None] = mapped_column(String(64))
    reader_id: Mapped[UUID | None] = mapped_column(ForeignKey("users.id", ondelete="SET NULL"))


class Score(TenantModel):
    __tablename__ = "scores"
    __table_args__ = (tenant_reference("note_id", "notes"),)
    note_id: Mapped[UUID] = mapped_column(unique=True)


class Bill(TenantModel):
    __tablename__ = "bills"
    title: Mapped[str] = mapped_column(String(100))
    status: Mapped[str] = mapped_column(String(10), default="draft")
    due_on: Mapped[date]
    reminders: Mapped[int] = mapped_column(default=0)
    is_private: Mapped[bool] = mapped_column(default=False)
    author_id: Mapped[UUID] = mapped_column(ForeignKey("users.id", ondelete="CASCADE"))


class Basket(TenantModel):
    __tablename__ = "baskets"
    lines: Mapped[list["BasketLine"]] = fields.lines("Lines", "basket_lines")


class BasketLine(TenantModel):
    __tablename__ = "basket_lines"
    basket_id: Mapped[UUID] = fields.line_of(Basket)
    name: Mapped[str] = fields.string("Name")
    note_id: Mapped[UUID | None] = fields.ref("Note", Note)
    size: Mapped[int] = fields.integer("Size")


class Invoice(Model):
    __tablename__ = "invoices"
    customer: Mapped[str]


class Comment(TenantModel):
    __tablename__ = "comments"
    note_id: Mapped[UUID] = mapped_column(ForeignKey("notes.id", ondelete="CASCADE"))


class Coupon(TenantModel):
    __tablename__ = "coupons"
    code: Mapped[str] = mapped_column(unique=True)


class Handle(TenantModel):
    __tablename__ = "handles"
    name: Mapped[str]


Index("ix_handles_name", func.lower(Handle.name), unique=True)


class Orphan(TenantModel):
    __tablename__ = "orphans"
    organization_id: Mapped[UUID | None] = mapped_column(ForeignKey("organizations.id"))


class Picky(TenantModel):
    __tablename__ = "picky"
    __table_args__ = (CheckConstraint("size = 42", name="size"),)
    size: Mapped[int]


class Unforced(TenantModel):
    __tablename__ = "unforced"


class Porous(TenantModel):
    __tablename__ = "porous"


class Fee(TenantModel):
    """Its declarations refuse whatever the check would otherwise type."""

    __tablename__ = "fees"
    code: Mapped[str] = fields.string("Code", max_length=4, unique=True)
    rank: Mapped[int] = fields.integer("Rank", minimum=100, maximum=105, unique=True)
    price: Mapped[Decimal] = fields.money("Price", minimum=500)
    day: Mapped[date] = fields.date("Day", maximum=fields.today)
    note_id: Mapped[UUID] = fields.ref("Note", Note, unique=True)
    author_id: Mapped[UUID | None] = fields.author("Author")
