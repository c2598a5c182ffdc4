"""What holds on every page: CSRF, headers, limits and error pages."""

import re
from io import BytesIO
from pathlib import Path
from uuid import uuid4

import pytest
from werkzeug.exceptions import TooManyRequests

from app.domain.organizations import members
from app.tenancy.access import API_PREFIX, area_of
from tests.support.cast import ACME


def test_every_post_needs_a_csrf_token(app, owner):
    rules = [rule for rule in app.url_map.iter_rules() if "POST" in rule.methods]
    rules = [rule for rule in rules if not rule.rule.startswith(API_PREFIX)]  # takes no cookies
    rules = [rule for rule in rules if not area_of(rule.rule)]  # an area's own tests sign in to it
    rules = [rule for rule in rules if "/unsubscribe/" not in rule.rule]  # its token is the proof
    assert len(rules) > 10
    for rule in rules:
        values = {name: uuid4() for name in rule.arguments} | {
            "state": "on",
            "service": "google",
            "organization_slug": "acme",
        }
        page = owner.open("POST", app.url_map.bind("").build(rule.endpoint, values, "POST"))
        assert page.status == 400, rule
        assert "This form has expired" in page, rule


def test_a_file_or_a_number_in_place_of_text_is_just_missing(visitor):
    as_file = visitor.post("/auth/signin", {"email": (BytesIO(b"x"), "a.csv")})
    headers = {"X-CSRFToken": visitor.csrf()}
    as_number = visitor.open("POST", "/auth/signin", json={"email": 5}, headers=headers)
    assert as_file.error("email") == as_number.error("email") == "Enter an email address."


@pytest.mark.parametrize("url", ["/", "/nowhere", f"{ACME}/members"])
def test_every_response_has_the_security_headers(owner, url):
    headers = owner.get(url).headers
    assert "default-src 'self'" in headers["Content-Security-Policy"]
    assert "unsafe" not in headers["Content-Security-Policy"]
    assert headers["X-Content-Type-Options"] == "nosniff"
    assert headers["Cache-Control"] == "private, no-store"


def test_no_page_template_has_inline_script_or_style(app):
    pages = [path for path in Path(app.root_path).rglob("*.html") if path.parent.name != "mail"]
    inline = re.compile(r"<style|<script(?![^>]* src=)|<[^>]*\s(style|on[a-z]+)=\"")
    assert len(pages) > 20
    assert [path.name for path in pages if inline.search(path.read_text())] == []


def test_a_large_body_is_refused_with_the_limit(owner):
    page = owner.post(f"{ACME}/settings", {"name": "x" * 1_100_000})
    assert page.status == 413
    assert "The limit here is 1 MB" in page


@pytest.mark.parametrize(("error", "status"), [(TooManyRequests(), 429), (KeyError("secret"), 500)])
def test_a_failure_gets_a_styled_page_that_gives_nothing_away(owner, monkeypatch, error, status):
    def fail(*_):
        raise error

    monkeypatch.setattr(members, "listing", fail)
    page = owner.get(f"{ACME}/members")
    assert page.status == status
    assert f"Error {status}" in page
    assert "secret" not in page


def test_the_theme_is_chosen_without_javascript(owner):
    page = owner.get(f"{ACME}/members").submit("Dark theme")
    assert page.path == f"{ACME}/members"
    assert page.soup.html["data-theme"] == "dark"
    assert not page.submit("System theme").soup.html.has_attr("data-theme")
