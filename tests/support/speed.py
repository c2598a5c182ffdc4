"""Patches slow spots in libraries, for the tests alone. It changes no result."""

import gc
from email.headerregistry import HeaderRegistry
from functools import cache, lru_cache, partial

import flask.app
import pytest
import segno
import werkzeug.sansio.utils
import werkzeug.test
from jinja2 import FileSystemBytecodeCache
from werkzeug.local import LocalProxy
from werkzeug.routing import Rule
from wtforms.widgets import Input

from app.web.application import App

# Slow for what they do, asked the same again and again, and always giving the same answer.
PURE = [
    (flask.app, "iscoroutinefunction"),
    (werkzeug.sansio.utils, "uri_to_iri"),
    (werkzeug.test, "iri_to_uri"),
    (HeaderRegistry, "__getitem__"),
]

_OF_THE_PROXY, _finder_of = frozenset(dir(LocalProxy)), LocalProxy._get_current_object.__get__


@pytest.fixture(scope="session", autouse=True)
def _do_less_twice(request, tmp_path_factory):
    own = tmp_path_factory.getbasetemp()
    of_the_run = own.parent if hasattr(request.config, "workerinput") else own
    with pytest.MonkeyPatch.context() as patch:
        # The apps of a run compile each template once between them.
        compiled = {"bytecode_cache": FileSystemBytecodeCache(of_the_run)}
        patch.setattr(App, "jinja_options", App.jinja_options | compiled)
        # Any of a QR code's eight masks is valid, and finding the best takes most of the time.
        patch.setattr(segno, "make_qr", partial(segno.make_qr, mask=0))
        patch.setattr(Rule, "_compile_builder", _when_first_used(Rule._compile_builder))
        patch.setattr(LocalProxy, "__getattribute__", _straight_through)
        patch.setattr(Input, "html_params", _for_plain_values(Input.html_params))
        for owner, name in PURE:
            patch.setattr(owner, name, lru_cache(1024)(getattr(owner, name)))
        yield
    gc.freeze()  # or the collector would look through it all several times more on the way out


def _when_first_used(compile_builder):
    """Most of the time that an app takes to build goes to URL builders that it never uses."""

    def later(rule, *options):
        builder = cache(lambda: compile_builder(rule, *options))
        return lambda *arguments, **values: builder()(*arguments, **values)

    return later


def _straight_through(proxy, name):
    """As for `request.path`. Werkzeug first looks on the proxy, where failing is slow."""
    if name in _OF_THE_PROXY or type(proxy) is not LocalProxy:
        return object.__getattribute__(proxy, name)
    return getattr(_finder_of(proxy)(), name)


def _for_plain_values(html_params):
    """A lazy text can read otherwise the next time, and so can any other object."""
    remembered = lru_cache(1024, typed=True)(html_params)

    def choose(**values):
        is_plain = {str, bool, int}.issuperset(map(type, values.values()))
        return (remembered if is_plain else html_params)(**values)

    return staticmethod(choose)
