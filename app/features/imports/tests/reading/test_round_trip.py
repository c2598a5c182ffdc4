"""A list's own export imports again unchanged, whatever its rows hold."""

import io
import random
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal

import pytest

from app.adapters import sheets
from app.domain import currency
from app.domain.organizations import members
from app.features.imports.tests.reading.support import acting, create, read_rows, stored
from app.i18n import currencies
from app.models import db
from app.tenancy import current_actor
from app.web import spreadsheets, workbooks
from app.web.lists.exports import Export
from app.web.resources import ResourceList
from tests.resources.shop import customers, labels, orders
from tests.support.cast import SYSTEM, account, join

PIECES = [
    *["01067", "+49 351", "-", "=1+1", "@x", "'", "'=", '"', ",", ";", "|", ", ", "1e5", "1.250"],
    *["TRUE", "#N/A", "1.23E+15", "03/04/2024", "Name", "Ünï", "日本", "\\", "a", "B", " "],
]
CASES = [
    ("xlsx", "en", "UTC", "USD"),
    ("xlsx", "de", "America/St_Johns", "JPY"),
    ("xlsx", "pseudo", "Asia/Tokyo", "EUR"),
    ("csv", "en", "America/New_York", "KWD"),
    ("csv", "de", "Europe/Berlin", "EUR"),
    ("csv", "pseudo", "UTC", "USD"),
]


def fill(chance, decimals):
    def line():
        return " ".join("".join(chance.choices(PIECES, k=chance.randint(1, 3))).split()) or "x"

    def amount():
        return Decimal(chance.randint(10**decimals, 10 ** (decimals + 3) - 1)).scaleb(-decimals)

    def maybe(value):
        return chance.choice([value, value, None])

    label_ids = [create(labels, name=f"{line()}{n}{line()}").id for n in "WXYZ"]
    made = []
    for number in range(10):
        customer = create(
            customers,
            name=f"{line()}{number}n",
            email=maybe(f"n{number}@example.com"),
            postcode=maybe(line()),
            website=maybe("https://example.com/a,b;c"),
            tier=chance.choice(["basic", "key_account"]),
            is_active=chance.random() < 0.5,
            staff=maybe(chance.randint(0, 10**9)),
            since=maybe(date(1890, 1, 1) + timedelta(days=chance.randint(0, 60_000))),
            credit=maybe(amount() * chance.choice([1, -1])),
            notes=maybe(f"{line()}\n\n  {line()}\t{line()}"),
            group_id=chance.choice([None, *made]),
            manager_id=maybe(members.get(account("admin").id).id),
            label_ids=chance.sample(label_ids, chance.randint(0, 3)),
        )
        made.append(customer.id)
    for customer_id in made[:6]:
        at = datetime(2024, 1, 1, tzinfo=UTC) + timedelta(seconds=chance.randint(0, 10**7))
        values = {"subject": maybe(line()), "shipped_at": maybe(at), "postage": amount()}
        order = create(orders, customer_id=customer_id, **values)
        for state in ["sent", chance.choice(["paid", "void"])][: chance.randint(0, 2)]:
            orders.step_to(state)(current_actor(), order)


def exported(app, resource, kind):
    with app.test_request_context():
        rows = ResourceList(resource)
        export = Export(rows.fields.values(), with_labels=kind == "xlsx", with_keys=True)
        file = io.BytesIO()
        if kind == "xlsx":
            workbooks.write(file, export.rows_of(rows.selected()))
        else:
            signs = spreadsheets.reader_signs()
            file.write(
                "".join(spreadsheets.csv_chunks(export.rows_of(rows.selected()), signs)).encode()
            )
    return list(sheets.read(file).rows)


def contents(resource):
    """Return what each row holds, with the rows that it refers to by name."""
    names = [each.name for each in resource.writable] + ["status"] * (resource is orders)

    def plain(value):
        if isinstance(value, list):
            return sorted(map(str, value))
        return str(value) if hasattr(value, "organization_id") else value

    db.session.expire_all()
    return {
        str(row): {name: plain(getattr(row, name)) for name in names} for row in stored(resource)
    }


@pytest.mark.parametrize(("kind", "language", "zone", "code"), CASES)
def test_an_export_imports_again_unchanged(shop, acme, globex, kind, language, zone, code):
    resources = [labels, customers, orders]
    join(globex, account("admin"), "admin")
    with acting(acme, language=language, zone=zone):
        currency.change(SYSTEM, code)
        fill(random.Random(f"{kind} {language}"), currencies.decimals_of(code))
        originals = [contents(resource) for resource in resources]
        files = [exported(shop, resource, kind) for resource in resources]

    # The pseudo-language is only there for one who reads it. Any other file suits every reader.
    reader_language = {"en": "de", "de": "en"}.get(language, language)
    with acting(acme, language=reader_language, zone="Australia/Sydney"):
        for resource, rows in zip(resources, files, strict=True):
            result = read_rows(resource, rows, is_csv=kind == "csv")

            assert result.questions == []
            assert result.errors == []
            assert all(entry.is_unchanged for entry in result.entries)

    with acting(globex, language=reader_language):
        currency.change(SYSTEM, code)
        for resource, rows, original in zip(resources, files, originals, strict=True):
            result = read_rows(resource, rows, is_csv=kind == "csv", save=True)

            assert result.errors == []
            assert contents(resource) == original
