"""Pages for you, the developer. They exist only when APP_ENV is development."""

import re
from email import message_from_bytes, policy
from email.message import EmailMessage
from pathlib import Path
from typing import cast

from flask import (
    Blueprint,
    Flask,
    Response,
    abort,
    current_app,
    render_template,
    render_template_string,
)
from flask.typing import ResponseReturnValue
from markupsafe import Markup
from sqlalchemy import select
from wtforms import BooleanField, PasswordField, StringField

from app.adapters import smtp
from app.domain.paging import Page, Timeline
from app.models import now
from app.models.stored_files import StoredFile
from app.tenancy import public
from app.tenancy.permissions import BUILT_IN_ROLES
from app.web.downloads import as_attachment
from app.web.fields import AmountField, DayField, LineField, ParagraphsField
from app.web.forms import Form
from app.web.lists import Latest, RowList

bp = Blueprint("dev", __name__, url_prefix="/dev")

MAILS_SHOWN = 50

# A macro's source, with the comment above it, and then its name.
MACRO = re.compile(r"((?:\{#(?:(?!#\}).)*#\}\s)?\{%-? macro (\w+)\(.*?endmacro -?%\})", re.DOTALL)
# A block in dev/examples.html: the name of a macro, and then an example of its use.
EXAMPLE = re.compile(r"\{% block (\w+) %\}\n(.*?)\n\{% endblock %\}", re.DOTALL)

Macros = dict[str, dict[str, str]]  # each macro's source, by its template's name and then its own


def add_to_app(app: Flask) -> None:
    if app.config["APP_ENV"] == "development":
        app.register_blueprint(bp)


class ExampleForm(Form):
    name = LineField("Name")
    notes = ParagraphsField("Notes", required=False)
    due = DayField("Due", required=False)
    price = AmountField("Price")
    done = BooleanField("Done")
    password = PasswordField("Password")
    role = StringField("Role", default="member")


class ShortExampleForm(Form):
    subject = LineField("Subject", description="A help text goes here.")
    details = ParagraphsField("Details", required=False)


@bp.get("/mail")
@public
def mailbox() -> ResponseReturnValue:
    newest = sorted(smtp.folder().glob("*.eml"), reverse=True)[:MAILS_SHOWN]
    return render_template("dev/mail.html", mails={path.stem: _read_mail(path) for path in newest})


@bp.get("/mail/<int:number>")
@public
def mail_as_html(number: int) -> ResponseReturnValue:
    paths = {path.stem: path for path in smtp.folder().glob("*.eml")}
    if str(number) not in paths:
        abort(404)
    html = _read_mail(paths[str(number)]).get_body(("html",))
    if html is None:
        abort(404)
    # Mail programs know only inline styles.
    headers = {"Content-Security-Policy": "default-src 'none'; style-src 'unsafe-inline'"}
    return html.get_content(), headers


@bp.get("/mail/<int:number>/attachments/<int:position>")
@public
def attachment(number: int, position: int) -> ResponseReturnValue:
    paths = {path.stem: path for path in smtp.folder().glob("*.eml")}
    parts = list(_read_mail(paths[str(number)]).iter_attachments()) if str(number) in paths else []
    if position >= len(parts):
        abort(404)
    content = parts[position].get_payload(decode=True)
    response = Response(cast(bytes, content), mimetype="application/octet-stream")
    return as_attachment(response, parts[position].get_filename("attachment"))


@bp.get("/components")
@public
def components() -> ResponseReturnValue:
    """Show every macro in templates/components/, in the core and in each folder."""
    macros: Macros = {}
    for template, source in _sources_starting_with("components/").items():
        macros[template] = {name: text for text, name in MACRO.findall(source)}
    examples: dict[str, str] = {}
    for source in _sources_starting_with("dev/examples").values():
        examples.update(EXAMPLE.findall(source))
    shown = {name: _render_example(example, macros) for name, example in examples.items()}
    return render_template("dev/components.html", files=macros, examples=examples, shown=shown)


def _sources_starting_with(prefix: str) -> dict[str, str]:
    environment = current_app.jinja_env
    loader = current_app.create_global_jinja_loader()
    names = [name for name in loader.list_templates() if name.startswith(prefix)]
    return {name: loader.get_source(environment, name)[0] for name in sorted(names)}


def _render_example(example: str, macros: Macros) -> Markup:
    """Render an example, after importing each macro that it mentions."""
    imports = ""
    for template, names in macros.items():
        for name in names:
            if name in example and not name.startswith("_"):
                imports += f'{{% from "{template}" import {name} %}}'
    form = ExampleForm()
    form.price.errors = ["Enter a number."]
    html = render_template_string(
        imports + example,
        form=form,
        short_form=ShortExampleForm(),
        page=Page[None]([], 2, 100, 25),
        timeline=Timeline[None]([], "newer", "older"),
        roles=BUILT_IN_ROLES.values(),
        **_example_rows(),
    )
    return Markup(html)  # noqa: S704


def _example_rows() -> dict[str, object]:
    """Make up a list of files. This page is in no organization, so it cannot query for any."""
    files = [
        StoredFile(name="Contract.pdf", byte_size=48200, created_at=now()),
        StoredFile(name="Logo.svg", byte_size=950, created_at=now()),
    ]
    rows = RowList(select(StoredFile), "name", "created_at", "byte_size")
    rows.page = Page(files, 1, len(files), 25)
    rows.totals = {"byte_size": ["49150"]}
    latest = Latest(select(StoredFile), "name", "byte_size")
    latest.timeline = Timeline(files, None, None)
    latest.totals = rows.totals
    return {"rows": rows, "latest": latest, "file": files[0]}


def _read_mail(path: Path) -> EmailMessage:
    return message_from_bytes(path.read_bytes(), policy=policy.default)
