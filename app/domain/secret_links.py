"""Secret links, each of which opens one row of the organization in scope to whoever has its token.

Only the token's hash is stored, so a link can be shown only at the moment it is made.
docs/public-pages.md has an example.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any, Generic, TypeVar

from sqlalchemy import ColumnElement, and_, delete, exists, select, update
from werkzeug.exceptions import NotFound

from app.adapters.secrets import LINK_PREFIX, LINK_TOKEN, digest, new_token
from app.domain.errors import Missing, Refusal
from app.domain.operations import lock, transaction
from app.i18n import _
from app.models import SecretLink, TenantModel, db, now
from app.models.readers import current_reader

Row = TypeVar("Row", bound=TenantModel)

MAX_LINKS = 100  # live links of one kind to one row


class NoSuchLink(Missing):
    description = _("This link has expired or has been revoked. Ask whoever sent it for a new one.")


@dataclass(frozen=True)
class Kind(Generic[Row]):
    """The links that serve one purpose, such as showing a ticket to its customer.

    Each method that writes joins the open transaction, if there is one, and otherwise commits.
    """

    name: str
    model: type[Row]

    def create(self, row: Row, lifetime: timedelta | None = None) -> str:
        """Make a link to the row, and return its token. The row's earlier links stay valid."""
        token = LINK_PREFIX + new_token()
        with transaction():
            db.session.flush()  # gives a new row its id
            if lock(self.model, row.id) is None:
                raise NotFound
            if len(self.live(row)) >= MAX_LINKS:
                raise Refusal(
                    _("The limit is %(most)s links. Revoke the earlier ones first.", most=MAX_LINKS)
                )
            expires_at = None if lifetime is None else now() + lifetime
            link = SecretLink(
                kind=self.name, row_id=row.id, token_hash=digest(token), expires_at=expires_at
            )
            db.session.add(link)
        return token

    def find_or_404(self, token: str) -> Row:
        """Return the row that the token opens.

        A wrong, an expired, a revoked and another organization's token all get the same 404.
        """
        if not LINK_TOKEN.fullmatch(token):
            raise NoSuchLink
        linked_id = (
            select(SecretLink.row_id)
            .filter_by(kind=self.name, token_hash=digest(token))
            .where(SecretLink.is_live())
        )
        if reader := current_reader():  # the link shows its row, however private that is
            for row_id in db.session.scalars(linked_id):
                reader.in_hand[self.model.__tablename__] = row_id
        rows = db.session.scalars(select(self.model).where(self.model.id.in_(linked_id)))
        row = rows.unique().first()
        if row is None:
            raise NoSuchLink
        return row

    def live(self, row: Row) -> Sequence[SecretLink]:
        """Return the row's links that have not expired, the oldest first."""
        links = select(SecretLink).where(self._is_live_link_to(row.id))
        return db.session.scalars(links.order_by(SecretLink.created_at)).all()

    def is_linked(self) -> ColumnElement[bool]:
        """Return the condition, for a query on the model, that a row has a live link."""
        return exists().where(self._is_live_link_to(self.model.id))

    def expire(self, row: Row, at: datetime | None) -> None:
        """Set when the row's live links expire. None means never. An expired link stays expired."""
        with transaction():
            links = update(SecretLink).where(self._is_live_link_to(row.id))
            db.session.execute(links.values(expires_at=at))

    def revoke(self, row: Row) -> int:
        """End the row's live links, and return how many there were."""
        with transaction():
            links = delete(SecretLink).where(self._is_live_link_to(row.id))
            return len(db.session.scalars(links.returning(SecretLink.id)).all())

    def _is_live_link_to(self, row_id: object) -> ColumnElement[bool]:
        return and_(SecretLink.kind == self.name, SecretLink.row_id == row_id, SecretLink.is_live())


KINDS: dict[str, Kind[Any]] = {}


def kind(name: str, model: type[Row]) -> Kind[Row]:
    """Declare a kind of link. The name is stored, and a token opens links of no other kind."""
    KINDS[name] = Kind(name, model)
    return KINDS[name]
