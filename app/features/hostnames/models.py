"""The table of custom hostnames. A subdomain has no row: it follows from the slug."""

from datetime import datetime

from sqlalchemy import String, UniqueConstraint
from sqlalchemy.orm import Mapped, mapped_column

from app.models.base import now
from app.models.domain_claims import DomainClaim
from app.models.placement import Placement, place
from app.models.tenant import globally_unique

UNVERIFIED = "unverified"  # its TXT record has not been found
VERIFIED = "verified"  # it waits for its CNAME record or its certificate
ACTIVE = "active"  # it serves the organization


class Hostname(DomainClaim):
    """An organization's own address for its workspace."""

    __tablename__ = "hostnames"
    __restricted__ = True
    __table_args__ = (UniqueConstraint("organization_id", "name"), globally_unique("held_name"))

    state: Mapped[str] = mapped_column(String(20), default=UNVERIFIED)
    # Why it is not active, or why the last check failed. See services/problems.py.
    problem: Mapped[str | None] = mapped_column(String(600))
    checked_at: Mapped[datetime | None]
    check_at: Mapped[datetime] = mapped_column(default=now, index=True)  # when it is next due


place(Hostname.__tablename__, Placement.IN_EACH, signpost="held_name")
