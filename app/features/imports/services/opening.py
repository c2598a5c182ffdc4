"""Reads an upload into stored rows, and proposes a plan for them."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from itertools import chain, islice
from typing import IO, NamedTuple
from uuid import UUID

from app.adapters import sheets
from app.domain.errors import Refusal
from app.domain.resources import Resource
from app.domain.text import UNPRINTABLE, fit
from app.features.imports import reading
from app.features.imports.services import storing
from app.features.imports.services.storing import Source
from app.i18n import _
from app.web.resources import may_use

SEPARATORS = {"comma": ",", "semicolon": ";", "tab": "\t", "bar": "|", "none": ""}
TOP_ROWS = 100  # the plan and the examples come from these
EXAMPLES = 3  # of each column
SHEETS_TRIED = 5


class Opened(NamedTuple):
    source: Source
    sheet: sheets.Sheet  # its rows go on after `top`
    top: list[sheets.Row]
    plan: reading.Plan


def read(
    import_id: UUID, resource: Resource, file: IO[bytes], wanted: Source, heading_row: int | None
) -> tuple[Source, reading.Plan]:
    """Whatever `wanted` and `heading_row` leave open is found out."""
    try:
        source, sheet, top, plan = _likeliest(resource, file, wanted, heading_row)
        below = [row for row in top if row.number > plan.heading_row]
        if not below:
            raise Refusal(_("There are no rows below the headings."), "file")
        most = sheets.MAX_ROWS + len(top) - len(below)
        if sheet.least_rows > most:
            raise sheets.TooManyRows(sheets.MAX_ROWS)
        source.all_rows, count = storing.save_rows(import_id, chain(top, sheet.rows))
        if count > most:
            raise sheets.TooManyRows(sheets.MAX_ROWS)
        source.sheet_names = sheet.names
    except sheets.UnreadableFile as error:
        raise Refusal(str(error), "file") from None
    source.examples = [_examples(below, column) for column in range(len(plan.targets))]
    if not may_use(resource, "edit"):
        plan.key = ""
    return source, plan


def _likeliest(
    resource: Resource, file: IO[bytes], wanted: Source, heading_row: int | None
) -> Opened:
    first = _open(resource, file, wanted, heading_row)
    if first.plan.is_csv and not wanted.separator and _is_one_column(first):
        return _open(resource, file, replace(wanted, separator="none"), heading_row)
    if not wanted.sheet and not any(first.plan.targets):  # it may be a cover sheet
        for name in first.sheet.names[1:SHEETS_TRIED]:
            with suppress(sheets.NoRows):
                other = _open(resource, file, replace(wanted, sheet=name), heading_row)
                if any(other.plan.targets):
                    return other
    return first


def _open(resource: Resource, file: IO[bytes], wanted: Source, heading_row: int | None) -> Opened:
    sheet = sheets.read(
        file,
        max_rows=sheets.MAX_ROWS,
        sheet=wanted.sheet or None,
        separator=SEPARATORS.get(wanted.separator),
        encoding=wanted.encoding or None,
    )
    top = list(islice(sheet.rows, TOP_ROWS))
    plan = reading.propose(resource, top, is_csv=not sheet.name, heading_row=heading_row)
    source = replace(wanted, sheet=sheet.name, encoding=sheet.guessed_encoding or wanted.encoding)
    return Opened(source, sheet, top, plan)


def _is_one_column(opened: Opened) -> bool:
    """Below a lone heading, a comma or a semicolon is a part of the text, and no separator."""
    widths = {row.number: len(row.cells) for row in opened.top}
    return widths.get(opened.plan.heading_row) == 1 and max(widths.values()) > 1


def _examples(rows: Iterable[sheets.Row], column: int) -> list[str]:
    texts = [fit(UNPRINTABLE.sub(" ", sheets.text_of(row.cell(column))), 40) for row in rows]
    return list(dict.fromkeys(filter(None, texts)))[:EXAMPLES]
