"""A list's export, as openpyxl and LibreOffice read it."""

import csv
import io
import shutil
import subprocess
from datetime import UTC, date, datetime
from decimal import Decimal

import openpyxl
import pytest
from sqlalchemy import select

from app.domain.errors import Refusal
from app.models import Membership, db
from app.tenancy import organization_scope
from app.web import workbooks
from tests.resources.fixtures import make
from tests.resources.shop import CUSTOMERS, ORDERS, customers, orders
from tests.support.cast import account

AS_TYPED = [
    "01067",
    "+49 351",
    "- first\n- second",
    "=1+1",
    "{=1+1}",
    "@SUM(1)",
    "1e5",
    "1/2",
    "TRUE",
    "'quoted",
    "  indented",
    "https://example.com",
    "<r>bold</r>",
    "_x000D_",
]


def sheet_of(response):
    """Return each row's cells by their headings."""
    headings, *rows = openpyxl.load_workbook(io.BytesIO(response.data)).active.iter_rows()
    return [dict(zip([cell.value for cell in headings], row, strict=True)) for row in rows]


def written(acme, *cells):
    file = io.BytesIO()
    with organization_scope(acme.id):
        workbooks.write(file, [["Heading"], cells])
    return [cell.value for cell in openpyxl.load_workbook(file).active[2]]


@pytest.fixture
def in_libreoffice(tmp_path):
    """Open a file there, and return what its cells show. A text is quoted, and nothing else is."""
    if not shutil.which("soffice"):
        pytest.skip("LibreOffice is not installed.")

    def open_it(name, data, *options):
        (tmp_path / name).write_bytes(data)
        command = ["soffice", f"-env:UserInstallation={tmp_path.as_uri()}/profile", "--headless"]
        command += [*options, "--convert-to", "csv:Text - txt - csv (StarCalc):9,34,76,1,,0,true"]
        subprocess.run([*command, "--outdir", "shown", name], cwd=tmp_path, check=True, timeout=120)
        return next((tmp_path / "shown").iterdir()).read_text()

    return open_it


def test_excel_is_offered_first_and_keeps_the_search(acme, onlooker):
    make(acme, customers, name="Alpha")
    make(acme, customers, name="Beta")
    page = onlooker.get(f"{CUSTOMERS}?q=alp")
    assert page.data.index(b"export.xlsx") < page.data.index(b"export.csv")
    file = page.click("Excel")
    assert 'filename="shop-customers.xlsx"' in file.headers["Content-Disposition"]
    assert [row["Name"].value for row in sheet_of(file)] == ["Alpha"]


def test_dates_and_numbers_are_real_ones(acme, onlooker):
    values = {"staff": 2030, "since": date(2030, 1, 31), "credit": Decimal("-1234.50")}
    customer = make(acme, customers, name="Alpha", tier="key_account", **values)
    (row,) = sheet_of(onlooker.get(f"{CUSTOMERS}/export.xlsx"))
    assert row["Staff"].value == 2030
    assert row["Since"].value == datetime(2030, 1, 31)  # noqa: DTZ001
    assert row["Credit"].value == -1234.5
    assert row["Credit"].number_format == "#,##0.00"
    assert row["Tier"].value == "Key account"
    assert row["Email"].value is None
    assert row["ID"].value == str(customer.id)
    assert "Secret" not in row


def test_a_time_is_a_real_one_in_the_zone_that_its_heading_names(acme, onlooker):
    customer = make(acme, customers, name="Alpha")
    make(acme, orders, customer_id=customer.id, shipped_at=datetime(2030, 1, 31, 9, 30, tzinfo=UTC))
    (row,) = sheet_of(onlooker.get(f"{ORDERS}/export.xlsx"))
    assert row["Shipped (UTC)"].value.isoformat() == "2030-01-31T09:30:00"
    assert row["Customer"].value == "Alpha"


def test_a_member_is_exported_by_address(acme, onlooker):
    with organization_scope(acme.id):
        admin_id = db.session.scalar(select(Membership.id).filter_by(role="admin"))
    make(acme, customers, name="Alpha", manager_id=admin_id)
    (row,) = sheet_of(onlooker.get(f"{CUSTOMERS}/export.xlsx"))
    assert row["Manager"].value == account("admin").email


def test_another_organizations_rows_are_not_exported(acme, globex, onlooker):
    make(globex, customers, name="Theirs")
    assert sheet_of(onlooker.get(f"{CUSTOMERS}/export.xlsx")) == []


def test_what_excel_would_round_or_misdate_is_written_as_text(acme, shop):
    cells = written(acme, Decimal("123456789012.3456"), 10**17 + 1, date(1899, 12, 31))
    assert cells == ["123456789012.3456", "100000000000000001", "1899-12-31"]


def test_a_text_that_excel_would_cut_is_refused(acme, shop):
    assert len(written(acme, "x" * 32_767)[0]) == 32_767
    with pytest.raises(Refusal, match="too long"):
        written(acme, "x" * 32_768)
    with pytest.raises(Refusal, match="too long"):
        written(acme, "\N{GRINNING FACE}" * 16_384)


def test_more_rows_than_a_sheet_holds_are_refused(acme, onlooker, monkeypatch):
    monkeypatch.setattr(workbooks, "MAX_ROWS", 2)
    make(acme, customers, name="Alpha")
    assert len(sheet_of(onlooker.get(f"{CUSTOMERS}/export.xlsx"))) == 1
    make(acme, customers, name="Beta")
    assert "cannot hold so many rows" in onlooker.get(f"{CUSTOMERS}/export.xlsx")


def test_libreoffice_shows_a_workbooks_text_as_typed(acme, onlooker, in_libreoffice):
    for number, text in enumerate(AS_TYPED):
        make(acme, customers, name=f"No. {number}", notes=text, credit=Decimal("-12.50"))
    data = onlooker.get(f"{CUSTOMERS}/export.xlsx?sort=name").data
    shown = in_libreoffice("customers.xlsx", data)
    rows = csv.DictReader(io.StringIO(shown), delimiter="\t")
    assert [row["Notes"] for row in rows] == AS_TYPED
    assert '\t"01067"\t' in shown
    assert "\t-12.50\t" in shown


def test_a_german_libreoffice_reads_a_csvs_numbers_and_dates(acme, onlooker, in_libreoffice):
    make(acme, customers, name="=1+1", credit=Decimal("-1234.50"), since=date(2030, 1, 31))
    data = onlooker.get(f"{CUSTOMERS}/export.csv", headers={"Accept-Language": "de"}).data
    semicolons_in_german = "--infilter=Text - txt - csv (StarCalc):59,34,76,1,,1031,false,true"
    shown = in_libreoffice("customers.csv", data, semicolons_in_german).splitlines()[1]
    assert shown.startswith('"\'=1+1"\t')
    assert "\t-1234.5\t" in shown
    assert "\t2030-01-31\t" in shown
