"""What makes a run shorter without changing any test."""

import gc
from functools import cache, partial

import pytest
import segno
from jinja2 import BytecodeCache
from werkzeug.routing import Rule

from app.web.application import App

# Begun last, one of these would leave every other core waiting.
LONG = ("tests/test_tenancy_check.py", "tests/browser/", "tests/kit/")


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: not item.nodeid.startswith(LONG))


@pytest.hookimpl(wrapper=True, optionalhook=True)
def pytest_xdist_auto_num_workers():
    """Tests wait for browsers and servers, which on a small machine leaves a core idle."""
    cores = yield
    return cores + 1 if cores <= 2 else cores


def pytest_configure():
    gc.set_threshold(100_000)


def pytest_collection_finish():
    """What has been imported stays, so the collector need not look through it again and again."""
    gc.freeze()


@pytest.fixture(scope="module", autouse=True)
def _spare_the_collector():
    """Likewise the apps and caches that earlier modules have built."""
    yield
    gc.collect()
    gc.freeze()


class _Compiled(BytecodeCache, dict):
    def load_bytecode(self, bucket):
        bucket.code = self.get((bucket.key, bucket.checksum))

    def dump_bytecode(self, bucket):
        self[bucket.key, bucket.checksum] = bucket.code


@pytest.fixture(scope="session", autouse=True)
def _do_less_twice():
    with pytest.MonkeyPatch.context() as patch:
        # The apps of a run compile each template once between them.
        patch.setattr(App, "jinja_options", App.jinja_options | {"bytecode_cache": _Compiled()})
        # Any of a QR code's eight masks is valid, and finding the best takes most of the time.
        patch.setattr(segno, "make_qr", partial(segno.make_qr, mask=0))
        patch.setattr(Rule, "_compile_builder", _when_first_used(Rule._compile_builder))
        yield


def _when_first_used(compile_builder):
    """Most of the time that an app takes to build goes to URL builders that it never uses."""

    def later(rule, *options):
        builder = cache(lambda: compile_builder(rule, *options))
        return lambda *arguments, **values: builder()(*arguments, **values)

    return later
