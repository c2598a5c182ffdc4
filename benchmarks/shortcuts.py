"""What each shortcut saves on the members page, and what German costs.

Run: python -m benchmarks.shortcuts
"""

import random
import statistics
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, redirect_stderr
from typing import Any
from unittest.mock import patch

from flask import Flask
from flask.templating import Environment
from sqlalchemy import Engine, event
from werkzeug.test import EnvironBuilder, run_wsgi_app

from app.domain import accounts, organizations
from app.domain.operations import transaction
from app.i18n.templates import EnglishOnly
from app.models import Membership, db, postgresql
from app.tenancy import organization_scope
from app.web import static_files
from app.web.application import App
from benchmarks.site import site

ROUNDS, REQUESTS = 150, 8
Variants = dict[str, Callable[[], AbstractContextManager[Any]]]


def main() -> None:
    with site() as installed, installed.log.open("w", buffering=1) as log, redirect_stderr(log):
        app = installed.app
        with app.app_context():
            with transaction():
                users = [accounts.create(f"{n}@example.com", f"No. {n}", None) for n in range(50)]
                acme = organizations.create(users[0], "Acme")
                with organization_scope(acme.id):
                    db.session.add_all(Membership(user_id=u.id, role="member") for u in users[1:])
            headers = [("Cookie", installed.browser_of(users[0], acme.id).cookie)]
            variants = without_each(app, db.engine)
        app.config["LOG_REQUESTS"] = True
        page = EnvironBuilder("/organizations/acme/members", "http://127.0.0.1", headers=headers)

        times: dict[str, list[float]] = {name: [] for name in variants}
        for _ in range(ROUNDS):
            for name in random.sample(list(variants), len(variants)):
                with variants[name]():
                    seconds_for(2, app, page.get_environ())
                    times[name].append(seconds_for(REQUESTS, app, page.get_environ()))
    usual = times.pop("nothing")
    for name, taken in times.items():
        ratio = statistics.median(a / b for a, b in zip(taken, usual, strict=True))
        print(f"Without {name}: {ratio - 1:+.1%}")


def seconds_for(requests: int, app: Flask, environ: dict[str, Any]) -> float:
    start = time.perf_counter()
    for _ in range(requests):
        if (status := run_wsgi_app(app, environ, buffered=True)[1]) != "200 OK":
            raise SystemExit(f"Got {status}, so the figures would mean nothing.")
    return time.perf_counter() - start


def without_each(app: Flask, engine: Engine) -> Variants:
    def static_url(endpoint: str, values: dict[str, Any]) -> str:
        version = static_files.fingerprint(app, endpoint, values["filename"])
        return Flask.url_for(app, endpoint, v=version, **values)

    jinja: Any = app.jinja_env.overlay()
    jinja.make_globals = lambda given: Environment.make_globals(jinja, given)
    translating = app.jinja_env.overlay()
    del translating.extensions[EnglishOnly.identifier]
    variants: Variants = {
        "nothing": nullcontext,
        "the request log": lambda: patch.dict(app.config, LOG_REQUESTS=False),
        "English compiled in": lambda: patch.dict(vars(app), jinja_env=translating),
        "English, so in German": lambda: in_german(app, translating),
        "known static URLs": lambda: patch.object(App, "_static_url", staticmethod(static_url)),
        "plain URLs": lambda: patch.object(App, "_plain_url", lambda *_: None),
        "Jinja's globals as one dict": lambda: patch.dict(vars(app), jinja_env=jinja),
    }
    if engine.dialect.name == "postgresql":
        variants["prepared statements"] = lambda: unprepared(engine)
    return variants


@contextmanager
def in_german(app: Flask, jinja: object) -> Iterator[None]:
    with patch.dict(app.config, LANGUAGES=["de", "en"]), patch.dict(vars(app), jinja_env=jinja):
        yield


@contextmanager
def unprepared(engine: Engine) -> Iterator[None]:
    with engine.connect() as connection:  # the pool has only this one
        driver: Any = connection.connection.driver_connection
    threshold, driver.prepare_threshold = driver.prepare_threshold, None
    event.remove(engine, "rollback", postgresql._keep_prepared)
    yield
    event.listen(engine, "rollback", postgresql._keep_prepared)
    driver.prepare_threshold = threshold


if __name__ == "__main__":
    main()
