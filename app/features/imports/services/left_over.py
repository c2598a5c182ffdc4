"""Gives the rows that were not imported, as a sheet that can be mended and sent again."""

from collections.abc import Iterator
from datetime import time
from itertools import chain, islice

from app.adapters import sheets
from app.features.imports import reading
from app.features.imports.models import Import, ImportRow
from app.features.imports.services import finding, storing
from app.i18n import _, translate
from app.models import db
from app.web import spreadsheets

CAUSE_HEADING = _("Why it was refused")
NOT_REACHED = _("The import was stopped before this row.")


def sheet_of(job: Import) -> Iterator[list[spreadsheets.Cell]]:
    """Return the headings, and then each such row with its own cells and the cause."""
    plan = reading.Plan(**job.plan)
    labels = reading.targets_of(finding.resource_of(job))
    headings = {}
    for column, target in enumerate(plan.targets):
        heading = plan.headings[column] or translate(labels.get(target, ""))
        if heading != translate(CAUSE_HEADING):  # the file may be such a download itself
            headings[column] = heading
    causes = _causes(job, plan)
    rows = storing.rows(job.id, storing.Source(**job.source).data_rows)
    first = list(islice(rows, 1))  # if the file has gone, this says so before a download begins

    def lines() -> Iterator[list[spreadsheets.Cell]]:
        yield [*headings.values(), translate(CAUSE_HEADING)]
        for position, row in enumerate(chain(first, rows)):
            if position in causes or position >= job.reached:
                cells = [_as_written(row, column, plan) for column in headings]
                past_the_headings = range(len(plan.targets), len(row.cells))
                further = [_as_written(row, column, plan) for column in past_the_headings]
                yield [*cells, causes.get(position) or translate(NOT_REACHED), *further]

    return lines()


def _causes(job: Import, plan: reading.Plan) -> dict[int, str]:
    """Map the position of each refused row to all that is wrong with it."""
    refused = finding.refused_rows(job).with_only_columns(ImportRow.position, ImportRow.problems)
    causes = {}
    for position, problems in db.session.execute(refused.execution_options(yield_per=1000)):
        sentences = [
            cause if column is None else f"{translate(plan.title_of(column))}: {cause}"
            for column, _cell, cause in problems or []
        ]
        causes[position] = " ".join(sentences)
    return causes


def _as_written(row: sheets.Row, column: int, plan: reading.Plan) -> spreadsheets.Cell:
    cell = row.cell(column)
    if cell is None and plan.format_of(column, reading.BLANK):  # only the other rows told us so
        return translate(_("No"))
    if isinstance(cell, sheets.Amount):  # without its currency, it could pass for another amount
        return f"{sheets.text_of(cell)} {cell.currency}"
    if isinstance(cell, bool | time):
        return sheets.text_of(cell)
    if isinstance(cell, str) and plan.is_csv:
        return spreadsheets.unescape(cell)
    return cell
