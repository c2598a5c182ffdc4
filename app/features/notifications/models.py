"""What each member has been told, which rows they follow, and how they want their mail."""

from datetime import datetime
from typing import Literal
from uuid import UUID

from sqlalchemy import JSON, Index, String, UniqueConstraint
from sqlalchemy.orm import Mapped, mapped_column

from app.models import TenantModel, tenant_reference
from app.models.visibility import AboutRow

MailChoice = Literal["at_once", "daily", "none"]


class InboxItem(AboutRow):
    """It holds nothing of its row, whose name is read when it is shown."""

    __tablename__ = "inbox_items"
    __table_args__ = (
        tenant_reference("member_id", "memberships", "CASCADE"),
        Index(None, "organization_id", "member_id", "created_at", "id"),
        Index(None, "organization_id", "member_id", "read_at"),
        Index(None, "organization_id", "row_id"),
    )
    __restricted__ = True

    member_id: Mapped[UUID]
    kind: Mapped[str] = mapped_column(String(100))
    actor_name: Mapped[str] = mapped_column(String(255))
    details: Mapped[dict[str, str]] = mapped_column(JSON)
    read_at: Mapped[datetime | None]
    awaits_mail: Mapped[bool] = mapped_column(default=True)
    expires_at: Mapped[datetime] = mapped_column(index=True)


class RowFollowing(AboutRow):
    """A member's own say on a row. Without one, they follow it if it names them."""

    __tablename__ = "row_followings"
    __table_args__ = (
        tenant_reference("member_id", "memberships", "CASCADE"),
        UniqueConstraint("organization_id", "row_id", "member_id"),
        Index(None, "organization_id", "member_id"),
    )
    __restricted__ = True

    member_id: Mapped[UUID]
    is_following: Mapped[bool]


class MemberMailbox(TenantModel):
    """How one member is mailed."""

    __tablename__ = "member_mailboxes"
    __table_args__ = (
        tenant_reference("member_id", "memberships", "CASCADE"),
        UniqueConstraint("organization_id", "member_id"),
    )
    __restricted__ = True

    member_id: Mapped[UUID]
    choice: Mapped[str] = mapped_column(String(20), default="at_once")  # a MailChoice
    mailed_at: Mapped[datetime | None]
