"""Statements in which SQLAlchemy does not notice a model by itself, and writes that read."""

from io import BytesIO

import pytest
from sqlalchemy import and_, delete, exists, extract, func, insert, or_, select, update
from sqlalchemy.orm import aliased, join, outerjoin

from app.domain import stored_files
from app.domain.errors import Refusal
from app.domain.operations import transaction
from app.domain.paging import matching
from app.models import db
from app.models.stored_files import StoredFile
from app.tenancy import Actor, IsolationError, organization_scope
from tests.resources.fixtures import make
from tests.support.databases import count, rows
from tests.visibility import firm as product
from tests.visibility.firm import FirmClient, FirmProject, FirmRate, FirmTask
from tests.visibility.fixtures import reading_as, with_role

Project = FirmProject
Other = aliased(Project)
of_client = Project.client_id == FirmClient.id
is_secret = func.lower(Project.name) == "skunkworks"
year = extract("year", Project.created_at)
counting = select(func.count())

# Each with what it gives if there is only the project Website, whose budget is 5.
QUERIES = {
    "filter": (select(func.sum(Project.budget).filter(Project.status == "active")), 5),
    "alias": (select(func.sum(Other.budget).filter(Other.status == "active")), 5),
    "window": (select(func.first_value(Project.name).over(order_by=Project.name)), "Website"),
    "extract": (select(func.count(), year).group_by(year), 1),
    "not": (counting.where(~Project.is_open), 1),
    "and": (counting.where((Project.budget > 1) & (Project.name != "")), 1),
    "or": (counting.where(or_(Project.budget > 1, Project.is_open)), 1),
    "function": (counting.where(is_secret), 0),
    "exists": (select(exists().where(is_secret)), False),
    "correlated": (select(FirmClient.name).where(exists().where(and_(of_client, is_secret))), None),
    "in a subquery": (select(counting.where(is_secret).subquery()), 0),
    "join": (counting.select_from(join(FirmClient, Project, of_client)), 1),
    "second in a column": (select(func.count(FirmClient.name + Project.name)), 1),
}


@pytest.mark.filterwarnings("ignore:SELECT statement has a cartesian product")
def test_they_miss_a_row_that_is_hidden_or_in_the_trash(acme, ann, secret, ours):
    expected = {name: result for name, (_query, result) in QUERIES.items()}

    def results():
        return {name: db.session.scalar(query) for name, (query, _result) in QUERIES.items()}

    with reading_as(ann, acme):
        assert results() == expected
        assert db.session.scalar(counting.where(matching("skunk", Project.name))) == 0
    with organization_scope(acme.id):
        assert all(result != expected[name] for name, result in results().items())
        product.projects.services.delete(Actor.system("test"), db.session.get(Project, secret.id))
        assert results() == expected


def test_an_outer_join_that_no_condition_can_reach_is_refused(acme, ann, secret):
    with reading_as(ann, acme), pytest.raises(IsolationError, match="hidden FirmProject"):
        db.session.scalar(counting.select_from(outerjoin(FirmClient, Project, of_client)))


def test_a_write_copies_no_hidden_row(acme, ann, secret, ours):
    names = ["id", "organization_id", "created_at", "name"]
    copied = select(*(getattr(Project, name) for name in names))
    renaming = update(FirmClient).where(of_client, Project.budget > 600).values(name=Project.name)
    with reading_as(ann, acme), transaction():
        db.session.execute(insert(FirmRate).from_select(names, copied))
        db.session.execute(renaming.execution_options(synchronize_session=False))
    assert [row.name for row in rows(FirmRate)] == ["Website"]
    assert [row.name for row in rows(FirmClient)] == ["Initech"]


def test_a_delete_takes_no_hidden_row_along(firm, acme):
    project = make(acme, product.projects, name="Open", is_open=True)
    make(acme, product.tasks, name="Hidden", project_id=project.id)
    clerk = with_role(firm, acme, "clerk", ["firm_projects:view"])
    with reading_as(clerk, acme), pytest.raises(Refusal, match="you cannot see"), transaction():
        db.session.execute(delete(Project).filter_by(id=project.id))
    assert count(FirmTask) == 1


def test_the_old_bulk_methods_are_refused(acme, ann, secret):
    values = [{"id": secret.id, "name": "Mine"}]
    with reading_as(ann, acme):
        for write in (db.session.bulk_update_mappings, db.session.bulk_insert_mappings):
            with pytest.raises(IsolationError, match="bulk_"):
                write(Project, values)
        with pytest.raises(IsolationError, match="bulk_"):
            db.session.bulk_save_objects([Project(name="Mine")])


def test_a_guest_finds_no_file_that_waits_to_be_swept(acme, client):
    with organization_scope(acme.id):
        file = stored_files.store("loose.txt", BytesIO(b"x"))
        with transaction():
            db.session.add(file)
    assert count(StoredFile) == 1
    with reading_as(client, acme):
        assert StoredFile.query.count() == 0
