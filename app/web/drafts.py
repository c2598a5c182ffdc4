"""Keeps what was typed into a form that could not be acted on.

A form's input is kept across a detour, such as confirming the password, and fills the form when
its page is next opened. Where there is no form to return to, the error page lists the input.
"""

import json
import re
from datetime import timedelta
from typing import NamedTuple
from urllib.parse import unquote, urlsplit
from uuid import UUID, uuid4

from flask import flash, g, request, session
from flask_login import current_user
from sqlalchemy import select
from werkzeug.datastructures import MultiDict
from werkzeug.exceptions import HTTPException
from wtforms import Form

from app.adapters.secrets import encrypt, try_decrypt
from app.domain.operations import if_possible
from app.domain.text import humanize
from app.i18n import _
from app.models import db, now
from app.models.form_receipts import FormReceipt
from app.models.secret_columns import SECRET_WORD

KEY = "drafts"  # in the cookie: a list of [path, id], the oldest first
KEPT_FOR = timedelta(hours=1)
MAX_DRAFTS = 3
MAX_PATH_LENGTH = 200  # to keep the cookie small
ROW_ID = re.compile(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}")
LINE_KEY = re.compile(r"-[0-9a-f]{12}-")  # in the name of a stored line's input


class Draft(NamedTuple):
    user_id: str | None  # None if nobody was signed in. It is then for whoever signs in.
    pairs: list[tuple[str, str]]
    is_partial: bool  # whether a secret or a file has been left out
    is_explained: bool = False  # whether a flash has said why the form is back


def keep(page: str, *, is_explained: bool = False) -> None:
    """Keep what has been posted, for the form on the page at this URL."""
    path = unquote(urlsplit(page).path)
    draft = Draft(_user_id(), _posted_without_secrets(), _has_secret_or_file(), is_explained)
    is_empty = not _typed_names(draft) and not draft.is_partial
    if is_empty or len(path) > MAX_PATH_LENGTH:
        return
    row = FormReceipt(
        id=uuid4(), expires_at=now() + KEPT_FOR, encrypted_input=encrypt(json.dumps(draft))
    )
    with if_possible():
        db.session.add(row)
    waiting = _waiting_drafts()
    waiting.pop(path, None)  # so that the new one counts as the latest
    waiting[path] = row.id.hex
    _set_waiting_drafts(waiting)


def take(form: Form) -> "MultiDict[str, str] | None":
    """Return the input that is waiting for this form on this page, if any. It is given once."""
    waiting = _waiting_drafts()
    if request.path not in waiting:
        return None
    draft = _load(UUID(waiting[request.path]))
    if draft and not _belongs_to(form, draft):
        return None
    del waiting[request.path]
    _set_waiting_drafts(waiting)
    if draft is None:
        return None
    if not draft.is_explained:
        flash(_("Nothing is saved yet. Check what you entered, and send it again."), "warning")
    if draft.is_partial:
        flash(_("Passwords, secrets and files are not kept. Enter those again."), "warning")
    return MultiDict(draft.pairs)


def entered() -> list[tuple[str, str]]:
    """Return each label and text that has been posted to an organization, for an error page."""
    if request.method != "POST" or "organization" not in g:
        return []
    # The gate turns outsiders away before their request's body is read. It has to stay unread.
    is_member = "actor" in g and g.actor.kind != "visitor"
    if not is_member and not g.get("csrf_valid"):
        return []
    try:
        pairs = _posted_without_secrets()
    except HTTPException:  # it is too large, or was cut off
        return []
    return [
        (humanize(LINE_KEY.sub("-", name).replace("-", " ")), text)
        for name, text in pairs
        if text.strip() and not _is_hidden_input(name) and not ROW_ID.fullmatch(text)
    ]


def _waiting_drafts() -> dict[str, str]:
    """Map the path of each page that has a draft to the draft's id, the oldest first."""
    return dict(session.get(KEY, []))


def _set_waiting_drafts(waiting: dict[str, str]) -> None:
    session[KEY] = [[path, draft_id] for path, draft_id in waiting.items()][-MAX_DRAFTS:]


def _load(draft_id: UUID) -> Draft | None:
    """Return the draft, unless it has expired or is another user's."""
    unexpired = select(FormReceipt.encrypted_input).where(FormReceipt.expires_at > now())
    encrypted = db.session.scalar(unexpired.filter_by(id=draft_id))
    text = try_decrypt(encrypted) if encrypted else None
    if not text:
        return None
    draft = Draft(*json.loads(text))
    return draft if draft.user_id in (None, _user_id()) else None


def _belongs_to(form: Form, draft: Draft) -> bool:
    """Say whether at least half of the draft's inputs are this form's.

    A page may have several forms, and a form may have inputs that are not its fields.
    """
    names = _typed_names(draft)
    prefixes = tuple(f"{field.name}-" for field in form)  # "lines-0-item" is a part of "lines"
    own = [name for name in names if f"{name}-".startswith(prefixes)]
    return len(own) >= len(names) / 2


def _typed_names(draft: Draft) -> set[str]:
    return {name for name, _text in draft.pairs if not _is_hidden_input(name)}


def _posted_without_secrets() -> list[tuple[str, str]]:
    return [(name, text) for name, text in request.form.items(multi=True) if not _is_secret(name)]


def _has_secret_or_file() -> bool:
    filled = [name for name, text in request.form.items() if text and name != "csrf_token"]
    has_secret = any(_is_secret(name) for name in filled)
    has_file = any(file.filename for file in request.files.values())
    return has_secret or has_file


def _is_hidden_input(name: str) -> bool:
    """Say whether the macro `post_form` has added this input, and no person has typed it."""
    return name.startswith("_")


def _is_secret(name: str) -> bool:
    return name == "code" or bool(SECRET_WORD.search(name.replace("-", "_").lower()))


def _user_id() -> str | None:
    return str(current_user.id) if current_user.is_authenticated else None
