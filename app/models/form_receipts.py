from datetime import datetime

from sqlalchemy import Text
from sqlalchemy.orm import Mapped, mapped_column

from app.models.base import Model


class FormReceipt(Model):
    """Says that a form has been sent. Its id is a hash of that form and of what was in it."""

    __tablename__ = "form_receipts"

    expires_at: Mapped[datetime] = mapped_column(index=True)
    # Where the answer led, which may be a secret link. None while it is being handled.
    encrypted_location: Mapped[str | None] = mapped_column(Text)
