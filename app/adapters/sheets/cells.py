"""The rows and cells that every kind of file is read into."""

from datetime import date, datetime, time
from decimal import Decimal
from typing import NamedTuple

from app.adapters.sheets import limits
from app.i18n import _


class ErrorCell(str):
    """A cell whose value the workbook does not hold. Its text is what stands in for the value."""

    @property
    def cause(self) -> str:
        if self.startswith("="):
            return _(
                "This formula has not been calculated. "
                "Open the file in your spreadsheet and save it again."
            )
        if "E+" in self:
            return _(
                "A spreadsheet keeps only 15 digits of a number. "
                "Format the cell as text and type it again."
            )
        return _("The spreadsheet shows the error %(error)s here.", error=self[:40])


class Amount(Decimal):
    """A number that the workbook shows with a currency."""

    currency: str  # as it is shown, such as "€", "$" or "CHF"


Cell = str | int | Decimal | bool | date | datetime | time | None


class Row(NamedTuple):
    number: int  # as the spreadsheet shows it
    cells: list[Cell]  # from column A to the last one that is filled

    def cell(self, column: int) -> Cell:
        """Return the cell in a column, which is counted from 0 and may be past the row's end."""
        return self.cells[column] if column < len(self.cells) else None


class RowBuilder:
    """Collects a row's cells from left to right, within the limits of one row."""

    def __init__(self, number: int) -> None:
        self.number = number
        self.cells: list[Cell] = []
        self.text_length = 0

    def put(self, column: int, cell: Cell, repeats: int = 1) -> None:
        """Add the cell, unless it is blank."""
        if cell is None:
            return
        if isinstance(cell, str):
            self.text_length += len(cell) * repeats
            if len(cell) > limits.MAX_CELL_LENGTH or self.text_length > limits.MAX_ROW_LENGTH:
                raise limits.TooLong(self.number)
            if not cell.strip():
                return
        if column + repeats > limits.MAX_COLUMNS:
            raise limits.TooWide(self.number)
        gap = column - len(self.cells)
        if gap < 0:
            raise limits.Damaged
        self.cells += [None] * gap + [cell] * repeats


def text_of(cell: Cell) -> str:
    """Write a cell as text, with a decimal point and ISO dates."""
    if cell is None:
        return ""
    if isinstance(cell, bool):
        return "TRUE" if cell else "FALSE"
    if isinstance(cell, Decimal):
        return f"{cell:f}"
    return str(cell)


def column_letters(column: int) -> str:
    """Return a spreadsheet's name for a column: A for 0, and AA for 26."""
    before, last = divmod(column, 26)
    letter = chr(ord("A") + last)
    return column_letters(before - 1) + letter if before else letter
