"""Endpoints like generated ones, for a reader from whom a row is hidden."""

# ruff: noqa: F811
from uuid import UUID

import pytest

from app.tenancy import current_actor, find_or_404, requires
from app.web.api import Input, Listing, Output, Search, api_blueprint, operation, with_fields
from tests.support.api import ACME_API, API, Program, organization_key
from tests.visibility import firm as product
from tests.visibility.firm import FirmBill, FirmProject
from tests.visibility.fixtures import (  # noqa: F401
    ann,
    boss,
    deputy,
    firm,
    firm_permissions,
    firm_tables,
    initech,
    ours,
    secret,
    shop_permissions,
)

PROJECTS = f"{ACME_API}/firm/projects"

bp = api_blueprint("firm", __name__, "/firm")


@with_fields(FirmProject, ["name", "hours"])
class FirmProjectOut(Output):
    id: UUID


@with_fields(FirmBill, ["name", "client", "project", "others"])
class FirmBillIn(Input):
    pass


@bp.get("/projects")
@requires("firm_projects:view")
@operation()
def index(query: Search) -> Listing[FirmProjectOut]:
    return Listing[FirmProjectOut].page(product.projects.query(query.q), query)


@bp.get("/projects/<uuid:project_id>")
@requires("firm_projects:view")
@operation()
def show(project_id: UUID) -> FirmProjectOut:
    return FirmProjectOut.of(find_or_404(FirmProject, project_id))


@bp.post("/bills")
@requires("shop:create")
@operation()
def create(body: FirmBillIn) -> None:
    product.bills.services.create(current_actor(), vars(body))


@pytest.fixture
def more_blueprints():
    return [bp]


def names(program):
    return sorted(each["name"] for each in program.listed(PROJECTS))


def test_a_personal_key_sees_what_its_user_sees(firm, api, ann, initech, secret, ours):
    program = Program(firm, api(ann).key)
    assert names(program) == ["Website"]
    assert program.get(f"{PROJECTS}/{secret.id}").status == 404
    for name, value in (("project_id", secret.id), ("other_ids", [secret.id])):
        body = {"name": "May", "client_id": initech.id, name: value}
        reply = program.post(f"{ACME_API}/firm/bills", body)
        assert reply.errors[name].startswith("There is nothing with")


def test_an_organizations_key_sees_private_rows_only_by_its_permission(firm, acme, secret, ours):
    assert names(organization_key(firm, acme, "member")) == []
    assert names(organization_key(firm, acme, "admin")) == ["Skunkworks", "Website"]


def test_a_guests_key_opens_nothing_of_the_organization(api, guest):
    for path in ("", "/members", "/roles"):
        assert api(guest).get(ACME_API + path).status == 403
    assert api(guest).listed(f"{API}/organizations") == []
