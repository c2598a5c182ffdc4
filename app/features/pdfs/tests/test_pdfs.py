from io import BytesIO

import pytest
from pypdf import PdfReader

from app.features import pdfs
from app.i18n import using_language
from app.models import db
from app.tenancy import organization_scope
from tests.resources import shop as product
from tests.resources.fixtures import make

NAMES = ["status", "customer", "subject", "due", "lines", "total"]

pytestmark = pytest.mark.only_on("sqlite")


def pages_of(acme, customer, lines, **values):
    buyer = make(acme, product.customers, name=customer)
    order = make(acme, product.orders, customer_id=buyer.id, lines=lines, **values)
    with organization_scope(acme.id):
        pdf = pdfs.of_row(db.session.get(product.ShopOrder, order.id), NAMES)
    return PdfReader(BytesIO(pdf)).pages


def test_names_in_latin_greek_and_cyrillic_have_glyphs(shop, acme):
    names = ["Łukasz Müller-Şahin", "Γιώργος Παπαδόπουλος", "Ґалина Їжакевич"]
    (page,) = pages_of(acme, names[0], [{"name": name, "price": 1200} for name in names[1:]])
    text = page.extract_text()
    for words in (*names, "Acme", "Shop order 1", "Draft", "$2,400.00"):
        assert words in text
    assert "Due" not in text
    fonts = page["/Resources"]["/Font"].values()
    assert all("Libertinus" in font.get_object()["/BaseFont"] for font in fonts)
    assert b"\\000\\000" not in page.get_contents().get_data()  # the glyph of a missing character


def test_what_users_have_typed_stays_text(shop, acme):
    typed = '#read("/etc/passwd") *bold* <b>&amp; $x$ ]'
    (page,) = pages_of(acme, "A & <B>", [{"name": typed, "price": 1}], subject=typed)
    assert page.extract_text().count(typed) == 2
    assert "A & <B>" in page.extract_text()


def test_many_lines_go_on_under_their_headings_in_the_readers_language(shop, acme):
    shop.config["LANGUAGES"] = ["en", "de"]
    with using_language("de"):
        pages = pages_of(acme, "Initech", [{"name": "Work", "price": 100}] * 60)
    assert "Item" in pages[1].extract_text()
    assert "6.000,00" in pages[-1].extract_text()
