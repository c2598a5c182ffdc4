from dataclasses import replace
from decimal import Decimal

import pytest

from app.domain.errors import Refusal
from app.features.saved_views import services
from app.features.saved_views.models import SavedView
from app.models import AuditEvent, Membership, User
from app.tenancy import organization_scope
from tests.resources.fixtures import make
from tests.resources.shop import CUSTOMERS, LABELS, customers, visits
from tests.support.cast import ACME, GLOBEX, account, actor, signed_in
from tests.support.databases import change, count, rows

KEY_ACCOUNTS = f"{CUSTOMERS}?tier=key_account&sort=-name"


@pytest.fixture
def ada(shop, acme):
    make(acme, customers, name="Bob", tier="key_account", credit=Decimal("1.25"))
    make(acme, customers, name="Cy", credit=1250)
    return make(acme, customers, name="Ada", tier="key_account", notes="Tea & cake")


def save(client, url=KEY_ACCOUNTS, name="Key", **fields):
    return client.get(url).click("Save this view").submit("Save view", name=name, **fields)


def titles(page):
    return page.texts(".row-table tbody .cell-title")


def tabs(page):
    return page.texts(".saved-views .btn")


def url_of_the_view():
    (view,) = rows(SavedView)
    return f"{ACME}/saved-views/{view.id}"


def events():
    found = [each for each in rows(AuditEvent) if each.action.startswith("saved_view.")]
    return [f"{each.action} {each.target_name}" for each in found]


def test_a_viewer_saves_opens_renames_and_deletes_a_view(onlooker, ada):
    assert not onlooker.get(CUSTOMERS).offers("Save this view")
    page = save(onlooker, name="<b>Key</b>")
    assert page.texts(".saved-views [aria-current]") == ["<b>Key</b>"]
    assert not page.offers("Save this view")

    page = onlooker.get(CUSTOMERS).click("<b>Key</b>")
    assert titles(page) == ["Bob", "Ada"]
    page = page.click("Edit view").submit("Save", name="Best")
    assert tabs(page) == ["All", "Best"]
    assert titles(page) == ["Bob", "Ada"]
    page = page.click("Edit view").click("Delete").submit("Delete view")
    assert tabs(page) == []
    assert events() == []


def test_it_keeps_every_filter_and_nothing_else(clerk, ada):
    filters = "q=tea+%26+cake&tier=basic&tier=key_account&staff_from=&created_at_from=2020-01-31"
    form = clerk.get(f"{CUSTOMERS}?{filters}&manager_id=none&page=2&x=1").click("Save this view")
    assert form.fact("Tier") == "Basic, Key account"
    assert form.fact("Created") == "from 31 Jan 2020"
    assert titles(form.submit("Save view", name="Tea")) == ["Ada"]
    assert rows(SavedView)[0].arguments == {
        "q": ["tea & cake"],
        "tier": ["basic", "key_account"],
        "manager_id": ["none"],
        "created_at_from": ["2020-01-31"],
    }


def test_a_range_that_ends_at_zero_is_kept(clerk, ada):
    assert titles(save(clerk, f"{CUSTOMERS}?credit_to=0")) == []


def test_an_amount_means_the_same_in_every_language(shop, clerk, manager, ada):
    shop.config["LANGUAGES"] = ["en", "de"]
    change(User, User.id == clerk.user.id, chosen_language="de")
    filters = "credit_from=1,25&credit_to=1.249"
    clerk.post(f"{CUSTOMERS}/views/new?{filters}", {"name": "Small", "is_shared": "y"})
    assert titles(manager.get(CUSTOMERS).click("Small")) == ["Bob"]
    in_german = clerk.get(CUSTOMERS).click("Small")
    assert titles(in_german) == ["Bob"]
    assert in_german.value("credit_from") == "1,25"


def test_a_filter_that_is_not_valid_is_not_saved(clerk, ada):
    assert not clerk.get(f"{CUSTOMERS}?tier=gold").offers("Save this view")
    assert clerk.post(f"{CUSTOMERS}/views/new?tier=gold", {"name": "Gold"}).status == 400


def test_a_view_is_its_makers_alone(shop, clerk, manager, globex, ada):
    save(clerk)
    url = url_of_the_view()
    assert tabs(manager.get(CUSTOMERS)) == []
    assert manager.get(url).status == 404
    assert manager.post(f"{url}/delete").status == 404
    outsider = signed_in(shop, account("outsider"))
    assert outsider.get(url.replace(ACME, GLOBEX)).status == 404


def test_a_shared_view_is_opened_by_all_and_changed_by_an_admin(clerk, onlooker, manager, ada):
    save(clerk, is_shared="y")
    url = url_of_the_view()
    page = onlooker.get(CUSTOMERS).click("Key")
    assert titles(page) == ["Bob", "Ada"]
    assert not page.offers("Edit view")
    assert onlooker.post(url, {"name": "Mine"}).status == 403
    assert onlooker.post(f"{url}/delete").status == 403

    manager.get(url).submit("Save", name="Ours")
    assert tabs(onlooker.get(CUSTOMERS)) == ["All", "Ours"]
    manager.post(f"{url}/delete")
    assert events() == [
        "saved_view.shared Key",
        "saved_view.edited Ours",
        "saved_view.deleted Ours",
    ]


def test_a_viewer_shares_nothing_but_can_take_a_view_back(clerk, ada):
    save(clerk, is_shared="y")
    change(Membership, Membership.user_id == clerk.user.id, role="viewer")
    sharing = {"name": "Other", "is_shared": "y"}
    assert "cannot share" in clerk.post(f"{CUSTOMERS}/views/new?q=a", sharing)
    assert "cannot share" in clerk.post(url_of_the_view(), sharing)
    clerk.post(url_of_the_view(), {"name": "Private"})
    assert events() == ["saved_view.shared Key", "saved_view.unshared Key"]
    assert count(SavedView, is_shared=True) == 0


def test_nothing_shows_of_a_list_that_one_may_not_open(clerk, onlooker):
    save(clerk, f"{LABELS}?q=a", is_shared="y")
    assert onlooker.get(url_of_the_view()).status == 404
    assert onlooker.post(f"{LABELS}/views/new?q=a", {"name": "Mine"}).status == 403


def test_a_name_that_is_taken_replaces_a_view_only_on_request(clerk, manager, ada):
    save(clerk, is_shared="y")
    page = save(clerk, f"{CUSTOMERS}?tier=basic", "KEY")
    assert "You have a view of this name" in page.error("name")
    assert titles(clerk.get(CUSTOMERS).click("Key")) == ["Bob", "Ada"]
    page.submit("Save view", replace="y")
    assert titles(manager.get(CUSTOMERS).click("KEY")) == ["Cy"]
    assert "Another view" in save(manager, name="key", is_shared="y").error("name")


def test_names_and_views_are_limited(clerk, manager, ada, monkeypatch):
    monkeypatch.setattr(services, "MAX_VIEWS", 1)
    assert "at most 60" in save(clerk, name="x" * 61).error("name")
    assert save(clerk, name=" ").error("name")
    page = save(clerk)
    assert "Delete one first" in save(clerk, f"{CUSTOMERS}?q=a", "Second")
    assert "has been saved" in page.click("Edit view").submit("Save", name="Renamed")
    assert "has been saved" in save(manager)


def test_a_view_whose_filter_has_gone_says_so(clerk, onlooker, ada):
    save(clerk, is_shared="y")
    change(SavedView, arguments={"rank": ["high"], "q": ["Ada"]})
    assert not onlooker.get(f"{CUSTOMERS}?q=Ada").texts(".saved-views [aria-current]")
    page = onlooker.get(CUSTOMERS).click("Key")
    assert "no longer has these filters, so it would show other rows: rank." in page
    assert titles(page) == []
    assert titles(page.click("Open the list without them")) == ["Ada"]


def test_a_view_whose_choice_has_gone_shows_no_rows(clerk, ada):
    save(clerk)
    change(SavedView, arguments={"tier": ["gold"]})
    page = clerk.get(CUSTOMERS).click("Key")
    assert page.error("tier")
    assert titles(page) == []
    assert page.offers("Edit view")


def test_a_childs_view_serves_every_parent(clerk, acme, ada):
    other = make(acme, customers, name="Dee")
    for parent, purpose, hours in [(ada, "Tea", 2), (other, "Cake", 2), (other, "Wave", 1)]:
        make(acme, visits, customer_id=parent.id, purpose=purpose, hours=hours)
    save(clerk, f"{CUSTOMERS}/{ada.id}/shop_visits?hours_from=2", "Long")
    page = clerk.get(f"{CUSTOMERS}/{other.id}/shop_visits").click("Long")
    assert titles(page) == ["Cake"]
    page = page.click("Edit view").click("Delete").submit("Delete view")
    assert titles(page) == ["Wave", "Cake"]


def test_only_the_shared_views_of_a_member_who_leaves_stay(clerk, manager, ada):
    save(clerk, is_shared="y")
    save(clerk, f"{CUSTOMERS}?q=a", "Private")
    save(manager, f"{CUSTOMERS}?q=a", "The admin's")
    manager.post(f"{ACME}/members/{clerk.user.id}/remove")
    kept = {view.name: view.maker_id for view in rows(SavedView)}
    assert kept == {"Key": None, "The admin's": manager.user.id}


def test_someone_who_is_no_member_sees_only_shared_views_and_saves_none(clerk, acme, ada):
    save(clerk)
    staff = replace(actor(account("member"), acme), kind="support")
    with organization_scope(acme.id):
        assert services.of_list(staff, customers.name) == []
        with pytest.raises(Refusal, match="Only members"):
            services.save(staff, customers.name, {}, "Theirs")
