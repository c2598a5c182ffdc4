"""Writes an Excel workbook whose cells are real dates and numbers, or text exactly as it is.

No cell is a formula or a link. What a cell cannot hold whole is refused or written as text, and
never cut.
"""

from collections import defaultdict
from collections.abc import Iterable
from datetime import date, datetime
from decimal import Decimal
from typing import IO, Any

from app.domain.errors import Refusal
from app.i18n import _
from app.tenancy import scratch_folder
from app.web.spreadsheets import Cell, iso_text

# These four are Excel's own limits.
MAX_ROWS = 1_048_576
MAX_CHARACTERS = 32_767
MAX_DIGITS = 15
FIRST_YEAR = 1901  # it has no earlier dates than 1900, and counts that year's days wrongly

# The numbers of Excel's built-in formats, which it shows as the reader's system writes dates.
DATE_FORMAT = 14
TIME_FORMAT = 22
TEXT_FORMAT = "@"  # it stays text even when someone edits it
NARROWEST = 10
WIDEST = 50


def write(file: IO[bytes], rows: Iterable[Iterable[Cell]]) -> None:
    """Write the rows, of which the first has the headings. Only one is in memory at a time."""
    from xlsxwriter import Workbook  # only now, to keep it out of every worker's memory

    with (
        scratch_folder() as folder,
        Workbook(file, {"constant_memory": True, "tmpdir": folder, "use_zip64": True}) as book,
    ):
        sheet = _Sheet(book)
        for number, row in enumerate(rows):
            refuse_too_many(number)
            for column, cell in enumerate(row):
                if cell is not None:
                    sheet.write(number, column, cell)
        sheet.finish()


def refuse_too_many(rows_below_the_headings: int) -> None:
    if rows_below_the_headings >= MAX_ROWS:
        raise Refusal(_("An Excel sheet cannot hold so many rows. Export fewer, or choose CSV."))


class _Sheet:
    def __init__(self, book: Any) -> None:
        self.book = book
        self.sheet = book.add_worksheet()
        self.heading = book.add_format({"bold": True, "num_format": TEXT_FORMAT})
        self.formats: dict[str | int, Any] = {}
        self.widths: dict[int, int] = defaultdict(lambda: NARROWEST)
        self.last_row = 0

    def write(self, row: int, column: int, cell: Cell) -> None:
        text = iso_text(cell) if isinstance(cell, date) else str(cell)
        if len(text.encode("utf-16-le")) > 2 * MAX_CHARACTERS:  # Excel counts an emoji as two
            raise Refusal(_("A text is too long for a cell in Excel. Choose CSV."))
        self.widths[column] = max(self.widths[column], len(text))
        self.last_row = row

        if row == 0:
            self.sheet.write_string(row, column, text, self.heading)
        elif isinstance(cell, date) and cell.year >= FIRST_YEAR:
            shown_as = TIME_FORMAT if isinstance(cell, datetime) else DATE_FORMAT
            self.sheet.write_datetime(row, column, cell, self._format(shown_as))
        elif isinstance(cell, int | float | Decimal) and _fits(cell):
            self.sheet.write_number(row, column, cell, self._format(_number_format(cell)))
        else:
            self.sheet.write_string(row, column, text, self._format(TEXT_FORMAT))

    def finish(self) -> None:
        """Fit the columns to their cells, and keep the headings in view, each with its filter."""
        for column, width in self.widths.items():
            self.sheet.set_column(column, column, min(width, WIDEST) + 3)
        self.sheet.freeze_panes(1, 0)
        self.sheet.autofilter(0, 0, self.last_row, max(self.widths, default=0))

    def _format(self, shown_as: str | int) -> Any:
        if shown_as not in self.formats:
            self.formats[shown_as] = self.book.add_format({"num_format": shown_as})
        return self.formats[shown_as]


def _fits(number: int | float | Decimal) -> bool:
    """Say whether Excel keeps every digit of it."""
    exact = Decimal(str(number))
    return exact.is_finite() and len(exact.normalize().as_tuple().digits) <= MAX_DIGITS


def _number_format(number: int | float | Decimal) -> str:
    """Show as many decimals as it has. A whole number may be a year, so it is not grouped."""
    if not isinstance(number, Decimal):
        return "General"
    decimals = -int(number.as_tuple().exponent)
    return "#,##0." + "0" * decimals if decimals > 0 else "#,##0"
