"""ORM statements with no filter, run for someone from whom a row is hidden."""

from datetime import timedelta
from io import BytesIO

import pytest
from sqlalchemy import delete, exists, func, insert, inspect, select, union, update
from sqlalchemy.orm import aliased, joinedload, selectinload
from sqlalchemy.orm.exc import StaleDataError

from app.domain import outbox, secret_links, states, stored_files
from app.domain.errors import Refusal
from app.domain.operations import assign, transaction
from app.models import AuditEvent, Membership, User, VisibleTo, db
from app.models.engine import upsert
from app.models.stored_files import StoredFile
from app.tenancy import (
    Actor,
    IsolationError,
    across_organizations,
    organization_cache,
    organization_scope,
    seeing_as,
    seeing_everything,
    visibility,
)
from app.tenancy.visibility import tables
from app.tenancy.visibility.seeing import seeing_as_user
from tests.resources.fixtures import finish_tasks, make
from tests.support.databases import change, count, rows
from tests.support.sight import share
from tests.visibility import firm as product
from tests.visibility.firm import FirmBill, FirmClient, FirmMemo, FirmProject, FirmRate, FirmTask
from tests.visibility.fixtures import id_of, reading_as, with_role

Other = aliased(FirmProject)
NAMES_OF_PROJECTS = {
    "select": lambda: db.session.scalars(select(FirmProject.name)),
    "query": lambda: [row.name for row in FirmProject.query],
    "alias": lambda: db.session.scalars(select(Other.name)),
    "join": lambda: db.session.scalars(select(FirmProject.name).join_from(FirmTask, FirmProject)),
    "subquery": lambda: db.session.scalars(select(select(FirmProject.name).subquery())),
    "cte": lambda: db.session.scalars(select(select(FirmProject.name).cte())),
    "union": lambda: db.session.scalars(union(select(FirmProject.name), select(Other.name))),
    "narrowed": lambda: [
        p.name for p in db.session.scalars(visibility.narrowed(select(FirmProject)))
    ],
    "child": lambda: [task.project.name for task in FirmTask.query],
}


def names_of(model):
    return sorted(db.session.scalars(select(model.name)))


@pytest.mark.usefixtures("secret", "ours")
def test_every_kind_of_select_finds_only_what_is_seen(acme, ann):
    for kind, read in NAMES_OF_PROJECTS.items():
        with reading_as(ann, acme):
            assert list(read()) == ["Website"], kind


def test_counts_totals_and_lookups_leave_it_out(acme, ann, boss, secret, ours):
    with reading_as(ann, acme):
        assert db.session.get(FirmProject, secret.id) is None
        assert db.session.scalar(select(func.count()).select_from(FirmTask)) == 1
        assert db.session.scalar(select(func.sum(FirmProject.budget))) == 5
        assert not db.session.scalar(select(exists().where(FirmProject.id == secret.id)))
        assert FirmClient.query.one().budget == 5
        assert FirmClient.query.one().hours == 3
    with reading_as(boss, acme):
        assert FirmClient.query.one().budget == 705
        assert FirmClient.query.one().hours == 73


@pytest.mark.parametrize("load", [None, joinedload, selectinload])
def test_a_relationship_leads_to_no_hidden_row(acme, ann, initech, secret, ours, load):
    values = {"project_id": secret.id, "other_ids": [secret.id, ours.id]}
    make(acme, product.bills, name="May", client_id=initech.id, **values)
    options = [load(FirmBill.project), load(FirmBill.others)] if load else []
    with reading_as(ann, acme):
        bill = db.session.scalars(select(FirmBill).options(*options)).unique().one()
        assert bill.project is None
        assert [each.name for each in bill.others] == ["Website"]
        assert not FirmBill.query.filter(FirmBill.project.has(name="Skunkworks")).count()
        assert not FirmBill.query.filter(FirmBill.others.any(name="Skunkworks")).count()


def test_each_way_leads_to_its_reader(acme, ann, deputy, secret):
    make(acme, product.projects, name="Open", is_open=True)
    make(acme, product.memos, name="For Ann", assignee_id=id_of(acme, ann))
    make(acme, product.memos, name="For nobody")
    with reading_as(ann, acme) as actor:
        product.projects.services.create(actor, {"name": "Her own"})
    with reading_as(ann, acme):
        assert names_of(FirmProject) == ["Her own", "Open"]
        assert names_of(FirmMemo) == ["For Ann"]
    with reading_as(deputy, acme):
        assert names_of(FirmProject) == ["Open"]
        assert names_of(FirmMemo) == []


def test_a_role_without_the_view_permission_finds_no_row(firm, acme, initech, ours):
    make(acme, product.projects, name="Open", is_open=True)
    clerk = with_role(firm, acme, "clerk", ["firm_projects:view"])
    with reading_as(clerk, acme):
        assert names_of(FirmProject) == ["Open"]
        assert names_of(FirmClient) == []
        assert "Initech" not in db.session.scalars(select(AuditEvent.target_name)).all()


def test_an_update_and_a_delete_reach_only_what_is_seen(acme, ann, secret, ours):
    with reading_as(ann, acme), transaction(), states.unguarded():
        db.session.execute(update(FirmProject).values(budget=0))
        db.session.execute(delete(FirmTask))
    assert [project.budget for project in rows(FirmProject)] == [700, 0]
    assert [task.name for task in rows(FirmTask)] == ["Stealth"]


def test_no_write_names_a_hidden_row(acme, ann, secret, ours):
    hidden_task = rows(FirmTask)[0]
    task = {"name": "Mine", "project_id": secret.id}
    attempts = {
        "add": lambda: db.session.add(FirmTask(**task)),
        "assign": lambda: assign(FirmTask.query.one(), {"project_id": secret.id}),
        "insert": lambda: db.session.execute(insert(FirmTask).values(task)),
        "insert many": lambda: db.session.execute(insert(FirmTask).values([task, task])),
        "insert a list": lambda: db.session.execute(insert(FirmTask), [task]),
        "insert a list with values": lambda: db.session.execute(
            insert(FirmTask).values(project_id=secret.id), [{"name": "Mine"}]
        ),
        "update": lambda: db.session.execute(update(FirmTask).values(project_id=secret.id)),
    }
    for attempt in attempts.values():
        with pytest.raises(Refusal, match="Choose one"), reading_as(ann, acme), transaction():
            attempt()
    with pytest.raises(StaleDataError), reading_as(ann, acme), transaction():
        db.session.execute(update(FirmTask), [{"id": hidden_task.id, "name": "Mine"}])
    replacing = upsert(FirmTask).values(id=hidden_task.id, name="Mine", project_id=ours.id)
    with pytest.raises(IsolationError, match="upsert"), reading_as(ann, acme), transaction():
        db.session.execute(
            replacing.on_conflict_do_update(index_elements=["id"], set_={"hours": 0})
        )
    assert count(FirmTask, project_id=secret.id, name="Stealth", hours=70) == 1
    assert count(FirmTask) == 2


def test_the_files_and_events_of_a_hidden_row_are_hidden(acme, ann, secret, ours):
    for project, name in ((secret, "secret.txt"), (ours, "ours.txt")):
        with organization_scope(acme.id):
            file = stored_files.store(name, BytesIO(b"plan"))
            with transaction():
                db.session.get(FirmProject, project.id).plan = file
    with reading_as(ann, acme):
        assert names_of(StoredFile) == ["ours.txt"]
        targets = set(db.session.scalars(select(AuditEvent.target_name)))
    assert {"Website", "Sketch", "Initech"} <= targets
    assert not {"Skunkworks", "Stealth"} & targets


def test_seeing_everything_is_logged_and_leaves_nothing_behind(acme, ann, secret, ours, caplog):
    make(acme, product.bills, name="May", client_id=secret.client_id, project_id=secret.id)
    caplog.set_level("DEBUG", "app.tenancy")
    for lifted in (seeing_everything, across_organizations):
        with reading_as(ann, acme):
            bill = FirmBill.query.one()
            assert bill.client.budget == 5
            with lifted("the yearly report"):
                kept = db.session.get(FirmProject, secret.id)
                assert kept.name == "Skunkworks"
                if lifted is seeing_everything:
                    assert bill.project is kept
                    assert bill.client.budget == 705
            assert db.session.get(FirmProject, secret.id) is None
            assert bill.project is None
            assert bill.client.budget == 5
    assert "Seeing every row: the yearly report" in caplog.text
    with pytest.raises(IsolationError, match="needs a reason"):
        seeing_everything(" ")


def test_a_paused_generator_lends_its_caller_nothing(acme, ann, secret, ours):
    def every_name():
        with seeing_everything("a report"):
            yield from names_of(FirmProject)

    with reading_as(ann, acme):
        for _name in every_name():
            assert names_of(FirmProject) == ["Website"]


def test_a_job_can_see_as_each_member_in_turn(acme, ann, secret, ours):
    with organization_scope(acme.id):
        loaded = db.session.get(FirmProject, secret.id)
        seen = {}
        for member in Membership.query.all():
            with seeing_as(member):
                seen[member.role] = db.session.get(FirmProject, secret.id) is not None
        assert loaded.hours == 70
    assert seen == {"owner": True, "admin": True, "member": False, "viewer": False}


def test_a_page_outside_organizations_sees_as_its_user_in_each(acme, ann, secret, ours):
    with seeing_as_user(ann.user.id), organization_scope(acme.id):
        assert names_of(FirmProject) == ["Website"]


def test_the_cache_keeps_readers_apart(acme, ann, boss, deputy, secret, ours):
    cached = organization_cache()(lambda: names_of(FirmProject))
    for person, names in ((boss, ["Skunkworks", "Website"]), (ann, ["Website"]), (deputy, [])):
        with reading_as(person, acme):
            assert cached() == names


@pytest.fixture
def reports(monkeypatch):
    """Two tasks that note the projects which they find. The second sees everything."""
    found = []
    monkeypatch.setattr(outbox, "TASKS", dict(outbox.TASKS))

    def report():
        found.append(names_of(FirmProject))

    own = outbox.task("firm.report")(report)
    whole = outbox.task("firm.whole", sees_everything="it is for the board")(report)
    return found, own, whole


def test_a_task_sees_what_its_sender_sees_when_it_runs(acme, ann, secret, ours, reports):
    found, own, whole = reports
    for task, role in ((own, "member"), (own, "admin"), (whole, "member")):
        change(Membership, Membership.user_id == ann.user.id, role="member")
        with reading_as(ann, acme), transaction():
            task.enqueue()
        change(Membership, Membership.user_id == ann.user.id, role=role)
        finish_tasks()
    assert found == [["Website"], ["Skunkworks", "Website"], ["Skunkworks", "Website"]]


def test_a_task_of_someone_who_has_left_sees_nothing(acme, ann, boss, ours, reports):
    found, own, _whole = reports
    with reading_as(ann, acme), transaction():
        own.enqueue()
    boss.post(f"/organizations/acme/members/{ann.user.id}/remove")
    finish_tasks()
    assert found == [[]]


def test_a_secret_link_opens_its_private_row_and_no_other(acme, secret, ours, monkeypatch):
    monkeypatch.setattr(secret_links, "KINDS", {})
    kind = secret_links.kind("firm.project", FirmProject)
    with organization_scope(acme.id):
        token = kind.create(db.session.get(FirmProject, secret.id), timedelta(days=1))
    with organization_scope(acme.id), seeing_as(Actor.visitor()):
        assert names_of(FirmProject) == []
        assert names_of(FirmClient) == ["Initech"]
        assert kind.find_or_404(token).name == "Skunkworks"
        assert names_of(FirmTask) == ["Stealth"]
        assert db.session.scalar(visibility.narrowed(select(FirmTask))).name == "Stealth"


def test_a_guest_finds_nothing_in_any_table_by_default(acme, client, secret, ours):
    make(acme, product.projects, name="Open", is_open=True)
    with organization_scope(acme.id), transaction():
        db.session.add(FirmRate(name="Standard"))
    with reading_as(client, acme):
        for model in (FirmClient, FirmProject, FirmTask, AuditEvent):
            assert model.query.all() == []
        assert [each.user_id for each in Membership.query] == [client.user.id]
        assert db.session.scalars(select(User.email)).all() == ["client@example.com"]
        assert names_of(FirmRate) == ["Standard"]


def test_a_share_shows_a_guest_the_row_and_what_follows_it(acme, client, initech, secret, ours):
    lines = [{"name": "Work", "price": 9}]
    make(acme, product.bills, name="Draft", client_id=initech.id, lines=lines)
    sent = make(acme, product.bills, name="Sent", client_id=initech.id, lines=lines)
    change(FirmBill, FirmBill.id == sent.id, status="sent")
    make(acme, product.memos, name="Memo")
    change(FirmMemo, assignee_id=id_of(acme, client))
    share(ours, client)
    share(initech, client)
    with reading_as(client, acme):
        assert names_of(FirmProject) == ["Website"]
        assert names_of(FirmTask) == ["Sketch"]
        assert names_of(FirmBill) == ["Sent"]
        assert names_of(product.FirmBillLine) == ["Work"]
        assert names_of(FirmMemo) == []
        for model in (FirmProject, FirmTask, FirmBill, FirmClient, FirmMemo):
            whole = db.session.scalars(select(model)).all()
            assert db.session.scalars(visibility.narrowed(select(model))).all() == whole


def test_refreshing_a_row_adds_no_options_to_it(acme, ann, ours):
    with reading_as(ann, acme):
        project = FirmProject.query.one()
        before = len(inspect(project).load_options)
        for _turn in range(3):
            db.session.refresh(project)
        assert len(inspect(project).load_options) == before


@pytest.mark.parametrize(
    ("declared", "advice"),
    [
        (VisibleTo("name"), "'name' is no reference"),
        (VisibleTo("assignee", see_all="memos:everything"), "Declare 'memos:everything'"),
        (VisibleTo(see_all="firm_memos:view_all"), "name a field or a condition"),
    ],
)
def test_a_wrong_declaration_stops_the_start(firm, monkeypatch, declared, advice):
    monkeypatch.setattr(FirmMemo, "__visible_to__", declared)
    monkeypatch.setattr(tables, "ways_of", tables.ways_of.__wrapped__)
    with pytest.raises(tables.DeclarationError, match=advice):
        tables.check_declarations()
