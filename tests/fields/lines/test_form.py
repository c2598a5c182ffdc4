"""Lines are added, ordered and removed in their parent's form, here without JavaScript."""

from decimal import Decimal
from io import BytesIO

import pytest

from app.models.fields.line_items import MAX_LINES
from app.web import pickers
from app.web.lines_field import MAX_SEARCHES
from tests.fields.lines.conftest import (
    QUOTES,
    add_line,
    cells,
    error_on,
    line_ids,
    make_articles,
    make_quote,
    names_on,
    open_form,
    stored_lines,
    stored_names,
)
from tests.fields.lines.quotes import TrialQuote, TrialQuoteLine, TrialVisit
from tests.support.client import form_values
from tests.support.databases import count, rows, statements


def focused(page):
    return [element.attrs["id"] for element in page.tree.css("[autofocus]")]


def test_a_row_is_saved_with_two_kinds_of_lines(ann, acme):
    (tool,) = make_articles(acme, 1)
    page = ann.get(f"{QUOTES}/new")
    page = page.submit("Add a line", title="Shed", **cells(page, 1, name="Wood", price="12.50"))
    visit = {"visits-0-tool_id": str(tool.id), "visits-0-notes": "Ring\n  twice"}
    page = page.submit("Save", **cells(page, 2, name="Nails", price="3"), **visit)
    assert page.texts("tbody td:first-child") == ["Wood", "Nails", "Article 0"]
    assert page.texts("th.number") == ["Quantity", "Price", "Amount"]
    assert page.tree.css_first(".whole-text").text().splitlines() == ["Ring", "  twice"]
    assert rows(TrialVisit)[0].is_billed


def test_a_blank_line_is_ignored_and_a_begun_one_is_not(ann):
    page = ann.get(f"{QUOTES}/new").submit("Add a line", title="Shed")
    refused = page.submit("Save", **cells(page, 2, quantity="2"))
    assert error_on(refused, 1, "name") == ""
    assert error_on(refused, 2, "name") == "Fill this in."
    assert "No lines yet" in page.submit("Save")


def test_the_buttons_keep_the_input_and_save_nothing(ann, quote):
    page = open_form(ann, quote)
    page = page.submit("Move line 3 up", title="", **cells(page, 3, name="C2", price="x"))
    assert names_on(page) == ["A", "C2", "B"]
    assert focused(page) == [f"{line_ids(page)[1]}-up"]
    page = page.submit("Move line 1 down").submit("Move line 1 up").submit("Remove line 2")
    assert names_on(page) == ["C2", "B"]
    assert focused(page) == [line_ids(page)[1]]
    page = page.submit("Add a line")
    assert focused(page) == [f"{line_ids(page)[2]}-name"]
    assert page.texts(".field-error") == []
    assert stored_names(quote) == ["A", "B", "C"]

    page.submit("Save", title="Roof", **cells(page, 1, price="4"))
    assert stored_names(quote) == ["C2", "B"]


def test_a_chosen_file_survives_a_button(ann):
    page = ann.get(f"{QUOTES}/new")
    page = page.submit("Add a line", title="Shed", scan=(BytesIO(b"plan"), "plan.txt"))
    page.submit("Remove line 1").submit("Save")
    assert rows(TrialQuote)[0].scan_id is not None


def test_every_line_can_be_removed(ann, acme):
    quote = make_quote(acme, "A")
    page = open_form(ann, quote).submit("Remove line 1")
    assert focused(page) == ["lines-add"]
    page.submit("Save")
    assert stored_names(quote) == []


def test_a_page_that_does_not_draw_the_lines_leaves_them_alone(ann, quote):
    assert "Saved" in ann.get(f"{QUOTES}/{quote.id}/title").submit("Save", title="Other")
    assert stored_names(quote) == ["A", "B", "C"]


@pytest.mark.parametrize(
    ("values", "cell", "message"),
    [
        ({"price": "13"}, "price", "Choose a luckier price."),
        ({"name": "Asbestos"}, None, "We do not sell that."),
        ({"name": "A\0"}, "name", "character"),
        ({"quantity": "-1"}, "quantity", "0"),
    ],
)
def test_an_error_stands_beside_its_line_and_nothing_is_saved(ann, quote, values, cell, message):
    page = open_form(ann, quote).submit("Add a line").submit("Move line 4 up")
    page = page.submit("Save", title="Other", **cells(page, 4, **values))  # after a blank one
    assert message in error_on(page, 4, cell)
    assert "Check the lines" in page.error("lines")
    assert count(TrialQuote, title="Roof") == 1
    assert stored_names(quote) == ["A", "B", "C"]


def test_a_new_form_that_is_sent_twice_makes_one_row(ann):
    page = ann.get(f"{QUOTES}/new")
    values = cells(page, 1, name="Wood", price="1")
    page.submit("Save", title="Shed", **values)
    assert "saved already" in page.submit("Save", title="Shed", **values)
    assert count(TrialQuoteLine) == 1


def test_an_edit_that_is_sent_twice_adds_its_line_once(ann, quote):
    page, values = add_line(open_form(ann, quote), "D")
    page.submit("Save", **values)
    assert "Saved" in page.submit("Save", **values)
    assert stored_names(quote) == ["A", "B", "C", "D"]

    corrected = page.submit("Save", **values | cells(page, 4, name="E"))
    assert "“D”" in error_on(corrected, 4, "name")
    corrected.submit("Save")
    assert stored_names(quote) == ["A", "B", "C", "E"]


def test_a_draft_brings_the_lines_back(ann, quote):
    page, values = add_line(open_form(ann, quote).submit("Remove line 1"), "D")
    page = page.submit("Save", csrf_token="outdated", **values)
    assert names_on(page) == ["B", "C", "D"]
    page.submit("Save")
    assert stored_names(quote) == ["B", "C", "D"]


def test_only_the_rows_own_lines_can_be_sent_and_only_once(ann, quote, acme, globex):
    neighbours = make_quote(acme, "Ours")
    strangers = make_quote(globex, "Theirs")
    for other in (neighbours, strangers, quote):
        line_id = str(stored_lines(other)[0].id)
        page, values = add_line(open_form(ann, quote), "Taken")
        page = page.submit("Save", **values, **cells(page, 4, id=line_id))
        assert error_on(page, 4)
        assert "Theirs" not in page
    assert count(TrialQuoteLine, name="Taken") == 0


def test_a_line_cannot_refer_to_another_organizations_row(ann, quote, globex):
    (theirs,) = make_articles(globex, 1)
    page = open_form(ann, quote)
    page = page.submit("Save", **cells(page, 2, article_id=str(theirs.id)))
    assert error_on(page, 2, "article_id") == "Choose one from the list."


def test_a_picker_in_a_line_searches(ann, quote, acme, monkeypatch):
    monkeypatch.setattr(pickers, "MAX_LISTED", 2)
    monkeypatch.setattr(pickers, "MAX_FOUND", 2)
    oldest = make_articles(acme, 4)[0]
    page = open_form(ann, quote)
    picker = f"{line_ids(page)[1]}-article_id"
    assert "Article 0" not in page.texts(f"#{picker} option")
    page = page.submit("Save", title="Other", **{f"{picker}-search": "article 0"})
    assert page.texts(f"#{picker} option") == ["None", "Article 0"]
    assert focused(page) == [picker]
    assert count(TrialQuote, title="Other") == 0
    page.submit("Save", **{picker: str(oldest.id)})
    assert stored_lines(quote)[1].article_id == oldest.id


def test_only_so_many_pickers_search_at_once(ann):
    searches = {f"lines-{key}-article_id-search": f"Text {key}" for key in range(MAX_SEARCHES + 2)}
    assert len(ann.post(f"{QUOTES}/new", searches).texts(".finder")) == MAX_SEARCHES


@pytest.mark.parametrize("most_listed", [pytest.param(2, marks=pytest.mark.slow), 200])
def test_queries_do_not_grow_with_the_lines(quotes_app, ann, acme, monkeypatch, most_listed):
    monkeypatch.setattr(pickers, "MAX_LISTED", most_listed)
    articles = make_articles(acme, 10)

    def queries(lines):
        quote = make_quote(acme, *"A" * lines)
        with statements() as seen:
            page = open_form(ann, quote)
            chosen = {}
            for number in range(1, lines + 1):
                chosen |= cells(page, number, article_id=str(articles[number].id))
            page = page.submit("Save", **chosen, **cells(page, 1, price="13"))
            assert "Saved" in page.submit("Save", **cells(page, 1, price="14"))
        return len([sql for sql in seen if not sql.startswith("UPDATE")])

    queries(1)
    assert queries(2) == queries(9)


@pytest.mark.slow
def test_a_form_with_the_most_lines_is_saved_and_one_more_is_refused(ann, acme):
    article = make_articles(acme, 200)[0]
    quote = make_quote(acme, *["ж" * 200] * MAX_LINES, article_id=article.id)
    page = open_form(ann, quote)
    assert len(page.tree.css("option")) < 12_000
    assert "Saved" in page.submit("Save", **cells(page, MAX_LINES, price="2"))
    assert stored_lines(quote)[-1].price == Decimal(2)

    assert len(line_ids(page.submit("Add a line"))) == MAX_LINES
    values = form_values(page.tree.css_first("main form"))
    values |= {"lines-0-name": "One more", "lines-0-price": "1", "lines-0-quantity": "1"}
    refused = ann.post(page.path, values)
    assert refused.error("lines") == "There can be at most 500 lines."
    assert names_on(refused)[-1] == "One more"


@pytest.mark.slow
def test_a_form_with_a_file_has_room_for_the_most_lines(ann):
    values = {"title": "Shed", "scan": (BytesIO(b"plan"), "plan.txt")}
    for key in range(MAX_LINES):
        values |= {f"lines-{key}-{name}": "1" for name in ("name", "price", "quantity")}
    ann.post(f"{QUOTES}/new", values, follow=False)
    assert count(TrialQuoteLine) == MAX_LINES


def test_far_too_many_lines_are_refused_at_once(ann):
    values = {f"lines-{key}-name": "A" for key in range(2 * MAX_LINES + 1)}
    assert ann.post(f"{QUOTES}/new", values).status == 413
