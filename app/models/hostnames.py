import secrets
from datetime import datetime

from sqlalchemy import String, UniqueConstraint
from sqlalchemy.orm import Mapped, mapped_column

from app.models.base import now
from app.models.tenant import TenantModel, globally_unique

UNVERIFIED, VERIFIED, ACTIVE = "unverified", "verified", "active"


class DomainClaim(TenantModel):
    """A name in DNS that an organization says is its own. Any number can claim the same one."""

    __abstract__ = True

    name: Mapped[str] = mapped_column(String(253))
    # What its TXT record has to hold.
    proof: Mapped[str] = mapped_column(
        String(64), default=lambda: f"verification={secrets.token_hex(16)}"
    )
    # The name again, once it is proved. Being unique, it lets one claim hold it at a time.
    held_name: Mapped[str | None] = mapped_column(String(253))

    @property
    def record_name(self) -> str:
        return f"_verification.{self.name}"


class Hostname(DomainClaim):
    """An organization's own address for its workspace."""

    __tablename__ = "hostnames"
    __table_args__ = (UniqueConstraint("organization_id", "name"), globally_unique("held_name"))

    state: Mapped[str] = mapped_column(String(20), default=UNVERIFIED)
    problem: Mapped[str | None] = mapped_column(String(600))
    checked_at: Mapped[datetime | None]
    check_at: Mapped[datetime] = mapped_column(default=now, index=True)
