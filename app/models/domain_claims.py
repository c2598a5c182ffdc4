"""The columns for any table of domain names that organizations have to prove.

app/domain/organizations/dns_proofs.py has the rules.
"""

import secrets

from sqlalchemy import String
from sqlalchemy.orm import Mapped, mapped_column

from app.models.tenant import TenantModel
from app.models.visibility import EVERYONE


class DomainClaim(TenantModel):
    """A name in DNS that an organization says is its own. Any number can claim the same one."""

    __abstract__ = True
    __visible_to__ = EVERYONE

    name: Mapped[str] = mapped_column(String(253))
    # What its TXT record has to hold.
    proof: Mapped[str] = mapped_column(
        String(64), default=lambda: f"verification={secrets.token_hex(16)}"
    )
    # The name again, once it is proved. Make it `globally_unique`, so that one claim holds it.
    held_name: Mapped[str | None] = mapped_column(String(253))

    @property
    def record_name(self) -> str:
        """The name of the TXT record that proves the claim."""
        return f"_verification.{self.name}"
