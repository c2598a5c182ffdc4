"""A throwaway installation in production mode, and a client for it. It needs Linux."""

import http.client
import os
import re
import secrets
import socket
import subprocess
import sys
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple
from uuid import UUID

import flask_migrate
from flask import Flask, g, session
from flask_wtf.csrf import generate_csrf
from sqlalchemy import make_url
from werkzeug.test import encode_multipart

from app import create_app
from app.models import User, db
from app.web import authentication
from devtools.tenancy.sandbox import throwaway_schema

ROOT = Path(__file__).parent.parent


class Reply(NamedTuple):
    status: int
    headers: http.client.HTTPMessage
    data: bytes


class Browser(NamedTuple):
    """A signed-in user's cookie. It follows no redirect, and can visit any node."""

    cookie: str
    csrf_token: str

    def get(self, port: int, path: str, **headers: str) -> Reply:
        return self._send(port, "GET", path, None, headers)

    def post(self, port: int, path: str, host: str = "127.0.0.1", **fields: object) -> Reply:
        boundary, body = encode_multipart({"csrf_token": self.csrf_token, **fields})
        headers = {"Content-Type": f"multipart/form-data; boundary={boundary}", "Host": host}
        return self._send(port, "POST", path, body, headers)

    def _send(
        self, port: int, method: str, path: str, body: bytes | None, headers: Mapping[str, str]
    ) -> Reply:
        with closing(http.client.HTTPConnection("127.0.0.1", port, timeout=60)) as connection:
            connection.request(method, path, body, {"Cookie": self.cookie, **headers})
            response = connection.getresponse()
            return Reply(response.status, response.headers, response.read())


class Site(NamedTuple):
    app: Flask
    settings: dict[str, str]
    log: Path

    def browser_of(self, user: User, last_organization: UUID | None = None) -> Browser:
        """Sign the user in, without the cost of a password. Call it in an app context.

        A real browser keeps the cookie that notes its last organization. One that does not is
        sent it anew with each page.
        """
        with self.app.test_request_context():
            vars(g).clear()  # of the last one's user and CSRF token
            authentication.start_session(user, "/")
            if last_organization:
                session["last_organization"] = str(last_organization)
            token = generate_csrf()
            response = self.app.response_class()
            self.app.session_interface.save_session(self.app, session, response)
        return Browser(response.headers["Set-Cookie"].partition(";")[0], token)

    @contextmanager
    def node(self, workers: int = 1) -> Iterator["Node"]:
        """Run gunicorn, configured as for production."""
        with (
            socket.create_server(("127.0.0.1", 0), backlog=1024) as port,
            self.log.open("a") as log,
        ):
            options = ["-cdeploy/gunicorn.conf.py", f"-bfd://{port.fileno()}", f"-w{workers}"]
            with subprocess.Popen(
                [sys.executable, "-m", "gunicorn", *options, "--graceful-timeout=2", "wsgi:app"],
                cwd=ROOT,
                env=self.settings,
                pass_fds=[port.fileno()],
                stderr=log,
            ) as server:
                try:
                    node = Node(port.getsockname()[1], server.pid)
                    Browser("", "").get(node.port, "/readyz")
                    yield node
                finally:
                    server.terminate()


class Node(NamedTuple):
    """One running gunicorn."""

    port: int
    process_id: int

    def workers(self) -> list[int]:
        listed = subprocess.run(["pgrep", f"-P{self.process_id}"], capture_output=True)  # noqa: S607
        return list(map(int, listed.stdout.split()))


@contextmanager
def site(**settings: str) -> Iterator[Site]:
    """Yield an empty installation, on SQLite or else in a schema of TEST_DATABASE_URL."""
    with ExitStack() as stack:
        folder = stack.enter_context(TemporaryDirectory())
        if "DATABASE_URL" not in settings and (server := os.environ.get("TEST_DATABASE_URL")):
            settings["DATABASE_URL"] = stack.enter_context(throwaway_schema(make_url(server)))
        settings |= {"BASE_URL": "http://127.0.0.1", "DATA_DIR": folder}
        settings |= {name: secrets.token_hex(32) for name in ("SECRET_KEY", "DATA_KEYS")}
        app = create_app(settings | {"OUTBOX_THREAD": "false", "LOG_REQUESTS": "false"})
        with app.app_context():
            stack.callback(db.engine.dispose)
            flask_migrate.upgrade()
        yield Site(app, settings, Path(folder, "server.log"))


def megabytes_of(process_id: int) -> float:
    """Return the process's resident memory."""
    (resident,) = re.findall(r"VmRSS:\s+(\d+)", Path(f"/proc/{process_id}/status").read_text())
    return int(resident) / 1024
