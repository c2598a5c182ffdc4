"""Typesets PDFs with Typst, whose wheel brings fonts for Latin, Greek and Cyrillic.

A layout gets its data as JSON, and never as source. So nothing that a user has typed is markup.
"""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from markupsafe import Markup, escape

from app.i18n import current_language, translate
from app.models import TenantModel, fields
from app.tenancy import organization_in_scope
from app.web import values
from app.web.facts import Lines, facts_of

ROW_LAYOUT = Path(__file__).parent / "templates" / "pdfs" / "row.typ"


def of_row(row: TenantModel, names: Sequence[str], layout: Path = ROW_LAYOUT) -> bytes:
    """Return a PDF of these fields of a row, in the reader's language, as its page shows them."""
    placed = facts_of(row, names)
    plain = [placed.state, *placed.plain] if placed.state else placed.plain
    data = {
        "language": current_language()[:2],
        "organization": organization_in_scope().name,
        "title": translate(str(row)),
        "facts": [_fact(row, field) for field in plain if getattr(row, field.name) is not None],
        "tables": [_table(row, lines) for lines in placed.lines],
    }
    return render(layout, data)


def render(layout: Path, data: object) -> bytes:
    """Return a PDF from a Typst file, which reads the data with `json(bytes(sys.inputs.data))`."""
    import typst  # it is large, so only a process that makes a PDF loads it

    # Without the system's fonts, a PDF looks the same on every machine.
    pdf = typst.compile(layout, sys_inputs={"data": json.dumps(data)}, ignore_system_fonts=True)
    return bytes(pdf)


def _table(row: TenantModel, lines: Lines) -> dict[str, Any]:
    columns = lines.columns()
    held = getattr(row, lines.field.name)
    return {
        "columns": [
            {"label": translate(each.label), "is_number": lines.is_number(each)} for each in columns
        ],
        "rows": [[_text(line, column) for column in columns] for line in held],
        "totals": [_fact(row, field) for field in lines.totals],
    }


def _fact(row: TenantModel, field: fields.Field) -> dict[str, str]:
    return {"label": translate(field.label), "text": _text(row, field)}


def _text(row: TenantModel, field: fields.Field) -> str:
    shown = values.value(row, field.name)
    # Only markup is stripped of its tags, since that would also run a text's lines together.
    return escape(shown).striptags() if isinstance(shown, Markup) else translate(shown)
