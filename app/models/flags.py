"""Feature flags, each with one value for everyone and any overrides for organizations."""

from uuid import UUID

from sqlalchemy import ForeignKey, String, UniqueConstraint
from sqlalchemy.orm import Mapped, mapped_column

from app.models.base import Model
from app.models.tenant import TenantModel
from app.models.visibility import EVERYONE


class Flag(Model):
    """A switch that code reads by its name."""

    __tablename__ = "flags"

    name: Mapped[str] = mapped_column(String(60), unique=True)
    is_on: Mapped[bool]  # wherever there is no override


class FlagOverride(TenantModel):
    """A flag's value for one organization."""

    __tablename__ = "flag_overrides"
    __table_args__ = (UniqueConstraint("organization_id", "flag_id"),)
    __visible_to__ = EVERYONE

    flag_id: Mapped[UUID] = mapped_column(ForeignKey("flags.id", ondelete="CASCADE"), index=True)
    is_on: Mapped[bool]
