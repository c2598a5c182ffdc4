"""`flask orgs separate` and `flask orgs rejoin`: what moves, what stays, and what refuses."""

import json
import subprocess
import sys
from contextlib import suppress
from datetime import timedelta

import pytest
from sqlalchemy import Column, ForeignKey, Integer, MetaData, Table, func, select, text, update

from app.domain import files, flags, organizations
from app.domain.operations import transaction
from app.features.separate_databases import settings
from app.features.separate_databases.models import SeparateAccount, State
from app.features.separate_databases.services import finding, tables
from app.features.separate_databases.services import rows as raw
from app.features.separate_databases.services.moving import rejoining, steps
from app.features.separate_databases.tests.conftest import database_of, inside, query, state_of
from app.features.separate_databases.tests.support import THERE, run_tasks, sign_in
from app.models import (
    GLOBAL_TABLES,
    AuditEvent,
    Base,
    Flag,
    Invitation,
    Membership,
    Organization,
    OutboxTask,
    PlatformEvent,
    User,
    databases,
    db,
    now,
)
from app.models.placement import PLACEMENTS, Placement
from app.tenancy import IsolationError, across_organizations, organization_scope
from tests.support.cast import ACME, GLOBEX, SYSTEM, account, fill, join
from tests.support.clone import ROOT
from tests.support.databases import at_once, change, count, dump, rows
from tests.support.journeys import invite


def contents_of(organization):
    """Return its rows by table, and its files, from wherever they are."""
    with organization_scope(organization.id):
        found = {}
        for table in tables.of_organization():
            its_rows = raw.batches(db.session.connection(), table)
            found[table.name] = sorted(repr(row) for batch in its_rows for row in batch)
        found["files"] = {path: b"".join(files.read(path)[0]) for path, _size in files.every()}
    db.session.close()
    return found


@pytest.fixture
def filled(app, acme, globex):
    """A row in every tenant table, and a file, for both organizations."""
    for organization in (acme, globex):
        fill(organization, f"marker-of-{organization.slug}")
        with transaction(), organization_scope(organization.id):
            files.save("reports/one.txt", f"file of {organization.slug}".encode())
    if "oauth_connections" in Base.metadata.tables:  # a live one would stop the move
        with transaction(), across_organizations("arranging"):
            db.session.execute(
                update(Base.metadata.tables["oauth_connections"]).values(expires_at=now())
            )


def test_every_row_and_file_goes_there_and_comes_back(app, acme, globex, filled, separate, rejoin):
    before = contents_of(acme)
    neighbours = contents_of(globex)
    assert all(before.values())

    assert "is served at http://acme.localhost" in separate()
    assert contents_of(acme) == before
    assert contents_of(globex) == neighbours
    assert globex.id.hex.encode() not in database_of().file.read_bytes()
    assert [path.read_text() for path in settings.root().rglob("one.txt")] == ["file of acme"]
    assert len(list((app.config["DATA_DIR"] / "files").rglob("one.txt"))) == 1

    rejoin()
    assert contents_of(acme) == before
    assert contents_of(globex) == neighbours
    assert not list(settings.root().glob("acme*"))
    assert count(SeparateAccount) == 0
    assert [each.action for each in rows(PlatformEvent, target_id=acme.id)][-2:] == [
        "organization.separated",
        "organization.rejoined",
    ]


def test_the_main_database_keeps_only_what_finds_and_bills_it(acme, filled, separate):
    separate()
    with across_organizations("looking"):
        left = {
            table.name
            for table in tables.of_organization()
            if db.session.scalar(select(func.count()).where(table.c.organization_id == acme.id))
        }
    assert left <= {"billing_accounts", "flag_overrides"}
    assert {each.email for each in rows(SeparateAccount)} >= {"admin@example.com"}
    assert not rows(User, email="admin@example.com")
    assert "moved@" not in dump()
    assert not query("SELECT 1 FROM users WHERE email = 'outsider@example.com'")


def test_a_former_member_is_named_there_but_gets_no_way_in(app, acme, globex, owner, separate):
    invite(owner)
    change(Invitation, inviter_id=account("outsider").id)
    separate()
    assert query("SELECT email_verified_at FROM users WHERE name = 'Outsider'") == [(None,)]
    assert "do not match" in sign_in(app, "outsider")
    assert sign_in(app, "outsider", at="http://localhost").path == f"{GLOBEX}/dashboard"


def test_the_scope_follows_it_so_a_script_stays_the_same(acme, globex, separate):
    separate()
    organization = rows(Organization, slug="acme")[0]
    with transaction():
        for each in db.session.scalars(select(Organization)).all():
            with organization_scope(each.id):
                each.currency = "EUR"
                db.session.execute(update(Membership).filter_by(role="viewer").values(role="admin"))
    assert query("SELECT count(*) FROM memberships WHERE role = 'admin'") == [(2,)]
    assert query("SELECT currency FROM organizations") == [("EUR",)]
    assert {each.currency for each in rows(Organization)} == {"EUR"}

    with suppress(ZeroDivisionError), transaction(), organization_scope(organization.id):
        db.session.execute(update(Membership).values(role="viewer"))
        raise ZeroDivisionError
    assert query("SELECT count(*) FROM memberships WHERE role = 'viewer'") == [(0,)]


def test_a_change_to_a_mere_copy_is_refused_and_not_lost(app, acme, separate):
    flag = flags.create(SYSTEM, "new_editor")
    separate()
    with pytest.raises(IsolationError, match="only a copy"), transaction():
        db.session.get(Organization, acme.id).name = "Lost"
    with pytest.raises(IsolationError, match="only a copy"), transaction(), inside(acme):
        db.session.execute(update(Flag).filter_by(id=flag.id).values(is_on=True))


def test_flags_reach_it_and_its_overrides_are_listed(app, acme, separate):
    separate()
    flag = flags.create(SYSTEM, "new_editor")
    flags.set_default(SYSTEM, flag.id, True)
    run_tasks(app)
    with inside(acme):
        assert flags.flag("new_editor")

    flags.override(SYSTEM, flag.id, acme, False)
    with inside(acme):
        assert not flags.flag("new_editor")
    assert [is_on for _organization, is_on in flags.overrides_of(flag.id)] == [False]

    flags.remove(SYSTEM, flag.id)
    run_tasks(app)
    assert query("SELECT count(*) FROM flag_overrides") == [(0,)]


def test_queued_mail_goes_along_and_is_sent_once(owner, separate, rejoin, mailbox):
    invite(owner)
    separate()
    assert count(OutboxTask, name="mail.deliver", scope=database_of().organization_id) == 0
    rejoin()
    separate()
    assert len(mailbox.to("ann@example.com")) == 1


def test_both_commands_can_be_repeated(app, separate, rejoin):
    rejoin()
    separate()
    separate()
    assert len(list(settings.root().glob("acme*"))) == 1
    rejoin()
    rejoin()
    assert state_of() is None


@pytest.mark.parametrize("is_coming_back", [False, True])
def test_a_write_that_began_before_a_move_is_refused(app, acme, separate, is_coming_back):
    if is_coming_back:
        separate()
    database = databases.of_organization(acme.id)
    with organization_scope(acme.id):
        place = finding.place_of(acme.id)._replace(folder="acme-0")
        steps.commit_state(database, place, State.REJOINING if database else State.SEPARATING)
        with pytest.raises(databases.Closed), transaction():
            db.session.execute(update(Membership).values(role="viewer"))


def test_a_write_across_organizations_waits_for_the_move(acme):
    change(Organization, database_state=State.SEPARATING)
    with pytest.raises(databases.Closed, match="while acme is being moved"):
        change(Membership, role="viewer")
    db.session.rollback()
    change(Organization, database_state=None)


def test_no_write_that_was_accepted_during_the_moves_is_lost(app, acme, separate, flask):
    organization_id = acme.id
    is_over = []
    accepted = []

    def write():
        while not is_over:
            name = f"Acme {len(accepted)}"
            try:
                with organization_scope(organization_id):
                    organizations.update(SYSTEM, name=name)
                accepted.append(name)
            except databases.Closed:
                db.session.rollback()
            db.session.close()

    def move():
        try:
            for command in ("separate", "rejoin", "separate"):
                flask("orgs", command, "acme")
        finally:
            is_over.append(True)

    assert at_once(write, move) == [None, None]
    with inside(acme):
        renamed = select(AuditEvent.target_name).filter_by(action="organization.renamed")
        assert sorted(db.session.scalars(renamed)) == sorted(accepted)
    assert accepted


def test_it_is_closed_while_it_moves_and_a_cut_off_move_is_reported(
    app, owner, outsider, acme, flask, separate
):
    settings.root().mkdir(exist_ok=True)
    invite(owner)
    place = finding.place_of(acme.id)._replace(folder="acme-0")
    steps.commit_state(None, place, State.SEPARATING)
    assert owner.get(f"{ACME}/members").status == 503
    assert outsider.get(f"{GLOBEX}/members").status == 200
    run_tasks(app)
    assert [task.attempts for task in rows(OutboxTask, scope=acme.id)] == [0]
    assert "flask orgs separate acme" in flask("doctor", status=1)
    separate()
    assert sign_in(app, "owner").url == f"{THERE}/dashboard"


def test_a_move_that_fails_opens_it_again(owner, separate, monkeypatch):
    invite(owner)
    change(OutboxTask, leased_until=now() + timedelta(minutes=5))
    monkeypatch.setattr(steps, "WAIT_FOR_TASKS_SECONDS", 0)
    assert "mail.deliver is still running" in separate(status=1)
    assert owner.get(f"{ACME}/members").status == 200
    assert not list(settings.root().glob("acme*"))


def test_two_moves_of_one_organization_do_not_overlap(acme, separate):
    said = steps.run_alone(acme.id, lambda place: separate(status=1))
    assert "Another process is moving it" in said


def test_it_needs_subdomains(app, separate):
    app.config["TENANT_DOMAIN"] = ""
    assert "needs TENANT_DOMAIN" in separate(status=1)


def test_it_names_each_table_that_could_not_follow(separate):
    countries = Table("countries", Base.metadata, Column("id", Integer, primary_key=True))
    partners = Table(
        "partners", Base.metadata, Column("organization_id", ForeignKey("organizations.id"))
    )
    GLOBAL_TABLES.update(["countries", "partners"])
    PLACEMENTS.pop("secret_links")
    try:
        said = separate(status=1)
    finally:
        PLACEMENTS["secret_links"] = Placement.IN_EACH
        GLOBAL_TABLES.difference_update(["countries", "partners"])
        Base.metadata.remove(countries)
        Base.metadata.remove(partners)
    assert "The table countries belongs to no organization" in said
    assert "The table partners belongs to no organization" in said
    assert "The table secret_links has a column that is unique across" in said
    assert state_of() is None


def test_it_names_a_column_that_would_be_left_behind(separate):
    with raw.connect(None) as connection:
        connection.execute(text("ALTER TABLE custom_roles ADD COLUMN colour TEXT"))
        connection.commit()
        try:
            assert "No model has custom_roles.colour" in separate(status=1)
        finally:
            connection.execute(text("ALTER TABLE custom_roles DROP COLUMN colour"))
            connection.commit()


def test_rows_that_refer_to_each_other_come_back_whole(acme, separate, rejoin):
    tree = Table(
        "tree",
        MetaData(),
        Column("id", Integer, primary_key=True),
        Column("parent_id", ForeignKey("tree.id")),
    )
    separate()
    with raw.connect(None) as main, raw.connect(database_of()) as own:
        for connection in (main, own):
            tree.create(connection)
        own.execute(tree.insert(), [{"id": number} for number in range(1, 700)])
        own.execute(tree.update().values(parent_id=700 - tree.c.id))
        try:
            rejoining.copy_tables(own, main, [tree], rejoining.Merger())
            assert set(main.execute(tree.select())) == set(own.execute(tree.select()))
        finally:
            main.rollback()
            tree.drop(main, checkfirst=True)
            main.commit()


@pytest.mark.slow
def test_a_move_that_is_killed_at_any_point_loses_nothing(
    app, acme, globex, filled, separate, rejoin
):
    join(globex, account("admin"), "member")
    separate()  # which also makes the empty database
    rejoin()
    before = contents_of(acme)
    accounts = {user.id: user.email for user in rows(User)}
    environ = {
        "APP_ENV": "development",
        "BASE_URL": "http://localhost",
        "TENANT_DOMAIN": "localhost",
        "DATA_DIR": str(app.config["DATA_DIR"]),
        "DATABASE_URL": db.engine.url.render_as_string(hide_password=False),
    }
    db.session.close()
    command = [sys.executable, "-m", f"{__package__}.killing"]
    left_in = json.loads(subprocess.check_output(command, env=environ, cwd=ROOT))

    assert {*left_in["separate"]} == {None, "separating", "clearing", "separate"}
    assert {*left_in["rejoin"]} == {"separate", "rejoining", "tidying", None}
    assert contents_of(acme) == before
    assert {user.id: user.email for user in rows(User)} == accounts
    assert sign_in(app, "viewer", at="http://localhost").path == f"{ACME}/dashboard"
    assert not list(settings.root().glob("acme*"))
