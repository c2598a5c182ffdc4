"""What one customer's long write costs another. Run: python -m benchmarks.contention"""

import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from uuid import UUID

from sqlalchemy import insert

from app.domain import accounts, organizations, outbox
from app.domain.operations import transaction
from app.domain.organizations import lifecycle
from app.models import AuditEvent, OutboxTask, db
from app.tenancy import Actor, organization_scope
from benchmarks.site import Browser, site

PEOPLE, EVENTS = 1000, 400_000


def main() -> None:
    settings = {"MAX_MEMBERS": "9999", "DELETION_GRACE_DAYS": "0", "OUTBOX_THREAD": "false"}
    with site(**settings) as installed, installed.app.app_context():
        with transaction():
            ann, bob = (accounts.create(f"{who}@example.com", who, None) for who in ("ann", "bob"))
        acme, _ = organizations.create(ann, "Acme").id, organizations.create(bob, "Globex")
        first, second = installed.browser_of(ann), installed.browser_of(bob)
        with installed.node() as busy, installed.node() as other:

            def invite() -> None:
                people = "\n".join(f"{n}@example.com,,viewer" for n in range(PEOPLE))
                url = "/organizations/acme/invitations/bulk/confirm"
                if first.post(busy.port, url, addresses=people).status != 302:
                    raise SystemExit("Not everyone was invited.")

            def purge() -> None:
                with installed.app.app_context():
                    lifecycle.delete(Actor.system("a benchmark"), acme, "acme")
                    outbox.run_due(OutboxTask.name.startswith("organizations."))

            _measure(f"Inviting {PEOPLE:,} people", invite, second, other.port)
            _fill(acme)
            _measure(f"Purging {EVENTS:,} events", purge, second, other.port)


def _fill(organization_id: UUID) -> None:
    texts = ["action", "actor_kind", "actor_name", "target_name"]
    event: dict[str, object] = dict.fromkeys(texts, "x")
    event |= {"organization_id": organization_id, "details": {}}
    with organization_scope(organization_id), transaction():
        db.session.execute(insert(AuditEvent), [event] * EVENTS)


def _measure(label: str, work: Callable[[], None], other: Browser, port: int) -> None:
    waits, began = [], time.monotonic()
    with ThreadPoolExecutor() as pool:
        working = pool.submit(work)
        while not working.done():
            asked = time.monotonic()
            reply = other.post(
                port, "/organizations/globex/settings", name=str(asked), slug="globex"
            )
            if reply.status != 302:
                raise SystemExit(f"The other customer got a {reply.status}.")
            waits.append(time.monotonic() - asked)
            time.sleep(0.1)
        working.result()
    took = time.monotonic() - began
    print(f"{label}: {took:.0f} s. The slowest of {len(waits)} other writes: {max(waits):.2f} s")


if __name__ == "__main__":
    main()
