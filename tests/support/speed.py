"""What makes a run shorter without changing any test."""

import gc

import pytest

# Begun last, one of these would leave every other core waiting.
LONG = ("tests/test_tenancy_check.py", "tests/browser/", "tests/kit/")


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: not item.nodeid.startswith(LONG))


def pytest_configure():
    gc.set_threshold(20_000)


def pytest_collection_finish():
    """What has been imported stays, so the collector need not look through it again and again."""
    gc.freeze()


@pytest.fixture(scope="module", autouse=True)
def _spare_the_collector():
    """Likewise the apps and caches that earlier modules have built."""
    yield
    gc.collect()
    gc.freeze()
