"""Lines as services see them: saving from code, the history, and deleting."""

from decimal import Decimal

import pytest
from werkzeug.datastructures import MultiDict

from app.domain import deleting
from app.domain.errors import Refusal
from app.domain.operations import assign, transaction
from app.models import db, fields
from app.models.fields.line_items import MAX_LINES
from app.tenancy import organization_scope
from app.web.fields import UploadField
from app.web.lines import LineForm
from app.web.model_forms import with_fields
from tests.fields.lines.conftest import make_articles, make_quote, stored_lines, stored_names
from tests.fields.lines.quotes import QuoteForm, TrialArticle, TrialQuote, TrialQuoteLine
from tests.fields.trial import DELETED
from tests.support.cast import SYSTEM
from tests.support.databases import count

pytestmark = pytest.mark.usefixtures("quote_tables")


@pytest.fixture
def quote(acme):
    """A quote with the lines A, B and C, while its organization is in scope."""
    made = make_quote(acme, "A", "B", "C")
    with organization_scope(acme.id):
        yield db.session.get(TrialQuote, made.id)


def test_the_changes_say_what_has_happened_to_each_line(quote):
    first, _second, third = quote.lines
    entries = [{"id": third.id}, {"id": first.id, "quantity": 3}, {"name": "D", "price": 1}]
    with transaction():
        change = assign(quote, {"lines": entries}).by_name["lines"]
    assert [line.what for line in change.lines] == ["changed", "added", "removed"]
    assert change.lines[0].changes[0].old == "1.00"
    assert change.lines[0].changes[0].new == "3.00"
    assert change.is_reordered
    assert quote.total == 41


def test_the_same_list_again_is_no_change(quote):
    entries = [{"id": line.id, "price": 10} for line in quote.lines]
    with transaction():
        assert assign(quote, {"lines": entries}) == ""


def test_an_entry_cannot_move_a_line_to_another_parent(quote, acme):
    entry = {"id": quote.lines[0].id, "quote_id": make_quote(acme).id}
    with pytest.raises(TypeError, match="Nobody sets quote_id"), transaction():
        assign(quote, {"lines": [entry]})


def test_a_service_cannot_pass_the_limit_either(quote):
    with pytest.raises(Refusal, match="at most 500"), transaction():
        assign(quote, {"lines": [{"name": "A", "price": 1}] * (MAX_LINES + 1)})


def test_lines_that_are_added_by_hand_keep_an_order(quote):
    with transaction():
        quote.lines.insert(0, TrialQuoteLine(name="First", price=Decimal(1)))
        db.session.add(TrialQuoteLine(quote_id=quote.id, name="Last", price=Decimal(1)))
    assert stored_names(quote) == ["First", "A", "B", "C", "Last"]


def test_a_view_can_start_a_form_with_lines(app, quote):
    with app.test_request_context(), organization_scope(quote.organization_id):
        form = QuoteForm(data={"lines": [{"name": "Hosting"}]}, meta={"csrf": False})
    assert [line.form.name.data for line in form.lines.lines] == ["Hosting"]


def test_a_form_can_populate_its_row_as_in_plain_flask(app, quote):
    sent = MultiDict({"title": "Roof", "lines-0-name": "D", "lines-0-price": "1"})
    sent["lines-0-quantity"] = "1"
    with app.test_request_context(), organization_scope(quote.organization_id), transaction():
        row = db.session.get(TrialQuote, quote.id)
        form = QuoteForm(sent, obj=row, meta={"csrf": False})
        assert form.validate()
        form.populate_obj(row)
    assert stored_names(quote) == ["A", "B", "C", "D"]


def test_the_lines_of_two_forms_on_a_page_have_ids_of_their_own(app, quote):
    with app.test_request_context(), organization_scope(quote.organization_id):
        form = QuoteForm(meta={"csrf": False}).beside_others("second")
    assert form.lines.lines[0].form.name.id == "second-lines-0-name"


def test_a_line_cannot_have_a_file(app):
    class WithFile(LineForm):
        scan = UploadField("Scan")

    with app.test_request_context(), pytest.raises(TypeError, match="take out scan"):
        WithFile()


def test_no_form_takes_a_lines_parent_or_position():
    assert "position" not in fields.of(TrialQuoteLine)
    with pytest.raises(TypeError, match="Nobody fills in quote"):
        with_fields(TrialQuoteLine, ["quote"])(type("Taking", (LineForm,), {}))


def test_lines_go_with_their_parent(quote):
    assert deleting.effects_of(quote).going == [("Trial quote lines", 3)]
    deleting.delete(SYSTEM, DELETED, quote)
    assert count(TrialQuote) == 0
    assert count(TrialQuoteLine) == 0


def test_a_row_that_a_line_requires_stays_and_another_is_cleared_from_it(quote, acme):
    tool, article = make_articles(acme, 2)
    line = {"id": quote.lines[0].id, "article_id": article.id}
    with transaction():
        assign(quote, {"lines": [line], "visits": [{"tool_id": tool.id}]})
    deleting.delete(SYSTEM, DELETED, article)
    with pytest.raises(Refusal, match="Article 0 still has trial quote visits"):
        deleting.delete(SYSTEM, DELETED, tool)
    assert count(TrialArticle) == 1
    assert stored_lines(quote)[0].article_id is None
