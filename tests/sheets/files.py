"""Makes the files that the reader's tests read."""

import io
import zipfile

import xlsxwriter

from app.adapters import sheets

ODS_NAMESPACES = " ".join(
    f'xmlns:{prefix}="urn:oasis:names:tc:opendocument:xmlns:{prefix}:1.0"'
    for prefix in ("office", "style", "table", "text")
)
SHEET = "xl/worksheets/sheet1.xml"


def rows_of(data, **options):
    """Return each row's cells by its number."""
    return dict(sheets.read(io.BytesIO(data), **options).rows)


def cells_of(data, **options):
    return list(rows_of(data, **options).values())


def xlsx(fill, **options):
    """Return the workbook that `fill(book)` writes."""
    file = io.BytesIO()
    with xlsxwriter.Workbook(file, options) as book:
        fill(book)
    return file.getvalue()


def xlsx_of(rows, **options):
    def fill(book):
        sheet = book.add_worksheet()
        for index, row in enumerate(rows):
            sheet.write_row(index, 0, row)

    return xlsx(fill, strings_to_formulas=False, strings_to_urls=False, **options)


def xlsx_with(rows_xml, texts_xml=""):
    """Return a workbook with this XML for its rows and its shared texts."""
    parts = {
        SHEET: f"<worksheet><sheetData>{rows_xml}</sheetData></worksheet>",
        "xl/sharedStrings.xml": f"<sst>{texts_xml}</sst>",
    }
    return zipped(unzipped(xlsx_of([["a"]])) | parts)


def ods_with(rows_xml):
    content = (
        f"<office:document-content {ODS_NAMESPACES}><office:body><office:spreadsheet>"
        f'<table:table table:name="Sheet1">{rows_xml}</table:table>'
        "</office:spreadsheet></office:body></office:document-content>"
    )
    return zipped({"content.xml": content})


def ods_row(*cells, repeats=1):
    attribute = f'table:number-rows-repeated="{repeats}"'
    return f"<table:table-row {attribute}>{''.join(cells)}</table:table-row>"


def ods_cell(text="", repeats=1):
    attribute = f'table:number-columns-repeated="{repeats}"'
    return f"<table:table-cell {attribute}><text:p>{text}</text:p></table:table-cell>"


def zipped(parts, method=zipfile.ZIP_DEFLATED):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", method) as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return file.getvalue()


def unzipped(data):
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}
