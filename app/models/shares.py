"""The rows that have been shared with guests."""

from uuid import UUID

from sqlalchemy import Index, UniqueConstraint
from sqlalchemy.orm import Mapped, relationship

from app.models.members import Invitation
from app.models.tenant import tenant_reference
from app.models.visibility import AboutRow


class RowShare(AboutRow):
    """Shows one row to a guest. Until they have joined, it has their invitation in their place."""

    __tablename__ = "row_shares"
    __table_args__ = (
        tenant_reference("member_id", "memberships", "CASCADE"),
        tenant_reference("invitation_id", "invitations", "CASCADE"),
        UniqueConstraint("organization_id", "member_id", "row_id"),
        UniqueConstraint("organization_id", "invitation_id", "row_id"),
        Index(None, "organization_id", "row_id"),
    )
    __restricted__ = True

    member_id: Mapped[UUID | None]
    invitation_id: Mapped[UUID | None]

    invitation: Mapped[Invitation | None] = relationship(foreign_keys="RowShare.invitation_id")
