"""The table of passkeys. They belong to an account, and so to no organization."""

from datetime import datetime
from uuid import UUID

from sqlalchemy import JSON, BigInteger, ForeignKey, String, Text
from sqlalchemy.orm import Mapped, mapped_column

from app.models import global_table
from app.models.base import Model
from app.models.placement import Placement, place


@global_table
class AccountPasskey(Model):
    """The public half of a key that a user's device holds. Bytes are kept as base64url."""

    __tablename__ = "account_passkeys"

    user_id: Mapped[UUID] = mapped_column(ForeignKey("users.id", ondelete="CASCADE"), index=True)
    name: Mapped[str] = mapped_column(String(100))
    credential_id: Mapped[str] = mapped_column(String(1364), unique=True)  # up to 1023 bytes
    public_key: Mapped[str] = mapped_column(Text)
    sign_count: Mapped[int] = mapped_column(BigInteger)
    transports: Mapped[list[str]] = mapped_column(JSON)  # where a browser should look for it
    last_used_at: Mapped[datetime | None]


place(AccountPasskey.__tablename__, Placement.CREDENTIAL, signpost="credential_id")
