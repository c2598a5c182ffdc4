"""What the generator reads from its arguments, and what it chooses. Nothing here writes a file."""

import ast
import re
from dataclasses import replace
from datetime import date
from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from devtools.generate import icons, layout, parsing, pieces, resource, sums
from devtools.generate.spec import CannotGenerate, Field, Resource, Target

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=300)

EMPTY = Resource("Job", "job", "jobs", "a", [])
NUMBERS = "hours:decimal count:int price:money fee:money? start:date end:date? name:string"


def job(fields, lock=None):
    return parsing.add_fields(EMPTY, fields.split(), lock)


def declared(fields):
    """Return the first line that the last of these fields has in its model."""
    whole = job(fields)
    return pieces.model_lines(whole, whole.fields[-1]).code.splitlines()[0]


@pytest.mark.parametrize(
    ("field", "line"),
    [
        ("code:string(8)?:unique", 'str | None] = fields.string(_("Code"), max_length=8, unique=T'),
        ("hours:decimal(0..24)=1.5", 'default=Decimal("1.50"), minimum=0, maximum=24)'),
        ("balance:int(..-1)", 'fields.integer(_("Balance"), maximum=-1)'),
        ("day:date(..today)=today", "default=fields.today, maximum=fields.today)"),
        ("date:date=2030-01-31", 'Mapped[dt.date] = fields.date(_("Date"), default=dt.date(2030,'),
        ("word:string=today", 'default="today")'),
        ("sum:string=a=b:c?(d)", 'default="a=b:c?(d)")'),
        ("kind:choice(a(1),b)=a(1)", 'Literal["a(1)", "b"]] = fields.choice(_("Kind"), default="a'),
        ("done:bool=yes", 'Mapped[bool] = fields.boolean(_("Done"), default=True)'),
        ("stage:state(a>b>c,b>a)", 'steps={"a": ["b"], "b": ["c", "a"]})'),
        ("stage:state(a>b)=a", 'steps={"a": ["b"]})'),
        ("price:money", 'fields.money(_("Price"))'),
        ("boxes:int price:money", 'fields.money(_("Price"), total=False)'),
        ("author", 'author_id: Mapped[UUID | None] = fields.author(_("Author"))'),
    ],
)
def test_a_field_becomes_one_declaration(field, line):
    assert line in declared(field)


@pytest.mark.parametrize(
    ("formula", "code", "kind", "optional"),
    [
        ("count*2", "Job.count * 2", "int", False),
        ("count/2", "Job.count / 2", "decimal", False),
        ("(hours+1)*price", "(Job.hours + 1) * Job.price", "money", False),
        ("price+fee", "Job.price + func.coalesce(Job.fee, 0)", "money", False),
        ("fee-price", "Job.fee - Job.price", "money", True),
        ("price/price+1", "Job.price / Job.price + 1", "decimal", True),
        ("start+30", "Job.start + 30", "date", False),
        ("end-start", "Job.end - Job.start", "int", True),
    ],
)
def test_a_formula_has_the_kind_of_its_result(formula, code, kind, optional):
    field = job(f"{NUMBERS} result:computed({formula})").fields[-1]
    assert field.formula == code
    assert field.kind == kind
    assert field.optional == optional


@pytest.mark.parametrize(
    ("fields", "advice"),
    [
        ("from:date", "“from” is a Python keyword"),
        ("id:int", "has a use for “id”"),
        ("fields:int", "has a use for “fields”"),
        ("a", "is no field"),
        ("a:int:unique?", "With every part in its order"),
        ("a:strng", "Did you mean string?"),
        ("a:int a:text", "two fields named a"),
        ("a:file a_id:int", "two fields named a_id"),
        ("author author_name:string", "two fields named author_name"),
        ("currency:string price:money", "such as job_currency"),
        ("due:date due_from:bool", "two filters named due_from"),
        ("a:choice(one)", "needs 2 to 50"),
        ('a:choice(x",y)', "1 to 30 characters"),
        ("a:choice(x,y)=z", "is one of: x, y"),
        ("a:ref(Job)", "first one could not be created"),
        ("a:ref(Membership)", "could no longer be removed"),
        ("a:int(0..24)=25", "a default of at most 24"),
        ("a:money(0..)=-1", "a default of at least 0"),
        ("a:date(today..)=2999-01-01", "the default today, or none"),
        ("a:int(5..1)", "has to be below the second"),
        ("a:int(5)", "as in int(0..24)"),
        ("a:int=1.5", "Write a whole number"),
        ("a:decimal=0.001", "12 digits and 2 decimals"),
        ("a:date=now", "Write today, or a day"),
        ("a:email=ann", "as in ann@example.com"),
        ("a:string(2)=abc", "write string(3)"),
        ("a:string(501)", "write a:text"),
        ("a:text:unique", "Write a:string:unique"),
        ("a:bool:unique", "Take it off a"),
        ("a:file=x", "Write a without ="),
        ("a:state(draft,sent)", "“draft” is no step"),
        ("a:state(a>b,c>d)", "such as a>c"),
        ("a:state(a>a)", "Leave that step out"),
        ("a:state(a>On-hold)", "as in on_hold"),
        ("a:state(a>b)=b", "without ? and ="),
        ("a:state(a>done) b:state(b>done)", "such as b_done"),
        ("a:computed(2*3)", "names no field"),
        ("a:computed(b*2) b:int", "among the fields before it"),
        (f"{NUMBERS} a:computed(name*2)", "Use hours, count, price, fee, start, end."),
        (f"{NUMBERS} a:computed(max(count,1))", "“max(count, 1)” is not arithmetic"),
        (f"{NUMBERS} a:computed(count**2)", "is not arithmetic"),
        (f"{NUMBERS} a:computed(count/0)", "divided by zero"),
        (f"{NUMBERS} a:computed(price*fee)", "Give one of them the type decimal"),
        (f"{NUMBERS} a:computed(price+hours)", "Give both the type money"),
        (f"{NUMBERS} a:computed(start*2)", "Write date+days"),
        ("a:sum(total)", "as in 'a:sum(invoices.total)'"),
        ("a:sum(bills.total)", "flask field add Job 'a:sum(bills.total)'"),
        ("a:string=" + "x" * 4000, "the limit is 4000 characters"),
        (" ".join(f"a{number}:int" for number in range(51)), "The limit is 50 fields"),
    ],
    ids=lambda text: text[-30:],
)
def test_a_refusal_says_what_to_type(fields, advice):
    with pytest.raises(CannotGenerate, match=re.escape(advice)):
        job(fields)


@pytest.mark.parametrize(
    ("fields", "lock", "advice"),
    [
        ("a:int", "sent", "Add one, or leave it out"),
        ("a:state(draft>sent)", "paid", "some of: draft,sent"),
        ("a:state(draft>sent)", "draft", "such as new>draft"),
        ("a:state(draft>sent) b:state(sent>read)", "sent", "Rename one"),
    ],
)
def test_a_lock_needs_a_state_that_a_step_leads_to(fields, lock, advice):
    with pytest.raises(CannotGenerate, match=advice):
        job(fields, lock)


@pytest.mark.parametrize(
    ("name", "fields", "advice"),
    [
        ("Class", "a:int", "“class” is a Python keyword"),
        ("Projects", "a:int", "looks like a plural"),
        ("../Project", "a:int", "is no model name"),
        ("P" * 31, "a:int", "the limit is 30"),
    ],
)
def test_a_resource_needs_a_name_that_python_and_a_table_can_have(name, fields, advice):
    with pytest.raises(CannotGenerate, match=advice):
        parsing.parse(name, fields.split())


@pytest.mark.only_on("sqlite")
@pytest.mark.parametrize(
    ("name", "line"),
    [
        ("Category", '__tablename__ = "categories"'),
        ("Status", '__tablename__ = "statuses"'),
        ("FAQ", '"""List the FAQs."""'),
        ("Lead", "the_lead = find_or_404(Lead, lead_id)"),  # the layout has a variable `lead`
        ("Service", "service = services.create("),
    ],
)
def test_a_name_that_english_or_the_kit_has_a_view_on_is_written_well(app, name, line):
    planned = resource.plan(parsing.parse(name, ["number:int"]), with_api=True)
    assert line in "".join(change.new for change in planned)


@pytest.mark.only_on("sqlite")
def test_a_resource_that_waits_for_its_lines_needs_nothing_to_fill_in(app):
    planned = resource.plan(parsing.parse("Tally", ["n:sequence", "author"]), with_api=False)
    assert "@with_fields(Tally, [])" in "".join(change.new for change in planned)


def test_a_label_keeps_the_capitals_of_the_model_that_it_leads_to():
    entries = Resource("FAQEntry", "faq_entry", "faq_entries", "an", [], is_lines=True)
    assert pieces.lines_field(entries).label == "FAQ entries"
    assert Field("idea", "ref", target=Target("IDCard", "id_cards", "")).label == "Idea"


PARTS = [*"():?=,.>+-*/ '\"\\\n\0é", "..", ":unique", "a", "count", "price", "1", "1e400", "today"]
noise = st.lists(st.sampled_from(PARTS), max_size=12).map("".join)
types = st.sampled_from([each for each in parsing.TYPES if each != "sum"])  # that one is slower
fields_of_any_shape = st.one_of(
    st.text(),
    st.builds("x:{}{}".format, types, noise),
    st.builds("x:{}({})".format, types, noise),
    st.builds("x:{}={}".format, types, noise),
)


@settings(seeded, max_examples=1500)
@given(fields_of_any_shape)
def test_any_field_is_refused_or_becomes_python(text):
    try:
        whole = parsing.add_fields(job("count:int price:money"), [text])
    except CannotGenerate:
        return
    assert ast.parse(pieces.model_lines(whole, whole.fields[-1]).code).body


amounts = st.decimals(-(10**9), 10**9, places=2)
values_by_type = st.one_of(
    st.tuples(st.just("int"), st.sets(st.integers(-(10**9), 10**9), min_size=3, max_size=3)),
    st.tuples(st.just("money"), st.sets(amounts, min_size=3, max_size=3)),
    st.tuples(st.just("date"), st.sets(st.dates(date(1000, 1, 1), date(9000, 1, 1)), min_size=3)),
)


@seeded
@given(values_by_type, st.booleans(), st.booleans())
def test_every_part_of_a_field_is_read_back_as_it_was_written(typed_values, optional, unique):
    field_type, values = typed_values
    low, default, high = sorted(values)[:3]
    text = f"x:{field_type}({low}..{high}){'?' * optional}{':unique' * unique}={default}"
    assert job(text).fields == [Field("x", field_type, optional, unique, default, low, high)]


formulas = st.recursive(
    st.sampled_from(["count", "hours", "2", "0.5"]),
    lambda part: (
        st.builds("({}{}{})".format, part, st.sampled_from("+-*"), part)
        | st.builds("-{}".format, part)
    ),
    max_leaves=8,
)


@seeded
@given(formulas)
def test_a_formula_means_in_the_model_what_it_meant_in_the_command(formula):
    field = job(f"count:int hours:decimal x:computed({formula}+count)").fields[-1]
    values = {"count": 3, "hours": 1.25}
    assert eval(field.formula, {"Job": type("Job", (), values)}) == eval(f"{formula}+3", values)


@pytest.mark.parametrize(
    ("fields", "columns", "said_once"),
    [
        ("a:text note:string name:string", "name note", "name"),
        ("first_name:string last_name:string a:int", "last_name a", ""),
        ("n:sequence memo:string?", "n memo", "n"),
        ("hours:decimal day:date", "day hours", "day"),
        ("done:bool", "id done", ""),
        (
            "name:string fee:money vat:decimal a:date b:date c:date d:date s:state(a>b) "
            "total:computed(fee*2)",
            "name s a b fee total",
            "name",
        ),
    ],
)
def test_a_list_has_the_title_the_state_and_the_main_amount(fields, columns, said_once):
    whole = job(fields)
    left_out = [field.name for field in whole.fields if field.name not in layout.facts(whole)]
    assert layout.columns(whole) == columns.split()
    assert left_out == said_once.split()


def test_only_what_is_worth_adding_up_has_a_total():
    added_up = "hours:decimal(0..24) budget:money tax:money total_price:money number_of_guests:int"
    others = (
        "tax_rate:decimal vat:decimal year:int priority:int price:money unit_cost:money "
        "cost_per_hour:money done:int(0..100) mood:int(1..5) use:computed(tax/budget*100)"
    )
    whole = job(f"{added_up} {others}")
    assert [field for field in whole.fields if layout.has_total(field)] == job(added_up).fields


@pytest.mark.parametrize(
    ("fields", "is_lines", "parent_has", "expected"),
    [
        ("quantity:int discount:money price:money", True, "", {"total": "amount"}),
        ("amount:decimal price:money", True, "", {"total": "total"}),
        ("hours:decimal amount:money", True, "", {"total": "amount"}),
        ("name:string price:money", True, "", {"total": "price"}),
        ("name:string price:money", False, "", {"total_price": "price"}),
        ("pallets:int price:money", True, "", {"total": "amount"}),
        ("quantity:int unit_price:decimal", True, "", {"total": "amount"}),
        ("grams:int year:int", True, "total:int", {"total_grams": "grams"}),
        ("hours:int fee:money", False, "", {"total_hours": "hours", "total_fee": "fee"}),
        ("total:money rate:money", False, "", {"jobs_total": "total"}),
        ("hours:int", False, "total_hours:int jobs_hours:int", {}),
    ],
)
def test_a_parent_gets_the_sums_that_mean_something(fields, is_lines, parent_has, expected):
    parent = parsing.add_fields(Resource("Site", "site", "sites", "a", []), parent_has.split())
    reference = Field("site", "ref", target=Target("Site", "sites", "app.product.sites.models"))
    child = replace(job(fields), parent=reference, is_lines=is_lines)
    added = sums.for_parent(sums.with_amount(child) if is_lines else child, parent)
    assert {field.name: field.summed.removeprefix("jobs.") for field in added} == expected


def test_a_lines_amount_is_its_quantity_times_its_price():
    lines = sums.with_amount(job("weight_limit:bool discount:money qty:int fee:money rate:money"))
    assert lines.fields[-1].formula == "Job.qty * Job.rate"


def test_a_default_with_decimals_is_exact():
    assert job("fee:money=0.1").fields[0].default == Decimal("0.1")


@pytest.mark.only_on("sqlite")
def test_an_icon_suits_the_name_unless_another_entry_has_it(app):
    def icon_for(singular):
        return icons.choose(replace(EMPTY, singular=singular), None)

    assert icon_for("purchase_order") == "cart"
    assert icon_for("bicycle") == "bicycle"
    assert icon_for("gear") == "collection"  # Settings has the gear
    for name in [*icons.SUITED, *icons.NEUTRAL]:
        assert icons.choose(EMPTY, name) == name
