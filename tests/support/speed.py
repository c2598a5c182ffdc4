"""What makes a run shorter without changing any test."""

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

from app.web.application import App

# Slow for what they do, asked the same again and again, and always giving the same answer.
PURE = [
    (flask.app, "iscoroutinefunction"),
    (werkzeug.sansio.utils, "uri_to_iri"),
    (werkzeug.test, "iri_to_uri"),
    (HeaderRegistry, "__getitem__"),
]


def pytest_collection_finish(session):
    """What has been imported stays, so the collector need not look through it again and again."""
    gc.freeze()
    gc.set_threshold(2000, 100, 100)  # often, while the garbage is still in the processor's cache
    for loop in session.config.hook.pytest_runtestloop.get_hookimpls():
        _make_room_above(getattr(loop.function, "__func__", loop.function))


@pytest.fixture(scope="module", autouse=True)
def _spare_the_collector():
    """Likewise the apps and caches that earlier modules have built."""
    yield
    gc.collect(1)
    gc.freeze()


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
        patch.setattr(LocalProxy, "__getattr__", _straight_through)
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
    """As for `request.path`, without the two layers that Werkzeug has for other operations."""
    return getattr(proxy._get_current_object(), name)


def _make_room_above(function):
    """Python fetches memory for each call past the end of its stack, and returns it straight away.

    For one large frame it fetches so much that all the calls above it fit in too.
    """
    function.__code__ = function.__code__.replace(co_stacksize=70_000)
