"""What `flask field rename` takes for the field, what it leaves, and what it asks about."""

import pytest

from devtools.generate.rendering import TEMPLATES
from devtools.generate.spec import CannotGenerate, Resource
from tests.kit.bills import IMPORTS, MODELS, PAYERS, RULES, SERVICES, SHOW, VIEWS, Project

# In each text, «due» is to be renamed, and every other due is to stay.
PYTHON = '''
from app.domain.errors import Refusal
from app.web.forms import Form
from app.web.model_forms import with_fields

LATE = ("name", "«due»")  # The due day is what counts.
SHORT = [name for name in LATE if name != "«due»"]


@with_fields(Bill, LATE)
class LateForm(Form):
    «due» = DayField("When it is due")

    def validate_«due»(self, field):
        if self.«due».data is None:
            raise ValueError("due")


@with_fields(Payer, ["due"])
class PayerForm(Form):
    def validate_due(self, field): ...


def rule(actor, row: Bill, payer: Payer, values: dict[str, Any]) -> None:
    """A bill is due when row.due says so."""
    due = row.«due» or payer.due or row.payer.due
    if "«due»" in values and values["«due»"] != values.get("«due»"):
        raise Refusal("due", "«due»")
    services.edit(actor, row, values)
    services.edit(actor, row, {"«due»": due})
    notify({"due": row.«due»}, due=due, text=f"Pay by {row.«due»:%d}, when due")
    url_for("bills.index", «due»_from=due, sort="-«due»")
    url_for("payers.index", due_from=due, sort="due")


def queries(bill_id):
    query = select(Bill).filter_by(«due»=None)
    query = query.order_by(Bill.«due»).where(Bill.payer.has(due=None))
    for each in db.session.scalars(query):
        print(each.«due», [copy.due for copy in each.copies])
    for each in db.session.scalars(select(Payer).filter_by(due=None)):
        print(each.due)
    first = min(db.session.scalars(services.search("")).all(), key=lambda one: one.«due»)
    found = db.session.get(Bill, bill_id)
    return Bill(«due»=first.«due»), getattr(found, "«due»"), Payer(due=found.lines[0].bill.«due»)


def untyped(old_bill, payer):
    values = {"«due»": old_bill.«due»}
    values["«due»"] = payer.due
    return services.create(None, values), stripe.Bill.retrieve("1").due
'''
TEMPLATE = """\
{# it.due is a comment #}<p>What is due: it.due</p>
<dt>{{ _("⟦Due⟧") }}</dt><dd>{{- it.«due»|display -}}</dd>
{{ it.payer.due }} {{ it|value("«due»") }} {{ it.payer|value("due") }}
{{ _("%(due)s", due=it["«due»"]) }}
{% call(name) facts(it, ["«due»", "net"]) %}{% if name == "«due»" %}!{% endif %}{% endcall %}
{% call(row, name) row_table(rows) %}
{% if name in ("«due»", "net") %}{{ row.«due» }}{% endif %}{% endcall %}
{% call(input) all_fields(form) %}
{% if input.name == "«due»" %}{{ field(form.«due») }}{% endif %}{% endcall %}
{% for each in it.copies|sort(attribute="due") %}{{ each.due }}{% endfor %}
{% set same = it %}{{ same.«due» }} <a href="{{ url_for('.index', «due»_to=1, sort='-«due»') }}">
{% trans day=bill.«due» %}It is due on {{ day }}.{% endtrans %}
"""
TEST = """
def test_it(member, api, url):
    page = member.get(url).submit("Save", «due»="2030-01-31")
    assert page.fact("⟦Due⟧") and page.error("«due»")
    assert api.patch(url, {"«due»": None}).json["«due»"] is None
    member.post("/payers/new", {"due": ""})
    assert count(Bill, «due»=None) == count(Payer, due=None)
    with inputs.oldest(Bill) as row:
        assert row.«due» is None
"""


@pytest.fixture
def project(tmp_path):
    return Project(tmp_path)


def before(text):
    return text.translate(dict.fromkeys(map(ord, "«»⟦⟧")))


def after(text):
    return text.replace("«due»", "deadline").replace("⟦Due⟧", "Deadline")


@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_the_field_is_renamed_wherever_it_is_meant_and_no_other_byte_changes(project, newline):
    files = {
        RULES: IMPORTS + PYTHON + "x  =  1\n",
        SHOW: TEMPLATE,
        "app/product/bills/tests/test_it.py": IMPORTS + TEST + "x  =  1\n",
        "app/product/payers/templates/mail/late.txt": "{{ late.«due» }} {{ bill.due }}\n",
        "app/product/payers/jobs.py": IMPORTS
        + "def run(a: Bill, b: Payer):  mail.send('late', 'to', late=a, bill=b)\n",
    }
    for path, text in files.items():
        project.write(path, before(text).replace("\n", newline))
    project.rename("Bill", "due", "deadline")
    assert project.problems == ""
    for path, text in files.items():
        assert project[path] == after(text).replace("\n", newline)
    assert PAYERS not in [change.path for change in project.changes]
    assert 'deadline: Mapped[date | None] = fields.date(_("Deadline"))' in project[MODELS]
    assert 'Index(None, "deadline", "rank")' in project[MODELS]
    assert project.planned.options == ["--rename", "bills.due=deadline"]


@pytest.mark.parametrize(
    "code",
    [
        "def is_late(row): return row.due",
        "key = attrgetter('due')",
        "rows = select(Payer).join(Bill).filter_by(due=None)",
        "rows = text('SELECT due FROM bills')",
        "link = '/bills?sort=-due'",
        "def later(bill, due): ...\ndef view(form: BillForm): later(1, **form.cleaned())",
        "class Later(Form): due = Day()\ndef view(x): x.change(Later().cleaned())",
    ],
)
def test_a_place_that_may_mean_the_field_is_named_with_its_line(project, code):
    project.write(RULES, f"{IMPORTS}{code}\n")
    project.rename("Bill", "due", "deadline")
    assert f"{RULES}:6: {code.splitlines()[0]}" in project.problems
    assert "If this due is that of Bill, write deadline." in project.problems


def test_a_template_is_asked_about_where_a_row_has_no_known_kind(project):
    project.write(SHOW, "\n{% macro late(thing) %}{{ thing.due }}{% endmacro %}\n")
    project.rename("Bill", "due", "deadline")
    assert f"{SHOW}:2:" in project.problems


def test_a_value_that_is_spelled_like_the_field_stays_as_does_the_owners_label(project):
    rule = 'def rule(bill: Bill):  return bill.stage == "paid" or bill.stage in ("paid",) or bill.'
    project.write(RULES, f"{IMPORTS}{rule}paid\n")
    project.rename("Bill", "paid", "settled")
    assert project.problems == ""
    assert f"{rule}settled" in project[RULES]
    assert 'settled: Mapped[bool] = fields.boolean(_("Settled"))' in project[MODELS]
    assert 'locked=["paid"], editable=["settled"]' in project[MODELS]
    assert 'states.move(bill, "stage", "paid")' in project[SERVICES]


def test_a_name_that_three_models_have_is_renamed_in_one(project):
    rule = "def rule(bill: Bill, path: Path):  return bill.name, bill.lines[0].name, path.name, "
    project.write(RULES, f"{IMPORTS}{rule}bill.payer.name\n")
    project.rename("Payer", "name", "company")
    assert project.problems == ""
    assert f"{rule}bill.payer.company" in project[RULES]
    assert "return self.company" in project[PAYERS]
    assert [change.path for change in project.changes] == [RULES, PAYERS]


def test_totals_and_formulas_follow_and_a_computed_field_needs_no_migration(project):
    project.rename("Bill", "gross", "payable")
    assert '"bills.payable"' in project[PAYERS]
    assert project.planned is None
    project.rename("Bill", "net", "base")
    assert "lambda: Bill.base * 2" in project[MODELS]
    project.rename("Bill", "stage", "phase")
    assert 'row.phase != "paid"' in project[PAYERS]
    assert 'states.move(bill, "phase", "paid")' in project[SERVICES]


def test_a_parents_total_follows_if_it_is_named_after_the_field(project):
    project.rename("BillLine", "grams", "weight")
    total = 'total_weight: Mapped[int] = fields.total(_("Total weight"), "bill_lines.weight")'
    assert total in project[MODELS]
    assert project.planned.options == ["--rename", "bill_lines.grams=weight"]


def test_the_place_of_a_line_follows_both_of_its_names(project):
    rule = 'def rule(bill: Bill, n):  raise Refusal("No.", f"%s.{n}.%s")\n'
    project.write(RULES, IMPORTS + rule % ("lines", "price"))
    project.rename("BillLine", "price", "cost")
    assert rule % ("lines", "cost") in project[RULES]
    assert '"bill_lines.cost"' in project[MODELS]
    project.rename("Bill", "lines", "items")
    assert rule % ("items", "price") in project[RULES]
    assert 'items = LinesField(_("Items"), BillLineForm)' in project[VIEWS]
    assert project.planned.options == ["--rename", "bills.lines=items"]


def test_references_are_renamed_with_their_ids_and_their_table_of_pairs(project):
    project.rename("Bill", "payer_id", "debtor")
    assert 'debtor_id: Mapped[UUID] = fields.ref(_("Debtor"), Payer)' in project[MODELS]
    assert "debtor: Mapped[Payer]" in project[MODELS]
    project.rename("Bill", "copies", "readers")
    assert 'fields.refs(_("Readers"), Payer, ids="reader_ids")' in project[MODELS]
    assert project.planned.options[1::2] == [
        "bill_copies=bill_readers",
        "bill_readers.copy_id=reader_id",
    ]


def test_a_folder_a_table_and_the_variables_of_a_slot_are_no_fields(project):
    others = """\
from app.product.copies.models import Copy

add_to_section(bp, "copies")


class Other(Base):
    __tablename__ = "copies"


@add_to_page(bp, "payers.show", "bills/section.html")
def section(payer_id):
    return {"copies": 2, "form": PlainForm().beside_others("copies")}
"""
    project.write(RULES, others)
    project.rename("Bill", "copies", "readers")
    assert project.problems == ""
    assert project[RULES] == others


def test_the_generated_tests_have_no_word_that_is_taken_for_a_field(project):
    resource = Resource("Bill", "bill", "bills", "a", [])
    path = "app/product/bills/tests/test_api.py"
    text = TEMPLATES.get_template("test_api.py.jinja").render(resource=resource)
    project.write(path, text)
    project.rename("Bill", "name", "title")
    assert project[path] == text
    assert '"items"' not in text
    assert '{"file"' not in text


def test_a_column_with_a_name_of_its_own_keeps_it(project):
    project.rename("Bill", "code", "reference")
    assert 'reference: Mapped[str | None] = mapped_column("legacy_code")' in project[MODELS]
    assert project.planned.options == []
    assert project.planned.upgrade == ['steps.rename_in_history("bills", "code", "reference")']


def test_a_field_named_date_does_not_hide_the_type(project):
    project.rename("Bill", "due", "date")
    assert "date: Mapped[dt.date | None]" in project[MODELS]
    assert project[MODELS].startswith("import datetime as dt\nfrom decimal")


@pytest.mark.parametrize(
    ("model", "old", "new", "message"),
    [
        ("Bill", "dew", "day", "Bill has no field dew. It has: "),
        ("Bill", "due", "name", "two fields named name"),
        ("Bill", "due", "class", "Python keyword"),
        ("Bill", "due", "currency", "has a use for “currency”"),
        ("Bill", "created_at", "made", "no field of its own"),
        ("BillLine", "bill", "owner", "Every line needs bill"),
    ],
)
def test_a_rename_that_cannot_work_is_refused(project, model, old, new, message):
    with pytest.raises(CannotGenerate, match=message):
        project.rename(model, old, new)
