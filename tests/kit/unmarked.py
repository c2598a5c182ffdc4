"""Finds text that is not marked for translation: in what a customer is shown, and in the source."""

import ast
import re

from bs4 import BeautifulSoup
from jinja2 import nodes

from app import discovery
from tests.support.clone import ROOT

# The templates, by name, that only operators and developers see.
ENGLISH_TEMPLATES = re.compile(
    r"operator|console|stand_in|^dev/|\breference\b|billing/grant|support/ended|\.typ$"
)
# The same for modules, by path. Of the operators' folder, one view is for customers.
ENGLISH_MODULES = re.compile(
    r"operators(?!/views/support_switch)|console|stand_in|/(dev|commands)[/.]|/api/api/|/api\.py"
    r"|/web/api/|/tests/|separate_databases/services/moving/"
)
SPOKEN = ("aria-label", "title", "placeholder", "alt", "label")
DATA_FOR_MACHINES = {"answer", "challenge", "csrf", "for", "origin", "refresh", "theme"}
WORD = re.compile("[A-Za-z]{2}")
NAMES = r"Bulkhead|GitHub|Google|Acme|acme|Bob Stone|the-client|UTC|JPEG|CNAME|TXT|US(?=\$)"
# Addresses, URLs, paths, hostnames, permissions, and codes.
NOT_PROSE = re.compile(
    rf"\S*(\w[@.:]\w|://|whsec_|bh_[a-z]+_|/organizations/)\S*|[\w-]*\d[\w-]*|\w{{4}}(-\w{{4}}){{3}}|\b({NAMES})\b"
)
MARKERS = {"_", "gettext", "ngettext", "pgettext"}
SHOWS = {"flash", "done", "Refusal"}


def customer_templates():
    """Map the name of each template that customers see to its file, in the core or a folder."""
    found = {}
    for place in (discovery.APP, *(folder.path for folder in discovery.folders())):
        for path in (place / "templates").rglob("*.*"):
            name = path.relative_to(place / "templates").as_posix()
            if not ENGLISH_TEMPLATES.search(name):
                found[name] = path
    return found


def customer_modules():
    """Map the path of each module whose messages customers see to its file."""
    found = {path.relative_to(ROOT).as_posix(): path for path in ROOT.glob("app/**/*.py")}
    return {name: path for name, path in found.items() if not ENGLISH_MODULES.search(name)}


def in_text(text):
    """Return the text, in a set, if it has a plain word. The pseudo-locale leaves none."""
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
    """Return a template's own text, from every branch, and its strings that start a sentence."""
    html = []
    found = set()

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
    """Return the literals and f-strings that are passed to a function which shows them."""
    found = set()
    for statement in ast.parse(source).body:
        if _is_for_operators(statement):
            continue
        for node in ast.walk(statement):
            if not isinstance(node, ast.Call) or not node.args:
                continue
            function = ast.unparse(node.func).rpartition(".")[2]
            if function in shows and _is_plain(node.args[0]):
                found.add(ast.unparse(node.args[0]))
    return found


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
