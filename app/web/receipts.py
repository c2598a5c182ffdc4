"""A form that is sent twice with the same contents is acted on once, on whichever node.

Each showing of a form has a random stamp. Sending it takes out a receipt, which is given up again
if nothing came of it.
"""

import time
from datetime import timedelta
from hashlib import sha256
from uuid import UUID

from flask import Response, abort, after_this_request, flash, redirect, request, session
from sqlalchemy import Delete, Update, delete, event, select, update
from sqlalchemy.orm import Session
from werkzeug import Response as BaseResponse
from werkzeug.datastructures import FileStorage
from wtforms import Form

from app.adapters.secrets import encrypt, try_decrypt
from app.domain.operations import if_possible, transaction
from app.i18n import _
from app.models import db, now
from app.models.engine import upsert
from app.models.form_receipts import FormReceipt
from app.web.hosts import with_query
from app.web.security import referring_path

NAME = "_stamp"
KEPT_FOR, WHILE_HANDLED, WAIT_SECONDS = timedelta(days=7), timedelta(minutes=2), 10


def take_out(form: Form) -> None:
    """Ends the request if this has been sent before. One that has no stamp is let through."""
    if not request.form.get(NAME):
        return
    receipt_id, deadline = _id_of_request(), time.monotonic() + WAIT_SECONDS
    while not _is_first(receipt_id):
        led_to = db.session.scalar(select(FormReceipt.encrypted_location).filter_by(id=receipt_id))
        if led_to is not None:
            abort(_answer_again(try_decrypt(led_to)))
        if time.monotonic() > deadline:
            abort(409, _("This is still being saved. In a moment, look whether it has been."))
        time.sleep(0.1)
    db.session.info["has_committed"] = False

    @after_this_request
    def settle(response: Response) -> Response:
        is_refused = any(tone == "danger" for tone, _text in session.get("_flashes", []))
        is_refused |= bool(form.errors) or response.status_code >= 400
        if is_refused or not db.session.info["has_committed"]:
            db.session.rollback()
            change: Delete | Update = delete(FormReceipt)
        else:
            led_to = encrypt(response.location or "")
            change = update(FormReceipt).values(
                encrypted_location=led_to, expires_at=now() + KEPT_FOR
            )
        with if_possible():
            db.session.execute(change.filter_by(id=receipt_id))
        return response


def _id_of_request() -> UUID:
    typed = [pair for pair in request.form.items(multi=True) if pair[0] != "csrf_token"]
    files = [(name, file.filename, _digest(file)) for name, file in request.files.items(multi=True)]
    return UUID(bytes=sha256(repr((request.full_path, typed, files)).encode()).digest()[:16])


def _digest(file: FileStorage) -> bytes:
    digest = sha256()
    while block := file.stream.read(65536):
        digest.update(block)
    file.stream.seek(0)
    return digest.digest()


def _is_first(receipt_id: UUID) -> bool:
    """One whose request has died is taken over."""
    until = now() + WHILE_HANDLED
    insert = upsert(FormReceipt).values(id=receipt_id, expires_at=until)
    taken = insert.on_conflict_do_update(
        index_elements=["id"],
        set_={"expires_at": until, "encrypted_location": None},
        where=FormReceipt.expires_at < now(),
    )
    with transaction():
        return db.session.scalar(taken.returning(FormReceipt.id)) is not None


def _answer_again(led_to: str | None) -> BaseResponse:
    if led_to:
        flash(_("This has been saved already."), "success")
    else:
        flash(_("This has been done already. What it showed is shown only once."), "warning")
    return redirect(led_to or referring_path() or with_query(request.path))


@event.listens_for(Session, "after_commit")
def _note_commit(committed: Session) -> None:
    committed.info["has_committed"] = True
