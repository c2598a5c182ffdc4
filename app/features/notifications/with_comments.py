"""Tells those whom a comment mentions, and those who follow its row."""

from collections.abc import Collection
from uuid import UUID

from app.features import comments  # type: ignore[attr-defined, unused-ignore]
from app.features.notifications.services import following, kinds, telling
from app.i18n import _
from app.models import TenantModel
from app.tenancy import Actor

MENTIONED = kinds.kind("mentioned", _("{actor} mentioned you on {target}"))
MENTIONED_IN_NOTE = kinds.kind(
    "mentioned_in_note", _("{actor} mentioned you in a note on {target}"), for_guests=False
)
COMMENTED = kinds.kind("commented", _("{actor} commented on {target}"))
NOTED = kinds.kind("noted", _("{actor} left a note on {target}"), for_guests=False)

following.SOURCES_OF_NEWS.append(comments.has_comments)


@comments.comment_saved.connect  # type: ignore[untyped-decorator, unused-ignore]
def _tell_of_comment(
    comment: comments.RowComment,
    actor: Actor,
    row: TenantModel,
    is_new: bool,
    mentioned: Collection[UUID],
) -> None:
    told = telling.notify(
        actor, MENTIONED_IN_NOTE if comment.is_note else MENTIONED, row, mentioned
    )
    if is_new:
        others = following.followers_of(row) - set(told)
        telling.notify(actor, NOTED if comment.is_note else COMMENTED, row, others)
    for member_id in [comment.author_id, *told]:
        if member_id:
            following.follow(member_id, row)
