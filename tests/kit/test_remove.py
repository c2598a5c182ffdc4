"""`flask remove`, in copies of the project."""

import re
import shutil

import pytest
from sqlalchemy import inspect

from app import discovery
from tests.kit.conftest import connected, dev_server, last_migration
from tests.kit.reader import blocks, follow
from tests.support.clone import ROOT

FOLDERS = {folder.name: folder.path.relative_to(ROOT) for folder in discovery.folders()}
WORKS_ONLY_WITH = {"mcp": "api", "saml": "sso", "scim": "sso", "separate_databases": "hostnames"}
TABLES = {
    *("allowance_counts", "allowance_receipts"),
    *("oauth_clients", "oauth_connections", "oauth_tokens"),
    *("account_passkeys", "billing_accounts", "hostnames", "images"),
    *("import_rows", "imports", "saved_views"),
    *("inbox_items", "member_mailboxes", "row_followings", "row_comment_files", "row_comments"),
    *("operator_credentials", "operator_sessions", "operators", "support_sessions"),
    *("organization_keys", "personal_keys", "signing_keys"),
    *("outgoing_webhook_deliveries", "outgoing_webhooks"),
    *("saml_answered_requests", "saml_expiry_warnings"),
    *("scim_accounts", "scim_directories", "scim_group_users", "scim_groups", "scim_users"),
    *("separate_accounts", "separate_signposts"),
    *("sso_departures", "sso_domains", "sso_identities", "sso_providers"),
}


def removing(features):
    return "; ".join(f"flask remove {name} --yes" for name in sorted(features))


def tables(clone):
    with connected(clone.environ["DATABASE_URL"]) as connection:
        return set(inspect(connection).get_table_names())


def unaffected():
    """Yield the tests of the core's own rules that name no feature."""
    names_a_feature = re.compile("|".join(["features", *FOLDERS]))
    yield "tests/test_tenancy_check.py"  # test_leaks.py runs the check without any feature
    for folder in (
        "fields",
        "forms",
        "organizations",
        "resources",
        "sheets",
        "tenancy",
        "visibility",
    ):
        for path in ROOT.glob(f"tests/{folder}/**/test_*.py"):
            if not names_a_feature.search(path.read_text()):
                yield path.relative_to(ROOT)


@pytest.mark.parametrize("name", FOLDERS)
def test_one_folder_goes_one_migration_comes_and_lint_passes(clone, name):
    clone.environ["DATA_DIR"] = str(clone.root.parent / "data")
    before = clone.files()
    clone.run("flask", "remove", name, "--yes")
    after = clone.files()

    assert not (clone.root / FOLDERS[name]).exists()
    (added,) = after.keys() - before.keys()
    assert added.match(f"migrations/versions/*_remove_{name}.py")
    changed = {path for path in before if before[path] != after.get(path)}
    outside = {path for path in changed if not path.is_relative_to(clone.root / FOLDERS[name])}
    assert outside <= {clone.root / "pyproject.toml", clone.root / f"requirements/{name}.txt"}

    clone.shell("flask db upgrade; flask db check; flask demo")
    # mypy takes longest. It runs once, without them all.
    clone.shell(
        "ruff check; ruff format --check; python -m app.commands.translations; lint-imports"
    )


@pytest.mark.parametrize("name", FOLDERS)
def test_a_feature_passes_its_tests_without_any_other(clone, name):
    kept = {name, WORKS_ONLY_WITH.get(name)}
    if name == "separate_databases":  # a move refuses while the others' tables are left over
        clone.environ["DATA_DIR"] = str(clone.root.parent / "data")
        clone.shell(removing(FOLDERS.keys() - kept))
    else:
        for other in FOLDERS.keys() - kept:
            shutil.rmtree(clone.root / FOLDERS[other])
    clone.run("python3", "bin/test", str(FOLDERS[name]))


def test_without_them_all_a_product_is_whole(clone):
    fields = "name:string 'lead:ref(Membership)?' 'plan:file?'"
    clone.shell(f"flask generate resource Project {fields} --api; flask db upgrade; flask demo")
    follow(clone, blocks("making-it-yours.md", "Remove a feature"))
    clone.shell(removing(FOLDERS.keys() - {"gallery"}) + "; flask db upgrade")
    with dev_server(clone) as read:
        assert "Gallery" not in read("/organizations/acme/dashboard")
        assert "image.uploaded: Afterglow" in read("/organizations/acme/audit")
    assert "/api/" not in clone.run("flask", "routes")
    assert "# feature:" not in (clone.root / "pyproject.toml").read_text()
    assert "has no sso" in clone.run("flask", "remove", "sso", status=1)
    clone.lint()
    clone.run("python3", "bin/test", *(f"--ignore={path}" for path in unaffected()))


def test_the_migrations_drop_what_was_said_and_can_be_undone(clone, environ):
    clone.environ["DATABASE_URL"] = environ["DATABASE_URL"]
    clone.shell("flask db upgrade; flask demo")
    before = tables(clone)
    said = clone.shell(removing(FOLDERS))
    assert set(re.findall(r"the table (\w+): \d+ rows? in this database", said)) == TABLES
    assert re.search(r"the table images: [1-9]", said)
    assert tables(clone) == before

    clone.shell("flask db upgrade; flask db check")
    assert before - tables(clone) == TABLES

    clone.run("flask", "db", "downgrade", last_migration())
    # With the kit's own files, the check compares the whole schema with the one before.
    for folder in FOLDERS.values():
        shutil.copytree(ROOT / folder, clone.root / folder)
    removals = list(clone.root.glob("migrations/versions/*_remove_*.py"))
    assert any('isolation.isolate("images")' in path.read_text() for path in removals)
    for path in removals:
        path.unlink()
    clone.run("flask", "db", "check")


def test_it_changes_nothing_unless_it_is_told_to_and_nothing_needs_the_feature(clone):
    clone.environ["DATA_DIR"] = str(clone.root.parent / "data")
    clone.shell("flask generate resource Album 'cover:ref(Image)?'")
    clone.write("app/templates/mine.html", "{{ url_for('hostnames.index') }}")
    clone.write("app/product/albums/mine.py", "from app.features import passkeys")
    clone.write("app/product/albums/__init__.py", "NEEDS = ['webhooks']")
    before = clone.files()
    uses = "can('gallery:create'), config['ALLOW_SSO'], g.organization.sso_required_at"
    clone.write("app/templates/more.html", uses)
    names = "gallery hostnames passkeys sso webhooks"
    refusals = clone.shell(f"for name in {names}; do ! flask remove $name --yes; done")
    assert {
        "the table albums refers to images",
        "mine.html uses hostnames.index",
        "app/product/albums/mine.py uses app.features.passkeys",
        "albums needs webhooks",
        "more.html uses gallery:create",
        "more.html uses ALLOW_SSO",
        "more.html uses sso_required_at",
    } <= {*re.findall(r"^  (?:app/templates/)?(.+)", refusals, re.MULTILINE)}
    (clone.root / "app/templates/more.html").unlink()

    said = clone.shell("flask remove sso --dry-run")
    assert "It deletes app/features/sso/" in said
    assert re.search(r"^  README\.md: \d", said, re.MULTILINE)
    assert "which will drop" in clone.shell("! echo n | flask remove sso")
    assert "has no .. to remove" in clone.run("flask", "remove", "..", "--yes", status=1)
    assert clone.files() == before


def test_it_finds_the_uses_of_a_feature_that_is_off(clone):
    uses = "billing_plans(), url_for('pricing.index'), config['BILLING']"
    clone.write("app/templates/mine.html", uses)
    refusal = clone.run("flask", "remove", "billing", "--dry-run", status=1)
    assert re.findall(r"uses (.+)", refusal) == ["BILLING", "billing_plans", "pricing.index"]


def test_of_two_folders_with_one_name_it_asks_for_the_path(clone):
    clone.write("app/product/sso/__init__.py", "")
    refusal = clone.run("flask", "remove", "sso", "--yes", status=1)
    assert "Give the path: app/features/sso or app/product/sso." in refusal
    said = clone.run("flask", "remove", "app/features/sso", "--dry-run")
    assert "It deletes app/features/sso/" in said
