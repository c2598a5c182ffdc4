"""Gives a resource's rows a thread of comments. See README.md."""

from app.features.comments.models import RowComment
from app.features.comments.services.threads import add_comments, comment_saved, has_comments

__all__ = ["RowComment", "add_comments", "comment_saved", "has_comments"]
