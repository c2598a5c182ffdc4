"""Measures a worker that serves many organizations with databases of their own.

Run: python -m app.features.separate_databases.benchmark [HOW_MANY]

It makes 1,000 separate organizations and 100 shared ones, each with a member. One gunicorn worker,
with its background worker on, serves their pages in turns to one client. It prints the medians.
"""

import os
import sqlite3
import statistics
import sys
import time
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

from sqlalchemy import insert

from app.domain import accounts, organizations
from app.domain.operations import transaction
from app.features.separate_databases.services.moving import rejoining, separating
from app.models import AuditEvent, databases, db
from app.models.databases import Database
from app.tenancy import Actor, organization_scope
from benchmarks.site import Browser, Node, Site, megabytes_of, site

SHARED = 100
ROUNDS = 1000
LARGE = 100_000  # rows
PAGES = ("dashboard", "members")
ACTOR = Actor.system("benchmark")


class Customer(NamedTuple):
    slug: str
    browser: Browser
    database: Database | None

    def time(self, port: int, page: str, **posted: str) -> float:
        """Return the milliseconds that it takes to open the page, or to send its form."""
        host = f"{self.slug}.localhost" if self.database else "127.0.0.1"
        path = f"/organizations/{self.slug}/{page}"
        began = time.perf_counter()
        if posted:
            reply = self.browser.post(port, path, host=host, **posted)
        else:
            reply = self.browser.get(port, path, Host=host)
        if reply.status != (302 if posted else 200):
            raise RuntimeError(f"{path} has answered {reply.status}.")
        return 1000 * (time.perf_counter() - began)


def main() -> None:
    count = int(sys.argv[1]) if sys.argv[1:] else 1000
    with site(TENANT_DOMAIN="localhost", LOG_REQUESTS="false") as installed:
        with installed.app.app_context():
            shared = [_customer(installed, f"shared-{n}", is_separate=False) for n in range(SHARED)]
            began = time.perf_counter()
            separate = [_customer(installed, f"own-{n}", is_separate=True) for n in range(count)]
            print(f"Creating and moving one: {(time.perf_counter() - began) / count:.2f} s")
            _move_a_large_one()
        with installed.node() as node:
            _wait_until_idle(node)
            _compare("20 in use at a time", node, shared[:20], separate[:20])
            _compare(f"{count} in turn", node, shared, separate)
            _write_beside_a_long_write(node, separate[0], separate[1])


def _customer(installed: Site, slug: str, *, is_separate: bool) -> Customer:
    email = f"{slug}@example.com"
    with transaction():
        organization_id = organizations.create(accounts.create(email, "Owner", None), slug).id
    db.session.close()
    database = separating.separate(ACTOR, organization_id) if is_separate else None
    with databases.using(database):
        user, _is_new = accounts.find_or_create(email)
        browser = installed.browser_of(user, organization_id)
    db.session.close()
    return Customer(slug, browser, database)


def _move_a_large_one() -> None:
    with transaction():
        owner = accounts.create("large@example.com", "Owner", None)
        organization_id = organizations.create(owner, "Large").id
        event = {"action": "a", "actor_kind": "system", "actor_name": "A", "target_name": "B"}
        with organization_scope(organization_id):
            db.session.execute(insert(AuditEvent), [{**event, "details": {}}] * LARGE)
    db.session.close()
    for move in (separating.separate, rejoining.rejoin):
        began = time.perf_counter()
        move(ACTOR, organization_id)
        print(f"{move.__name__}, with {LARGE:,} rows: {time.perf_counter() - began:.1f} s")


def _wait_until_idle(node: Node) -> None:
    """Let the worker do each database's first jobs, and say what it takes once it has."""
    (worker,) = node.workers()
    began = time.monotonic()
    while True:
        before = _processor_seconds(worker)
        time.sleep(10)
        load = (_processor_seconds(worker) - before) / 10
        if load < 0.1:
            print(f"Idle after {time.monotonic() - began:.0f} s, at {load:.1%} of a core")
            _print_footprint(worker)
            return


def _compare(label: str, node: Node, shared: Sequence[Customer], own: Sequence[Customer]) -> None:
    for page in PAGES:
        rounds = [
            [each[number % len(each)].time(node.port, page) for each in (shared, own)]
            for number in range(ROUNDS)
        ]
        of_shared, of_own = (statistics.median(times) for times in zip(*rounds, strict=True))
        figures = f"shared {of_shared:.1f} ms, own {of_own:.1f} ms, {of_own / of_shared:.2f}x"
        print(f"{label}, {page}: {figures}")
    _print_footprint(node.workers()[0])


def _write_beside_a_long_write(node: Node, writer: Customer, other: Customer) -> None:
    def rename() -> float:
        names = (f"Name {time.monotonic()}" for _round in range(50))
        return statistics.median(
            writer.time(node.port, "settings", name=name, slug=writer.slug) for name in names
        )

    alone = rename()
    with closing(sqlite3.connect(other.database.file if other.database else "")) as connection:
        connection.execute("BEGIN IMMEDIATE")
        print(f"A change: {alone:.1f} ms, and during another's long write {rename():.1f} ms")


def _print_footprint(worker: int) -> None:
    threads, files = (
        len(list(Path(f"/proc/{worker}/{kind}").iterdir())) for kind in ("task", "fd")
    )
    print(
        f"  The worker has {megabytes_of(worker):.0f} MB, {threads} threads and {files} open files"
    )


def _processor_seconds(process_id: int) -> float:
    fields = Path(f"/proc/{process_id}/stat").read_text().split()
    return (int(fields[13]) + int(fields[14])) / os.sysconf("SC_CLK_TCK")


if __name__ == "__main__":
    main()
