"""The comments on the rows of every resource, and their files."""

from datetime import datetime
from uuid import UUID

from sqlalchemy import JSON, Index
from sqlalchemy.orm import Mapped, mapped_column, relationship

from app.i18n import _
from app.models import Membership, TenantModel, VisibleTo, fields
from app.models.stored_files import StoredFile
from app.models.visibility import AboutRow

MAX_LENGTH = 10_000


class RowComment(AboutRow):
    __tablename__ = "row_comments"
    __table_args__ = (Index(None, "organization_id", "row_id", "created_at", "id"),)
    __restricted__ = True
    __visible_to__ = VisibleTo(guests_if=lambda comment: ~comment.is_note)

    author_id: Mapped[UUID | None] = fields.author(_("Author"))
    author: Mapped[Membership | None]
    text: Mapped[str] = fields.text(_("Comment"), max_length=MAX_LENGTH)  # in Markdown
    is_note: Mapped[bool] = mapped_column(default=False)
    # The id of each membership that it mentions, by the words that do so, such as "@Ann".
    mentions: Mapped[dict[str, str]] = mapped_column(JSON, default=dict)
    edited_at: Mapped[datetime | None]

    attachments: Mapped[list["RowCommentFile"]] = relationship(
        foreign_keys="RowCommentFile.comment_id",
        back_populates="comment",
        order_by="RowCommentFile.created_at",
        cascade="all, delete-orphan",
        lazy="selectin",
    )


class RowCommentFile(TenantModel):
    __tablename__ = "row_comment_files"
    __restricted__ = True

    comment_id: Mapped[UUID] = fields.parent(_("Comment"), RowComment)
    file_id: Mapped[UUID | None] = fields.file(_("File"))
    file: Mapped[StoredFile | None]
