"""The upload, and the page of columns and questions."""

from datetime import date
from decimal import Decimal
from io import BytesIO

import pytest
from openpyxl import Workbook

from app.adapters import sheets
from app.features.imports.models import Import
from app.features.imports.services import drafts
from app.features.imports.tests.steps import finished, many, names, preview, start, upload
from tests.resources.shop import CUSTOMERS, ShopCustomer
from tests.support.databases import count, rows


def workbook(**rows_by_sheet):
    book = Workbook()
    book.remove(book.active)
    for name, its_rows in rows_by_sheet.items():
        sheet = book.create_sheet(name)
        for row in its_rows:
            sheet.append(row)
    file = BytesIO()
    book.save(file)
    return file.getvalue()


def test_pasted_cells_are_imported_from_the_button_on_the_list(clerk):
    page = clerk.get(CUSTOMERS).click("Import")
    page = page.submit("Continue", cells="NAME\tpostcode\r\nZoë\t01067\r\n")
    assert "Pasted cells" in page
    result = finished(start(page.submit("Preview")))
    assert "1 row has been imported." in result
    (customer,) = rows(ShopCustomer)
    assert customer.name == "Zoë"
    assert customer.postcode == "01067"


def test_a_paste_may_be_larger_than_other_forms(clerk):
    cells = "Name\tNotes\n" + "".join(f"N{number}\t{'x' * 5000}\n" for number in range(250))
    page = clerk.post(f"{CUSTOMERS}/import", {"cells": cells}, content_type="multipart/form-data")
    assert "Match the columns" in page


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "no rows"),
        (b"Name,Email\n", "no rows below the headings"),
        (b"PK\x03\x04 and no more", "damaged"),
    ],
)
def test_a_file_without_usable_rows_is_refused_beside_its_field(clerk, content, message):
    assert message in upload(clerk, content).error("file")
    assert count(Import) == 0


def test_it_takes_either_a_file_or_cells(clerk):
    form = clerk.get(f"{CUSTOMERS}/import")
    assert form.submit("Continue").error("file") == "Choose a file, or paste cells."
    both = form.submit("Continue", cells="Name\nAnn", file=(BytesIO(b"Name\nBob"), "a.csv"))
    assert "not both" in both.error("cells")
    assert both.value("cells") == "Name\nAnn"


def test_the_limit_on_rows_leaves_out_the_title_and_the_headings(clerk, monkeypatch):
    monkeypatch.setattr(sheets, "MAX_ROWS", 5)
    assert "Match the columns" in upload(clerk, "Our customers\nName,Notes\n" + "Ann,\n" * 5)
    assert "5 rows" in upload(clerk, many(6)).error("file")


def test_an_organization_can_upload_only_so_much_in_a_day(clerk, shop, acme, monkeypatch):
    monkeypatch.setitem(shop.config, "RATE_LIMITS", True)
    monkeypatch.setattr(drafts, "MEGABYTES_BY_ORGANIZATION", drafts.Limit("import", "1 per day"))
    assert upload(clerk, many(1)).status == 200
    assert upload(clerk, many(2)).status == 429


def test_a_column_can_be_given_another_field(clerk):
    page = upload(clerk, "Firm,Postcode,Email\nAnn,01067,ann@example.com\n")
    assert page.value("column_0") == ""
    assert page.value("column_1") == "postcode"
    assert "Every new row needs Name." in page.submit("Preview")

    page = page.submit("Preview", column_0="name", column_1="notes", column_2="")
    assert "These columns are left out: Email." in page
    finished(start(page))
    (customer,) = rows(ShopCustomer)
    assert customer.notes == "01067"
    assert customer.email is None


def test_a_column_cannot_be_given_a_field_that_the_form_lacks(clerk):
    page = upload(clerk, "Name,Secret\nAnn,x\n").submit("Preview", column_1="secret")
    assert page.error("column_1")


def test_a_column_that_reads_both_ways_waits_for_an_answer(clerk):
    page = upload(clerk, "Name,Since\nAnn,03/04/2030\n").submit("Preview")
    assert "Choose one." in page
    name = page.tree.css_first("[type=radio]").attrs["name"]
    finished(start(page.submit("Preview", **{name: "dmy"})))
    assert rows(ShopCustomer)[0].since == date(2030, 4, 3)


def test_a_question_comes_and_goes_with_its_column(clerk):
    page = upload(clerk, "Name,Whenever\nAnn,03/04/2030\n").submit("Preview", column_1="since")
    assert "Choose one." in page
    assert page.submit("Preview", column_1="").offers("Import 1 row")


def test_another_sheet_can_be_chosen_and_its_cells_keep_their_types(clerk):
    second = [["Name", "Since", "Credit", "Active"], ["Bob", date(2030, 3, 4), 1.5, False]]
    page = upload(clerk, workbook(Old=[["Name"], ["Ann"]], New=second), name="both.xlsx")
    assert "Only “Old” is imported." in page
    finished(start(page.submit("Read it again", sheet="New").submit("Preview")))
    (customer,) = rows(ShopCustomer)
    assert customer.since == date(2030, 3, 4)
    assert customer.credit == Decimal("1.50")
    assert customer.is_active is False


def test_a_cover_sheet_is_passed_over(clerk):
    file = workbook(Cover=[["Exported today"]], Empty=[], Data=[["Name"], ["Ann"]])
    assert "Only “Data” is imported." in upload(clerk, file)


def test_a_guessed_encoding_is_named_and_can_be_corrected(clerk):
    page = upload(clerk, "Name\nŁódź\n".encode("cp1250"))
    assert "The file was read as" in page
    assert "£ód" in page.submit("Read it again", encoding="windows-1252")
    finished(start(page.submit("Read it again", encoding="windows-1250").submit("Preview")))
    assert names() == ["Łódź"]


def test_a_file_can_be_read_as_having_no_headings(clerk):
    page = upload(clerk, "Name\nAnn\n").submit("Read it again", heading_row="0")
    finished(start(page.submit("Preview", column_0="name")))
    assert names() == ["Ann", "Name"]


def test_below_a_lone_heading_a_comma_is_no_separator(clerk):
    finished(start(preview(clerk, "Name\nStone, Ann\nHill, Bob\nLee, Cy\n")))
    assert names() == ["Hill, Bob", "Lee, Cy", "Stone, Ann"]
