import pytest

from app.domain import organizations
from app.domain.organizations import slugs
from app.models import Organization
from tests.support.cast import ACME, GLOBEX, account, join, signed_in
from tests.support.databases import at_once, count, rows


def create(client, name):
    return client.get("/organizations/new").submit("Create organization", name=name)


def test_the_list_shows_my_organizations_with_my_role_in_each(owner, globex):
    assert "Globex" not in owner.get("/organizations/")
    join(globex, owner.user, "viewer")
    assert owner.get("/organizations/").texts(".row-link .tag") == ["Owner", "Viewer"]


def test_somebody_with_no_organization_is_offered_one(app):
    page = signed_in(app, account("ann")).get("/organizations/").click("Create an organization")
    assert page.submit("Create organization", name="Solo").path == "/organizations/solo/dashboard"


@pytest.mark.parametrize(
    ("name", "slug"),
    [("Café  Zoë & Sons", "cafe-zoe-sons"), ("日本語", "ribenyu"), ("!!!", "organization")],
)
def test_the_slug_comes_from_the_name(viewer, name, slug):
    assert create(viewer, name).path == f"/organizations/{slug}/dashboard"


@pytest.mark.parametrize("name", ["日本語", "New", "-", "x" * 100])
def test_a_repeated_or_reserved_name_is_kept_and_gets_a_slug_of_its_own(viewer, name):
    assert [create(viewer, name).status for _ in range(2)] == [200, 200]
    made = {organization.slug for organization in rows(Organization, name=name)}
    assert len(made) == 2
    assert all(slugs.clean(slug) == slug for slug in made)


def test_the_same_name_at_once_gets_different_slugs(app):
    users = [account(who) for who in ("ann", "bob", "cy")]
    made = at_once(*(lambda user=user: organizations.create(user, "Same") for user in users))
    assert len({organization.slug for organization in made}) == 3


def test_a_name_stays_text(viewer):
    page = create(viewer, "<script>alert(1)</script>")
    assert "<script>alert(1)</script>" in page
    assert not page.soup.select("script:not([src])")


def test_the_switcher_stays_on_the_section_if_the_role_there_opens_it(owner, globex):
    join(globex, owner.user, "viewer")

    def link_from(section):
        return owner.get(f"{ACME}/{section}").soup.select(".switcher a")[1]["href"]

    assert link_from("members") == f"{GLOBEX}/members"
    assert link_from("settings") == f"{GLOBEX}/dashboard"


def test_the_limit_on_organizations_owned_is_exact_under_concurrent_requests(app, owner):
    clients = [signed_in(app, owner.user) for _ in range(7)]
    pages = at_once(*[lambda c=c: c.post("/organizations/new", {"name": "More"}) for c in clients])
    assert sum("already owns as many" in page for page in pages) == 3
    assert count(Organization) == 5
