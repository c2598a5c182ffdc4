"""Streams the rows of Excel's workbooks.

The libraries that do this either drop the formats, and with them a postcode's zero, or build
whatever a small file tells them to in memory.
"""

import posixpath
import re
from array import array
from collections.abc import Iterator
from datetime import datetime
from xml.etree.ElementTree import Element

from app.adapters.sheets import limits, numbers, xlsx_formats
from app.adapters.sheets.archive import Archive
from app.adapters.sheets.cells import Cell, ErrorCell, Row, RowBuilder, column_letters
from app.adapters.sheets.limits import Damaged, UnpacksTooLarge, WrongKind

COLUMNS = {column_letters(column): column for column in range(limits.MAX_COLUMNS)}
ESCAPED = re.compile(r"_x([0-9A-Fa-f]{4})_")  # a character that XML cannot hold
HAS_VALUE = re.compile(rb"<[vt]>[^<]")
TRUE = ("1", "true")


class Workbook:
    def __init__(self, archive: Archive) -> None:
        self.archive = archive
        self.paths: dict[str, str] = {}  # of the sheets that are not hidden, by their names
        self.is_calculated = True
        epoch = xlsx_formats.EPOCH_1900

        main = next(iter(self._linked("", "officeDocument").values()), "")
        if not main.endswith(".xml"):  # such as xlsb
            raise WrongKind
        worksheets = self._linked(main, "worksheet")
        if not worksheets:  # such as a Word document
            raise WrongKind
        for element in archive.elements(main, opening={"sheet", "workbookPr", "calcPr"}):
            if element.get("date1904") in TRUE:
                epoch = xlsx_formats.EPOCH_1904
            if element.get("fullCalcOnLoad") in TRUE:
                self.is_calculated = False
            if element.tag == "sheet" and element.get("state", "visible") == "visible":
                link = next((value for key, value in element.items() if key.endswith(" id")), "")
                if link in worksheets:  # and not a chart
                    self.paths[element.attrib["name"][: limits.MAX_NAME]] = worksheets.pop(link)

        self.formats: list[xlsx_formats.Format] = []  # by the number of a cell's style
        if styles := self._linked(main, "styles"):
            self._read_formats(styles.popitem()[1], epoch)
        # Millions of short texts take a tenth of the memory in one piece that they do in a list.
        self.texts = bytearray()
        self.text_starts = array("I", [0])
        self.unread_texts: Iterator[Element] = iter([])
        if texts := self._linked(main, "sharedStrings"):
            self.unread_texts = archive.elements(texts.popitem()[1], whole={"si"})

    def names(self) -> list[str]:
        return list(self.paths)

    def rows(self, wanted: str | None) -> Iterator[tuple[str, Row]]:
        """Yield the filled rows of the wanted sheet, or of the first with any, with its name."""
        has_rows = False
        for name, path in self.paths.items():
            if has_rows or wanted not in (None, name):
                continue
            number = 0
            for row in self.archive.elements(path, whole={"row"}):
                previous = number
                number = int(row.get("r", previous + 1))
                if number <= previous:
                    raise Damaged
                if cells := self._cells(row, number):
                    has_rows = True
                    yield name, Row(number, cells)

    def skim(self, name: str) -> Iterator[bool]:
        """Say of each row in the sheet, without parsing it, whether it is seen to hold a value."""
        for row in self.archive.pieces(self.paths[name], b"</row>"):
            yield bool(HAS_VALUE.search(row))

    def _linked(self, source: str, kind: str) -> dict[str, str]:
        """Return the paths of the parts of one kind that a part links to, by the links' ids."""
        folder, name = posixpath.split(source)
        links = posixpath.join(folder, "_rels", f"{name}.rels")
        if links not in self.archive:
            raise WrongKind
        paths: dict[str, str] = {}
        for link in self.archive.elements(links, opening={"Relationship"}):
            if link.attrib["Type"].endswith(f"/{kind}"):
                path = posixpath.normpath(posixpath.join(folder, link.attrib["Target"]))
                if len(paths) >= limits.MAX_SHEETS:
                    raise UnpacksTooLarge
                if path in self.archive and path not in paths.values():
                    paths[link.attrib["Id"][: limits.MAX_NAME]] = path
                elif kind == "worksheet":
                    raise Damaged
        return paths

    def _read_formats(self, path: str, epoch: datetime) -> None:
        by_id = {id: xlsx_formats.parse(code, epoch) for id, code in xlsx_formats.BUILT_IN.items()}
        sections = {"numFmts", "cellStyleXfs", "cellXfs", "dxfs"}
        section = ""
        for element in self.archive.elements(path, opening={*sections, "numFmt", "xf"}):
            format_id = int(element.get("numFmtId", 0))
            if element.tag in sections:
                section = element.tag
            elif section == "numFmts":
                by_id[format_id] = xlsx_formats.parse(element.get("formatCode", ""), epoch)
            elif section == "cellXfs":
                self.formats.append(by_id.get(format_id, numbers.number))
            if len(by_id) > limits.MAX_FORMATS or len(self.formats) > limits.MAX_STYLES:
                raise UnpacksTooLarge

    def _shared_text(self, index: int) -> str:
        """Return one of the texts that cells refer to by number, reading no further than to it."""
        if index < 0:
            raise Damaged
        while len(self.text_starts) <= index + 1:
            element = next(self.unread_texts, None)
            if element is None:
                raise Damaged
            text = _rich_text(element)
            if text.strip():
                self.texts += text.encode()
            self.text_starts.append(len(self.texts))
            if len(self.texts) > limits.MAX_TEXT or len(self.text_starts) > limits.MAX_CELLS:
                raise UnpacksTooLarge
        return self.texts[self.text_starts[index] : self.text_starts[index + 1]].decode()

    def _cells(self, row: Element, number: int) -> list[Cell]:
        filled = RowBuilder(number)
        column = -1
        for cell in row.findall("c"):
            letters = cell.get("r", "").rstrip("0123456789")
            column = COLUMNS.get(letters, limits.MAX_COLUMNS) if letters else column + 1
            filled.put(column, self._value(cell))
        return filled.cells

    def _value(self, cell: Element) -> Cell:
        kind = cell.get("t", "n")
        if (inline := cell.find("is")) is not None:
            return _rich_text(inline)
        stored = cell.findtext("v")
        formula = cell.findtext("f")
        if formula is not None and self._is_placeholder(stored, kind):
            return ErrorCell(f"={formula}")
        if not stored:
            return None
        match kind:
            case "s":
                return self._shared_text(int(stored))
            case "n":
                style = int(cell.get("s", 0))
                read = self.formats[style] if style < len(self.formats) else numbers.number
                return read(stored)
            case "b":
                return stored in TRUE
            case "e":
                return ErrorCell(stored)
            case "d":
                return numbers.iso_moment(stored)
        return _unescaped(stored)

    def _is_placeholder(self, stored: str | None, kind: str) -> bool:
        """Programs that cannot calculate a formula store nothing, or 0, as its result."""
        if stored == "0" and kind == "n":
            return not self.is_calculated
        return not stored and kind != "str"


def _rich_text(element: Element) -> str:
    """Join a text's runs of different fonts, and leave out its phonetic guide."""
    text = element.findtext("t", "")
    for run in element.findall("r"):
        text += run.findtext("t", "")
    return _unescaped(text)


def _unescaped(text: str) -> str:
    if "_x" in text:
        text = ESCAPED.sub(lambda code: chr(int(code[1], 16)), text).replace("\0", "")
        text = text.encode("utf-16", "surrogatepass").decode("utf-16", "replace")  # joins halves
    return text.replace("\r\n", "\n").replace("\r", "\n")
