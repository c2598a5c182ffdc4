"""The worker, migrations, backups, keys, the doctor and deleting, in every database."""

import os
import shutil
import sqlite3
import threading
from contextlib import closing, contextmanager
from datetime import timedelta
from zipfile import ZipFile

import flask_migrate
import pytest
from sqlalchemy import func, select

import config
from app import create_app
from app.adapters import smtp
from app.domain import files, mail, organizations
from app.domain.operations import transaction
from app.domain.upkeep import jobs, worker
from app.features.separate_databases import settings
from app.features.separate_databases.services import engines, fence, watching
from app.features.separate_databases.tests.conftest import database_of, inside, query
from app.features.separate_databases.tests.support import HOST, MAIN, THERE, run_tasks, sign_in
from app.models import Membership, Organization, OutboxTask, Slug, databases, db, now
from app.tenancy import current_organization_id, organization_scope
from tests.support.cast import ACME, GLOBEX, account
from tests.support.client import Client
from tests.support.databases import count, rows, statements
from tests.support.journeys import Authenticator
from tests.support.servers import eventually

GLOBEX_HOST = "http://globex.localhost"


@pytest.fixture
def both(separate, globex):
    separate()
    separate("globex")


@pytest.fixture
def declare_job():
    before = dict(jobs.JOBS)
    yield lambda **options: jobs.recurring("test", "0 0 1 1 *", **options)
    jobs.JOBS.clear()
    jobs.JOBS.update(before)


@contextmanager
def running_worker(app, monkeypatch):
    monkeypatch.setattr(worker, "POLL_SECONDS", 0.05)
    db.session.close()
    running = worker.Worker(app)
    running.start()
    try:
        yield
    finally:
        running.stop()
        running.join()


def begin_long_write(database):
    """It lasts until the connection is closed."""
    connection = sqlite3.connect(database.file, timeout=60, check_same_thread=False)
    connection.execute("BEGIN IMMEDIATE")
    return connection


def queue_mail(organization, to):
    """Queue it as another process would, which cannot wake this one's worker."""
    with inside(organization):
        mail.send("notice", to, what="Something")
    fence.with_new_tasks.clear()


def was_mailed(address):
    return any(address in path.read_text() for path in smtp.folder().glob("*.eml"))


@pytest.mark.parametrize(
    ("options", "runs"), [({}, 2), ({"each_organization": True}, 2), ({"each_database": False}, 1)]
)
def test_a_job_comes_to_each_organization_once(globex, separate, flask, declare_job, options, runs):
    separate()
    seen = []

    @declare_job(**options)
    def count_members():
        found = list(db.session.scalars(select(Organization.id)))
        sizes = []
        for each in [current_organization_id()] if options.get("each_organization") else found:
            with organization_scope(each):
                sizes.append(db.session.scalar(select(func.count(Membership.id))))
        seen.append(sizes)

    flask("jobs", "run", "test")
    assert len(seen) == runs
    assert sorted(size for sizes in seen for size in sizes) == [1, 4]


def test_a_job_that_fails_there_is_reported(separate, flask, declare_job):
    separate()
    declare_job()(lambda: databases.present() and 1 / 0)
    assert "acme: test has failed" in flask("jobs", "run", "test", status=1)
    assert "acme: test has failed" in flask("jobs", "list")
    assert "The database of acme: test has failed" in flask("doctor")


def test_the_worker_finds_tasks_and_jobs_and_waits_for_no_long_write(
    app, acme, globex, both, declare_job, monkeypatch
):
    ran_in = []
    declare_job(at_first=True)(lambda: ran_in.append(databases.present()))
    queue_mail(acme, "ann@example.com")
    monkeypatch.setattr("app.models.engine.BUSY_TIMEOUT_MS", 600_000)  # waiting would never end
    app.extensions.pop("separate_engines")
    long_write = begin_long_write(database_of())
    with running_worker(app, monkeypatch), closing(long_write):
        queue_mail(globex, "bob@example.com")
        eventually(lambda: was_mailed("bob@example.com"))
        eventually(lambda: database_of("globex") in ran_in)
        page = sign_in(app, "outsider", GLOBEX_HOST).client.get(f"{GLOBEX_HOST}{GLOBEX}/settings")
        assert "have been saved" in page.submit("Save changes", name="Globex Ltd")
    with running_worker(app, monkeypatch):
        eventually(lambda: was_mailed("ann@example.com"))
        eventually(lambda: len(ran_in) == 3)
        eventually(lambda: rows(Organization, name="Globex Ltd"))


def test_a_long_write_that_begins_during_its_mail_holds_up_no_other_mail(
    app, acme, globex, both, monkeypatch
):
    run_tasks(app)
    long_writes = []
    send = smtp.send

    def send_and_lock(message, number):
        if message["To"] == "ann@example.com":
            long_writes.append(begin_long_write(databases.present()))
        send(message, number)

    monkeypatch.setattr(smtp, "send", send_and_lock)
    monkeypatch.setattr(jobs, "JOBS", {})
    monkeypatch.setattr("app.models.engine.BUSY_TIMEOUT_MS", 600_000)
    app.extensions.pop("separate_engines")
    queue_mail(acme, "ann@example.com")
    with running_worker(app, monkeypatch), closing(eventually(lambda: long_writes)[0]):
        queue_mail(globex, "bob@example.com")
        eventually(lambda: was_mailed("bob@example.com"))
    assert query("SELECT count(*) FROM outbox") == [(0,)]


def test_the_worker_leaves_a_quiet_database_shut_until_a_task_falls_due(
    app, acme, both, monkeypatch
):
    monkeypatch.setattr(watching, "SETTLING_SECONDS", 0)
    monkeypatch.setattr(worker, "POLL_SECONDS", 0)
    monkeypatch.setattr(jobs, "JOBS", {})
    run_tasks(app)
    with inside(acme):
        files.remove_folder.enqueue_in(timedelta(minutes=5), "old")
    fence.with_new_tasks.clear()
    assert databases.with_due_tasks() == {}

    app.extensions.pop("separate_engines")
    with statements() as seen:
        databases.with_due_tasks()
    assert not [statement for statement in seen if "outbox" in statement]
    monkeypatch.setattr(watching, "now", lambda: now() + timedelta(minutes=6))
    assert list(databases.with_due_tasks()) == [database_of()]


def test_open_files_and_threads_do_not_grow_with_the_organizations(app, separate, monkeypatch):
    if not os.path.exists("/proc/self/fd"):  # noqa: PTH110
        pytest.skip("needs Linux")
    monkeypatch.setattr(engines, "MAX_OPEN", 2)
    monkeypatch.setattr(databases, "MAX_HELD", 2)
    for number in range(6):
        organizations.create(account(f"owner{number}"), f"Firm {number}")
        separate(f"firm-{number}")
    threads = threading.active_count()

    def open_databases():
        paths = [os.path.realpath(f"/proc/self/fd/{each}") for each in os.listdir("/proc/self/fd")]  # noqa: PTH208
        return {path for path in paths if str(settings.root()) in path and path.endswith("3")}

    for number in range(6):
        assert sign_in(app, f"owner{number}", f"http://firm-{number}.localhost").status == 200
    assert len(open_databases()) == 2
    for organization in db.session.scalars(select(Organization)).all():
        with organization_scope(organization.id):
            assert db.session.scalar(select(func.count(Membership.id)))
    assert len(open_databases()) <= 4
    assert threading.active_count() == threads


def test_a_failed_migration_closes_only_that_database(app, both, flask):
    for slug in ("acme", "globex"):
        query("UPDATE organizations SET database_state = NULL", slug)  # or it could not go back
        with databases.using(database_of(slug)):
            flask_migrate.downgrade(revision="0031")
    query("ALTER TABLE organizations ADD COLUMN database_folder TEXT")
    app.extensions.pop("separate_engines")

    assert "acme: duplicate column" in flask("db", "upgrade", status=1)
    assert (
        Client(app)
        .get(f"{HOST}/auth/signin")
        .submit("Sign in", email="owner@example.com", password="x")
        .status
        == 503
    )
    assert sign_in(app, "outsider", MAIN).path == f"{GLOBEX}/dashboard"
    assert Client(app).get("/readyz").status == 200
    said = flask("doctor", status=1)
    assert "FAIL  The database of acme: Some are pending" in said
    assert "ok    1 database of organizations" in said
    assert "acme: The database of acme lacks a migration" in flask("worker", "--once", status=1)


def test_a_missing_file_closes_it_and_is_never_made_anew(app, both, flask):
    file = database_of().file
    assert sign_in(app, "owner").status == 200  # which leaves a connection open
    shutil.rmtree(file.parent)
    assert sign_in(app, "owner").status == 503
    assert "is missing" in flask("doctor", status=1)
    assert "is missing" in flask("db", "upgrade", status=1)
    assert not file.parent.exists()


def test_keys_are_rotated_everywhere(app, member, separate, flask):
    phone = Authenticator(member)
    separate()
    (old_key,) = app.config["DATA_KEYS"]
    app.config["DATA_KEYS"] = ["n" * 32, old_key]
    said = flask("keys", "rotate")
    assert "1 credentials.encrypted_totp_secret" in said
    assert "4 passwords" in said
    page = sign_in(app, "member", MAIN)
    app.config["DATA_KEYS"] = ["n" * 32]
    assert page.submit("Continue", code=phone.code()).url == f"{THERE}/dashboard"


def test_one_organization_is_recovered_and_no_other_is_touched(app, both, flask, tmp_path):
    flask("data", "backup", str(tmp_path / "backup"))
    browsers = {"acme": sign_in(app, "owner").client}
    browsers["globex"] = sign_in(app, "outsider", GLOBEX_HOST).client
    for slug, browser in browsers.items():
        page = browser.get(f"http://{slug}.localhost/settings")
        page.submit("Save changes", name="Changed")
    flask("orgs", "suspend", "acme", "--reason", "Unpaid")

    assert "is kept as" in flask("orgs", "recover", "acme", str(tmp_path / "backup"), "--yes")
    assert query("SELECT name, suspension_reason FROM organizations") == [("Acme", "Unpaid")]
    assert rows(Organization, slug="acme")[0].name == "Acme"
    assert browsers["acme"].get(f"{THERE}/members").path == "/auth/signin"
    assert "Changed" in browsers["globex"].get(GLOBEX_HOST)

    app.extensions.pop("separate_engines")
    database_of().file.write_bytes(b"damaged" * 1000)
    for ending in ("-wal", "-shm"):
        database_of().file.with_name(settings.FILE + ending).unlink(missing_ok=True)
    assert "but without:\n  acme" in flask("data", "backup", str(tmp_path / "next"), status=1)
    assert "has no whole copy" in flask(
        "orgs", "recover", "acme", str(tmp_path / "next"), "--yes", status=1
    )
    flask("orgs", "recover", "acme", str(tmp_path / "backup"), "--yes")
    assert "Unpaid" in sign_in(app, "owner")


def test_the_running_app_writes_to_the_file_that_replaces_a_lost_one(
    app, separate, flask, tmp_path
):
    separate()
    flask("data", "backup", str(tmp_path / "backup"))
    sign_in(app, "owner")
    for path in database_of().file.parent.glob(f"{settings.FILE}*"):
        path.unlink()
    flask("orgs", "recover", "acme", str(tmp_path / "backup"), "--yes")
    sign_in(app, "owner").client.get(f"{THERE}/settings").submit("Save changes", name="Changed")
    assert query("SELECT name FROM organizations") == [("Changed",)]


def test_a_backup_restores_every_database(app, both, flask, tmp_path):
    file = tmp_path / "backup"
    flask("data", "backup", str(file))
    assert len(ZipFile(file).namelist()) == 3
    if db.engine.dialect.name == "postgresql":  # its dump would go back into the same schema
        return
    folder = tmp_path / "new"
    keys = {"DATA_KEYS": app.config["DATA_KEYS"][0], "TENANT_DOMAIN": "localhost"}
    restored = create_app(config.for_throwaway_data("", folder) | keys)
    with restored.app_context():
        result = restored.test_cli_runner().invoke(args=["data", "restore", str(file)])
        assert result.exit_code == 0, result.output
        assert sign_in(restored, "owner", MAIN).url == f"{THERE}/dashboard"
    with pytest.raises(config.SettingsError, match="need TENANT_DOMAIN"):
        create_app(config.for_throwaway_data("", folder))


def test_suspending_closes_it_and_restoring_opens_it(app, separate, flask, mailbox):
    separate()
    browser = sign_in(app, "member").client
    flask("orgs", "suspend", "acme", "--reason", "Unpaid")
    assert "Unpaid" in browser.get(f"{THERE}/members")
    assert rows(Organization)[0].status == "suspended"
    assert any("suspended" in subject for subject in mailbox.subjects("owner@example.com"))
    assert "acme is active" in flask("orgs", "restore", "acme")
    assert browser.get(f"{THERE}/members").status == 200


def test_its_owner_deletes_and_restores_it_there(app, separate):
    separate()
    page = sign_in(app, "owner").client.get(f"{THERE}/settings/delete")
    page.submit("Delete organization", slug="acme")
    run_tasks(app)
    assert rows(Organization)[0].status == "deleted"
    assert sign_in(app, "owner", MAIN).submit("Restore Acme").url == f"{THERE}/dashboard"


def test_erasing_it_leaves_no_folder_and_no_row(app, acme, separate, flask):
    app.config["DELETION_GRACE_DAYS"] = 0
    separate()
    with inside(acme), transaction():
        files.save("one.txt", b"one")
    flask("orgs", "delete", "acme", "--reason", "Asked to", "--yes")
    run_tasks(app)
    assert not list(settings.root().glob("acme*"))
    assert count(Organization) == 0
    assert count(Slug, slug="acme", organization_id=None) == 1
    assert not [task for task in rows(OutboxTask) if task.last_error]
    assert Client(app).get(f"{HOST}{ACME}/members").status == 404


def test_it_can_still_be_extracted(separate, flask, tmp_path):
    separate()
    flask("orgs", "extract", "acme", str(tmp_path / "copy"))
    with closing(sqlite3.connect(tmp_path / "copy/app.sqlite3")) as copy:
        assert copy.execute("SELECT count(*) FROM memberships").fetchone() == (4,)
        assert copy.execute("SELECT database_state FROM organizations").fetchone() == (None,)
