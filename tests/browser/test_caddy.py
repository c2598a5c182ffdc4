"""Caddy's on-demand TLS, with the project's own Caddyfile, over HTTPS on loopback."""

import http.client
import os
import socket
import ssl

import pytest

from app.models import Hostname
from tests.browser.conftest import fill, press
from tests.hosts.conftest import add, check
from tests.support.client import PASSWORD
from tests.support.clone import ROOT
from tests.support.databases import count
from tests.support.servers import eventually, free_port, process, web_server

pytestmark = [pytest.mark.only_on("sqlite"), pytest.mark.slow]


@pytest.fixture
def caddy(app, tmp_path, monkeypatch):
    """Yields its port. It signs with an authority of its own, in place of Let's Encrypt."""
    port = free_port()
    local = f"""
        admin off
        local_certs
        skip_install_trust
        default_bind 127.0.0.1
        http_port {free_port()}
        https_port {port}
    """
    shipped = (ROOT / "deploy/Caddyfile").read_text()
    (tmp_path / "Caddyfile").write_text(shipped.replace("\n{\n", f"\n{{{local}\n", 1))
    with web_server(app) as url:
        env = {"PATH": os.environ["PATH"], "HOME": str(tmp_path), "UPSTREAM": url[7:]}
        with process(["caddy", "run"], port, cwd=tmp_path, env=env):
            yield port


def get(host, port, folder):
    (root,) = eventually(lambda: list(folder.rglob("root.crt")))
    connection, plain = http.client.HTTPConnection(host, port), socket.socket()
    plain.connect(("127.0.0.1", port))
    connection.sock = ssl.create_default_context(cafile=root).wrap_socket(
        plain, server_hostname=host
    )
    connection.request("GET", "/healthz")
    return connection.getresponse().status


def test_an_active_hostname_gets_a_certificate_and_no_other(
    app, owner, zone, caddy, chromium, tmp_path
):
    app.config["TENANT_DOMAIN"] = "example.test"
    zone.point(add(owner, "acme.localhost"))
    check(owner, "acme.localhost")
    add(owner, "unverified.localhost")
    assert count(Hostname, state="active") == 1
    main = f"https://main.localhost:{caddy}"
    app.config.update(BASE_URL=main, OPERATOR_URL=main, SESSION_COOKIE_SECURE=True)

    for host in ("main.localhost", "acme.localhost", "acme.example.test"):
        assert get(host, caddy, tmp_path) == 200
    for host in ("unverified.localhost", "nope.example.test"):
        with pytest.raises(ssl.SSLError, match="ALERT"):
            get(host, caddy, tmp_path)

    with chromium.new_context(ignore_https_errors=True) as context:  # checked above
        page = context.new_page()
        page.goto(f"https://acme.localhost:{caddy}/settings")
        assert page.url.startswith(f"{main}/auth/signin")
        fill(page, email="owner@example.com", password=PASSWORD)
        press(page, "Sign in")
        page.wait_for_url(f"https://acme.localhost:{caddy}/settings")
        press(page, "Save changes")
        page.get_by_text("The settings have been saved").wait_for()
