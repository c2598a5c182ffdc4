"""A browser without JavaScript, on Flask's test client: it follows links and fills in forms."""

import re
from contextvars import Context
from functools import cached_property
from html import unescape
from urllib.parse import urljoin, urlsplit

from flask import session
from flask_wtf.csrf import generate_csrf
from selectolax.lexbor import LexborHTMLParser, SelectolaxError

from app.models import db

PASSWORD = "correct horse battery"

CSRF_FIELD = re.compile(r'name="csrf_token"[^>]* value="(.+?)"')
MARKUP = re.compile(r"<!--.*?-->|<(script|style|template)\b.*?</\1>|<[/!]?[a-zA-Z][^>]*>", re.S)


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
        """Send a request and follow its redirects, except one to another server.

        The app's own hosts have no port in the tests, and every other server has one.
        """
        if db.session().in_transaction():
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
        """Return a CSRF token, as if a page with a form had just been opened.

        It opens one only if that would change the cookie, by adding a token or taking the flashes.
        """
        app = self.http.application
        cookie = self.http.get_cookie(app.config["SESSION_COOKIE_NAME"])
        held = None
        if cookie:
            serializer = app.session_interface.get_signing_serializer(app)
            _is_signed, held = serializer.loads_unsafe(cookie.value)
        if not held or "csrf_token" not in held or "_flashes" in held:
            return CSRF_FIELD.search(self.get("/auth/signin").data.decode())[1]
        return Context().run(_csrf_token, app, held["csrf_token"])

    def cookies_for(self, host="localhost"):
        """Return the cookies that this browser would send to the host, by their names."""
        response = Context().run(self.http.get, f"http://{host}/healthz")
        return response.request.cookies.to_dict()

    def sign_in(self, email, password=PASSWORD):
        return self.get("/auth/signin").submit("Sign in", email=email, password=password)

    @property
    def is_signed_in(self):
        return self.get("/organizations/").path != "/auth/signin"


class Page:
    """A response, with ways to read it and to go on from it."""

    def __init__(self, client, response):
        self.client = client
        self.status = response.status_code
        self.headers = response.headers
        self.data = response.data
        self.json = response.json
        self.path = response.request.path
        self.url = response.request.url

    @property
    def leads_to(self):
        """Where a browser would go next by itself."""
        refreshes_to = self.headers.get("Refresh", "").partition("url=")[2]
        target = self.headers.get("Location") or refreshes_to
        return target and urljoin(self.url, target)

    def __contains__(self, text):
        return text in self.text

    def __repr__(self):
        return f"<{self.status} {self.path}: {' '.join(self.texts('main'))[:600]}>"

    @cached_property
    def tree(self):
        """The page in selectolax, which parses it in a fraction of the time that `soup` takes."""
        html = self.data.decode(errors="replace")
        return LexborHTMLParser(html.replace("\r", "&#13;"))  # or a value would lose it

    @cached_property
    def soup(self):
        from bs4 import BeautifulSoup  # slow to import

        return BeautifulSoup(self.data, "html.parser", from_encoding="utf-8")

    @cached_property
    def text(self):
        return " ".join(unescape(MARKUP.sub("", self.data.decode(errors="replace"))).split())

    def texts(self, selector):
        """Return the text of each element that the CSS selector finds."""
        try:
            return [_words(element) for element in self.tree.css(selector)]
        except SelectolaxError:  # such as :-soup-contains()
            return [" ".join(element.get_text().split()) for element in self.soup.select(selector)]

    def error(self, field):
        """Return the message beside a field, or ""."""
        return " ".join(self.texts(f"#{field}-notes .field-error"))

    def value(self, field):
        return form_values(self.tree)[field]

    def fact(self, label):
        """Return what a list of terms and descriptions gives for this label."""
        (term, *_) = self._labelled("dt", label)
        return _words(_nearest("dd", term, "next"))

    def offers(self, label):
        """Say whether there is a link or a button with this label."""
        return bool(self._labelled("a, button", label))

    def click(self, label):
        links = self._labelled("a", label)
        assert links, f"No link {label!r} on {self!r}"
        return self.client.get(urljoin(self.url, links[0].attrs["href"]))

    def submit(self, label, /, **fields):
        """Press a button, with some of its form's fields changed."""
        buttons = self._labelled("form button", label)
        assert buttons, f"No button {label!r} on {self!r}"
        buttons = [each for each in buttons if _field_names_beside(each) >= set(fields)]
        assert buttons, "No such field"
        button = buttons[0].attrs
        form = _nearest("form", buttons[0], "parent")
        data = form_values(form) | fields
        if button.get("name"):
            data[button["name"]] = button["value"]
        url = urljoin(self.url, form.attrs.get("action"))
        if form.attrs.get("method") != "post":
            return self.client.get(url.partition("?")[0], query_string=data)
        return self.client.open("POST", url, data=data, headers={"Referer": self.url})

    def _labelled(self, selector, label):
        found = self.tree.css(selector)
        return [each for each in found if label in (_words(each), each.attrs.get("aria-label"))]


def form_values(form):
    """Return what a form of a page's `tree` would send as it stands."""
    values = {}
    for field in form.css(":is(input, textarea, select)[name]"):
        given = {name: value or "" for name, value in field.attributes.items()}
        name = given["name"]
        kind = given.get("type")
        if field.tag == "textarea":
            values[name] = field.text().removeprefix("\r\n")
        elif field.tag == "select":
            option = field.css_first("[selected]") or field.css_first("option")
            values[name] = option.attrs["value"] or ""
        elif kind == "checkbox" and "checked" in given:
            before = values.get(name, [])  # a text, if a select has the same name
            values[name] = [*([before] if isinstance(before, str) else before), given["value"]]
        elif kind not in ("radio", "checkbox", "file") or "checked" in given:
            values[name] = given.get("value", "")
    return values


def _csrf_token(app, secret):
    with app.test_request_context():
        session["csrf_token"] = secret
        return generate_csrf()


def _words(element):
    return " ".join(element.text().split())


def _field_names_beside(button):
    return {field.attrs["name"] for field in _nearest("form", button, "parent").css("[name]")}


def _nearest(tag, element, direction):
    """Step from the element to its "parent", or to its "next", until one has this tag."""
    while element.tag != tag:
        element = getattr(element, direction)
    return element
