"""The page that searches everything, against a plain LIKE over the same text.

After the tutorial, run: python -m benchmarks.search [ROWS]
"""

import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any
from uuid import UUID, uuid4

from sqlalchemy import func, insert, or_, select, text

from app.domain import accounts, organizations
from app.domain.operations import transaction
from app.models import Base, db
from app.tenancy import organization_scope
from benchmarks.site import Site, site

ROUNDS = 7
TEXTS = {
    "tickets": ["subject", "description", "sender_name"],
    "customers": ["name", "email", "website"],
    "tags": ["name"],
}
# Each organization's slug, with the town and the sentence that all of its tickets have.
SPELLINGS = {
    "no-accents": ("Bonn", "It takes in two sheets at once, and then it stops."),
    "one-accent": ("Köln", "It takes in two sheets at once, and then it stops."),
    "many-accents": ("Köln-Süd", "Öfter zieht er größere Sheets ein, und hört dann auf."),
}
SEARCHES = {
    "In no row": "nothing",
    "In one old row": "scorched",
    "In 1 title of 100": "plotter",
    "In every title": "printer",
    "In every description": "sheets",
    "A number": "777",
    "Three words": "printer 777 jams",
}


def main() -> None:
    if "tickets" not in Base.metadata.tables:
        raise SystemExit("This measures the tickets of docs/tutorial.md. Generate those first.")
    size = int(sys.argv[1]) if len(sys.argv) > 1 else 100_000
    for slug in SPELLINGS:
        with site() as installed:
            organization_id, cookie = _fill(installed, slug, size)
            print(f"{f'{size:,} tickets, {slug}':<36}{'LIKE':>11}{'The page':>12}")
            for label, search in SEARCHES.items():
                like = partial(_count_with_like, installed, organization_id, search)
                page = partial(_open_page, installed, slug, cookie, search)
                _compare(label, like, page)


def _compare(label: str, like: Callable[[], None], page: Callable[[], None]) -> None:
    """The two sides take turns, and the best time of each counts."""
    times = [(_milliseconds(like), _milliseconds(page)) for _ in range(ROUNDS)]
    plain, ours = map(min, zip(*times, strict=True))
    print(f"  {label:<34}{plain:8.1f} ms {ours:8.1f} ms {ours / plain:6.1f}x", flush=True)


def _milliseconds(work: Callable[[], None]) -> float:
    began = time.perf_counter()
    work()
    return (time.perf_counter() - began) * 1000


def _count_with_like(installed: Site, organization_id: UUID, search: str) -> None:
    with installed.app.app_context(), organization_scope(organization_id):
        for name, texts in TEXTS.items():
            table = Base.metadata.tables[name]
            count = select(func.count()).where(table.c.organization_id == organization_id)
            for word in search.split():
                count = count.where(or_(*(table.c[each].like(f"%{word}%") for each in texts)))
            db.session.scalar(count)


def _open_page(installed: Site, slug: str, cookie: str, search: str) -> None:
    client = installed.app.test_client(use_cookies=False)
    url = f"/organizations/{slug}/search"
    response = client.get(url, query_string={"q": search}, headers={"Cookie": cookie})
    if response.status_code != 200 or (b"found-tickets" in response.data) == (search == "nothing"):
        raise SystemExit(f"{search} answered {response.status_code}, with the wrong rows.")


def _fill(installed: Site, slug: str, size: int) -> tuple[UUID, str]:
    """Make an organization with so many tickets. Return its id, and its owner's cookie."""
    town, sentence = SPELLINGS[slug]
    tags = [{"id": uuid4(), "name": f"Tag {n}"} for n in range(10)]
    customers = [
        {"id": uuid4(), "name": f"Customer {n}", "email": f"c{n}@example.com"}
        for n in range(size // 5)
    ]
    tickets: list[dict[str, Any]] = [
        {
            "id": uuid4(),
            "number": n + 1,
            "subject": f"The {town} {'printer' if n % 100 else 'plotter-printer'} {n} jams",
            "description": " ".join([sentence] * 4),
            "customer_id": customers[n // 5]["id"],
        }
        for n in range(size)
    ]
    tickets[0]["description"] += " It smells scorched."
    pairs = [
        {"ticket_id": ticket["id"], "tag_id": tags[n % 10]["id"]}
        for n, ticket in enumerate(tickets)
    ]
    filling = {"tags": tags, "customers": customers, "tickets": tickets, "ticket_tags": pairs}
    with installed.app.app_context():
        with transaction():
            owner = accounts.create(f"{slug}@example.com", "Ann", None)
        organization = organizations.create(owner, slug)
        with organization_scope(organization.id), transaction():
            for name, rows in filling.items():
                db.session.execute(insert(Base.metadata.tables[name]), rows)
            if db.engine.dialect.name == "postgresql":  # as autovacuum soon would
                db.session.execute(text("ANALYZE"))
        return organization.id, installed.browser_of(owner).cookie


if __name__ == "__main__":
    main()
