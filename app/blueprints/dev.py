"""Pages for you, the developer. They exist only when APP_ENV is development."""

from email import message_from_bytes, policy
from email.message import EmailMessage
from pathlib import Path

from flask import Blueprint, abort, render_template
from flask.typing import ResponseReturnValue

from app.adapters import smtp
from app.tenancy import public

bp = Blueprint("dev", __name__, url_prefix="/dev")

MAILS_SHOWN = 50


@bp.get("/mail")
@public
def mailbox() -> ResponseReturnValue:
    newest = sorted(smtp.folder().glob("*.eml"), reverse=True)[:MAILS_SHOWN]
    return render_template("dev/mail.html", mails={path.stem: _read(path) for path in newest})


@bp.get("/mail/<int:number>")
@public
def mail_as_html(number: int) -> ResponseReturnValue:
    path = next((path for path in smtp.folder().glob("*.eml") if path.stem == str(number)), None)
    html = path and _read(path).get_body(("html",))
    if not html:
        abort(404)
    # Mail programs know only inline styles.
    headers = {"Content-Security-Policy": "default-src 'none'; style-src 'unsafe-inline'"}
    return html.get_content(), headers


def _read(path: Path) -> EmailMessage:
    return message_from_bytes(path.read_bytes(), policy=policy.default)
