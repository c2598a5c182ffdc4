"""How large a list may be, and the error for one that cannot be read."""

from app.i18n import _

MAX_ENTRIES = 1000
MAX_ROWS = 2 * MAX_ENTRIES  # with titles and repeated headings
MAX_SHEETS = 5  # of a workbook, that are searched for the list
MAX_MB = 2
MAX_BYTES = MAX_MB * 1024 * 1024

TOO_LARGE = _("The file is over the limit of %(limit)s MB.", limit=MAX_MB)
TOO_MANY = _("The limit is %(limit)s people at once. Split the list.", limit=MAX_ENTRIES)


class UnreadableList(Exception):
    """The message tells the person what to do about it."""
