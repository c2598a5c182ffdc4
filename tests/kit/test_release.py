"""What was built on a release, and stored with it, works with today's code."""

import json
import re
from importlib import import_module
from importlib.util import find_spec

from sqlalchemy import MetaData
from standardwebhooks import Webhook

from app.features.webhooks.tests.conftest import Receiver
from tests.kit.conftest import connected, on_only, product_of
from tests.kit.reader import blocks, follow
from tests.support.clone import ROOT
from tests.support.servers import web_server

FIRST_RELEASE = "092fab8"
SECOND_RELEASE = "44b0227"
SCRIPTS = ROOT / "tests/kit/released"
IMPORTS = {"import audit\n": "import tasks\n", "import audit, reminders": "import reminders, tasks"}
GENERATE = """
flask generate resource Project name:string 'notes:text?' 'due:date?' done:bool \
  'budget:decimal?' 'starts:datetime?' 'size:int?' --api
flask generate resource Task title:string 'project:ref(Project)' \
  'status:choice(todo,doing,done)' 'assignee:ref(Membership)?' --api
"""
# The modules that the release's tutorial has its reader write.
READERS_OWN = {"comments", "customers", "desk", "reminders", "tickets"}


def test_the_routes_commands_settings_and_documented_names_are_all_there(kit):
    product = product_of(kit, SECOND_RELEASE)
    then = interface_of(product)
    now = interface_of(kit)
    shown = set(re.findall(r"[\w./]+", code_in_the_docs(product)))
    shown |= set(re.findall(r"\w+", " ".join(shown)))
    then["names"] &= shown
    assert min(map(len, then.values())) > 50

    # The static files of features have routes of their own, and none has gone.
    assert {kind: then[kind] - now[kind] for kind in then} == {kind: set() for kind in then}


def test_each_documented_import_works_with_the_names_that_are_read_from_it(kit):
    code = code_in_the_docs(product_of(kit, SECOND_RELEASE))
    lines = re.findall(
        r"^\+?from ((?:app|tests|config|tenant_tokens)[\w.]*) import (.+)", code, re.M
    )
    imported = {
        (module, name)
        for module, names in lines
        for name in re.findall(r"\w+", names.partition("#")[0])
    }
    imported = {
        (module, name)
        for module, name in imported
        if READERS_OWN.isdisjoint([name, *module.split(".")])
    }
    assert len(imported) > 50

    missing = set()
    for module, name in imported:
        if hasattr(import_module(module), "__path__") and find_spec(f"{module}.{name}"):
            inner = import_module(f"{module}.{name}")
            called = re.findall(rf"(?<![\w./]){name}\.(\w+)\(", code)
            missing |= {f"{module}.{name}.{each}" for each in called if not hasattr(inner, each)}
        elif not hasattr(import_module(module), name):
            missing.add(f"{module}.{name}")
    assert missing == set()


def test_a_product_of_the_first_release_takes_the_update_with_all_its_data(
    kit, database, environ, tmp_path
):
    product = product_of(kit, FIRST_RELEASE)
    url = use_database(product, environ)
    # inflect would have typeguard rewrite it, which takes seconds at each start.
    (tmp_path / "typeguard.py").write_text("def typechecked(function): return function")
    product.shell(GENERATE, PYTHONPATH=str(tmp_path))
    for kind, text in blocks("extending.md", root=product.root)[:-1]:
        for without_api, with_api in IMPORTS.items():
            text = text.replace(without_api, with_api)
        follow(product, [(kind, text)])
    product.shell(f"flask db upgrade; flask demo; python '{SCRIPTS}/store.py' first")
    own_tests = commit(product, FIRST_RELEASE)
    rows = stored(url)
    files = uploads(product)
    assert [name for name in rows if not rows[name]] == []

    said = update(product, status=1)
    conflicts = product.run("git", "diff", "--name-only", "--diff-filter=U").split()
    assert "both changed these files" in said
    resolve_as_the_changelog_says(product, conflicts)
    take_the_steps_for_the_first_releases_names(product)
    product.shell("git add -A; python3 bin/update; flask db upgrade; flask db check")
    assert_unchanged(rows, stored(url))
    assert uploads(product) == files
    product.run("python", f"{SCRIPTS}/present.py", "first")

    assert len(own_tests) == 5
    run_tests(product, own_tests, database)


def test_a_help_desk_of_the_second_release_takes_it_with_all_its_data(kit, database, environ):
    product = product_of(kit, SECOND_RELEASE)
    url = use_database(product, environ)
    for page, first, last in (("tutorial.md", 1, -1), ("extending.md", 0, -1)):
        follow(product, blocks(page, root=product.root)[first:last])
    product.shell('sed -i \'s/_("Business")/_("Enterprise")/\' app/domain/billing/plans.py')
    product.run("flask", "demo")

    receiver = Receiver()
    with web_server(receiver) as origin:
        product.environ |= {
            "ALLOWED_PRIVATE_ORIGINS": origin,
            "ALLOW_SSO": "true",
            "ALLOW_WEBHOOKS": "true",
            "BILLING": "demo",
            "TENANT_DOMAIN": "localhost",
        }
        product.shell(f"python '{SCRIPTS}/store.py' second {origin}")
        own_tests = commit(product, SECOND_RELEASE)
        rows = stored(url)
        files = uploads(product)

        said = update(product)
        assert "Steps for your code" in said
        product.shell("flask db upgrade; flask db check")
        assert_unchanged(rows, stored(url))
        assert uploads(product) == files
        assert receiver.got == []
        product.run("python", f"{SCRIPTS}/present.py", "second")

    held = json.loads((product.root.parent / "held.json").read_text())
    events = [Webhook(held["webhook_secret"]).verify(body, sent) for _, sent, body in receiver.got]
    assert "organization.renamed" in [event["type"] for event in events]

    assert len(own_tests) > 5
    run_tests(product, own_tests, database)
    if database == "sqlite":
        product.run("flask", "tenancy", "check", "--jobs=1", "--only=tickets.edit", "--only=desk")
        product.lint()


def test_features_that_the_second_release_removed_stay_removed(kit):
    product = product_of(kit, SECOND_RELEASE)
    product.shell("flask db upgrade; flask demo")
    product.shell("for name in billing gallery sso webhooks; do flask remove $name --yes; done")
    product.run("flask", "db", "upgrade")
    commit(product, SECOND_RELEASE)

    update(product, status=1)
    conflicts = product.run("git", "diff", "--name-only", "--diff-filter=U").split()
    assert [path for path in conflicts if not is_page_or_test(path)] == ["app/moved.py"]
    resolve_as_the_changelog_says(product, conflicts)
    product.shell("python3 bin/update; flask db upgrade; flask db check")
    removed = "features/(billing|sso|webhooks)/|blueprints/gallery/"
    assert product.shell(f"git ls-files | grep -E '{removed}' || true") == ""
    product.shell("flask db upgrade; flask demo", DATA_DIR=str(product.root.parent / "new"))


def interface_of(clone):
    printed = clone.run("python", str(SCRIPTS / "interface.py"), PYTHONPATH=".")
    return {kind: set(names) for kind, names in json.loads(printed.splitlines()[-1]).items()}


def code_in_the_docs(product):
    """Return the code that a release shows its users: in its docs, and through its generator."""
    pages = [*product.root.glob("*.md"), *product.root.glob("docs/*.md")]
    text = "".join(page.read_text() for page in pages)
    generated = product.root.glob("app/commands/generate/templates/*.html.jinja")
    parts = re.findall(r"```.*?```|`.*?`", text, re.DOTALL)
    return "\n".join([*parts, *(path.read_text() for path in generated)])


def use_database(product, environ):
    product.environ |= {
        "BASE_URL": "http://localhost",
        "DATABASE_URL": environ["DATABASE_URL"],
        "OUTBOX_THREAD": "false",
        "PYTHONPATH": ".",
        "TOKEN_MINUTES": "60",
    }
    return environ["DATABASE_URL"]


def commit(product, release):
    """Commit the product, and return the tests that it has added."""
    product.shell("git add -A; git commit -qm Product")
    added = product.run("git", "diff", "--name-only", "--diff-filter=A", release, "HEAD", "tests")
    return added.split()


def update(product, status=0):
    """Type the changelog's commands for a product that has no bin/update yet."""
    product.shell("git remote rename origin kit")
    (_, commands), *_ = blocks("../CHANGELOG.md")
    return product.run("bash", "-ec", commands, status=status)


def resolve_as_the_changelog_says(product, conflicts):
    changelog = (ROOT / "CHANGELOG.md").read_text()
    for path in conflicts:
        assert is_page_or_test(path) or f"`{path}`" in changelog
        product.shell(f"git checkout MERGE_HEAD -- {path} || git rm {path}")
    product.shell("git add -A")


def is_page_or_test(path):
    return path.endswith(".md") or "tests" in path.split("/")


def take_the_steps_for_the_first_releases_names(product):
    """Declare the product's permissions in a file of its own, and import models from theirs."""
    table = product.run("git", "diff", FIRST_RELEASE, "HEAD", "app/tenancy/permissions.py")
    lines = ["from app.tenancy.permissions import ADMIN, MEMBER, permission"]
    lines += [
        f"permission({each})" for each in re.findall(r"^\+ +Permission\((.+)\),", table, re.M)
    ]
    product.write("app/domain/own_permissions.py", "\n".join(lines))

    own = product.run("git", "diff", "--name-only", "--diff-filter=A", FIRST_RELEASE, "HEAD")
    for path in (path for path in own.split() if path.endswith(".py")):
        text = (product.root / path).read_text()
        product.write(
            path, re.sub(r"^from app.models import (.+)", _from_own_modules, text, flags=re.M)
        )


def _from_own_modules(line):
    modules = {"Project": "app.models.projects", "Task": "app.models.tasks"}
    names = line[1].split(", ")
    return "\n".join(f"from {modules.get(name, 'app.models')} import {name}" for name in names)


def run_tests(product, tests, database):
    kept = ("APP_ENV", "PATH", "PYTEST_XDIST_AUTO_NUM_WORKERS")
    product.environ = {name: product.environ[name] for name in kept}
    product.run("python3", "bin/test", *tests, **on_only(database))


def assert_unchanged(then, now):
    """Each table has the same rows, in the columns that it had then."""
    for name, before in then.items():
        columns = before[0] if before else []
        after = [{column: row[column] for column in columns} for row in now[name]]
        assert not before or sorted(map(repr, after)) == sorted(map(repr, before)), name


def stored(url):
    schema = MetaData()
    with connected(url) as connection:
        schema.reflect(connection)
        return {
            name: [dict(row) for row in connection.execute(table.select()).mappings()]
            for name, table in schema.tables.items()
            if name != "alembic_version"
        }


def uploads(product):
    paths = (product.root / "instance/files").rglob("*")
    files = {path: path.read_bytes() for path in paths if path.is_file()}
    assert len(files) > 10
    return files
