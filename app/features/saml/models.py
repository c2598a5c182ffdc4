"""What must happen only once. A provider's settings are in the table of single sign-on."""

from sqlalchemy import String, UniqueConstraint
from sqlalchemy.orm import Mapped, mapped_column

from app.models.tenant import TenantModel


class SamlAnsweredRequest(TenantModel):
    """A request of ours whose answer has been used."""

    __tablename__ = "saml_answered_requests"
    __restricted__ = True
    __table_args__ = (UniqueConstraint("organization_id", "request_id"),)

    request_id: Mapped[str] = mapped_column(String(100))


class SamlExpiryWarning(TenantModel):
    """The owners have been told that this certificate expires within so many days."""

    __tablename__ = "saml_expiry_warnings"
    __restricted__ = True
    __table_args__ = (UniqueConstraint("organization_id", "fingerprint", "days_before"),)

    fingerprint: Mapped[str] = mapped_column(String(64))
    days_before: Mapped[int]
