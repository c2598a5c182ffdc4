"""Streams the rows of LibreOffice's workbooks."""

import re
from collections.abc import Collection, Iterator
from decimal import Decimal
from xml.etree.ElementTree import Element

from app.adapters.sheets import limits, numbers
from app.adapters.sheets.archive import Archive
from app.adapters.sheets.cells import Cell, ErrorCell, Row, RowBuilder
from app.adapters.sheets.limits import Damaged, TooLong, UnpacksTooLarge, WrongKind

OFFICE = "urn:oasis:names:tc:opendocument:xmlns:office:1.0 "
STYLE = "urn:oasis:names:tc:opendocument:xmlns:style:1.0 "
TABLE = "urn:oasis:names:tc:opendocument:xmlns:table:1.0 "
TEXT = "urn:oasis:names:tc:opendocument:xmlns:text:1.0 "
CALC = "urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0 "

HAS_VALUE = re.compile(rb"<text:p>[^<]")
DURATION = re.compile(r"(-?)P(?:(\d+)D)?T?(?:(\d+)H)?(?:(\d+)M)?(?:([\d.]+)S)?")
# A number that is shown as a code: 01067, K-1234, +49 351 or 123-45-6789.
CODE = re.compile(r"0\d|[^\d\s]|\d+-\d")
DECIMALS_OR_GROUPS = re.compile(r"\d[.,]\d")


class Workbook:
    def __init__(self, archive: Archive) -> None:
        self.archive = archive

    def names(self) -> list[str]:
        """List the sheets that are not hidden. That takes a pass over the whole workbook."""
        return [name for name, _table in self._of_visible_sheets(whole=())]

    def rows(self, wanted: str | None) -> Iterator[tuple[str, Row]]:
        """Yield the filled rows of the wanted sheet, or of the first with any, with its name."""
        number = 1
        has_rows = False
        for name, element in self._of_visible_sheets(whole={"table-row"}):
            if element.tag == "table":
                if has_rows:
                    return
                number = 1
            elif wanted in (None, name):
                repeats = _count(element, TABLE + "number-rows-repeated")
                if cells := _cells(element, number):
                    has_rows = True
                    for repeat in range(repeats):
                        yield name, Row(number + repeat, cells.copy())
                number += repeats

    def skim(self, name: str) -> Iterator[bool]:
        """Say of each row in the sheet, without parsing it, whether it is seen to hold a value."""
        is_in_sheet = False
        for row in self.archive.pieces("content.xml", b"</table:table-row>"):
            if b"<table:table " in row:
                if is_in_sheet:
                    return
                opening = row.rpartition(b"<table:table ")[2]
                is_in_sheet = opening.startswith(f'table:name="{name}"'.encode())
            yield is_in_sheet and bool(HAS_VALUE.search(row))

    def _of_visible_sheets(self, whole: Collection[str]) -> Iterator[tuple[str, Element]]:
        """Yield each sheet's opening tag and then the elements asked for, with the sheet's name."""
        opening = {"style", "table-properties", "spreadsheet", "table"}
        hidden_styles = set()
        style = ""
        name = None
        sheet_count = 0
        is_spreadsheet = False
        for element in self.archive.elements("content.xml", whole=whole, opening=opening):
            match element.tag:
                case "style":
                    style = element.get(STYLE + "name", "")[: limits.MAX_NAME]
                case "table-properties" if element.get(TABLE + "display") == "false":
                    hidden_styles.add(style)
                case "spreadsheet":
                    is_spreadsheet = True
                case "table" if is_spreadsheet:
                    sheet_count += 1
                    is_hidden = element.get(TABLE + "style-name") in hidden_styles
                    name = None if is_hidden else element.get(TABLE + "name", "")[: limits.MAX_NAME]
            if max(sheet_count, len(hidden_styles)) > limits.MAX_SHEETS:
                raise UnpacksTooLarge
            if name is not None and element.tag in ("table", "table-row"):
                yield name, element
        if not is_spreadsheet:  # such as a text document
            raise WrongKind


def _cells(row: Element, number: int) -> list[Cell]:
    filled = RowBuilder(number)
    column = 0
    for cell in row:
        repeats = _count(cell, TABLE + "number-columns-repeated")
        if cell.tag == "table-cell":  # and not one that a merged cell covers
            filled.put(column, _value(cell, number), repeats)
        column += repeats
    return filled.cells


def _count(element: Element, attribute: str) -> int:
    count = int(element.get(attribute, 1))
    if count < 1:
        raise Damaged
    return count


def _value(cell: Element, number: int) -> Cell:
    kind = cell.get(OFFICE + "value-type")
    shown = _shown(cell, number)
    if kind == "error" or cell.get(CALC + "value-type") == "error":
        return ErrorCell(shown or "#N/A")
    formula = cell.get(TABLE + "formula", "").partition("=")[2]
    if formula in ("TRUE()", "FALSE()"):  # how LibreOffice keeps those of an Excel file
        return formula == "TRUE()"
    match kind:
        case "float" | "percentage" | "currency":
            return _number(cell, kind, shown)
        case "date":
            return numbers.iso_moment(cell.attrib[OFFICE + "date-value"])
        case "time":
            return _clock(cell.attrib[OFFICE + "time-value"])
        case "boolean":
            return cell.attrib[OFFICE + "boolean-value"] in ("true", "1")
        case None if formula and len(cell) == 0:
            return ErrorCell(f"={formula}")
    return cell.get(OFFICE + "string-value") or shown


def _number(cell: Element, kind: str, shown: str) -> Cell:
    value = numbers.number(cell.attrib[OFFICE + "value"])
    if isinstance(value, ErrorCell):
        return value
    if kind == "percentage":
        return numbers.percentage(value)
    if kind == "currency" and (currency := cell.get(OFFICE + "currency")):
        return numbers.amount(value, currency)
    return shown if kind == "float" and _is_code(shown, value) else value


def _is_code(shown: str, value: int | Decimal) -> bool:
    if not CODE.match(shown) or DECIMALS_OR_GROUPS.search(shown):
        return False
    digits = re.sub(r"\D", "", shown)
    return len(digits) > 1 and digits == str(value).zfill(len(digits))


def _clock(stored: str) -> Cell:
    found = DURATION.fullmatch(stored)
    if found is None:
        raise Damaged
    days, hours, minutes, seconds = (float(part or 0) for part in found.groups()[1:])
    total = ((days * 24 + hours) * 60 + minutes) * 60 + seconds
    return numbers.clock(-total if found[1] else total)


def _shown(cell: Element, number: int) -> str:
    """Return the text that the cell shows, without its comment."""
    text = ""
    for paragraph in cell.findall("p"):
        for piece in _pieces(paragraph):
            text += piece
            if len(text) > limits.MAX_CELL_LENGTH:
                raise TooLong(number)
        text += "\n"
    return text.removesuffix("\n")


def _pieces(element: Element) -> Iterator[str]:
    yield element.text or ""
    for child in element:
        match child.tag:
            case "s":
                yield " " * min(_count(child, TEXT + "c"), limits.MAX_CELL_LENGTH + 1)
            case "tab":
                yield "\t"
            case "line-break":
                yield "\n"
            case "span" | "a" | "date" | "time" | "sheet-name" | "title":
                yield from _pieces(child)
        yield child.tail or ""
