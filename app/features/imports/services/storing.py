"""Keeps an import's file, and its rows in a form that is quick to read again.

The files are temporary ones, so they are in no export and count towards no quota. A list of rows is
written once, under a new name, so a task never sees it change.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import timedelta
from itertools import islice
from tempfile import TemporaryFile
from typing import IO
from uuid import UUID, uuid4

from app.adapters import sheets
from app.domain import files
from app.domain.errors import Refusal
from app.features.imports.services import typed_json
from app.i18n import _

KEPT_FOR = timedelta(days=7)
ORIGINAL = "original"
# Python takes a busy thread's turn away only after 5 ms without any I/O. With a small buffer, it
# never gets that far, and the process's other requests wait for seconds.
BUFFER = files.MB


@dataclass
class Source:
    """How an import's file has been read, and the names under which its rows are stored."""

    sheet: str = ""
    sheet_names: list[str] = field(default_factory=list)  # empty unless it is a workbook
    encoding: str = ""  # empty if the file has left no doubt
    separator: str = ""  # empty unless someone has chosen one
    all_rows: str = ""  # the whole sheet, from its top
    data_rows: str = ""  # those below the headings, in the order of importing
    examples: list[list[str]] = field(default_factory=list)  # a few cells of each column


class Gone(Refusal):
    def __init__(self) -> None:
        super().__init__(_("The file is no longer kept. Upload it again."))


def save_original(import_id: UUID, file: IO[bytes]) -> None:
    file.seek(0)
    files.save(_path(import_id, ORIGINAL), file)


def save_rows(import_id: UUID, rows: Iterable[sheets.Row]) -> tuple[str, int]:
    """Store the rows, and return the name to read them by, and how many they are."""
    name = uuid4().hex
    count = 0
    with TemporaryFile(buffering=BUFFER) as file:
        for row in rows:
            line = typed_json.dumps([row.number, row.cells]) + "\n"
            file.write(line.encode(errors="surrogatepass"))  # its row will be refused for that
            count += 1
        file.seek(0)
        files.save(_path(import_id, name), file)
    return name, count


def rows(import_id: UUID, name: str, start: int = 0) -> Iterator[sheets.Row]:
    """Yield the stored rows from a position on."""
    with opened(import_id, name) as file:
        for line in islice(file, start, None):
            yield sheets.Row(*typed_json.loads(line))


@contextmanager
def opened(import_id: UUID, name: str) -> Iterator[IO[bytes]]:
    """Yield a copy on disk, since a connection to the store would not last as long as a run."""
    with TemporaryFile(buffering=BUFFER) as file:
        try:
            chunks, _size = files.read(_path(import_id, name))
        except FileNotFoundError:
            raise Gone from None
        file.writelines(chunks)
        file.seek(0)
        yield file


def remove(import_id: UUID, name: str = "", *, after: timedelta = timedelta()) -> None:
    """Have one of the import's files, or all of them, removed if the open transaction commits."""
    folder = f"{_folder(import_id)}/{name}".rstrip("/")
    files.remove_folder.enqueue_in(after, folder, is_counted=False)


def _folder(import_id: UUID) -> str:
    return f"{files.WAITING}/{import_id}"


def _path(import_id: UUID, name: str) -> str:
    return f"{_folder(import_id)}/{name}/file"
