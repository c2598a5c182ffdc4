"""Each kind of widget over many rows. It needs the invoices of the second tutorial.

Run: python -m benchmarks.dashboard [ROWS]
To time a stored amount too, first run: flask field add Invoice fee:money=5
"""

import statistics
import sys
import time
from collections.abc import Callable
from datetime import timedelta
from decimal import Decimal
from functools import partial
from typing import Any
from uuid import UUID, uuid4

from sqlalchemy import insert, text

from app.domain import accounts, organizations, resources
from app.domain.operations import transaction
from app.models import Base, db, fields, now
from app.tenancy import organization_scope
from app.web.widgets.breakdowns import breakdown_of
from app.web.widgets.charts import chart_of
from app.web.widgets.figures import tile_of
from app.web.widgets.selections import Selection
from benchmarks.site import Site, site

ROUNDS = 3
STATES = ("draft", "sent", "paid", "paid", "void")


def main(size: int) -> None:
    if "invoice_lines" not in Base.metadata.tables:
        raise SystemExit("This measures the invoices of the second tutorial. Generate those first.")
    with site() as installed:
        organization_id, cookie = _fill(installed, size)
        print(f"{size:,} invoices, over the last 360 days")
        _report("The dashboard, as it is declared", partial(_open_dashboard, installed, cookie))
        with installed.app.test_request_context("/organizations/agency/dashboard"):
            installed.app.url_default_functions[None].append(_in_the_agency)
            with organization_scope(organization_id):
                _report_each_kind()


def _report_each_kind() -> None:
    resource = resources.named("invoices")
    if resource is None:
        raise SystemExit("The invoices have to be declared with add_resource.")
    rows = Selection(resource, None, {})
    status = fields.get(resource.model, "status")
    created = fields.get(resource.model, "created_at")
    summed = {name: each for name, each in fields.of(resource.model).items() if each.has_total}
    for name, total in {"the count": None, **summed}.items():
        if rows.is_slow_to_add_up(total):
            print(f'The widgets of {name} only show the link "Add up":')
        _report(f"Figure of {name}", partial(tile_of, rows, "", total))
        _report(f"Breakdown of {name}", partial(breakdown_of, rows, "", status, total))
        _report(f"Chart of {name}", partial(chart_of, rows, "", created, total, "month", 12, 0))


def _in_the_agency(endpoint: str, values: dict[str, Any]) -> None:
    values["organization_slug"] = "agency"


def _fill(installed: Site, size: int) -> tuple[UUID, str]:
    """Make an organization with so many invoices. Return its id and its owner's cookie."""
    client_id = uuid4()
    invoices: list[dict[str, Any]] = []
    lines: list[dict[str, Any]] = []
    for n in range(size):
        invoice = {"id": uuid4(), "number": n + 1, "client_id": client_id, "currency": "USD"}
        made = now() - timedelta(days=360) * (size - n) / size
        invoices.append(invoice | {"status": STATES[n % len(STATES)], "created_at": made})
        line = {"invoice_id": invoice["id"], "position": 0, "currency": "USD"}
        lines.append(line | {"description": "Work", "price": Decimal(n % 1000)})

    with installed.app.app_context():
        with transaction():
            owner = accounts.create("ann@example.com", "Ann", None)
        organization = organizations.create(owner, "agency")
        clients = [{"id": client_id, "name": "Client"}]
        filling = {"clients": clients, "invoices": invoices, "invoice_lines": lines}
        with organization_scope(organization.id), transaction():
            for name, rows in filling.items():
                db.session.execute(insert(Base.metadata.tables[name]), rows)
            if db.engine.dialect.name == "postgresql":  # as autovacuum soon would
                db.session.execute(text("ANALYZE"))
        return organization.id, installed.browser_of(owner).cookie


def _open_dashboard(installed: Site, cookie: str) -> None:
    client = installed.app.test_client(use_cookies=False)
    response = client.get("/organizations/agency/dashboard", headers={"Cookie": cookie})
    if response.status_code != 200 or b"<rect" not in response.data:
        raise SystemExit(f"The dashboard answered {response.status_code}, with no bars.")


def _report(label: str, work: Callable[[], object]) -> None:
    times = []
    for _round in range(ROUNDS):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    print(f"{label:<36}{statistics.median(times):7.3f} s", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 100_000)
