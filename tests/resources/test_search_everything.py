"""The page that searches every resource."""

import random
from dataclasses import replace
from types import SimpleNamespace

import pytest
from sqlalchemy import select

from app.blueprints.search import ranking
from app.domain import billing, organizations, searching
from app.models import db
from app.tenancy import organization_scope
from tests.resources.fixtures import make
from tests.resources.shop import (
    CUSTOMERS,
    ORDERS,
    ShopCustomer,
    customers,
    labels,
    orders,
    visits,
)
from tests.support.cast import ACME, account

SEARCH = f"{ACME}/search"


def search(client, text, **arguments):
    return client.get(SEARCH, query_string={"q": text, **arguments})


def titles(page, name="shop_customers"):
    return page.texts(f"#found-{name} .search-title")


def change(app, monkeypatch, resource, **changes):
    """Serve a resource with some parts replaced, until the test ends."""
    changed = replace(resource, **changes)
    served = [changed if each is resource else each for each in app.extensions["resources"]]
    monkeypatch.setitem(app.extensions, "resources", served)


@pytest.fixture(params=[ranking.MAX_RANKED, 5], ids=["few matches", "more than are ranked"])
def most_ranked(request, monkeypatch):
    monkeypatch.setattr(ranking, "MAX_RANKED", request.param)


def test_each_page_of_a_workspace_has_the_box(clerk):
    for path in (f"{ACME}/dashboard", f"{ACME}/members", CUSTOMERS, SEARCH):
        assert clerk.get(path).tree.css_first(f"form[action='{SEARCH}'] input[name=q]"), path


def test_there_is_no_box_while_there_is_nothing_to_search(shop, clerk, monkeypatch):
    monkeypatch.setitem(shop.extensions, "resources", [])
    assert not clerk.get(f"{ACME}/dashboard").tree.css_first(f"form[action='{SEARCH}']")
    assert "Nothing matches “ann”" in search(clerk, "ann")


def test_the_best_match_comes_first_however_old_it_is(clerk, acme, most_ranked):
    best_first = ["Müller", "Müllerei Nord", "Nina Müller", "Obermüller"]
    for name in best_first:
        make(acme, customers, name=name)
    for number in range(7):
        make(acme, customers, name=f"Shop {number}", notes="Ask for Mr Muller.")
    assert titles(search(clerk, "MULLER")) == [*best_first, "Shop 6"]


@pytest.mark.parametrize("crowd", ["Anna {}", "Dr Ann {}", "Joanne {}"])
def test_an_exact_title_is_not_lost_among_many_titles(clerk, acme, most_ranked, crowd):
    make(acme, customers, name="Ann")
    for number in range(7):
        make(acme, customers, name=crowd.format(number))
    assert titles(search(clerk, "ann"))[0] == "Ann"


@pytest.mark.parametrize("typed", ["strasse nina", "Nina Straße", "STRASSE, NINA"])
def test_an_exact_title_may_be_typed_in_any_order_and_spelling(clerk, acme, most_ranked, typed):
    make(acme, customers, name="Straße, Nina")
    for number in range(7):
        make(acme, customers, name=f"Nina Straße {number}")
    assert titles(search(clerk, typed))[0] == "Straße, Nina"


@pytest.mark.parametrize("typed", ["1", "#1", "order 1"])
def test_a_number_finds_the_row_of_that_number_first(clerk, acme, most_ranked, typed):
    customer = make(acme, customers, name="Shop 100")
    for _number in range(8):
        make(acme, orders, customer_id=customer.id, subject="An order of 1 box")
    page = search(clerk, typed)
    assert page.texts(".search-title")[:2] == ["Shop order 1", "Shop order 8"]


def test_looking_at_few_rows_gives_the_ranks_of_looking_at_all(shop, acme, monkeypatch):
    chance = random.Random(1)
    words = ["an", "Ann", "Änne", "Joann", "Lee", "Leeds", "Klee"]
    for name in sorted({" ".join(chance.sample(words, chance.randint(1, 3))) for _ in range(80)}):
        make(acme, customers, name=name, notes=chance.choice(words))

    def ranks(text, most_ranked):
        monkeypatch.setattr(ranking, "MAX_RANKED", most_ranked)
        with organization_scope(acme.id):
            return [match.rank for match in ranking.best_matches(customers, text, 3).best]

    for text in [*words, "nn", "ee", "ann lee", "lee an", "ee nn"]:
        assert ranks(text, 8) == ranks(text, 500), text


def test_a_first_and_a_last_name_are_one_title(shop, clerk, acme, monkeypatch, most_ranked):
    monkeypatch.setitem(shop.extensions, "resources", [customers])
    both_names = [ShopCustomer.name, ShopCustomer.notes]
    monkeypatch.setattr(ranking, "shown_columns", lambda model: both_names)
    make(acme, customers, name="Ann", notes="Lee")
    for number in range(7):
        make(acme, customers, name=f"Ann {number}", email=f"lee{number}@example.com")
    assert titles(search(clerk, "ann lee"))[0] == "Ann"


def test_the_group_with_the_best_match_comes_first(clerk, acme):
    customer = make(acme, customers, name="Boat builders", notes="Rope")
    make(acme, orders, customer_id=customer.id)
    make(acme, labels, name="Rope")
    assert search(clerk, "rope").texts("main h2") == ["Labels", "Customers"]
    assert search(clerk, "boat").texts("main h2") == ["Customers", "Orders"]


def test_a_group_leads_to_its_rows_and_to_its_list(clerk, acme):
    made = [make(acme, customers, name=f"R&D {number}") for number in range(7)]
    make(acme, customers, name="Other")
    page = search(clerk, "r&d")
    assert len(titles(page)) == 5
    assert page.click("R&D 6").path == f"{CUSTOMERS}/{made[6].id}"
    listed = page.click("All 7 matches")
    assert listed.path == CUSTOMERS
    assert len(listed.texts("tbody tr")) == 7


def test_many_matches_are_not_counted_to_the_end(clerk, acme, monkeypatch):
    monkeypatch.setattr(ranking, "MAX_RANKED", 5)
    customer = make(acme, customers, name="Ann")
    for _number in range(6):
        make(acme, orders, customer_id=customer.id)
    assert search(clerk, "ann").click("More than 5 matches").path == ORDERS


def test_a_result_shows_its_columns_and_why_it_was_found(clerk, acme):
    notes = "Nothing much. " * 50 + "The key is in Köln. " + "Nor here. " * 50
    make(acme, customers, name="Ann", email="ann@example.com", notes=notes, postcode="01067")
    page = search(clerk, "koln ann")
    assert page.texts(".search-results dt") == ["Email", "Tier", "Notes"]
    assert page.texts("mark") == ["Ann", "Köln"]
    assert len(page.fact("Notes")) < 150


def test_a_field_that_no_page_shows_is_not_shown(shop, clerk, acme, monkeypatch):
    change(shop, monkeypatch, customers, facts=[])
    make(acme, customers, name="Ann", notes="The password is swordfish.")
    page = search(clerk, "password")
    assert titles(page) == ["Ann"]
    assert "swordfish" not in page


def test_text_stays_text(clerk, acme):
    make(acme, customers, name="<b>Ann</b> & <i>", notes="<script>alert(1)</script> 100%")
    page = search(clerk, "<b> <script> 0%")
    assert titles(page) == ["<b>Ann</b> & <i>"]
    assert page.fact("Notes") == "<script>alert(1)</script> 100%"
    assert not page.tree.css("main :is(b, i, script)")
    assert not search(clerk, '"><i>').tree.css("main i")


def test_children_are_found_with_their_parents(clerk, acme):
    parents = [make(acme, customers, name=name) for name in ("Ann", "Bob")]
    for number in range(26):
        make(acme, visits, customer_id=parents[number % 2].id, purpose=f"Repair {number}")
    page = search(clerk, "repair")
    assert page.fact("Customer") == "Bob"
    everything = page.click("All 26 matches")
    assert len(everything.texts(".search-title")) == 25
    assert everything.click("Next").texts(".search-title") == ["Repair 0"]


def test_what_the_owners_search_hides_is_hidden_with_its_children(
    shop, clerk, acme, monkeypatch, most_ranked
):
    def only_active(text):
        return customers.services.search(text).where(ShopCustomer.is_active)

    change(shop, monkeypatch, customers, services=SimpleNamespace(search=only_active))
    hidden = make(acme, customers, name="Ann", is_active=False)
    make(acme, visits, customer_id=hidden.id, purpose="Ann's roof")
    for number in range(7):
        shown = make(acme, customers, name=f"Joanne {number}")
    make(acme, visits, customer_id=shown.id, purpose="Joanne's door")
    page = search(clerk, "ann")
    assert "Ann" not in titles(page)
    assert titles(page, "shop_visits") == ["Joanne's door"]
    assert search(clerk, "ann", within="shop_visits").texts(".search-title") == ["Joanne's door"]


def test_nothing_is_shown_of_a_resource_that_the_reader_may_not_open(clerk, onlooker, acme):
    label = make(acme, labels, name="Ann owes money")
    make(acme, customers, name="Bob", label_ids=[label.id], notes="Ann knows him.")
    assert "owes money" in search(clerk, "ann").texts("#found-shop_customers")[0]
    page = search(onlooker, "ann")
    assert page.texts("main h2") == ["Customers"]
    assert "owes money" not in page
    assert search(onlooker, "ann", within="shop_labels").status == 404


def test_a_resource_outside_the_plan_is_not_searched(shop, clerk, acme, monkeypatch):
    index = shop.view_functions["shop_labels.index"]
    monkeypatch.setattr(billing, "required_by", lambda view: ["labels"] if view is index else [])
    monkeypatch.setattr(billing, "has", lambda feature: feature != "labels")
    make(acme, labels, name="Rope")
    assert "Nothing matches" in search(clerk, "rope")


def test_another_organizations_rows_are_not_found(clerk, acme, most_ranked):
    other = organizations.create(account("member"), "Other")
    make(other, customers, name="Ann")
    for number in range(7):
        make(acme, customers, name=f"Joanne {number}")
    assert "Ann" not in titles(search(clerk, "ann"))


@pytest.mark.parametrize("typed", ["", "  ", "\u0301", "%", "_", "(", "\\", "9" * 40, "\u00b4"])
def test_a_search_with_nothing_to_find_lists_nothing(clerk, acme, typed):
    make(acme, customers, name="Ann")
    for within in ("", "shop_customers"):
        page = search(clerk, typed, within=within)
        assert page.status == 200
        assert page.texts(".search-title") == []


def test_a_search_that_no_database_would_take_is_refused(clerk):
    assert search(clerk, "a" * 301).status == 400
    assert search(clerk, "a\x00").status == 400
    assert search(clerk, "a", within="nonesuch").status == 404


@pytest.mark.parametrize("most_listed", [100, 1], ids=["few references", "many references"])
def test_a_row_is_found_by_what_it_refers_to(shop, acme, monkeypatch, most_listed):
    monkeypatch.setattr(searching, "MAX_LISTED_IDS", most_listed)
    for number in range(3):
        group = make(acme, customers, name=f"Holding {number}")
        label = make(acme, labels, name=f"Urgent {number}")
        make(acme, customers, name=f"Shop {number}", group_id=group.id, label_ids=[label.id])
    with organization_scope(acme.id):
        for word in ("holding", "urgent"):
            is_match = searching.matching(word, ShopCustomer.group, ShopCustomer.labels)
            names = db.session.scalars(select(ShopCustomer.name).where(is_match))
            assert sorted(names) == ["Shop 0", "Shop 1", "Shop 2"]


def test_a_row_in_the_trash_is_not_found(manager, acme, most_ranked):
    deleted = make(acme, customers, name="Ann")
    make(acme, visits, customer_id=deleted.id, purpose="Ann's roof")
    for number in range(7):
        make(acme, customers, name=f"Joanne {number}")
    manager.get(f"{CUSTOMERS}/{deleted.id}/delete").submit("Delete")
    page = search(manager, "ann")
    assert titles(page) == [f"Joanne {number}" for number in (6, 5, 4, 3, 2)]
    assert titles(page, "shop_visits") == []
