"""Has a run spend less of its time on managing memory. It changes no test."""

import ctypes
import gc
import re
import sys
from pathlib import Path

import pytest

HEAP = re.compile(r"^(\w+)-(\w+) rw-p \S+ \S+ 0 *(?:\[heap])?$", re.MULTILINE)
MADV_COLLAPSE = 25


def pytest_collection_finish(session):
    """What has been imported stays, so the collector need not look through it again and again."""
    _settle()
    gc.set_threshold(2000, 100, 100)  # often, while the garbage is still in the processor's cache
    for loop in session.config.hook.pytest_runtestloop.get_hookimpls():
        _make_room_above(getattr(loop.function, "__func__", loop.function))


@pytest.fixture(scope="module", autouse=True)
def _spare_the_collector():
    """Likewise the apps and caches that earlier modules have built."""
    yield
    gc.collect(1)
    _settle()


def _settle():
    gc.freeze()
    if sys.platform == "linux":
        _use_large_pages()


def _use_large_pages():
    """They are quicker to look up. A kernel before 6.1 refuses, which does no harm."""
    advise = ctypes.CDLL(None).madvise
    advise.argtypes = ctypes.c_void_p, ctypes.c_size_t, ctypes.c_int
    for start, end in HEAP.findall(Path("/proc/self/maps").read_text(errors="replace")):
        advise(int(start, 16), int(end, 16) - int(start, 16), MADV_COLLAPSE)


def _make_room_above(function):
    """Python fetches memory for each call past the end of its stack, and returns it straight away.

    For one large frame it fetches so much that all the calls above it fit in too.
    """
    function.__code__ = function.__code__.replace(co_stacksize=70_000)
