import os
import re
import signal
from contextlib import contextmanager
from urllib.parse import urlencode
from urllib.request import HTTPCookieProcessor, ProxyHandler, build_opener

import pytest
from alembic.script import ScriptDirectory
from sqlalchemy import NullPool, create_engine, make_url

from tests.support.clone import ROOT, Clone
from tests.support.servers import eventually, free_port, is_listening


@pytest.fixture
def clone(tmp_path):
    return Clone(tmp_path / "clone")


@pytest.fixture
def kit(tmp_path):
    """A repository with the kit's history, and its files as they are now, committed or not."""
    kit = Clone(tmp_path / "kit")
    kit.shell(f"git init -qb main; git fetch -q '{ROOT}' HEAD; git reset -q --soft FETCH_HEAD")
    (kit.root / ".git/info/exclude").write_text(".venv\n")
    kit.shell("git add -A; git commit -q --allow-empty -m Today")
    return kit


def product_of(kit, commit):
    """Clone the kit as it was at a commit. An old one's bin/ would change the shared .venv."""
    kit.shell(f"git cat-file -e {commit} || {{ echo This needs the whole history; false; }}")
    kit.shell(f"git clone -q . ../product; git -C ../product reset -q --hard {commit}")
    product = Clone(kit.root.parent / "product", is_there=True)
    (product.root / ".git/info/exclude").write_text(".venv\n")
    return product


def last_migration():
    return ScriptDirectory(str(ROOT / "migrations")).get_current_head()


def connected(url):
    """To a database as it is, with every organization's rows in view."""
    url = make_url(url)
    if url.get_backend_name() == "sqlite":
        return create_engine(url, poolclass=NullPool).connect()
    url = url.set(drivername="postgresql+psycopg")
    connection = create_engine(url, poolclass=NullPool).connect()
    connection.exec_driver_sql("SET app.scope = '*'")
    return connection


def on_every_database():
    """The environment that has a copy's own tests run on PostgreSQL too."""
    return {"TEST_DATABASE_URL": os.environ.get("TEST_DATABASE_URL", "")}


def on_only(database, chosen="test"):
    """The same, for one of the two. The run for SQLite has the tests that need no database too."""
    if database == "sqlite":
        return {"PYTEST_ADDOPTS": f"-k '{chosen}'"}
    return on_every_database() | {"PYTEST_ADDOPTS": f"-k '{chosen} and postgresql'"}


@contextmanager
def dev_server(clone, **environ):
    """Runs bin/dev, and yields a function that reads a page as the demo's owner.

    The function's `site` is the server's URL.
    """
    port = free_port()
    browser = build_opener(ProxyHandler({}), HTTPCookieProcessor())
    command = "python3 bin/dev > ../server.log 2>&1"
    server = clone.start("bash", "-c", command, PORT=str(port), **environ)

    def read(path, **form):
        data = urlencode(form).encode() or None
        with browser.open(f"http://127.0.0.1:{port}{path}", data) as response:
            return response.read().decode()

    read.site = f"http://localhost:{port}"
    try:
        eventually(lambda: is_listening(port) or server.poll() is not None)
        token = re.search(r'name="csrf_token" value="(.+?)"', read("/auth/signin"))[1]
        read("/auth/signin", csrf_token=token, email="owner@example.com", password="bulkhead-demo")
        yield read
    finally:
        os.killpg(server.pid, signal.SIGTERM)
        server.communicate()
