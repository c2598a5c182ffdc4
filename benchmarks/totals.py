"""Lists with totals as they grow. After the second tutorial, run: python -m benchmarks.totals"""

import statistics
import time
from decimal import Decimal
from typing import Any
from uuid import uuid4

from sqlalchemy import insert, text

from app.domain import accounts, organizations
from app.domain.operations import transaction
from app.models import Base, db
from app.tenancy import organization_scope
from benchmarks.site import Site, site

SIZES = (10_000, 100_000)
LINES_OF_AN_INVOICE = 3
INVOICES_OF_A_CLIENT = 20
ROUNDS = 3
PAGES = {
    "Invoices, first page": "invoices",
    "Invoices, sorted by total": "invoices?sort=-total",
    "Clients, first page": "clients",
}


def main() -> None:
    if "invoice_lines" not in Base.metadata.tables:
        raise SystemExit("This measures the invoices of the second tutorial. Generate those first.")
    with site() as installed:
        for size in SIZES:
            slug = f"agency-{size}"
            cookie = _fill(installed, slug, size)
            for label, path in PAGES.items():
                url = f"/organizations/{slug}/{path}"
                seconds = statistics.median(_time(installed, url, cookie) for _ in range(ROUNDS))
                print(f"{label:<28}{size:8,} invoices {seconds:7.2f} s", flush=True)


def _fill(installed: Site, slug: str, size: int) -> str:
    """Make an organization with so many invoices, and return its owner's cookie."""
    clients = [{"id": uuid4(), "name": f"Client {n}"} for n in range(size // INVOICES_OF_A_CLIENT)]
    invoices: list[dict[str, Any]] = []
    lines: list[dict[str, Any]] = []
    for n in range(size):
        client = clients[n // INVOICES_OF_A_CLIENT]
        invoice = {"id": uuid4(), "number": n + 1, "client_id": client["id"], "currency": "USD"}
        invoices.append(invoice)
        for position in range(LINES_OF_AN_INVOICE):
            line = {"invoice_id": invoice["id"], "position": position, "currency": "USD"}
            price = Decimal(n * 7919 % 100_000) / 100
            lines.append(line | {"description": "Work", "quantity": Decimal("1.5"), "price": price})

    with installed.app.app_context():
        with transaction():
            owner = accounts.create(f"{slug}@example.com", "Ann", None)
        organization = organizations.create(owner, slug)
        filling = {"clients": clients, "invoices": invoices, "invoice_lines": lines}
        with organization_scope(organization.id), transaction():
            for name, rows in filling.items():
                db.session.execute(insert(Base.metadata.tables[name]), rows)
            if db.engine.dialect.name == "postgresql":  # as autovacuum soon would
                db.session.execute(text("ANALYZE"))
        return installed.browser_of(owner).cookie


def _time(installed: Site, url: str, cookie: str) -> float:
    client = installed.app.test_client(use_cookies=False)
    began = time.perf_counter()
    response = client.get(url, headers={"Cookie": cookie})
    if response.status_code != 200 or b"$" not in response.data:
        raise SystemExit(f"{url} answered {response.status_code}, with no amounts.")
    return time.perf_counter() - began


if __name__ == "__main__":
    main()
