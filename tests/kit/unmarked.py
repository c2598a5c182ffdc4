"""Finds text that is not marked for translation: in what a customer is shown, and in the source."""

import ast
import re

from bs4 import BeautifulSoup
from jinja2 import nodes

from tests.support.clone import ROOT

TEMPLATES = ROOT / "app/templates"
STAYS_ENGLISH = re.compile(
    r"operator|console|stand_in|/(dev|reference|support|commands|api)[/.]|billing/grant"
)
SPOKEN = ("aria-label", "title", "placeholder", "alt", "label")
DATA_FOR_MACHINES = {"answer", "challenge", "csrf", "for", "origin", "refresh", "theme"}
WORD = re.compile("[A-Za-z]{2}")
NAMES = r"Bulkhead|GitHub|Google|Acme|acme|Bob Stone|the-client|UTC|JPEG|CNAME|TXT|US(?=\$)"
# Addresses, URLs, paths, hostnames, permissions, and codes.
NOT_PROSE = re.compile(
    rf"\S*(\w[@.:]\w|://|whsec_|/organizations/)\S*|[\w-]*\d[\w-]*|\w{{4}}(-\w{{4}}){{3}}|\b({NAMES})\b"
)
MARKERS = {"_", "gettext", "ngettext", "pgettext"}
SHOWS = {"flash", "done", "Refusal"}


def customer_templates():
    paths = (path.relative_to(TEMPLATES).as_posix() for path in TEMPLATES.rglob("*.*"))
    return {name for name in paths if not STAYS_ENGLISH.search(f"/{name}")}


def in_text(text):
    """The pseudo-locale leaves no plain letter, so each word that has two is unmarked."""
    is_plain = WORD.search(text) and WORD.search(NOT_PROSE.sub("", text))
    return {" ".join(text.split())} if is_plain else set()


def in_html(html):
    soup = html if isinstance(html, BeautifulSoup) else BeautifulSoup(html, "html.parser")
    texts = [s for s in soup.strings if in_text(s) and not any(map(_is_verbatim, s.parents))]
    for tag in soup.find_all():
        for name, value in tag.attrs.items():
            if name in SPOKEN or (name.startswith("data-") and name[5:] not in DATA_FOR_MACHINES):
                texts.append(re.sub(r"\{\w+\}", "", value))
    return set().union(*map(in_text, texts))


def in_template(tree):
    """Its own text, from every branch, and those of its strings that start as a sentence does."""
    html, found = [], set()

    def walk(node):
        if isinstance(node, nodes.TemplateData):
            html.append(node.data)
        elif isinstance(node, nodes.Const) and re.match(r"'-?[A-Z][a-z]+\b", repr(node.value)):
            found.update(in_text(node.value))
        is_marked = isinstance(node, nodes.Call) and getattr(node.node, "name", "") in MARKERS
        for child in node.kwargs if is_marked else node.iter_child_nodes(exclude=["key"]):
            walk(child)

    walk(tree)
    return found | in_html(" ".join(html))


def in_python(source, shows=SHOWS):
    """Literals and f-strings that are handed to what shows them."""
    parts = (part for part in ast.parse(source).body if not _is_for_operators(part))
    calls = (node for part in parts for node in ast.walk(part) if isinstance(node, ast.Call))
    shown = (c for c in calls if c.args and ast.unparse(c.func).rpartition(".")[2] in shows)
    return {ast.unparse(call.args[0]) for call in shown if _is_plain(call.args[0])}


def _is_verbatim(tag):
    return tag.name in ("code", "pre", "textarea") or tag.get("name") == "time_zone"


def _is_for_operators(function):
    names = {node.attr for node in ast.walk(function) if isinstance(node, ast.Attribute)}
    return "require_action" in names and "is_customer" not in names


def _is_plain(node):
    if isinstance(node, ast.IfExp):
        return _is_plain(node.body) or _is_plain(node.orelse)
    if isinstance(node, ast.BoolOp):
        return any(map(_is_plain, node.values))
    return isinstance(node, ast.Constant | ast.JoinedStr | ast.BinOp)
