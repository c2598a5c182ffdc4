"""The saved views of every resource's list."""

from uuid import UUID

from sqlalchemy import JSON, Index, String
from sqlalchemy.orm import Mapped, mapped_column

from app.models import TenantModel

MAX_NAME_LENGTH = 60

# The values of each argument of a list's URL. An amount has a decimal point, whoever typed it.
Arguments = dict[str, list[str]]


class SavedView(TenantModel):
    __tablename__ = "saved_views"
    __table_args__ = (Index(None, "organization_id", "resource"),)
    __restricted__ = True

    resource: Mapped[str] = mapped_column(String(100))  # its name, such as "invoices"
    name: Mapped[str] = mapped_column(String(MAX_NAME_LENGTH))
    arguments: Mapped[Arguments] = mapped_column(JSON)
    # The user who saved it, until they leave. Only a shared view outlives them.
    maker_id: Mapped[UUID | None]
    is_shared: Mapped[bool] = mapped_column(default=False)
