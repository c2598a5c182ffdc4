"""The thread on a row's page, and the pages that edit and delete a comment."""

from functools import partial
from typing import Any
from uuid import UUID

from flask import Blueprint, Flask, abort, flash, redirect, render_template, request
from flask.typing import ResponseReturnValue
from wtforms import BooleanField

from app.domain import resources
from app.domain.paging import timeline_of
from app.domain.resources import Resource
from app.domain.stored_files import MAX_MB
from app.features.comments.models import MAX_LENGTH, RowComment, RowCommentFile
from app.features.comments.services import markdown, mentions, threads
from app.i18n import _
from app.models import TenantModel
from app.tenancy import (
    any_member,
    checked_with,
    current_actor,
    find_or_404,
    for_guests,
    organization_blueprint,
    serves_file,
)
from app.web.downloads import download
from app.web.fields import ParagraphsField, UploadField
from app.web.forms import Form, argument
from app.web.row_extras import add_to_row_pages, is_open_to_guests, require_page_of, row_route
from app.web.row_pages import row_url
from app.web.security import accepts_uploads

POSITION = 80
PER_PAGE = 50
MAX_WARNED = 5

bp = organization_blueprint("row_comments", __name__, "/row-comments")
thread_files = Blueprint(
    "comment_threads", __name__, static_folder="static", static_url_path="/static/comments"
)


class EditForm(Form):
    text = ParagraphsField(_("Comment"), limit=MAX_LENGTH)
    file = UploadField(_("Attach a file"), required=False)


class CommentForm(EditForm):
    is_note = BooleanField(_("Keep it from guests, as a note"))


def add_to_app(app: Flask) -> None:
    """The pages are there only if some resource has comments."""
    with app.app_context():
        if any(map(threads.has_comments, resources.every())):
            app.register_blueprint(bp)
            app.register_blueprint(thread_files)


@add_to_row_pages(bp, "row_comments/thread.html", POSITION)
@for_guests
def _thread(resource: Resource, row: Any) -> dict[str, object] | None:
    if not threads.has_comments(resource):
        return None
    actor = current_actor()
    form = CommentForm(formdata=None).beside_others("comment")
    return {
        "timeline": timeline_of(threads.thread_of(row), argument("comments"), per_page=PER_PAGE),
        "form": form if threads.may_comment(actor, row) else None,
        "has_notes": _has_notes(row),
        "to_html": markdown.to_html,
        "may_edit": partial(threads.may_edit, actor, row),
        "may_delete": partial(threads.may_delete, actor, row),
    }


@row_route("/thread", "comment", methods=["POST"], when=threads.has_comments)
@any_member
@for_guests
@accepts_uploads(MAX_MB + 1)
def post(row: TenantModel) -> ResponseReturnValue:
    form = CommentForm()
    if form.submitted():
        with form.showing_refusals():
            comment = threads.post(current_actor(), row, **form.cleaned())
            return _back_to(row, comment)
    return render_template("row_comments/form.html", form=form, row=row, has_notes=_has_notes(row))


@bp.route("/<uuid:comment_id>/edit", methods=["GET", "POST"])
@any_member
@for_guests
@accepts_uploads(MAX_MB + 1)
@checked_with(comment_id=RowComment, text="Another text")
def edit(comment_id: UUID) -> ResponseReturnValue:
    comment, row = _find(comment_id)
    if not threads.may_edit(current_actor(), row, comment):
        abort(403, _("Only its author can edit a comment."))
    form = EditForm(obj=comment)
    remove = request.form.getlist("remove", type=UUID)
    if form.submitted():
        with form.showing_refusals():
            threads.edit(current_actor(), row, comment, **form.cleaned(), remove=remove)
            return _back_to(row, comment)
    return render_template(
        "row_comments/form.html", form=form, row=row, comment=comment, remove=remove
    )


@bp.route("/<uuid:comment_id>/delete", methods=["GET", "POST"])
@any_member
@for_guests
@checked_with(comment_id=RowComment)
def delete(comment_id: UUID) -> ResponseReturnValue:
    comment, row = _find(comment_id)
    if not threads.may_delete(current_actor(), row, comment):
        abort(403, _("You can delete only your own comments."))
    form = Form()
    if form.submitted():
        threads.delete(current_actor(), row, comment)
        flash(_("The comment has been deleted."), "success")
        return redirect(f"{row_url(row)}#thread")
    html = markdown.to_html(comment.text)
    return render_template("row_comments/delete.html", form=form, row=row, html=html)


@bp.get("/files/<uuid:attachment_id>")
@any_member
@for_guests
@serves_file
@checked_with(attachment_id=RowCommentFile)
def download_file(attachment_id: UUID) -> ResponseReturnValue:
    attachment = find_or_404(RowCommentFile, attachment_id)
    _find(attachment.comment_id)
    return download(attachment.file)


def _find(comment_id: UUID) -> tuple[RowComment, TenantModel]:
    comment, resource, row = threads.find(comment_id)
    require_page_of(resource)
    return comment, row


def _has_notes(row: TenantModel) -> bool:
    """Say whether to offer notes. They differ from comments only where there can be guests."""
    resource = resources.of_model(type(row))
    return resource is not None and is_open_to_guests(resource) and not current_actor().is_guest


def _back_to(row: TenantModel, comment: RowComment) -> ResponseReturnValue:
    """Go to the comment, or to the top of the page if there is a warning about its mentions."""
    people = mentions.people_for(current_actor(), row, is_note=comment.is_note)
    unmatched = mentions.unmatched(comment.text, people)
    if not unmatched:
        return redirect(f"{row_url(row)}#comment-{comment.id}")
    message = _(
        "It is saved, but %(names)s fits nobody who can see it, or more than one person.",
        names=", ".join(unmatched[:MAX_WARNED]),
    )
    flash(message, "warning")
    return redirect(str(row_url(row)))
