"""How large a spreadsheet may be, and the errors for one that cannot be read."""

from app.i18n import _, number

MB = 1024 * 1024

MAX_MB = 50
MAX_BYTES = MAX_MB * MB
MAX_ROWS = 100_000
HEADING_ROWS = 20  # allowed on top of the rows of data, for a title and the headings
LAST_ROW = 1_048_576  # a spreadsheet has no more, even if they are empty
MAX_COLUMNS = 500
MAX_CELLS = 10_000_000  # with the empty ones to the left of a filled one
MAX_CELL_LENGTH = 131_072  # the limit of Python's `csv`
MAX_ROW_LENGTH = 2 * MB  # as it is written in the file
MAX_TEXT = 100 * MB  # a workbook can store a text once, and use it in every cell

MAX_UNPACKED = 500 * MB
MAX_PACKING_RATIO = 400  # even a sheet of equal rows stays below it
MAX_PARTS = 10_000  # the files in a workbook's zip archive
MAX_SHEETS = 1000
MAX_NAME = 100  # of a sheet. A longer one is cut.
MAX_FORMATS = 5000
MAX_STYLES = 200_000
MAX_ELEMENTS = 30_000_000  # in the XML of one part. A cell takes two or three.
MAX_DEPTH = 100
MAX_XML_NAMES = 2000


class UnreadableFile(Exception):
    """The message tells the person the cause, and what to do about it."""


class NoRows(UnreadableFile):
    """The file, or the sheet that was asked for, is empty."""


class TooLarge(UnreadableFile):
    """The file is past one of the limits."""


class TooManyRows(TooLarge):
    def __init__(self, limit: int) -> None:
        super().__init__(
            _("The limit is %(limit)s rows at once. Split the file.", limit=number(limit))
        )


class UnpacksTooLarge(TooLarge):
    def __init__(self) -> None:
        super().__init__(
            _(
                "This workbook unpacks to more than can be read. "
                "Copy the rows that you need into a new one, or save them as CSV."
            )
        )


class TooWide(TooLarge):
    def __init__(self, row: int) -> None:
        super().__init__(
            _(
                "Row %(row)s goes past the limit of %(limit)s columns. "
                "Delete the columns that you do not need.",
                row=row,
                limit=MAX_COLUMNS,
            )
        )


class TooLong(TooLarge):
    def __init__(self, row: int) -> None:
        super().__init__(_("Row %(row)s holds far too much text. Shorten it.", row=row))


class Damaged(UnreadableFile):
    def __init__(self) -> None:
        super().__init__(
            _("This workbook is damaged. Open it in your spreadsheet and save it as CSV.")
        )


class Encrypted(UnreadableFile):
    def __init__(self) -> None:
        super().__init__(_("This workbook has a password. Save a copy without one."))


class WrongKind(UnreadableFile):
    def __init__(self) -> None:
        super().__init__(_("This is not a text file of rows, nor xlsx or ods. Save it as xlsx."))
