"""A form's lines in Chromium, with and without JavaScript: buttons, focus, Enter and Back."""

import pytest
from playwright.sync_api import expect

from app.web import pickers
from tests.fields.lines.conftest import (
    QUOTES,
    cells,
    make_articles,
    make_quote,
    open_form,
    stored_lines,
    stored_names,
)
from tests.fields.lines.conftest import bob as bob
from tests.fields.lines.conftest import quote as quote
from tests.fields.lines.conftest import quote_tables as quote_tables
from tests.fields.lines.conftest import quotes_app as quotes_app
from tests.fields.lines.quotes import TrialQuote, TrialQuoteLine
from tests.support.browser import PHONE, arrive, audit, fill, press
from tests.support.databases import count

pytestmark = [pytest.mark.slow, pytest.mark.only_on("sqlite")]


@pytest.fixture
def served_app(quotes_app):
    return quotes_app


def line(page, number):
    return page.locator("#lines").get_by_role("group", name=f"Line {number}", exact=True)


def press_in_lines(page, label):
    page.locator("#lines").get_by_role("button", name=label, exact=True).click()


def add_line(page, number, name):
    press_in_lines(page, "Add a line")
    expect(line(page, number).get_by_label("Name")).to_be_focused()
    page.keyboard.type(name)
    line(page, number).get_by_label("Price").fill("5")


def save(page, notice="Saved."):
    press(page, "Save")
    expect(page.locator(".notice")).to_contain_text(notice)


@pytest.mark.parametrize("has_script", [True, False])
def test_the_buttons_keep_their_place_and_enter_saves(browser, acme, has_script):
    quote = make_quote(acme, *"ABCDEFGH")
    page = browser(java_script_enabled=has_script, **PHONE)
    arrive(page, "member", f"{QUOTES}/{quote.id}/edit")
    posts = []
    page.on("request", lambda request: request.method == "POST" and posts.append(request))
    add_line(page, 9, "I")
    press_in_lines(page, "Move line 9 up")
    moved = line(page, 8).get_by_role("button", name="Move line 8 up")
    expect(moved).to_be_focused()
    expect(moved).to_be_in_viewport()
    press_in_lines(page, "Remove line 7")
    expect(line(page, 7)).to_be_focused()
    assert len(posts) == (0 if has_script else 3)

    line(page, 2).get_by_label("Price").press("Enter")
    expect(page.locator(".notice")).to_contain_text("Saved.")
    assert stored_names(quote) == [*"ABCDEF", "I", "H"]


def test_the_form_and_the_table_are_accessible_on_a_phone(browser, quote):
    page = arrive(browser(**PHONE), "member", f"{QUOTES}/{quote.id}")
    audit(page)
    page.goto(f"{QUOTES}/{quote.id}/edit")
    add_line(page, 4, "Asbestos")
    press(page, "Save")
    expect(line(page, 4)).to_be_focused()
    audit(page)


def test_the_picker_of_an_added_line_searches(browser, quote, acme, monkeypatch):
    monkeypatch.setattr(pickers, "MAX_LISTED", 2)
    monkeypatch.setattr(pickers, "MAX_FOUND", 2)
    oldest = make_articles(acme, 4)[0]
    page = arrive(browser(), "member", f"{QUOTES}/{quote.id}/edit")
    add_line(page, 4, "D")
    line(page, 4).get_by_label("Search for article").fill("article 0")
    line(page, 4).get_by_role("combobox").select_option(label="Article 0")
    page.goto(f"{QUOTES}/{quote.id}")
    page.go_back()
    expect(line(page, 4).get_by_role("combobox")).to_have_value(str(oldest.id))
    save(page)
    assert stored_lines(quote)[3].article_id == oldest.id


def test_send_back_send_makes_one_row(browser):
    page = arrive(browser(), "member", f"{QUOTES}/new")
    fill(page, title="Shed")
    add_line(page, 2, "Wood")
    press_in_lines(page, "Move line 2 up")
    save(page)
    page.go_back()
    expect(line(page, 1).get_by_label("Name")).to_have_value("Wood")
    save(page, "saved already")
    assert count(TrialQuote) == 1
    assert count(TrialQuoteLine) == 1


def test_back_after_a_colleagues_edit_keeps_their_work_and_doubles_nothing(browser, bob, quote):
    page = arrive(browser(), "member", f"{QUOTES}/{quote.id}/edit")
    line(page, 2).get_by_label("Name").fill("Her B")
    add_line(page, 4, "D")
    save(page)
    his = open_form(bob, quote).submit("Remove line 1")
    his.submit("Save", **cells(his, 1, name="His B"))
    page.go_back()
    expect(line(page, 1).get_by_label("Name")).to_have_value("Her B")  # restored, in its own line
    line(page, 2).get_by_label("Name").fill("C2")
    save(page)
    assert stored_names(quote) == ["His B", "C2", "D"]


def test_back_to_a_removal_that_a_colleague_has_overtaken_is_a_warning(browser, bob, quote):
    page = arrive(browser(), "member", f"{QUOTES}/{quote.id}/edit")
    press_in_lines(page, "Remove line 1")
    page.goto(f"{QUOTES}/{quote.id}")
    his = open_form(bob, quote)
    his.submit("Save", **cells(his, 1, name="His A"))
    page.go_back()
    expect(line(page, 1).get_by_label("Name")).to_have_value("B")
    press(page, "Save")
    expect(line(page, 1)).to_contain_text("someone has changed it")
