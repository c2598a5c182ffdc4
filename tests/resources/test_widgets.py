"""Figures, breakdowns and charts. Each test follows their links, to see the rows behind them."""

from datetime import UTC, date, datetime
from decimal import Decimal
from typing import Literal

import pytest
from flask import Blueprint
from sqlalchemy import MetaData
from sqlalchemy.orm import Mapped

from app.domain import totals
from app.i18n import dates
from app.models import Membership, Organization, TenantModel, User, fields
from app.models.base import NAMING_CONVENTION
from app.web.widgets import add_breakdown, add_chart, add_figure, me
from tests.resources import shop as product
from tests.resources.fixtures import make
from tests.resources.shop import ShopOrder, customers, labels, orders, visits
from tests.support.cast import ACME, account
from tests.support.databases import change, rows
from tests.support.tables import among_the_kits, tables_for_this_module

TODAY = date(2030, 4, 3)  # a Wednesday, three days after Berlin's clocks have gone forward


class ShopPoll(TenantModel):
    metadata = MetaData(naming_convention=NAMING_CONVENTION)
    __tablename__ = "shop_polls"

    name: Mapped[str] = fields.string("Name")
    vote: Mapped[Literal["pro", "contra"] | None] = fields.choice("Vote")
    diet: Mapped[Literal["none", "vegan"]] = fields.choice("Diet", default="none")


poll_tables = tables_for_this_module(ShopPoll.metadata)
polls_bp, polls = product.resource_for(
    ShopPoll, product.services_for(ShopPoll, ["name"]), ["name", "vote", "diet"], [], []
)

bp = Blueprint("shop_widgets", __name__)
add_figure(bp, orders)
add_figure(bp, orders, "Open", total="total", where={"status": ["draft", "sent"]})
add_figure(bp, orders, "Overdue", where={"status": "sent", "due_to": lambda: TODAY})
add_figure(bp, orders, "Heavy", where={"postage_from": Decimal("1234.5")})
add_breakdown(bp, orders, "status", total="total")
add_breakdown(bp, orders, "status", "Closed", where={"status": ["paid", "void"]})
add_chart(bp, orders, "due", "Postage due", total="postage", periods=3, ahead=1)
add_chart(bp, orders, "shipped_at", per="week", periods=2)
add_figure(bp, customers, "Mine", where={"manager_id": me, "is_active": True})
add_figure(bp, customers, "Nobody's", where={"manager_id": lambda: None})
add_breakdown(bp, customers, "is_active")
add_chart(bp, customers, "since", total="ordered", periods=1)
add_figure(bp, labels)
add_figure(bp, visits)
add_figure(bp, visits, "Hours", total="hours")
add_breakdown(bp, polls, "vote")
add_breakdown(bp, polls, "diet")


@pytest.fixture
def shop(shop_tables, poll_tables, shop_permissions, app_with, acme, monkeypatch):
    monkeypatch.setattr(dates, "today", lambda: TODAY)
    app = app_with(*product.BLUEPRINTS, polls_bp, bp)
    app.config["LANGUAGES"] = ["en", "de"]
    with among_the_kits(*product.tables.tables.values()), app.app_context():
        yield app


@pytest.fixture
def customer(shop, acme):
    return make(acme, customers, name="Ada", since=TODAY)


@pytest.fixture
def order(acme, customer):
    def add(price=0, status="draft", **values):
        lines = [{"name": "Tea", "price": price}]
        row = make(acme, orders, customer_id=customer.id, lines=lines, **values)
        change(ShopOrder, ShopOrder.id == row.id, status=status)

    return add


def tiles(page):
    return page.texts(".figures .stat")


def table(page, label):
    return page.texts(f'table[aria-label="{label}"] tbody tr')


def listed(page):
    assert not page.texts(".field-error")
    return sorted(page.texts(".row-table tbody .cell-title"))


def behind(page, selector):
    """Return the rows of the list that each of these links leads to."""
    return [listed(page.client.get(link.attrs["href"])) for link in page.tree.css(selector)]


def test_a_figure_counts_or_adds_up_the_rows_that_its_link_shows(manager, order):
    order(10, due=date(2030, 1, 1))
    order(20, "sent", due=TODAY)
    order(40, "sent", due=date(2030, 4, 4))
    order(80, "paid", due=date(2030, 1, 1))
    page = manager.get(ACME)
    assert tiles(page)[:3] == ["Orders 4", "Open $70.00", "Overdue 1"]
    assert listed(page.click("Open")) == ["Shop order 1", "Shop order 2", "Shop order 3"]
    assert listed(page.click("Overdue")) == ["Shop order 2"]


def test_the_product_comes_first_and_an_empty_resource_has_only_its_figures(manager):
    page = manager.get(ACME)
    assert page.texts("main .card")[:2] == ["Orders 0", "Open $0.00"]
    assert not page.texts(".widgets")


def test_another_organizations_rows_do_not_count(manager, globex):
    make(globex, labels, name="Theirs")
    assert "Labels 0" in tiles(manager.get(ACME))


def test_a_row_in_the_trash_is_in_no_widget(manager, order):
    order(10, postage=1, due=TODAY)
    order(20, postage=2, due=TODAY)
    manager.post(f"{product.ORDERS}/{rows(ShopOrder)[0].id}/delete")
    page = manager.get(ACME)
    assert tiles(page)[:2] == ["Orders 1", "Open $20.00"]
    assert table(page, "Orders by status")[0] == "Draft 1 $20.00"
    assert table(page, "Postage due")[1] == "Apr 2030 $2.00"
    assert table(page, "Customers by month") == ["Apr 2030 $20.00"]


def test_only_those_who_may_open_the_list_get_its_widgets(clerk, onlooker):
    assert "Labels 0" in tiles(clerk.get(ACME))
    assert "Labels" not in onlooker.get(ACME)


def test_a_figure_can_be_the_readers_own(manager, clerk, acme):
    (membership,) = rows(Membership, user_id=account("member").id)
    make(acme, customers, name="Ada", manager_id=membership.id)
    make(acme, customers, name="Bob", manager_id=membership.id, is_active=False)
    assert "Mine 0" in tiles(manager.get(ACME))
    assert "Mine 1" in tiles(clerk.get(ACME))
    assert listed(clerk.get(ACME).click("Mine")) == ["Ada"]
    assert "Nobody's" not in clerk.get(ACME)


def test_a_link_has_its_amount_as_the_reader_would_type_it(manager, order):
    order(postage=Decimal("1234.49"))
    order(postage=Decimal("1234.50"))
    change(User, chosen_language="de")
    page = manager.get(ACME)
    assert "Heavy 1" in tiles(page)
    assert "postage_from=1234,5" in page.click("Heavy").url
    assert listed(page.click("Heavy")) == ["Shop order 2"]


def test_a_breakdown_has_each_state_in_its_order(manager, order):
    order(10, "paid")
    order(20, "paid")
    order(40)
    page = manager.get(ACME)
    expected = ["Draft 1 $40.00", "Sent 0 $0.00", "Paid 2 $30.00", "Void 0 $0.00"]
    assert table(page, "Orders by status") == expected
    bars = '[aria-label="Orders by status"] .share'
    assert behind(page, bars) == [["Shop order 3"], [], ["Shop order 1", "Shop order 2"], []]
    widths = [each.attrs["width"] for each in page.tree.css(f"{bars} rect")]
    assert widths == ["50.0%", "0.0%", "100.0%", "0.0%"]
    assert table(page, "Closed") == ["Paid 2", "Void 0"]
    assert behind(page, '[aria-label="Customers by active"] th a') == [["Ada"], []]


def test_rows_with_no_choice_have_a_part_and_a_filter_of_their_own(manager, acme):
    make(acme, polls, name="Ada", vote="pro")
    make(acme, polls, name="Bob", diet="vegan")
    page = manager.get(ACME)
    assert table(page, "Shop polls by vote") == ["Pro 1", "Contra 0", "None 1"]
    assert behind(page, '[aria-label="Shop polls by vote"] th a') == [["Ada"], [], ["Bob"]]
    assert table(page, "Shop polls by diet") == ["None 1", "Vegan 1"]
    assert behind(page, '[aria-label="Shop polls by diet"] th a') == [["Ada"], ["Bob"]]


def test_a_month_takes_in_its_first_and_its_last_day(manager, order):
    days = [(2, 28), (3, 1), (3, 31), (4, 1), (5, 31), (6, 1)]
    for power, (month, day) in enumerate(days):
        order(postage=2**power, due=date(2030, month, day))
    order(postage=100)
    page = manager.get(ACME)
    assert table(page, "Postage due") == ["Mar 2030 $6.00", "Apr 2030 $8.00", "May 2030 $16.00"]
    expected = [["Shop order 2", "Shop order 3"], ["Shop order 4"], ["Shop order 5"]]
    assert behind(page, '[aria-label="Postage due"] th a') == expected
    assert behind(page, ".chart:nth-child(3) svg a") == expected


def test_a_week_starts_at_the_readers_midnight(manager, order):
    for moment in ["03-24T22:59", "03-24T23:00", "03-31T21:59:59.9", "03-31T22:00"]:
        order(shipped_at=datetime.fromisoformat(f"2030-{moment}").replace(tzinfo=UTC))
    weeks = ["25 Mar 2030 to 31 Mar 2030", "1 Apr 2030 to 7 Apr 2030"]
    assert table(manager.get(ACME), "Orders by week") == [f"{weeks[0]} 2", f"{weeks[1]} 0"]

    change(User, time_zone="Europe/Berlin")
    page = manager.get(ACME)
    assert table(page, "Orders by week") == [f"{weeks[0]} 2", f"{weeks[1]} 1"]
    expected = [["Shop order 2", "Shop order 3"], ["Shop order 4"]]
    assert behind(page, '[aria-label="Orders by week"] th a') == expected


def test_a_chart_speaks_the_readers_language(manager, order):
    order(postage=Decimal("1234.5"), due=date(2030, 3, 1))
    change(User, chosen_language="de")
    assert table(manager.get(ACME), "Postage due")[0] == "März 2030 1.234,50 $"


def test_a_negative_total_hangs_below_zero(manager, order):
    order(-10)
    page = manager.get(ACME)
    assert page.texts(".chart:nth-child(6) .plot-ticks span") == ["0", "-5", "-10"]
    bar = page.tree.css_first(".chart:nth-child(6) .plot-bar").attrs
    assert bar["y"] == "0.0%"
    assert bar["height"] == "100.0%"


def test_currencies_are_never_added_to_each_other(manager, order):
    order(10, postage=1, due=TODAY)
    change(Organization, currency="EUR")
    order(20, postage=2, due=TODAY)
    page = manager.get(ACME)
    assert "Open €20.00 $10.00" in tiles(page)
    assert table(page, "Orders by status")[0] == "Draft 2 €20.00 $10.00"
    assert table(page, "Postage due")[1] == "Apr 2030 €2.00 $1.00"
    assert page.texts(".chart:nth-child(3) .plot > strong") == ["EUR", "USD"]
    assert table(page, "Customers by month") == ["Apr 2030 Several currencies"]
    assert "Where a row mixes currencies, there is no bar." in page


def test_a_slow_total_waits_to_be_asked_for(manager, order, monkeypatch):
    monkeypatch.setattr(totals, "MAX_ROWS_UNDER_TOTALS", 1)
    order(10)
    order(20)
    page = manager.get(ACME)
    assert "Open This total takes a while. Add up" in tiles(page)
    assert table(page, "Orders by status")[0] == "Draft 2"
    assert table(page, "Customers by month") == []
    page = page.click("Add up")
    assert "Open $30.00" in tiles(page)
    assert table(page, "Orders by status")[0] == "Draft 2 $30.00"
    assert table(page, "Customers by month") == ["Apr 2030 $30.00"]


def test_a_childs_widgets_are_on_its_parents_page(manager, acme, customer):
    other = make(acme, customers, name="Bob")
    make(acme, visits, customer_id=customer.id, purpose="Tea", hours=2)
    make(acme, visits, customer_id=other.id, purpose="Cake", hours=4)
    page = manager.get(f"{product.CUSTOMERS}/{customer.id}")
    assert tiles(page) == ["Shop visits 1", "Hours 2.00"]
    assert listed(page.click("Hours")) == ["Tea"]
    assert "Hours" not in manager.get(ACME)


@pytest.mark.parametrize(
    ("add", "arguments", "options", "advice"),
    [
        (add_figure, [], {"where": {"status": "sent"}}, "needs a label"),
        (add_figure, ["A"], {"where": {"due": TODAY}}, "no filter due. It has: status"),
        (add_figure, ["A"], {"where": {"status": "snet"}}, "takes: 'draft', 'sent'"),
        (add_figure, ["A"], {"where": {"customer_id": None}}, "Give customer_id a value"),
        (add_figure, ["A"], {"total": "subject"}, "subject has no total"),
        (add_breakdown, ["due"], {}, "and not by due"),
        (add_breakdown, ["subject"], {}, "no filter on subject"),
        (add_chart, ["status"], {}, "and not by status"),
        (add_chart, ["due"], {"per": "day"}, 'per "week"'),
        (add_chart, ["due"], {"periods": 61}, "1 to 60 periods"),
        (add_chart, ["due"], {"where": {"due_to": TODAY}}, "not with `where`"),
    ],
)
def test_a_mistake_stops_the_start(add, arguments, options, advice):
    with pytest.raises(TypeError, match=advice):
        add(Blueprint("spare", __name__), orders, *arguments, **options)
