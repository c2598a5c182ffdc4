"""A field is one line of its model, from which the table, the form and the API all follow."""

from datetime import date
from decimal import Decimal
from typing import Literal
from uuid import UUID

import pytest
from sqlalchemy import MetaData, String, select
from sqlalchemy.orm import Mapped, mapped_column

from app.domain.operations import transaction
from app.i18n import _
from app.models import TenantModel, db, fields, references
from app.models.base import NAMING_CONVENTION
from app.tenancy import organization_scope
from app.web import api
from app.web.fields import ParagraphsField
from app.web.forms import Form
from app.web.model_forms import with_fields
from tests.support.tables import tables_for_this_module

tables = MetaData(naming_convention=NAMING_CONVENTION)


class Shelf(TenantModel):
    metadata = tables
    __tablename__ = "trial_shelves"

    name: Mapped[str] = fields.string(_("Name"), unique=True)


class Book(TenantModel):
    metadata = tables
    __tablename__ = "trial_books"

    number: Mapped[int] = fields.sequence(_("Number"))
    title: Mapped[str] = fields.string("Full title", max_length=80, help="As on its cover.")
    weight: Mapped[Decimal | None] = fields.decimal("Weight", default=1)
    binding: Mapped[Literal["soft", "hard"]] = fields.choice("Binding", default="soft")
    shelf_id: Mapped[UUID] = fields.ref("Shelf", Shelf)
    shelf: Mapped[Shelf]
    sequel_id: Mapped[UUID | None] = fields.ref("Sequel", "trial_books")
    spares: Mapped[list[Shelf]] = fields.refs("Spares", Shelf, ids="spare_ids")
    printed_on: Mapped[date | None]
    code: Mapped[str] = mapped_column(String(12), default="none")


book_tables = tables_for_this_module(tables)


def test_a_declaration_says_what_a_field_is():
    title = fields.get(Book, "title")
    assert title.label == "Full title"
    assert title.required
    assert title.max_length == 80
    assert not fields.get(Book, "weight").required
    assert fields.get(Book, "binding").choices == ("soft", "hard")
    assert fields.get(Book, "shelf_id") is fields.get(Book, "shelf")
    assert fields.get(Book, "spares").attribute == "spare_ids"


def test_a_plain_column_is_described_by_its_type():
    printed_on = fields.get(Book, "printed_on")
    assert printed_on.kind == "date"
    assert printed_on.label == "Printed on"
    assert fields.get(Book, "code").default == "none"


def test_a_misspelt_name_is_answered_with_the_fields():
    with pytest.raises(LookupError, match=r"Book has no field 'titel'. It has: .*title"):
        fields.get(Book, "titel")


def test_a_reference_cannot_leave_its_organization():
    declared = references.of(references.table_of(Book))
    assert [each.column.name for each in declared] == ["sequel_id", "shelf_id"]


def test_rows_lead_to_each_other_and_an_emptied_field_stays_empty(acme, book_tables):
    with organization_scope(acme.id):
        with transaction():
            shelf = Shelf(name="Top")
            second = Book(title="Two", shelf=shelf, weight=None)
            db.session.add(Book(title="One", shelf=shelf, sequel=second, spares=[shelf]))
        db.session.expunge_all()
        first = db.session.scalars(select(Book).filter_by(title="One")).one()
        assert first.spare_ids == [first.shelf.id]
        assert first.weight == 1
        assert first.sequel.weight is None


def test_a_form_has_only_the_fields_that_it_lists_in_their_order(app):
    @with_fields(Book, ["binding", "code", "title"])
    class BookForm(Form):
        code = ParagraphsField("Own")

    with app.test_request_context():
        form = BookForm(meta={"csrf": False})
    assert [field.label.text for field in form] == ["Binding", "Own", "Full title"]
    assert form.binding.data == "soft"
    assert form.title.description == "As on its cover."


def test_a_schema_has_only_the_fields_that_it_lists():
    @api.with_fields(Book, ["title", "binding", "spares"])
    class BookIn(api.Input):
        pass

    assert vars(BookIn(title="One")) == {"title": "One", "binding": "soft", "spare_ids": []}


@pytest.mark.parametrize(("decorate", "base"), [(with_fields, Form), (api.with_fields, api.Input)])
def test_nothing_takes_a_field_that_the_app_fills_in(decorate, base):
    with pytest.raises(TypeError, match="number, so take it out of Taking"):
        decorate(Book, ["number"])(type("Taking", (base,), {}))
