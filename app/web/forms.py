"""The base of every form, and the one place where a refusal becomes a field error."""

from collections.abc import Iterator
from contextlib import contextmanager
from secrets import token_hex
from typing import TYPE_CHECKING, Any, Self

from flask import (
    Response,
    after_this_request,
    flash,
    g,
    has_request_context,
    redirect,
    request,
    url_for,
)
from flask.typing import ResponseReturnValue
from werkzeug.datastructures import MultiDict
from wtforms import BooleanField, EmailField, Field, FileField, HiddenField, PasswordField

from app.domain.accounts import passwords
from app.domain.errors import DeadLink, Refusal, TooManyAttempts
from app.domain.text import clean_email, refuse_unprintable
from app.i18n import _
from app.models import db
from app.web import drafts, edits, form_messages, line_edits, locked_forms, receipts
from app.web.arguments import MAX_ARGUMENT_LENGTH as MAX_ARGUMENT_LENGTH
from app.web.arguments import argument as argument
from app.web.arguments import page_number as page_number
from app.web.fields import ReferenceField, TypedField, UploadField
from app.web.lines_field import LinesField
from app.web.validators import rule as rule

if TYPE_CHECKING:  # Flask-WTF has no type stubs; WTForms, which it extends, does
    from wtforms import Form as FlaskForm
else:
    from flask_wtf import FlaskForm


class Form(FlaskForm):
    """A Flask-WTF form that copes with repeats, concurrent edits and interrupted input.

    Draw it with the macro `post_form`, and read it with `submitted()`. docs/forms.md has the rules.
    """

    class Meta:
        # Whether sending it twice counts once. By default it does for a form in an organization
        # that has fields and no `obj`.
        once: bool | None = None
        has_focus_in_lines = False

        def render_field(self, field: Field, render_kw: dict[str, Any]) -> Any:
            """Leave the focus to the line whose button has just been pressed, if there is one."""
            if self.has_focus_in_lines:
                render_kw = render_kw | {"autofocus": False}
            return super().render_field(field, render_kw)  # type: ignore[misc]

        def get_translations(self, form: "Form") -> Any:
            return form_messages.translations() or super().get_translations(form)  # type: ignore[misc]

        def wrap_formdata(self, form: "Form", formdata: Any) -> Any:
            """Give text fields only text. Flask-WTF would hand them a file or a JSON value too."""
            if formdata is None or isinstance(formdata, MultiDict):
                return formdata
            if request.method != "POST":
                return None
            posted: MultiDict[str, Any] = MultiDict(request.form)
            for field in form:
                if isinstance(field, FileField):
                    posted.setlist(field.name, request.files.getlist(field.name))
            return posted

    def process(self, formdata: Any = None, obj: object = None, *args: Any, **kwargs: Any) -> None:
        """Fill the fields. WTForms calls this when the form is made."""
        self._row = obj
        self._names_given = {*kwargs, *(kwargs.get("data") or {})}
        self._is_merged = False
        self._lock_values = locked_forms.fit(self, obj)
        for field in self:
            if isinstance(field, TypedField | ReferenceField) and self._is_column(field):
                field.shows_row = True
        for lines in self._lines_fields():
            lines.row = obj
        self._draft = drafts.take(self) if self._may_take_draft(formdata) else None
        super().process(self._draft or formdata, obj, *args, **kwargs)
        has_focus = any(lines.focus for lines in self._lines_fields())
        self.meta.update_values({"has_focus_in_lines": has_focus})

    @property
    def currency_row(self) -> Any:
        """The row whose currency the form's amounts are in, unless it has yet to be made."""
        return self._row

    @property
    def edits_a_row(self) -> bool:
        return self._row is not None

    def submitted(self) -> bool:
        """Say whether the form has been posted and is valid, so that the view should act on it.

        If it is a repeat of one that has been acted on, this ends the request with a redirect.
        """
        if request.method != "POST":
            return False
        is_search = any(getattr(field, "searched_for", "") for field in self)
        if is_search or self.meta.has_focus_in_lines:  # without JavaScript, these only redraw
            self._set_uploads_aside()
            return False

        self._validate_all()
        edits.merge(self, self._row, self._edited_fields(), request.form)
        self._is_merged = True
        if not self.errors and self._counts_once():
            receipts.claim(self)
        for upload in self._uploads():
            if not self.errors:
                upload.store()
        if self.errors:
            self._set_uploads_aside()
        return not self.errors

    def cleaned(self) -> dict[str, Any]:
        """Return the fields' values by name, for a domain function."""
        return {name: value for name, value in self.data.items() if name != "csrf_token"}

    def text_of(self, name: str) -> str:
        """Return what a field holds, or "" if the request or the form lacks it."""
        if name not in self:
            return ""
        return self[name].data or ""

    def hidden_values(self) -> dict[str, str]:
        """Return the hidden inputs that the macro `post_form` adds to the form."""
        values = {upload.ticket_name: upload.ticket for upload in self._uploads() if upload.ticket}
        if self._counts_once():
            values[receipts.NAME] = token_hex(16)
        if self._row is not None:
            values |= self._unmerged_hashes() or self._present_hashes()
        return values | self._lock_values

    def beside_others(self, prefix: str) -> Self:
        """Put a prefix before the fields' ids, which have to be unique on a page of many forms."""
        for field in self:
            field.id = f"{prefix}-{field.id}"
        for lines in self._lines_fields():
            lines.prefix_ids(prefix)
        return self

    @contextmanager
    def showing_refusals(self) -> Iterator[None]:
        """Put a refusal beside its field, and carry on after the block to show the form again."""
        try:
            yield
        except DeadLink:  # the form is of no use any more
            raise
        except Refusal as refusal:
            if isinstance(refusal, TooManyAttempts):
                _answer_429(refusal.retry_after)
            self._show_refusal(refusal)
            if any(upload.sent for upload in self._uploads()):
                db.session.rollback()  # setting them aside commits, and must commit nothing else
                self._set_uploads_aside()

    def _show_refusal(self, refusal: Refusal) -> None:
        name = (refusal.field or "").partition(".")[0]  # "lines.2.price" is a part of "lines"
        if name not in self:
            self.form_errors = [*self.form_errors, refusal.message]
            return
        field = self[name]
        if isinstance(field, LinesField):
            field.show_refusal(refusal)
        else:
            field.errors = [*field.errors, refusal.message]

    def _may_take_draft(self, formdata: Any) -> bool:
        """A draft is for a form that will be posted, and not for a filter that reads the URL."""
        if not has_request_context() or request.method != "GET":
            return False
        return bool(self.meta.csrf) and not isinstance(formdata, MultiDict)

    def _validate_all(self) -> None:
        """Also refuse unprintable text in any field, since PostgreSQL cannot store a NUL."""
        extra_validators = {}
        for field in self:
            if isinstance(field.data, str) and not isinstance(field, PasswordField):
                extra_validators[field.short_name] = [rule(refuse_unprintable)]
        self.validate(extra_validators)

    def _is_column(self, field: Field) -> bool:
        return self._row is not None and hasattr(self._row, field.short_name)

    def _edited_fields(self) -> list[Field]:
        """Return the fields that show a value of the row, or one that the view gave beside it."""
        if self._row is None:
            return []
        return [
            field
            for field in self
            if _shows_its_value(field)
            and not isinstance(field, LinesField)  # which merges as it validates
            and (self._is_column(field) or field.short_name in self._names_given)
        ]

    def _present_hashes(self) -> dict[str, str]:
        of_lines: edits.Hashes = {}
        for lines in self._lines_fields():
            of_lines |= line_edits.hashes_of(lines)
        return edits.hidden_values(self._edited_fields(), of_lines)

    def _unmerged_hashes(self) -> dict[str, str]:
        """Return the hashes that were sent, if the input is shown again without a merge.

        That happens after a search in a picker or a press of a line's button, and with a draft.
        """
        sent = self._draft or request.form
        if self._is_merged or not self._has_input() or not sent.get(edits.SHOWN):
            return {}
        return {name: sent.get(name, "").strip() for name in (edits.SHOWN, edits.OPENED)}

    def _has_input(self) -> bool:
        """A page that answers one of its forms may show others, whose input was not sent."""
        return any(field.raw_data is not None for field in self)

    def _lines_fields(self) -> list[LinesField]:
        return [field for field in self if isinstance(field, LinesField)]

    def _uploads(self) -> list[UploadField]:
        return [field for field in self if isinstance(field, UploadField)]

    def _set_uploads_aside(self) -> None:
        for upload in self._uploads():
            upload.set_aside()

    def _counts_once(self) -> bool:
        if self.meta.once is not None:
            return bool(self.meta.once)
        has_fields = bool(self.cleaned())
        return has_fields and self._row is None and "organization" in g


class EmailForm(Form):
    email = EmailField(_("Email"), [rule(clean_email, required=True)])


class NewPasswordForm(Form):
    password = PasswordField(_("Password"), [rule(passwords.check_new, required=True)])


class FormWithOptions(Form):
    """A form of the core to which a feature can add a checkbox, which it then draws in a slot."""

    @classmethod
    def add_option(cls, name: str, label: str) -> None:
        setattr(cls, name, BooleanField(label))

    def ticked_options(self) -> list[str]:
        return [field.name for field in self if isinstance(field, BooleanField) and field.data]


class ReplacePasswordForm(NewPasswordForm, FormWithOptions):
    """Its options are drawn in the slot "password.replacing"."""


class RemoveMemberForm(FormWithOptions):
    """Its options are drawn in the slot "member.removing"."""


def done(message: str, endpoint: str = ".index", *, tone: str = "success") -> ResponseReturnValue:
    """Flash a message and redirect, by default to the blueprint's `index` view."""
    flash(message, tone)
    return redirect(url_for(endpoint))


def _shows_its_value(field: Field) -> bool:
    if isinstance(field, UploadField):
        return True
    return not isinstance(field, FileField | HiddenField | PasswordField)


def _answer_429(retry_after: int) -> None:
    @after_this_request
    def mark(response: Response) -> Response:
        response.status_code = 429
        response.headers["Retry-After"] = str(retry_after)
        return response
