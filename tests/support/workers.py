"""Shares a run evenly among pytest-xdist's workers."""

import os

import pytest

# Begun last, or all by one worker, these would leave the other cores waiting. A test belongs to the
# first entry that its path starts with.
LONG_TESTS = (
    "tests/kit/test_agency.py",
    "tests/kit/test_field.py",
    "tests/kit/test_remove_resource.py",
    "tests/kit/test_generate.py",
    "tests/kit/test_docs.py",
    "tests/kit/test_remove.py",
    "tests/kit/test_release.py",
    "tests/test_tenancy_check.py",
    "tests/browser/",
    "tests/kit/",
    "tests/test_scripts.py",
    "tests/test_storage.py",
    "tests/upkeep/test_worker.py",
    "app/blueprints/gallery/tests/faults/",
)


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(items):
    """Each worker starts with an equal stretch of the list. Put long tests at the head of each."""
    workers = int(os.environ.get("PYTEST_XDIST_WORKER_COUNT", 1))
    if workers == 1:
        return
    long_groups, short = _split_by_length(items)
    ordered = []
    for worker in range(workers):
        stretch_ends_at = len(items) * (worker + 1) // workers
        for group in long_groups[worker::workers]:
            ordered += group
        while short and len(ordered) < stretch_ends_at:
            ordered.append(short.pop(0))
    items[:] = ordered


@pytest.hookimpl(wrapper=True, optionalhook=True)
def pytest_xdist_auto_num_workers():
    """Add a worker in CI on a small machine, where the slow tests would leave a core idle."""
    cores = yield
    is_chosen = "PYTEST_XDIST_AUTO_NUM_WORKERS" in os.environ
    if os.environ.get("CI") and cores <= 2 and not is_chosen:
        return cores + 1
    return cores


def _split_by_length(items):
    """Return a list of tests for each entry of LONG_TESTS that has any, and a list of the rest."""
    groups = {prefix: [] for prefix in LONG_TESTS}
    short = []
    for item in items:
        prefixes = [prefix for prefix in LONG_TESTS if item.nodeid.startswith(prefix)]
        if prefixes:
            groups[prefixes[0]].append(item)
        else:
            short.append(item)
    return [group for group in groups.values() if group], short
