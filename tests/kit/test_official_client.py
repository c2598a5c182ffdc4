"""MCP's official Python client, against a generated product on two gunicorn workers."""

import asyncio
import os
import signal
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from queue import Queue

from mcp import Client
from mcp.client.oauth import BrowserAuth

from tests.support.browser import PHONE, audit, fill, press
from tests.support.servers import eventually, free_port, is_listening

GENERATE = """
flask generate resource Invoice title:string 'due:date?' 'status:state(draft>sent,sent>paid)' --api
flask generate resource Item name:string price:money --lines-of Invoice
flask db upgrade; flask demo
"""
# The sign-in is in the first. "auto" would fall back to the older revision if that took long.
REVISIONS = {"legacy": "2025-11-25", "auto": "2026-07-28"}


@contextmanager
def served(clone):
    port = free_port()
    site = f"http://127.0.0.1:{port}"
    command = f"gunicorn -w2 -b127.0.0.1:{port} wsgi:app > ../server.log 2>&1"
    server = clone.start("bash", "-c", command, ALLOW_MCP="true", BASE_URL=site)
    try:
        eventually(lambda: is_listening(port) or server.poll() is not None)
        yield site
    finally:
        os.killpg(server.pid, signal.SIGKILL)
        server.communicate()


async def work(url, to_open):
    """Begin with nothing but the URL. The second revision uses the tokens of the first."""

    async def open_url(address):
        to_open.put(address)

    auth = BrowserAuth("Official client", open_url=open_url)
    for mode, revision in REVISIONS.items():
        async with Client(url, auth=auth, mode=mode) as client:
            assert client.protocol_version == revision
            await create_find_and_change(client, f"Retainer {mode}")


async def create_find_and_change(client, title):
    async def call(tool, **arguments):
        result = await client.call_tool(tool, arguments)
        assert not result.is_error, result.content
        return result.structured_content

    names = {tool.name for tool in (await client.list_tools()).tools}
    assert {"invoices_create", "invoices_mark_sent", "search_everything"} <= names
    made = await call("invoices_create", title=title, items=[{"name": "Design", "price": "12.50"}])
    (found,) = (await call("search_everything", q=title))["items"]
    assert found["id"] == made["id"]
    changed = await call("invoices_edit", invoice_id=found["id"], due="2030-01-31")
    assert changed["due"] == "2030-01-31"
    assert changed["items"][0]["price"] == "12.50"
    assert (await client.call_tool("invoices_mark_paid", {"invoice_id": found["id"]})).is_error
    assert (await call("invoices_mark_sent", invoice_id=found["id"]))["status"] == "sent"


def test_it_goes_from_the_bare_url_to_changing_a_generated_resource(clone, chromium):
    clone.shell(GENERATE)
    to_open = Queue()
    # Playwright has this thread's event loop, so the client gets a thread of its own.
    with served(clone) as site, ThreadPoolExecutor() as pool, chromium.new_context(**PHONE) as tab:
        working = pool.submit(asyncio.run, asyncio.wait_for(work(f"{site}/mcp", to_open), 180))
        eventually(lambda: not to_open.empty() or (working.done() and working.result()))
        page = tab.new_page()
        page.goto(to_open.get())
        fill(page, email="owner@example.com", password="bulkhead-demo")
        press(page, "Sign in")
        page.get_by_role("heading", name="Connect Official client?").wait_for()
        audit(page)
        page.check("[name=organization][value=acme]")
        page.get_by_label("Read and change").check()
        press(page, "Connect")
        page.wait_for_url(lambda url: not url.startswith(site))
        working.result()

        page.goto(f"{site}/organizations/acme/audit")
        assert "via Official client" in page.inner_text("main")
        page.goto(f"{site}/organizations/acme/connected-apps")
        assert "Official client" in page.inner_text("main")
        audit(page)
