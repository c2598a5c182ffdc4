"""A tour of customers' pages and mail in the pseudo-locale, where a plain word is unmarked."""

import re
import sqlite3
from contextlib import closing, contextmanager
from contextvars import Context
from datetime import timedelta
from email.header import decode_header, make_header
from io import BytesIO
from types import SimpleNamespace
from urllib.parse import urljoin, urlsplit

import pyotp
import pytest
from flask import g, render_template
from flask_login import current_user
from jinja2 import ChoiceLoader, DictLoader
from PIL import Image
from wtforms import PasswordField, StringField

import config
from app import create_app
from app.adapters import smtp
from app.domain import mail, organizations, outbox
from app.domain.errors import Refusal
from app.domain.operations import transaction
from app.features.api.models import OrganizationKey, PersonalKey
from app.features.mcp.tests.apps import OutsideApp
from app.features.mcp.with_api import ASSISTANT_CALLS
from app.features.passkeys.tests.conftest import Device
from app.i18n import _
from app.models import AccountEvent, AuditEvent, db
from app.web import flask_versions
from app.web.forms import Form
from devtools.tenancy.sandbox import spare_the_disk
from tests.kit import unmarked
from tests.support.cast import ACME, account, join, signed_in
from tests.support.client import PASSWORD, Client, form_values
from tests.support.databases import count, rows
from tests.support.providers import CLIENT_ID, SECRET

pytestmark = pytest.mark.only_on("sqlite")

SETTINGS = {
    "LANGUAGES": "pseudo",
    "RATE_LIMITS": "false",
    "GITHUB_CLIENT_ID": "1",
    "GITHUB_CLIENT_SECRET": "1",
}
NOT_OURS = re.compile(r"/(dev|api|static|auth/github)\b")
VARIES = re.compile(r"[\da-f-]{36}|=[^&]*|(?<=^/organizations/)[^/]+(?=/)")  # ids, values, slugs
LOGS = {AuditEvent: f"{ACME}/audit", AccountEvent: "/account/history"}
# What is typed at URLs with these parts, in place of the usual `answers`.
ELSEWHERE = {
    "/forgot-password": {"email": "2@example.com"},
    "/magic-link": {"email": "2@example.com"},
    "/signin": {"email": "2@example.com"},
    "/hostnames/": {"name": "app.example.test"},
    "/domains/": {"name": "example.test"},
}
# The states behind these are costly to reach, so they are rendered with a made-up context.
MADE_UP = """
    auth/second_factor errors/public errors/suspended errors/two_factor hostnames/handoff_failed
    billing/choose billing/suspended joining/accept joining/accepted recovery/confirm_identity
    recovery/confirmation_sent recovery/confirmed_elsewhere signup/closed social/unlink auth/confirm
    billing/change sso/as_owner sso/confirm_by_mail sso/required sso/requirement
    invitations/results auth/signout api_keys/take_over api_keys/notices/leave
    support/while_suspended directory_sync/group directory_sync/remove saml/facts
    separate_databases/new_organization
"""
# The tour does not render these, so only their source is checked.
NOT_RENDERED = {
    # Only an operator sees this, and operators' pages are not toured.
    "support/banner.html",
    # The tour is no guest's, and the kit's `Settings` are saved without this page.
    "dashboard/guest.html",
    "settings/feature.html",
    # Only generated pages use these.
    "components/tables.html",
    "components/rows.html",
    "related/table.html",
    "components/lines.html",
    "components/deleting.html",
}
# Nor does it render these, which need a resource. The kit has none.
OF_RESOURCES = re.compile(
    r"(bulk|imports|notifications|row_comments|saved_views|sharing|trash)/|search/within|dashboard/of_children"
    r"|components/(bulk|progress|resources|widgets)"
)


@pytest.fixture(scope="module")
def shared_app(shared_app, tmp_path_factory):
    """With every feature on, on the same database as every other test's."""
    url = shared_app("sqlite").config["DATABASE_URL"].render_as_string(False)
    settings = config.for_throwaway_data(url, tmp_path_factory.mktemp("tour"))
    app = create_app(settings | config.WHEN_CHECKED | SETTINGS)
    with app.app_context():
        spare_the_disk(db.engine)
    return lambda database: app


class Tour:
    """Follows each kind of link, posts each form empty and filled in, and opens what is mailed."""

    def __init__(self, app, monkeypatch, answers=None):
        self.app = app
        self.answers = answers or {}
        self.found = {}  # each unmarked text, and where it was first seen
        self.rendered = set()  # the names of templates
        self.seen = set()  # the kinds of link and form that have been tried
        self.mailed_links = []
        load = app.jinja_env.get_template

        def get_template(name, *more, **options):
            self.rendered.add(name)
            return load(name, *more, **options)

        monkeypatch.setattr(app.jinja_env, "get_template", get_template)
        monkeypatch.setattr(smtp, "send", self._receive)

    def note(self, place, texts):
        if texts and "/keys" in place:  # a key's ending is random, and may look like a word
            endings = "|".join(key.ending for key in rows(PersonalKey) + rows(OrganizationKey))
            texts = {text for text in texts if unmarked.in_text(re.sub(endings, "", text))}
        self.found = dict.fromkeys(texts, place) | self.found

    def read(self, page):
        assert page.status < 500, page
        is_html = page.headers["Content-Type"].startswith("text/html")
        is_ours = is_html and not NOT_OURS.match(page.path)
        if is_ours:
            self.note(page.path, unmarked.in_html(page.soup))
        return is_ours

    def read_mail(self, place, subject, text, html):
        self.note(place, unmarked.in_html(html))
        for line in (subject, *text.splitlines()):
            self.note(place, unmarked.in_text(line))

    def explore(self, *first_pages):
        pages = list(first_pages)
        forms = []
        for page in pages:  # which grows meanwhile
            if not self.read(page):
                continue
            for link in page.tree.css("a[href]"):
                url = urljoin(page.url, link.attrs["href"])
                if self._is_new(page, "link", url):
                    pages.append(page.client.get(url))
            for form in page.tree.css("form[method=post]"):
                url = urljoin(page.url, form.attrs.get("action"))
                if self._is_new(page, tuple(form_values(form)), url):
                    forms.append((page, form, url))
        for page, form, url in forms:
            self._try_form(page, form, url)

    def _try_form(self, page, form, url):
        """Post the form empty and filled in, each time from the same state."""
        given = form_values(form)
        if button := form.css_first("button[name]"):
            given[button.attrs["name"]] = button.attrs["value"]
        names = {each.attrs["name"] for each in form.css("[name]:not([type=hidden], button)")}
        attempts = [dict.fromkeys(names, "")]
        if names:
            attempts.append(self._answers_for(names, page, url))
        for fields in attempts:
            with database_restored():
                self._post(self._copy_of(page.client), url, given | fields)

    def _answers_for(self, names, page, url):
        answers = dict(self.answers)
        for part, special in ELSEWHERE.items():
            if part in url:
                answers |= special
        typed = {name: answers[name] for name in names if name in answers}
        return {name: each(page) if callable(each) else each for name, each in typed.items()}

    def _post(self, client, url, fields):
        events_before = {model: count(model) for model in LOGS}
        answer = client.open("POST", url, data=fields)
        Context().run(self._run_tasks)
        links = self.mailed_links
        self.mailed_links = []
        for model, log in LOGS.items():
            if count(model) > events_before[model]:
                self.read(client.get(log))
        self.explore(answer)
        if url.endswith("/new") and answer.url == url and answer.status == 200:
            self.explore(client.get(url.removesuffix("/new")))  # with the new row
        for link in links:
            self.explore(client.get(link), Client(self.app).get(link))

    def _copy_of(self, client):
        """Return a browser with the same session, so that a form cannot sign the first one out."""
        copy = Client(self.app)
        copy.user = client.user
        if cookie := client.http.get_cookie(self.app.config["SESSION_COOKIE_NAME"]):
            copy.http.set_cookie(cookie.key, cookie.value)
        return copy

    def _is_new(self, page, kind, url):
        parts = urlsplit(url)
        shape = VARIES.sub("", f"{parts.path}?{parts.query}")
        key = (kind, shape, page.client.user is None)
        is_new = key not in self.seen and parts.netloc == "localhost"
        self.seen.add(key)
        return is_new and not NOT_OURS.match(parts.path)

    def _receive(self, message, number=None):
        text = message.get_body(["plain"]).get_content()
        html = message.get_body(["html"]).get_content()
        subject = str(make_header(decode_header(str(message["Subject"]))))
        self.read_mail(f"the mail {subject}", subject, text, html)
        self.mailed_links += re.findall(r"^http://localhost/\S+", text, re.MULTILINE)

    def _run_tasks(self):
        with self.app.app_context():
            outbox.run_due()


@contextmanager
def database_restored():
    db.session.commit()
    with (
        closing(sqlite3.connect(db.engine.url.database)) as real,
        closing(sqlite3.connect(":memory:")) as copy,
    ):
        real.backup(copy)
        yield
        db.session.close()
        copy.backup(real)


def code_for(page):
    key = "".join(page.texts("#key")).replace(" ", "")
    return pyotp.TOTP(key).now() if key else "000000"


def answers(provider):
    """What is typed into a field of each name."""
    return {
        **dict.fromkeys(["name", "organization_name", "description"], "Ω 1"),
        **dict.fromkeys(["password", "current_password", "new_password"], PASSWORD),
        **{"issuer": provider.issuer, "client_id": CLIENT_ID, "client_secret": SECRET},
        "email": "new@example.com",
        "addresses": "one@example.com\n2@example.com\n???",
        "slug": "acme",
        "url": f"{provider.url}/hook",
        "images": lambda page: (picture(), "Ωμέγα.jpg"),
        "code": code_for,
    }


class AnyForm(Form):
    code = StringField(_("Code"))
    password = PasswordField(_("Password"))
    role = StringField(_("Role"))


def made_up(user, organization):
    """One context for all the pages and mails that the tour does not come to by itself."""
    thing = SimpleNamespace(id=user.id, name="Ω", ending="0000", email=user.email, role="admin")
    organization.suspension_reason = "Ω"  # never committed
    thing.organization = organization
    thing.inviter = user
    subscription = SimpleNamespace(currency="usd", interval="month", quantity=1)
    words = "title detail what reason problem role label name date due until amount"
    return {
        **dict.fromkeys(words.split(), _("Name")),
        **dict.fromkeys(["user", "sender", "actor"], user),
        **dict.fromkeys(["invitation", "hostname", "key", "group"], thing),
        **{"organization": organization, "email": user.email, "token": "0", "status": 404},
        **{"keys": [thing], "webhooks": ["example.test"], "places": {}, "outcomes": []},
        "webhook": type("Webhook", (str,), {"id": user.id})("example.test"),
        "news": "failed",
        "main": "http://example.test",
        "is_last": True,
        "provider": None,
        "roles": [],
        "used": SimpleNamespace(allowance=ASSISTANT_CALLS, spent=8, most=10),
        **{"row": "Ω", "url": "/", "lines": [("Ω", "/")], "count": 2},
        "standing": SimpleNamespace(
            notice="failed", plan=thing, subscribed=None, next_amount=1, account=subscription
        ),
        "quote": SimpleNamespace(plan=thing, interval="month", quantity=1, amount=1, due_today=1),
        "is_paused": lambda organization: True,
        "keys_at_stake": lambda user_id: [thing],
        "lifetime": timedelta(hours=1),
        "slot": lambda *names, **given: "",
        "url_for": lambda *names, **given: "/",
        "action": "user.disabled",
        "state": "active",
        "form": AnyForm(),
    }


def show_the_rest(tour, owner):
    cookie = owner.http.get_cookie(tour.app.config["SESSION_COOKIE_NAME"])
    headers = {"Cookie": f"{cookie.key}={cookie.value}"}
    with tour.app.test_request_context(f"{ACME}/settings/sso", headers=headers):
        tour.app.preprocess_request(*flask_versions.context_arguments())
        context = made_up(current_user, g.organization)
        for name in MADE_UP.split():
            tour.note(name, unmarked.in_html(render_template(f"{name}.html", **context)))
        for name in sorted(unmarked.customer_templates().keys() - tour.rendered):
            if name.startswith("mail/"):
                template = name.removeprefix("mail/").removesuffix(".txt")
                parts = mail.contents(mail.send(template, "2@example.com", **context))
                tour.read_mail(name, parts["subject"], parts["text"], parts["html"])


@pytest.mark.slow
def test_no_page_or_mail_has_unmarked_text(app, provider, monkeypatch):
    # whose names have no letters
    ann = account("1")
    bob = account("2")
    with transaction():
        acme = organizations.create(ann, "Acme")
    theirs = f"{ACME}/members/{join(acme, bob, 'member').id}"
    tour = Tour(app, monkeypatch, answers(provider))
    owner = signed_in(app, ann)
    Device().add(owner, "Ω")
    tour.explore(*map(owner.get, [theirs, f"{ACME}/dashboard", "/account", "/nothing"]))
    tour.explore(owner.get(f"{ACME}/search?q=Ω"))
    tour.explore(Client(app).get("/"))
    outside = OutsideApp(app, client_name="Ω")
    outside.tokens_from(owner)
    tour.explore(*map(owner.get, [outside.url(), "/oauth/consent", f"{ACME}/connected-apps"]))

    Context().run(show_the_rest, tour, owner)
    assert tour.found == {}
    left_out = unmarked.customer_templates().keys() - tour.rendered
    assert {name for name in left_out if not OF_RESOURCES.match(name)} == NOT_RENDERED


def picture():
    file = BytesIO()
    Image.new("RGB", (64, 48), "teal").save(file, "JPEG")
    file.seek(0)
    return file


def test_no_template_has_unmarked_text(app):
    found = {}
    for name, path in unmarked.customer_templates().items():
        found[name] = unmarked.in_template(app.jinja_env.parse(path.read_text()))
    assert {"home/index.html", "gallery/index.html", "sso/index.html"} <= found.keys()
    assert {name: texts for name, texts in found.items() if texts} == {}


def test_no_refusal_or_flash_is_unmarked(app):
    shows = unmarked.SHOWS | {kind.__name__ for kind in Refusal.__subclasses__()}
    modules = unmarked.customer_modules()
    found = {name: unmarked.in_python(path.read_text(), shows) for name, path in modules.items()}
    assert {name: len(texts) for name, texts in found.items() if texts} == {
        "app/domain/organizations/slugs.py": 1,  # only commands and the console show it
        "app/features/api/services/tenant_jwts.py": 1,  # only the API shows it
        "app/features/mcp/tools/calling.py": 8,  # likewise
        # These tell an app's makers what is wrong with its request.
        "app/features/mcp/adapters/oauth_server.py": 2,
        "app/features/mcp/services/clients.py": 9,
        "app/features/mcp/views/_consent.py": 1,
        # Only an identity provider is told these.
        "app/features/scim/services/groups.py": 2,
        "app/features/scim/services/names.py": 2,
        "app/features/scim/services/people.py": 3,
    }


def test_the_tour_finds_planted_text(app, visitor, monkeypatch):
    planted = {
        "home/index.html": """<title>Tab</title><p>{{ _("Marked") }}</p><p>Prose</p>
            <img alt="Alt" title="Tip"><input aria-label="Label" placeholder="Hint">
            <b data-failed="Sorry">ann@example.com</b>""",
        "mail/planted.txt": "{% set subject = 'Subject' %}Body",
    }
    templates = app.jinja_env
    monkeypatch.setattr(templates, "loader", ChoiceLoader([DictLoader(planted), templates.loader]))
    tour = Tour(app, monkeypatch)
    tour.explore(visitor.get("/"))
    with transaction():
        mail.send("planted", "ann@example.com")
    outbox.run_due()
    assert " ".join(sorted(tour.found)) == "Alt Body Hint Label Prose Sorry Subject Tab Tip"


def test_the_checks_of_the_source_find_planted_text(app):
    template = """{% if never %}<p title="Tip">Prose</p>{{ buttons("Save") }}{% endif %}
        {{ _("Marked") }} {% trans %}Marked too{% endtrans %}"""
    assert unmarked.in_template(app.jinja_env.parse(template)) == {"Tip", "Prose", "Save"}
    python = "flash('A'); done(_('B') if b else f'{c}'); Refusal(_('D') + e); flash(_('Marked'))"
    assert len(unmarked.in_python(python)) == 3
