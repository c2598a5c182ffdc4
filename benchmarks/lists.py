"""A generated list as it grows. After the tutorial, run: python -m benchmarks.lists"""

import statistics
import time
from typing import Any
from uuid import uuid4

from sqlalchemy import insert, text

from app.domain import accounts, organizations
from app.domain.operations import transaction
from app.models import Base, db
from app.tenancy import organization_scope
from benchmarks.site import Site, site

FEW, MANY, ROUNDS = 100, 100_000, 15
PAGES = {
    "First page": "",
    "Filtered by a choice": "?status=closed",
    "Sorted by a text": "?sort=subject",
    "A search that finds some": "?q=printer+77+jams",
    "A search that finds none": "?q=nothing",
}


def main() -> None:
    if "tickets" not in Base.metadata.tables:
        raise SystemExit("This measures the tickets of docs/tutorial.md. Generate those first.")
    with site() as installed:
        cookies = {size: _fill(installed, size) for size in (FEW, MANY)}
        for label, query in PAGES.items():
            rounds = [
                [_time(installed, *each, query) for each in cookies.items()] for _ in range(ROUNDS)
            ]
            few, many = map(statistics.median, zip(*rounds, strict=True))
            print(f"{label:<26}{few:7.1f} ms {many:7.1f} ms {many / few:6.1f}x", flush=True)


def _fill(installed: Site, size: int) -> str:
    """Returns the owner's cookie. One ticket in ten has an accent, which is slower to search."""
    tables = Base.metadata.tables
    with installed.app.app_context():
        with transaction():
            owner = accounts.create(f"{size}@example.com", "Ann", None)
        place = organizations.create(owner, f"o{size}")
        customers = [
            {"id": uuid4(), "name": f"C{n}", "email": "c@example.com"} for n in range(size // 5)
        ]
        tickets: list[dict[str, Any]] = [
            {
                "number": n,
                "subject": f"Printer {n} jams{' in the café' * (n % 10 == 0)}",
                "description": "It takes in two sheets at once, and then it stops. " * 4,
                "customer_id": customers[n // 5]["id"],
                "status": ("open", "waiting", "closed")[n % 3],
            }
            for n in range(size)
        ]
        with organization_scope(place.id), transaction():
            db.session.execute(insert(tables["customers"]), customers)
            db.session.execute(insert(tables["tickets"]), tickets)
            if db.engine.dialect.name == "postgresql":  # as autovacuum soon would
                db.session.execute(text("ANALYZE"))
        return installed.browser_of(owner).cookie


def _time(installed: Site, size: int, cookie: str, query: str) -> float:
    client, began = installed.app.test_client(use_cookies=False), time.perf_counter()
    response = client.get(f"/organizations/o{size}/tickets{query}", headers={"Cookie": cookie})
    if response.status_code != 200 or (b"Printer" in response.data) == ("nothing" in query):
        raise SystemExit(f"{query} answered {response.status_code}, with the wrong rows.")
    return (time.perf_counter() - began) * 1000


if __name__ == "__main__":
    main()
