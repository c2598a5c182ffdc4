"""Acts only once on a form that is sent twice with the same contents, on whichever node.

A form gets a random stamp each time it is drawn. Sending it writes a receipt, in three steps:

1. Claimed, for a few seconds. A repeat waits, and takes the receipt over if the claim runs out.
2. Committed, in the same transaction as the change. From now on no repeat is acted on.
3. Answered. The receipt has the place that the answer led to, and a repeat is led there too.

The receipt is deleted again if nothing came of the form.
"""

import time
from datetime import datetime, timedelta
from functools import partial
from hashlib import sha256
from uuid import UUID

from flask import (
    Flask,
    Response,
    abort,
    after_this_request,
    flash,
    g,
    message_flashed,
    redirect,
    request,
)
from sqlalchemy import ColumnElement, Connection, Executable, delete, event, select, update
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
from app.web import writes
from app.web.hosts import with_query
from app.web.security import referring_path

NAME = "_stamp"
KEPT_FOR = timedelta(days=7)
CLAIMED_FOR = timedelta(seconds=10)
ANSWERED_WITHIN = timedelta(seconds=2)  # of the commit, unless the process has died
POLL_SECONDS = 0.1


def claim(form: Form) -> None:
    """Claim the receipt for this request, or end the request if it is a repeat.

    A request that has no stamp is let through.
    """
    if not request.form.get(NAME):
        return
    receipt_id = _id_of_request(with_files=True)
    if "receipt_form" not in g:
        _claim_or_answer(receipt_id)
        after_this_request(partial(_settle, receipt_id))
    else:  # the view has been started again, and the claim is this request's own
        _answer_if_committed(receipt_id)
    g.receipt_form = form
    db.session.info["has_committed"] = False
    writes.before_first_write(partial(_commit_with_change, receipt_id))


def is_repeat() -> bool:
    """Say whether a request with this form and these contents has already made its change."""
    if not request.form.get(NAME):
        return False
    receipt = select(FormReceipt.id).filter_by(id=_id_of_request(with_files=True))
    return db.session.scalar(receipt.where(_is_committed())) is not None


def _claim_or_answer(receipt_id: UUID) -> None:
    """Wait until this request has the claim, or until the one that has it commits."""
    while True:
        is_held = FormReceipt.expires_at >= now()
        with transaction():
            if db.session.scalar(_insert(receipt_id, now() + CLAIMED_FOR, unless=is_held)):
                return
        _answer_if_committed(receipt_id)
        time.sleep(POLL_SECONDS)


def _answer_if_committed(receipt_id: UUID) -> None:
    """If another request has made the change, end this one with the same redirect."""
    committed = select(FormReceipt.encrypted_location, FormReceipt.expires_at).where(
        FormReceipt.id == receipt_id, _is_committed()
    )
    while receipt := db.session.execute(committed).first():
        if receipt.encrypted_location is not None:
            abort(_answer_again(try_decrypt(receipt.encrypted_location)))
        committed_at = receipt.expires_at - KEPT_FOR
        if abs(now() - committed_at) > ANSWERED_WITHIN:
            abort(_answer_again(_page_of_form()))
        time.sleep(POLL_SECONDS)


def _commit_with_change(receipt_id: UUID, connection: Connection) -> None:
    """Turn the claim into a lasting receipt, in the transaction that makes the change."""
    if not connection.scalar(_insert(receipt_id, now() + KEPT_FOR, unless=_is_committed())):
        raise writes.Overtaken  # this request was so slow that a repeat has taken over
    # After Back, a browser may restore all but the files. That is a repeat too.
    id_without_files = _id_of_request(with_files=False)
    if id_without_files != receipt_id:
        connection.scalar(_insert(id_without_files, now() + KEPT_FOR, unless=_is_committed()))


def _settle(receipt_id: UUID, response: Response) -> Response:
    """Record where the answer leads, or delete the receipt so that the form can be sent again."""
    has_failed = response.status_code >= 500
    has_changed = writes.progress().has_committed
    if has_failed and has_changed:
        return response  # the change is there, so its receipt stays

    is_own: ColumnElement[bool]
    if has_changed:
        is_own = FormReceipt.id.in_([receipt_id, _id_of_request(with_files=False)])
    else:  # a committed receipt is then another request's
        is_own = (FormReceipt.id == receipt_id) & ~_is_committed()

    statement: Executable
    if has_failed or _is_refused(response) or not db.session.info["has_committed"]:
        db.session.rollback()
        statement = delete(FormReceipt).where(is_own)
    else:
        answer = {"encrypted_location": encrypt(response.location or "")}
        statement = update(FormReceipt).where(is_own).values(**answer, expires_at=now() + KEPT_FOR)
    with if_possible():
        db.session.execute(statement)
    return response


def _is_refused(response: Response) -> bool:
    is_client_error = 400 <= response.status_code < 500
    return is_client_error or bool(g.receipt_form.errors) or "has_flashed_refusal" in g


def _insert(receipt_id: UUID, until: datetime, *, unless: ColumnElement[bool]) -> Executable:
    """Build a statement that adds or replaces the receipt, and returns a row only if it has."""
    insert = upsert(FormReceipt).values(id=receipt_id, expires_at=until)
    replacing = insert.on_conflict_do_update(
        index_elements=["id"], set_={"expires_at": until, "encrypted_location": None}, where=~unless
    )
    return replacing.returning(FormReceipt.id)


def _is_committed() -> ColumnElement[bool]:
    """Tell a committed receipt from a claim, which runs out within seconds.

    The margin of five minutes is for nodes whose clocks differ.
    """
    is_lasting = FormReceipt.expires_at > now() + timedelta(minutes=5)
    return is_lasting | FormReceipt.encrypted_location.is_not(None)


def _id_of_request(*, with_files: bool) -> UUID:
    """Hash the URL and the contents, among them the stamp, so that a repeat gets the same id."""
    typed = [(name, text) for name, text in request.form.items(multi=True) if name != "csrf_token"]
    uploads = request.files.items(multi=True) if with_files else []
    files = [(name, file.filename, _digest(file)) for name, file in uploads if file.filename]
    contents = repr((request.full_path, typed, files))
    return UUID(bytes=sha256(contents.encode()).digest()[:16])


def _digest(file: FileStorage) -> bytes:
    digest = sha256()
    while block := file.stream.read(65536):
        digest.update(block)
    file.stream.seek(0)
    return digest.digest()


def _answer_again(first_location: str | None) -> BaseResponse:
    if first_location:
        flash(_("This has been saved already."), "success")
        return redirect(first_location)
    flash(_("This has been done already. What it showed is shown only once."), "warning")
    return redirect(_page_of_form())


def _page_of_form() -> str:
    return referring_path() or with_query(request.path)


@message_flashed.connect
def _note_refusal(app: Flask, message: str, category: str) -> None:
    """A view that has no field to show a refusal beside flashes it, and redirects."""
    if category == "danger":
        g.has_flashed_refusal = True


@event.listens_for(Session, "after_commit")
def _note_commit(session: Session) -> None:
    """Count any commit, since a form may have done no more than call a service, within a limit."""
    session.info["has_committed"] = True
