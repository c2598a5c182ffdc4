"""A browser without JavaScript, on Flask's test client: it follows links and fills in forms."""

import re
from contextvars import Context
from functools import cached_property
from html import unescape
from urllib.parse import urljoin, urlsplit

from bs4 import BeautifulSoup
from flask import session
from flask_wtf.csrf import generate_csrf

from app.models import db

PASSWORD = "correct horse battery"

# Parsing a page takes longer than serving it, so these do without where they can.
CSRF_FIELD = re.compile(r'name="csrf_token"[^>]* value="(.+?)"')
MARKUP = re.compile(r"<!--.*?-->|<(script|style|template)\b.*?</\1>|<[/!]?[a-zA-Z][^>]*>", re.S)
ICON_SHAPES = re.compile(rb"<path [^>]*/>")
PLAIN_START = re.compile(r"(?P<mark>[#.]?)(?P<name>[\w-]+)( [\w#.][^,]*)?")  # of a CSS selector


class Client:
    def __init__(self, app, address="127.0.0.1"):
        self.http = app.test_client()
        self.http.environ_base["REMOTE_ADDR"] = address
        self.user = None

    def get(self, url, **options):
        return self.open("GET", url, **options)

    def post(self, url, data=None, **options):
        """Post with a valid CSRF token, whether or not any page offers this form."""
        return self.open("POST", url, data={"csrf_token": self.csrf(), **(data or {})}, **options)

    def open(self, method, url, follow=True, **options):
        """Follows redirects between the app's hosts. One to a server on a port ends the walk."""
        db.session.commit()
        # In a context of its own, the request shares no scope, `g` or session with the test.
        response = Context().run(self.http.open, url, method=method, buffered=True, **options)
        db.session.close()  # what the test reads next is read afresh
        page = Page(self, response)
        if not follow or not page.leads_to or urlsplit(page.leads_to).port:
            return page
        if page.status in (307, 308):
            return self.open(method, page.leads_to, **options)
        return self.get(page.leads_to, headers=options.get("headers"))

    def csrf(self):
        """As from a page just opened, which takes any flashes that are waiting."""
        app = self.http.application
        cookie = self.http.get_cookie(app.config["SESSION_COOKIE_NAME"])
        cookies = app.session_interface.get_signing_serializer(app)
        held = (cookie and cookies.loads_unsafe(cookie.value)[1]) or {}
        if "csrf_token" not in held or "_flashes" in held:
            return CSRF_FIELD.search(self.get("/auth/signin").data.decode())[1]
        return Context().run(_csrf_token, app, held["csrf_token"])

    def sign_in(self, email, password=PASSWORD):
        return self.get("/auth/signin").submit("Sign in", email=email, password=password)

    @property
    def is_signed_in(self):
        return self.get("/organizations/").path != "/auth/signin"


class Page:
    def __init__(self, client, response):
        self.client = client
        self.status, self.headers, self.data = response.status_code, response.headers, response.data
        self.path, self.url, self.json = response.request.path, response.request.url, response.json

    @property
    def leads_to(self):
        """Where a browser would go next by itself."""
        target = (
            self.headers.get("Location") or self.headers.get("Refresh", "").partition("url=")[2]
        )
        return target and urljoin(self.url, target)

    def __contains__(self, text):
        return text in self.text

    def __repr__(self):
        return f"<{self.status} {self.path}: {' '.join(self.texts('main'))[:600]}>"

    @cached_property
    def soup(self):
        return _parsed(self.data)

    @cached_property
    def text(self):
        return _text_of(self.data.decode(errors="replace"))

    def texts(self, selector):
        return [_words(element) for element in self._soup_for(selector).select(selector)]

    def error(self, field):
        """The message beside a field, or ""."""
        return " ".join(self.texts(f"#{field}-notes .field-error"))

    def value(self, field):
        return _values(self.soup)[field]

    def fact(self, label):
        """What a list of terms and descriptions gives for this label."""
        (term, *_) = (each for each in self.soup.find_all("dt") if _words(each) == label)
        return _words(term.find_next_sibling("dd"))

    def offers(self, label):
        """Whether there is a link or a button with this label."""
        return bool(self._labelled("a", label) or self._labelled("button", label))

    def click(self, label):
        links = self._labelled("a", label)
        assert links, f"No link {label!r} on {self!r}"
        return self.client.get(urljoin(self.url, links[0]["href"]))

    def submit(self, label, /, **fields):
        """Press a button, with some of its form's fields changed."""
        buttons = self._labelled("button", label, inside="form")
        assert buttons, f"No button {label!r} on {self!r}"
        form = buttons[0].find_parent("form")
        assert all(form.find(attrs={"name": name}) for name in fields), "No such field"
        data = _values(form) | fields
        if buttons[0].get("name"):
            data[buttons[0]["name"]] = buttons[0]["value"]
        url = urljoin(self.url, form.get("action", ""))
        if form.get("method") != "post":
            return self.client.get(url.partition("?")[0], query_string=data)
        return self.client.open("POST", url, data=data, headers={"Referer": self.url})

    def _soup_for(self, selector):
        """What comes before the first tag that could match, such as the sidebar, is not parsed."""
        if "soup" in vars(self) or not (start := PLAIN_START.fullmatch(selector)):
            return self.soup
        name = start["name"].encode()
        pattern = rb"<[a-z][^<>]*%s" if start["mark"] else rb"<%s"
        first = re.search(pattern % name, self.data, re.IGNORECASE)
        return _parsed(self.data[first.start() :] if first else b"")

    def _labelled(self, tag, label, inside=None):
        """Only the parts of the page that hold the label are parsed."""
        outer, html = inside or tag, self.data.decode(errors="replace")
        parts = re.findall(rf"<{outer}\b.*?</{outer}>", html, re.DOTALL)
        likely = "".join(p for p in parts if label in _text_of(p) or label in unescape(p))
        found = BeautifulSoup(likely, "html.parser").find_all(tag)
        return [each for each in found if label in (_words(each), each.get("aria-label"))]


def _parsed(html):
    return BeautifulSoup(ICON_SHAPES.sub(b"", html), "html.parser", from_encoding="utf-8")


def _text_of(html):
    return " ".join(unescape(MARKUP.sub("", html)).split())


def _csrf_token(app, secret):
    with app.test_request_context():
        session["csrf_token"] = secret
        return generate_csrf()


def _words(element):
    return " ".join(element.get_text().split())


def _values(form):
    values = {}
    for field in form.find_all(["input", "textarea", "select"], attrs={"name": True}):
        name, kind = field["name"], field.get("type")
        if field.name == "textarea":
            values[name] = field.get_text().removeprefix("\r\n").removeprefix("\n")
        elif field.name == "select":
            values[name] = (field.select_one("[selected]") or field.option)["value"]
        elif kind == "checkbox" and field.has_attr("checked"):
            values.setdefault(name, []).append(field["value"])
        elif kind not in ("radio", "checkbox", "file") or field.has_attr("checked"):
            values[name] = field.get("value", "")
    return values
