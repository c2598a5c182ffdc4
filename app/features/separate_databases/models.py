"""What the main database knows of the organizations that have their own."""

from enum import StrEnum
from uuid import UUID

from sqlalchemy import ForeignKey, String
from sqlalchemy.orm import Mapped, mapped_column

from app.models import Base, Organization, global_table


class State(StrEnum):
    """Where an organization's rows are. One that has no state is in the main database."""

    SEPARATING = "separating"  # in the main database, and closed while they are copied
    CLEARING = "clearing"  # in its own, while the main database's copies are deleted
    SEPARATE = "separate"
    REJOINING = "rejoining"  # in its own, and closed while they are copied
    TIDYING = "tidying"  # in the main database, while its own is deleted


IS_CLOSED = (State.SEPARATING, State.REJOINING)
IS_IN_ITS_OWN = (State.CLEARING, State.SEPARATE, State.REJOINING)

# These are on the organization's own row, which the gate has loaded anyway.
_INFO = {"extract": False, "secret": True}
Organization.database_state = mapped_column(String(20), nullable=True, info=_INFO)
# Each move has a new folder, so that no open connection can mistake another file for its own.
Organization.database_folder = mapped_column(String(80), nullable=True, info=_INFO)

ORGANIZATIONS = Base.metadata.tables["organizations"]


@global_table
class SeparateAccount(Base):
    """The index from an address to an organization in whose own database it is a member."""

    __tablename__ = "separate_accounts"

    organization_id: Mapped[UUID] = mapped_column(
        ForeignKey("organizations.id", ondelete="CASCADE"), primary_key=True
    )
    account_id: Mapped[UUID] = mapped_column(primary_key=True, index=True)  # the user's id there
    email: Mapped[str] = mapped_column(String(254), index=True)
    is_verified: Mapped[bool]
    is_owner: Mapped[bool]


@global_table
class Signpost(Base):
    """Says that an organization's own database has a token or a name. See models/placement.py."""

    __tablename__ = "separate_signposts"

    organization_id: Mapped[UUID] = mapped_column(
        ForeignKey("organizations.id", ondelete="CASCADE"), primary_key=True
    )
    table_name: Mapped[str] = mapped_column(String(100), primary_key=True)
    value_digest: Mapped[str] = mapped_column(String(64), primary_key=True, index=True)
