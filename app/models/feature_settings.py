"""The values of the settings that each organization chooses for itself."""

from typing import Any

from sqlalchemy import JSON, String, UniqueConstraint
from sqlalchemy.orm import Mapped, mapped_column

from app.models.tenant import TenantModel
from app.models.visibility import EVERYONE


class FeatureSetting(TenantModel):
    """What an organization has changed in one feature's settings. The rest follow the defaults."""

    __tablename__ = "feature_settings"
    __table_args__ = (UniqueConstraint("organization_id", "feature"),)
    __restricted__ = True
    __visible_to__ = EVERYONE

    feature: Mapped[str] = mapped_column(String(60))
    chosen: Mapped[dict[str, Any]] = mapped_column(JSON)
