"""Says which resources have comments, and adds, edits and deletes them."""

from collections.abc import Collection
from uuid import UUID

from blinker import Signal
from sqlalchemy import Select, select
from werkzeug.exceptions import Forbidden, NotFound

from app.domain import audit, rate_limits, resources
from app.domain.errors import Refusal
from app.domain.operations import add, assign, lock, transaction
from app.domain.resources import Resource
from app.features.comments.models import RowComment, RowCommentFile
from app.features.comments.services import mentions
from app.i18n import _
from app.models import TenantModel, db, now
from app.models.stored_files import StoredFile
from app.tenancy import Actor, PermissionDenied, find_or_404
from app.tenancy.permissions import known

MAX_FILES = 10  # of one comment
COMMENTS_BY_MEMBER = rate_limits.Limit("comments", "60 per 10 minutes")

# Each event is about the row, so that only those who see the row see it. None has the text.
ADDED = audit.action("thread.commented", _("commented on {target}"), for_everyone=True)
EDITED = audit.action("thread.comment_edited", _("edited a comment on {target}"))
DELETED = audit.action("thread.comment_deleted", _("deleted a comment on {target}"))

comment_saved = Signal("The comment, its `actor` and `row`, `is_new`, and the newly `mentioned`.")

PERMISSIONS: dict[Resource, str] = {}


def add_comments(resource: Resource, permission: str) -> None:
    """Give each of the resource's rows a thread, to which those with this permission can add."""
    PERMISSIONS[resource] = known(permission)


def has_comments(resource: Resource) -> bool:
    return resource in PERMISSIONS


def thread_of(row: TenantModel) -> Select[RowComment]:
    return select(RowComment).filter_by(row_id=row.id)


def find(comment_id: UUID) -> tuple[RowComment, Resource, TenantModel]:
    """Return a comment, with its resource and row. If that row is in the trash, it is not found."""
    comment = find_or_404(RowComment, comment_id)
    for resource in filter(has_comments, resources.every()):
        if resource.model.__tablename__ == comment.row_table:
            return comment, resource, find_or_404(resource.model, comment.row_id)
    raise NotFound


def may_comment(actor: Actor, row: TenantModel) -> bool:
    return actor.is_customer and actor.can(_permission_for(row))


def may_edit(actor: Actor, row: TenantModel, comment: RowComment) -> bool:
    is_theirs = comment.author is not None and comment.author.user_id == actor.id
    return is_theirs and may_comment(actor, row)


def may_delete(actor: Actor, row: TenantModel, comment: RowComment) -> bool:
    """Besides its author, whoever may delete such rows can delete a comment."""
    try:
        _resource_of(row).require(actor, "delete")
    except (PermissionDenied, NotFound):
        return may_edit(actor, row, comment)
    return actor.is_customer and (not actor.is_guest or may_edit(actor, row, comment))


def post(
    actor: Actor,
    row: TenantModel,
    text: str,
    *,
    is_note: bool = False,
    file: StoredFile | None = None,
) -> RowComment:
    """Add a comment. A note is one that guests do not see, so a guest cannot write one."""
    actor.require(_permission_for(row))
    COMMENTS_BY_MEMBER.hit(actor.id)
    with transaction():
        if lock(type(row), row.id) is None:
            raise NotFound
        is_note = is_note and not actor.is_guest
        values = {"row_table": row.__tablename__, "row_id": row.id, "is_note": is_note}
        comment = add(actor, RowComment, {**values, "text": text})
        _attach(comment, file)
        audit.record(actor, ADDED, row)
        _announce(actor, row, comment, is_new=True)
    return comment


def edit(
    actor: Actor,
    row: TenantModel,
    comment: RowComment,
    text: str,
    *,
    file: StoredFile | None = None,
    remove: Collection[UUID] = (),
) -> None:
    """Change one's own comment. `remove` has the ids of attachments. A note stays a note."""
    if not may_edit(actor, row, comment):
        raise Forbidden(_("Only its author can edit a comment."))
    COMMENTS_BY_MEMBER.hit(actor.id)
    with transaction():
        changed = assign(comment, {"text": text})
        kept = [each for each in comment.attachments if each.id not in remove]
        if changed or file or len(kept) < len(comment.attachments):
            for removed in set(comment.attachments) - set(kept):
                db.session.delete(removed)  # which has its file swept away soon
            comment.attachments = kept
            _attach(comment, file)
            comment.edited_at = now()
            audit.record(actor, EDITED, row)
            _announce(actor, row, comment, is_new=False)


def delete(actor: Actor, row: TenantModel, comment: RowComment) -> None:
    if not may_delete(actor, row, comment):
        raise Forbidden(_("You can delete only your own comments."))
    with transaction():
        if lock(RowComment, comment.id):
            db.session.delete(comment)
            audit.record(actor, DELETED, row)


def _attach(comment: RowComment, file: StoredFile | None) -> None:
    if file is None:
        return
    if len(comment.attachments) >= MAX_FILES:
        raise Refusal(_("A comment takes up to %(most)s files.", most=MAX_FILES), "file")
    comment.attachments.append(RowCommentFile(file=file))


def _announce(actor: Actor, row: TenantModel, comment: RowComment, *, is_new: bool) -> None:
    earlier = set(comment.mentions.values())
    found = mentions.find(comment.text, mentions.people_for(actor, row, is_note=comment.is_note))
    comment.mentions = {words: str(member_id) for words, member_id in found.items()}
    mentioned = {member_id for member_id in found.values() if str(member_id) not in earlier}
    comment_saved.send(comment, actor=actor, row=row, is_new=is_new, mentioned=mentioned)


def _resource_of(row: TenantModel) -> Resource:
    resource = resources.of_model(type(row))
    if resource is None or not has_comments(resource):
        raise TypeError(f"{type(row).__name__} has no comments. Call add_comments for it.")
    return resource


def _permission_for(row: TenantModel) -> str:
    return PERMISSIONS[_resource_of(row)]
