"""What a dead endpoint with 1,000 events waiting costs another organization."""

import socket
import time
from contextlib import closing

from app.domain import accounts, audit, organizations
from app.domain.operations import transaction
from app.domain.webhooks import endpoints
from app.models import OutboxTask, db
from app.tenancy import Actor, organization_scope
from benchmarks.site import site

EVENTS, SECONDS = 1000, 30


def main() -> None:
    # The first takes connections and never reads from them.
    dead, live = (socket.create_server(("127.0.0.1", 0)) for _ in range(2))
    urls = [f"http://127.0.0.1:{each.getsockname()[1]}" for each in (dead, live)]
    settings = {"ALLOW_WEBHOOKS": "true", "ALLOWED_PRIVATE_ORIGINS": ",".join(urls)}
    with dead, live, site(**settings) as made, made.app.app_context():
        actor = Actor.system("benchmark")
        with transaction():
            user = accounts.create("owner@example.com", "Owner", None)
            places = [organizations.create(user, name) for name in ("Acme", "Globex")]
        for place, url in zip(places, urls, strict=True):
            with organization_scope(place.id):
                endpoints.add(actor, url)
        with transaction(), organization_scope(places[0].id):
            for _ in range(EVENTS):
                audit.record(actor, organizations.RENAMED, places[0], "Acme")
        browser = made.browser_of(user)
        times: list[list[float]] = []
        made.settings.update(APP_ENV="development", RATE_LIMITS="false")  # mail goes to a folder
        with made.node() as node:
            end = time.monotonic() + SECONDS
            while (began := time.monotonic()) < end:
                fields = {"email": f"{len(times)}@example.com", "role": "member"}
                sent = browser.post(node.port, "/organizations/globex/invitations/new", **fields)
                if sent.status != 302:
                    raise SystemExit(f"The invitation was answered with {sent.status}.")
                saved = time.monotonic()
                _answer(live)
                delivered = time.monotonic()
                while _is_mail_waiting():
                    time.sleep(0.01)
                times.append([each - began for each in (saved, delivered, time.monotonic())])
                time.sleep(0.5)
    for label, column in zip(("write", "delivery", "mail"), zip(*times, strict=True), strict=True):
        print(f"The slowest {label} of {len(times)}: {max(column):.2f} s")


def _answer(server: socket.socket) -> None:
    server.settimeout(60)
    with closing(server.accept()[0]) as connection:
        while not connection.recv(65536).endswith(b"}}}"):
            pass
        connection.sendall(b"HTTP/1.1 204 No Content\r\n\r\n")


def _is_mail_waiting() -> bool:
    with transaction():
        return db.session.query(OutboxTask).filter_by(name="mail.deliver").count() > 0


if __name__ == "__main__":
    main()
