"""Opens a workbook of either kind, or says why it cannot be opened."""

import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from xml.parsers.expat import ExpatError

from app.adapters.sheets import ods, xlsx
from app.adapters.sheets.archive import Archive
from app.adapters.sheets.cells import Row
from app.adapters.sheets.limits import LAST_ROW, Damaged, Encrypted, UnreadableFile
from app.i18n import _

ZIP_SIGNATURE = b"PK\x03\x04"
OLD_OFFICE_SIGNATURE = b"\xd0\xcf\x11\xe0"  # xls, and also the wrapping of an encrypted xlsx
SIGNATURES = (ZIP_SIGNATURE, OLD_OFFICE_SIGNATURE)
ODS_MANIFEST = "META-INF/manifest.xml"


class Workbook:
    def __init__(self, data: bytes) -> None:
        if data.startswith(OLD_OFFICE_SIGNATURE):
            if "EncryptedPackage".encode("utf-16-le") in data:
                raise Encrypted
            raise UnreadableFile(_("This is an old Office file, such as xls. Save it as xlsx."))
        with _refusing_damage():
            archive = Archive(data)
            if ODS_MANIFEST in archive:
                for _entry in archive.elements(ODS_MANIFEST, opening={"encryption-data"}):
                    raise Encrypted
            is_ods = "content.xml" in archive
            self.reader = ods.Workbook(archive) if is_ods else xlsx.Workbook(archive)

    def names(self) -> list[str]:
        with _refusing_damage():
            return self.reader.names()

    def rows(self, wanted: str | None) -> Iterator[tuple[str, Row]]:
        """Yield the filled rows of the wanted sheet, or of the first with any, with its name."""
        with _refusing_damage():
            yield from self.reader.rows(wanted)

    def count_rows(self, name: str, limit: int) -> int:
        """Count a sheet's filled rows quickly, up to the limit. Unusual XML makes it miss some."""
        with _refusing_damage():
            rows = islice(self.reader.skim(name), LAST_ROW)
            return sum(islice(filter(None, rows), limit))


@contextmanager
def _refusing_damage() -> Iterator[None]:
    """Give one error for a broken archive, broken XML, and a value that is missing or absurd."""
    try:
        yield
    except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, ExpatError) as error:
        raise Damaged from error
    except (LookupError, ValueError, OverflowError, RecursionError) as error:
        raise Damaged from error
