"""Links that open one row without a sign-in."""

from datetime import datetime
from uuid import UUID

from sqlalchemy import ColumnElement, Index, String, or_
from sqlalchemy.orm import Mapped, mapped_column

from app.models.base import now
from app.models.tenant import TenantModel, globally_unique
from app.models.visibility import EVERYONE


class SecretLink(TenantModel):
    """Opens one row to whoever has its token. Deleting it revokes the link."""

    __tablename__ = "secret_links"
    __table_args__ = (globally_unique("token_hash"), Index(None, "organization_id", "row_id"))
    __visible_to__ = EVERYONE

    kind: Mapped[str] = mapped_column(String(100))  # it tells which table the row is in
    row_id: Mapped[UUID]
    token_hash: Mapped[str] = mapped_column(String(64))
    expires_at: Mapped[datetime | None] = mapped_column(index=True)

    @classmethod
    def is_live(cls) -> ColumnElement[bool]:
        return or_(cls.expires_at.is_(None), cls.expires_at > now())
