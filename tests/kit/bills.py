"""A small product as source text, for the tests of `flask field` that need no copy of the project.

Its models are run once, so that the commands can read their declarations. The rest is only text.
"""

import sys
from types import ModuleType

from sqlalchemy import MetaData

from app.models.base import NAMING_CONVENTION
from devtools.field import adding, dropping, losses, renaming, stored_rows
from devtools.field.draft import Draft
from devtools.field.places import Places

TABLES = MetaData(naming_convention=NAMING_CONVENTION)

MODELS = "app/product/bills/models.py"
SERVICES = "app/product/bills/services.py"
VIEWS = "app/product/bills/views.py"
PAYERS = "app/product/payers/models.py"
RULES = "app/product/bills/rules.py"
SHOW = "app/product/bills/templates/bills/show.html"
FORM = "app/product/bills/templates/bills/form.html"

IMPORTS = """\
from sqlalchemy import select

from app.product.bills import services
from app.product.bills.models import Bill
from app.product.payers.models import Payer
"""

FILES = {
    PAYERS: """\
from datetime import date
from decimal import Decimal

from sqlalchemy.orm import Mapped

from app.i18n import _
from app.models import TenantModel, fields
from tests.kit.bills import TABLES


class Payer(TenantModel):
    metadata = TABLES
    __tablename__ = "payers"

    name: Mapped[str] = fields.string(_("Name"))
    due: Mapped[date | None] = fields.date(_("Due"))
    billed: Mapped[Decimal] = fields.total(
        _("Billed"), "bills.gross", where=lambda row: row.stage != "paid"
    )

    def __str__(self) -> str:
        return self.name
""",
    MODELS: """\
from datetime import date
from decimal import Decimal
from typing import Literal
from uuid import UUID

from sqlalchemy import Index
from sqlalchemy.orm import Mapped, mapped_column

from app.i18n import _
from app.models import TenantModel, fields
from app.product.payers.models import Payer
from tests.kit.bills import TABLES


class Bill(TenantModel):
    metadata = TABLES
    __tablename__ = "bills"
    __table_args__ = (Index(None, "organization_id", "due"), Index(None, "due", "rank"))

    name: Mapped[str] = fields.string(_("Name"))
    payer_id: Mapped[UUID] = fields.ref(_("Payer"), Payer)
    payer: Mapped[Payer]
    due: Mapped[date | None] = fields.date(_("Due"))
    paid: Mapped[bool] = fields.boolean(_("Settled"))  # The owner has changed this label.
    rank: Mapped[int | None] = mapped_column()
    code: Mapped[str | None] = mapped_column("legacy_code")
    stage: Mapped[Literal["open", "paid"]] = fields.state(
        _("Stage"), steps={"open": ["paid"]}, locked=["paid"], editable=["paid"]
    )
    copies: Mapped[list[Payer]] = fields.refs(_("Copies"), Payer, ids="copy_ids")
    lines: Mapped[list["BillLine"]] = fields.lines(_("Lines"), "bill_lines")
    net: Mapped[Decimal] = fields.total(_("Net"), "bill_lines.price")
    gross: Mapped[Decimal] = fields.computed(_("Gross"), lambda: Bill.net * 2, kind="money")
    total_grams: Mapped[int] = fields.total(_("Total grams"), "bill_lines.grams")

    def __str__(self) -> str:
        return self.name


class BillLine(TenantModel):
    metadata = TABLES
    __tablename__ = "bill_lines"

    bill_id: Mapped[UUID] = fields.line_of(Bill)
    name: Mapped[str] = fields.string(_("Name"))
    price: Mapped[Decimal] = fields.money(_("Price"))
    grams: Mapped[int] = fields.integer(_("Grams"))
""",
    SERVICES: """\
from typing import Any

from sqlalchemy import Select, select

from app.domain import audit, states
from app.domain.operations import add, assign, transaction
from app.domain.paging import matching
from app.i18n import _
from app.product.bills.models import Bill
from app.tenancy import Actor
from app.tenancy.permissions import MEMBER, permission

permission("bills:edit", _("Edit bills"), MEMBER)
permission("bills:mark_paid", _("Mark bills as paid"), MEMBER)

EDITED = audit.action("bill.edited", _("edited {target}"))
MARKED_PAID = audit.action("bill.marked_paid", _("marked {target} as paid"))


def search(text: str) -> Select[Bill]:
    return select(Bill).where(matching(text, Bill.name, Bill.payer))


def create(actor: Actor, values: dict[str, Any]) -> Bill:
    return add(actor, Bill, values)


def edit(actor: Actor, bill: Bill, values: dict[str, Any]) -> None:
    with transaction():
        audit.record(actor, EDITED, bill, changed=assign(bill, values))


def mark_paid(actor: Actor, bill: Bill) -> None:
    actor.require("bills:mark_paid")
    with transaction():
        changed = states.move(bill, "stage", "paid")
        audit.record(actor, MARKED_PAID, bill, changed=changed)
""",
    VIEWS: """\
from flask import Blueprint, render_template

from app.i18n import _
from app.product.bills import services
from app.product.bills.models import Bill, BillLine
from app.web.forms import Form
from app.web.lines import LineForm, LinesField
from app.web.lists import RowList
from app.web.model_forms import with_fields

bp = Blueprint("bills", __name__)

COLUMNS = ["name", "due", "gross"]
FACTS = ["payer", "due", "lines", "net", "created_at"]


@with_fields(BillLine, ["name", "price"])
class BillLineForm(LineForm):
    pass


@with_fields(Bill, ["name", "payer", "due", "lines"])
class BillForm(Form):
    lines = LinesField(_("Lines"), BillLineForm)


@bp.route("/<uuid:bill_id>", methods=["GET", "POST"])
def edit(bill: Bill) -> str:
    form = BillForm(obj=bill)
    return render_template("bills/show.html", it=bill, form=form, fact_names=FACTS)


def _rows() -> RowList[Bill]:
    return RowList(services.search(""), *COLUMNS, also=FACTS)
""",
    SHOW: "{{ step_buttons(it) }}{{ facts(it, fact_names) }}\n",
    FORM: "{{ all_fields(form) }}\n",
}


def _run(path):
    module = ModuleType(path.removesuffix(".py").replace("/", "."))
    sys.modules[module.__name__] = module
    exec(FILES[path], vars(module))
    return module


CLASSES = vars(_run(PAYERS)) | vars(_run(MODELS))


class Project:
    """The product in a folder. A command leaves its edits in `draft`, and writes nothing."""

    def __init__(self, root):
        self.root = root
        for path, text in FILES.items():
            self.write(path, text)

    def write(self, path, text):
        (self.root / path).parent.mkdir(parents=True, exist_ok=True)
        (self.root / path).write_bytes(text.encode())

    def replace(self, path, old, new):
        text = (self.root / path).read_bytes().decode()
        assert old in text
        self.write(path, text.replace(old, new))

    def add(self, model, *texts, **options):
        own = self._open(model)
        added = adding.parse(own, texts)
        self.planned = stored_rows.migration(own, added, stored_rows.Request(texts, **options))
        adding.add(own, added)
        self.changes = self.draft.finish()

    def rename(self, model, old, new):
        self.planned = renaming.rename(self._open(model), old, new)
        self.changes = self.draft.finish()

    def drop(self, model, *names):
        own = self._open(model)
        dropped = dropping.choose(own, names)
        dropping.drop(own, dropped)
        self.planned = losses.migration(own, dropped)
        self.changes = self.draft.finish()

    def __getitem__(self, path):
        return self.draft.read(path)

    @property
    def problems(self):
        return self.draft.describe_problems()

    def _open(self, model):
        self.draft = Draft(self.root)
        return Places(CLASSES[model], self.draft)
