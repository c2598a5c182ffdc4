"""The first page of a list for someone who sees 1% of its rows, against someone who sees them all.

After the second tutorial, run: python -m benchmarks.visibility [ROWS]
"""

import sys
import time
from datetime import timedelta
from typing import Any
from uuid import UUID, uuid4

from sqlalchemy import insert, text

from app.domain import accounts, organizations
from app.domain.operations import transaction
from app.domain.organizations import members
from app.models import Base, db, now
from app.tenancy import organization_scope
from benchmarks.site import Site, site

ROUNDS = 9
ONE_IN = 100
# Each list, with the role of the reader who sees few of its rows.
LISTS = {"projects": "member", "invoices": "guest"}


def main() -> None:
    if "project_members" not in Base.metadata.tables:
        raise SystemExit("This measures the product of docs/agency.md. Follow that page first.")
    size = int(sys.argv[1]) if len(sys.argv) > 1 else 100_000
    for are_oldest in (False, True):
        with site() as installed:
            cookies = _fill(installed, size, are_oldest)
            seen = "the oldest" if are_oldest else "spread evenly"
            print(f"{f'{size:,} rows; those seen are {seen}':<48}{'All':>7}{'1%':>11}")
            for name, role in LISTS.items():
                # The two sides take turns, and the best time of each counts.
                times = [
                    [_open(installed, name, cookies[who]) for who in ("owner", role)]
                    for _ in range(ROUNDS)
                ]
                every, few = map(min, zip(*times, strict=True))
                label = f"{name}, as a {role}"
                print(f"  {label:<42}{every:8.1f} ms {few:7.1f} ms {few / every:5.1f}x")


def _open(installed: Site, name: str, cookie: str) -> float:
    client = installed.app.test_client(use_cookies=False)
    began = time.perf_counter()
    response = client.get(f"/organizations/agency/{name}", headers={"Cookie": cookie})
    took = (time.perf_counter() - began) * 1000
    if response.data.count(b'<td class="cell-title">') != 25:
        raise SystemExit(f"{name} answered {response.status_code}, without a page of rows.")
    return took


def _fill(installed: Site, size: int, are_oldest: bool) -> dict[str, str]:
    """Make an organization with so many projects and invoices. Return a cookie for each role."""
    with installed.app.app_context():
        with transaction():
            roles = ("owner", "member", "guest")
            users = {role: accounts.create(f"{role}@example.com", role, None) for role in roles}
        organization = organizations.create(users["owner"], "Agency")
        with organization_scope(organization.id), transaction():
            ids = {role: members.add(users[role], role).id for role in roles[1:]}
            ids["owner"] = members.get(users["owner"].id).id
            for name, rows in _rows(size, are_oldest, ids).items():
                db.session.execute(insert(Base.metadata.tables[name]), rows)
            if db.engine.dialect.name == "postgresql":  # as autovacuum soon would
                db.session.execute(text("ANALYZE"))
        return {role: installed.browser_of(user).cookie for role, user in users.items()}


def _rows(size: int, are_oldest: bool, member_ids: dict[str, UUID]) -> dict[str, list[Any]]:
    clients = [{"id": uuid4(), "name": f"Client {n}"} for n in range(ONE_IN)]
    share = {"row_table": "clients", "row_id": clients[0]["id"], "member_id": member_ids["guest"]}
    rows: dict[str, list[Any]] = {"clients": clients, "row_shares": [share]}
    rows |= {"projects": [], "project_members": [], "invoices": [], "invoice_lines": []}
    began = now() - timedelta(seconds=size)
    for n in range(size):
        group = n * ONE_IN // size if are_oldest else n % ONE_IN  # the readers see the first
        row = {"id": uuid4(), "created_at": began + timedelta(seconds=n), "currency": "USD"}
        row["client_id"] = clients[group]["id"]
        member_id = member_ids["owner" if group else "member"]
        rows["projects"].append(row | {"name": f"Project {n}", "rate": 90, "is_private": True})
        rows["project_members"].append({"project_id": row["id"], "member_id": member_id})
        rows["invoices"].append(row | {"number": n + 1, "status": "sent"})
        line = {"invoice_id": row["id"], "description": "Work", "price": 100, "currency": "USD"}
        rows["invoice_lines"].append(line)
    columns = Base.metadata.tables["invoice_lines"].c
    rows["invoice_lines"] = [
        {name: value for name, value in line.items() if name in columns}
        for line in rows["invoice_lines"]
    ]
    return rows


if __name__ == "__main__":
    main()
