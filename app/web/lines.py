"""Edits a row's lines inside its own form.

    @with_fields(InvoiceLine, ["description", "price"])
    class InvoiceLineForm(LineForm):
        pass

    class InvoiceForm(Form):
        lines = LinesField(_("Lines"), InvoiceLineForm)

docs/lines.md is the manual.
"""

from typing import Any

from app.web.fields import UploadField
from app.web.forms import Form
from app.web.lines_field import LinesField

__all__ = ["LineForm", "LinesField"]


class LineForm(Form):
    """The fields of one line. It is drawn, sent and saved as a part of its parent's form."""

    class Meta:
        csrf = False

    def process(self, *args: Any, **kwargs: Any) -> None:
        """Fill the fields, unless one of them is of a kind that would not be saved."""
        for field in self:
            if isinstance(field, UploadField | LinesField):
                raise TypeError(f"A line has no file and no lines, so take out {field.short_name}.")
        super().process(*args, **kwargs)

    @property
    def currency_row(self) -> Any:
        """Return the row whose currency the line's amounts are in, if it has been saved yet."""
        return getattr(self.meta, "parent_row", None)

    def validate_as_submitted(self) -> None:
        """Validate the line by the same rules as a form that has been submitted."""
        self._validate_all()
