"""Shares a run among the cores."""

import os
import re
import subprocess
import sys

import pytest

from tests.support.clone import ROOT

# Begun last, or all by one worker, these would leave the other cores waiting.
LONG = ("tests/kit/test_generate.py", "tests/kit/test_docs.py", "tests/kit/test_remove.py")
LONG += ("tests/test_tenancy_check.py", "tests/browser/", "tests/kit/", "tests/test_scripts.py")
LONG += ("tests/test_storage.py", "tests/upkeep/test_worker.py", "tests/faults/")  # these wait

IN_THE_CONTROLLER = ("skips", "workers")
# Any hook or list of plugins, but for the kit's own list, the hooks that only a worker calls, and
# a mere use of one, as in `config.hook.pytest_runtestloop`.
HOOK = re.compile(
    r"(?<!hook\.)\bpytest_(?!plugins = \[\n.* for path .*\n\]\n|generate_tests|collection_)"
)


@pytest.hookimpl(tryfirst=True)
def pytest_load_initial_conftests(early_config):
    """xdist's controller runs no test, and the workers would wait for it to import the app.

    So it does without conftest.py, unless that would lose a hook of yours.
    """
    options = early_config.known_args_namespace
    is_controller = (
        options.numprocesses == "auto"
        and not (options.collectonly or options.usepdb or "PYTEST_XDIST_WORKER" in os.environ)
        and os.environ.get("PYTEST_XDIST_AUTO_NUM_WORKERS") != "0"
    )
    if is_controller and not has_other_hooks(ROOT):
        options.noconftest = True
        early_config.pluginmanager.import_plugin("tests.support.skips")


@pytest.hookimpl(optionalhook=True)
def pytest_testnodedown(node, error):
    """If the app cannot be imported, xdist would try again and again. A plain pytest says why."""
    if error and not hasattr(node, "workerinfo"):  # it never got ready
        command = [sys.executable, "-m", "pytest", "--collect-only", "-qq"]
        said = subprocess.run(command, capture_output=True, text=True, check=False).stderr
        pytest.exit(f"A worker could not start.\n{said}", pytest.ExitCode.USAGE_ERROR)


def has_other_hooks(root):
    files = [*root.glob("conftest.py"), *root.glob("tests/**/conftest.py")]
    files += [p for p in root.glob("tests/support/*.py") if p.stem not in IN_THE_CONTROLLER]
    return any(HOOK.search(path.read_text("utf-8")) for path in files)


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(config, items):
    """Each worker starts with an equal stretch of the list, so the long ones head those."""
    workers = getattr(config, "workerinput", {}).get("workercount", 1)
    groups = {start: [] for start in (*LONG, "")}
    for item in items:
        groups[next(filter(item.nodeid.startswith, groups))].append(item)
    rest, long, ordered = groups.pop(""), [each for each in groups.values() if each], []
    for number in range(workers):
        share = (len(items) - len(ordered)) // (workers - number)
        head = [item for group in long[number::workers] for item in group]
        ordered += head + [rest.pop(0) for _ in range(min(len(rest), share - len(head)))]
    items[:] = ordered + rest


@pytest.hookimpl(wrapper=True, optionalhook=True)
def pytest_xdist_auto_num_workers():
    """The slow tests wait for servers, which on a small machine would leave a core idle."""
    cores = yield
    is_free = "PYTEST_XDIST_AUTO_NUM_WORKERS" not in os.environ
    return cores + 1 if cores <= 2 and is_free and os.environ.get("CI") else cores
