from uuid import UUID

from sqlalchemy import ForeignKey, Index, String
from sqlalchemy.orm import Mapped, mapped_column, relationship

from app.models.accounts import User
from app.models.tenant import TenantModel


class Image(TenantModel):
    __tablename__ = "images"
    __table_args__ = (Index(None, "organization_id", "created_at", "id"),)

    name: Mapped[str] = mapped_column(String(200))
    format: Mapped[str] = mapped_column(String(10))
    animated: Mapped[bool]
    width: Mapped[int]
    height: Mapped[int]
    byte_size: Mapped[int]
    uploader_id: Mapped[UUID | None] = mapped_column(
        ForeignKey("users.id", ondelete="SET NULL"), index=True
    )

    uploader: Mapped[User | None] = relationship()
