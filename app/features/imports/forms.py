"""The forms of an import. The one for the columns is made anew for each file."""

from collections.abc import Mapping
from typing import Any

from wtforms import FileField, RadioField, SelectChoice, SelectField, TextAreaField
from wtforms.validators import NumberRange, Optional

from app.domain.resources import Resource
from app.features.imports import reading
from app.features.imports.models import Import
from app.features.imports.services.storing import Source
from app.i18n import _
from app.web.fields import WholeNumberField
from app.web.forms import Form
from app.web.resources import may_use

SEPARATORS = {
    "": _("Find it out"),
    "comma": _("Comma"),
    "semicolon": _("Semicolon"),
    "tab": _("Tab"),
    "bar": _("Vertical bar"),
    "none": _("None: there is one column"),
}
ENCODINGS = [
    "utf-8",
    *(f"windows-{page}" for page in range(1250, 1259)),
    "mac-roman",
    "cp850",
    "koi8-r",
    "cp932",
    "gb18030",
    "big5",
    "cp949",
]


class UploadForm(Form):
    file = FileField(_("File"))
    cells = TextAreaField(_("Or paste cells"))


class ReadingForm(Form):
    """How to read the file, for when the app has got that wrong."""

    class Meta:
        once = False

    sheet = SelectField(_("Sheet"))
    encoding = SelectField(_("Encoding"))
    separator = SelectField(_("Separator"))
    heading_row = WholeNumberField(
        _("Row of the headings"),
        [Optional(), NumberRange(0, 99)],
        required=False,
        description=_("Enter 0 if there are no headings, or leave it empty to have them found."),
    )


class ColumnsForm(Form):
    class Meta:
        once = False

    def targets(self) -> list[str]:
        return [field.data for field in self if field.name.startswith("column_")]

    def questions(self) -> list[Any]:
        return [field for field in self if field.name.startswith("answer_")]

    def answers(self) -> dict[str, str]:
        return {field.name.removeprefix("answer_"): field.data for field in self.questions()}


def reading_form(job: Import, **options: Any) -> ReadingForm:
    """Return the form with only the fields that this kind of file has."""
    source = Source(**job.source)
    chosen = {"sheet": source.sheet, "encoding": source.encoding, "separator": source.separator}
    form = ReadingForm(data=chosen, **options)
    encodings = {name: name for name in (source.encoding, *ENCODINGS) if name}
    form.sheet.choices = _choices({name: name for name in source.sheet_names})
    form.encoding.choices = _choices({"": _("Find it out"), **encodings})
    form.separator.choices = _choices(SEPARATORS)
    if source.sheet:
        del form.encoding, form.separator
    else:
        del form.sheet
    return form


def columns_form(job: Import, resource: Resource, **options: Any) -> ColumnsForm:
    """Return a form with a choice for each column, for each question, and of what to update by."""
    plan = reading.Plan(**job.plan)
    declared: dict[str, Any] = {}
    targets = _choices({"": _("Leave out"), **reading.targets_of(resource)})
    for column, target in enumerate(plan.targets):
        label = plan.title_of(column)
        declared[f"column_{column}"] = SelectField(label, choices=targets, default=target)
    for question in job.questions:
        declared[f"answer_{question['name']}"] = RadioField(
            question["text"],
            choices=_choices(dict(question["options"])),
            default=plan.formats.get(question["name"]),
            validate_choice=False,  # a question goes away if its column is left out
        )
    if may_use(resource, "edit"):
        keys = {"": _("Add every row as a new one")}
        for name, label in reading.keys_of(resource).items():
            keys[name] = _("Update rows with the same %(field)s, and add the others", field=label)
        declared["key"] = SelectField(_("Existing rows"), choices=_choices(keys), default=plan.key)
    form: ColumnsForm = type("ColumnsForm", (ColumnsForm,), declared)(**options)
    return form


def _choices(labels: Mapping[str, str]) -> list[Any]:
    return [SelectChoice(value, label) for value, label in labels.items()]
