"""What `flask field add` and `drop` do to a resource that its owner has edited."""

import ast
import random

import pytest

from app.models import Membership
from devtools.field import edits, syntax
from devtools.field.draft import Draft
from devtools.field.places import Places
from devtools.generate.spec import CannotGenerate
from tests.kit.bills import FORM, IMPORTS, MODELS, PAYERS, RULES, SERVICES, SHOW, VIEWS, Project

COLUMNS = 'COLUMNS = ["name", "due", "gross"]'


@pytest.fixture
def project(tmp_path):
    return Project(tmp_path)


def test_a_field_joins_the_model_and_each_list_in_a_file_with_crlf(project):
    project.replace(VIEWS, "\n", "\r\n")
    project.add("Bill", "city:string=Bonn")
    assert 'city: Mapped[str] = fields.string(_("City"), default="Bonn")\n\n' in project[MODELS]
    assert 'COLUMNS = ["name", "due", "city", "gross"]\r\n' in project[VIEWS]
    assert '"net", "city", "created_at"]' in project[VIEWS]
    assert '"lines", "city"])' in project[VIEWS]
    assert "Bill.payer, Bill.city)" in project[SERVICES]
    assert "\n" not in project[VIEWS].replace("\r\n", "")
    assert project.planned.options == ["--fill", "bills.city=Bonn"]


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("('name',)", "('name', \"size\",)"),
        (
            '[\n  "name",  # first\n  "due"  # last\n]',
            '[\n  "name",  # first\n  "due",  # last\n  "size",\n]',
        ),
        ("FIRST+['due']", "FIRST+['due', \"size\"]"),
        ("chosen( )", '[*chosen( ), "size"]'),
        ("['size']", "['size']"),
    ],
)
def test_a_list_keeps_its_shape_and_its_comments(project, before, after):
    project.replace(VIEWS, COLUMNS, f"COLUMNS = {before}")
    project.add("Bill", "size:int?")
    assert f"COLUMNS = {after}\n" in project[VIEWS]


def test_a_field_goes_before_the_time_of_making_even_as_the_first_fact(project):
    project.replace(VIEWS, '"payer", "due", "lines", "net", "created_at"', '"created_at"')
    project.add("Bill", "urgent:bool")
    assert 'FACTS = ["urgent", "created_at"]' in project[VIEWS]


def test_a_new_field_is_not_writable_in_another_form_that_shares_the_list(project):
    shared = 'NAMES = ["name"]\n\n\n@with_fields(Bill, NAMES)\nclass PublicForm(Form):\n    pass\n'
    project.replace(
        VIEWS,
        '@with_fields(Bill, ["name", "payer", "due", "lines"])',
        f"{shared}\n\n@with_fields(Bill, NAMES)",
    )
    project.add("Bill", "size:int?")
    assert shared in project[VIEWS]
    assert '@with_fields(Bill, [*NAMES, "size"])\nclass BillForm' in project[VIEWS]


def test_templates_that_draw_each_field_get_a_line_and_lose_it_again(project):
    project.write(FORM, "  {{ field(form.name) }}\n  {{ field(form.due, optional=true) }}\nEnd\n")
    project.write(SHOW, '<dt>{{ _("Due") }}</dt><dd>{{ bill.due|display }}</dd>\n')
    project.replace(MODELS, ', Index(None, "due", "rank")', ",")
    project.add("Bill", "size:int?")
    assert "true) }}\n  {{ field(form.size, optional=true) }}\nEnd" in project[FORM]
    assert '<dd>{{ bill|value("size") }}</dd>' in project[SHOW]
    project.drop("Bill", "due")
    assert project.problems == ""
    assert project[FORM] == "  {{ field(form.name) }}\nEnd\n"
    assert project[SHOW] == ""
    assert "__table_args__ = ()" in project[MODELS]
    assert "import date" not in project[MODELS]


def test_a_file_and_a_state_bring_their_code(project):
    project.add("Bill", "scan:file?", "review:state(new>checked)")
    assert project.problems == ""
    assert "@accepts_uploads(50)\ndef edit(" in project[VIEWS]
    assert project[VIEWS].index("def download_scan") < project[VIEWS].index("def _rows")
    assert 'MEMBER)\npermission("bills:mark_checked"' in project[SERVICES]
    assert 'states.move(bill, "review", "checked")' in project[SERVICES]
    assert project.planned.options == ["--fill", "bills.review=new"]


def test_code_that_makes_a_row_has_to_give_it_a_required_field(project):
    project.write(RULES, f'{IMPORTS}Bill(name="A")\nservices.create(1, {{"size": 1}})\n')
    project.add("Bill", "size:int", fill=("3",))
    assert (
        project.problems
        == f'  {RULES}:6: Bill(name="A")\n    This makes a row. Give it a size too.'
    )


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("size:int(1..9)", {"fill": ("size=3",)}, ["--fill", "bills.size=3"]),
        ("note:string", {"fill": ("a=b",)}, ["--fill", "bills.note=a=b"]),
        ("size:int:unique", {"assume_empty": True}, ["--allow", "bills.size"]),
        ("size:int?:unique=1", {}, ["--allow", "bills.size"]),
        ("day:date?=today", {}, []),
        ("number:sequence", {}, []),
    ],
)
def test_stored_rows_get_what_fits_them(project, text, options, expected):
    project.add("Bill", text, **options)
    assert project.planned.options == expected


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("size:int(1..9)", {}, "flask field add Bill 'size:int(1..9)' --fill size=1"),
        ("size:int:unique=1", {}, "flask field add Bill 'size:int?:unique=1'"),
        ("size:int(1..9)", {"fill": ("10",)}, "at most 9, not 10"),
        ("size:int:unique", {"fill": ("1",)}, "No one value of size fits every row"),
        ("due:date?", {}, "two fields named due"),
        ("lines_version:int?", {}, "two fields named lines_version"),
    ],
)
def test_a_field_that_cannot_be_added_is_refused_with_the_way_on(project, text, options, message):
    with pytest.raises(CannotGenerate) as refusal:
        project.add("Bill", text, **options)
    assert message in str(refusal.value)


def test_the_kits_own_models_are_refused():
    with pytest.raises(CannotGenerate, match="Membership is the kit's own"):
        Places(Membership, Draft())


def test_a_drop_names_each_line_that_would_be_left_with_the_field(project):
    project.write(RULES, f"{IMPORTS}def rule(bill: Bill): return bill.due, bill.payer.due\n")
    project.write(SHOW, "{{ it.due }} days\n")
    project.drop("Bill", "due")
    places = [line.split(": ")[0].strip() for line in project.problems.splitlines()[::2]]
    assert places == [f"{MODELS}:18", f"{RULES}:6", f"{SHOW}:1"]


def test_a_dropped_title_gives_way_to_another(project):
    project.drop("Bill", "name")
    assert project.problems == ""
    assert 'return _("Bill for %(name)s", name=str(self.payer))' in project[MODELS]
    assert 'COLUMNS = ["payer", "due", "gross"]' in project[VIEWS]
    assert '@with_fields(BillLine, ["name", "price"])' in project[VIEWS]
    assert "matching(text, Bill.payer)" in project[SERVICES]


def test_a_title_from_before_a_better_field_gives_way_and_the_new_one_is_said_once(project):
    project.replace(MODELS, "self.name", '_("Bill for %(name)s", name=str(self.payer))')
    project.replace(VIEWS, COLUMNS, 'COLUMNS = ["payer", "due", "name"]')
    project.replace(VIEWS, 'FACTS = ["payer", ', 'FACTS = ["payer", "name", ')
    project.drop("Bill", "payer")
    assert "return self.name" in project[MODELS]
    assert 'COLUMNS = ["name", "due"]' in project[VIEWS]
    assert 'FACTS = ["due", ' in project[VIEWS]


def test_a_state_takes_its_steps_along_but_not_the_owners_rule(project):
    project.replace(PAYERS, ', where=lambda row: row.stage != "paid"', "")
    project.drop("Bill", "stage")
    assert project.problems == ""
    assert "paid" not in project[SERVICES].lower()
    assert "['bills:mark_paid']" in project.planned.upgrade[0]
    project.replace(SERVICES, '"paid")\n', '"paid")\n        check(bill)\n')
    project.drop("Bill", "stage")
    assert "it has code of yours" in project.problems


def test_lines_take_their_model_their_totals_and_the_currency_along(project):
    project.drop("Bill", "lines")
    assert "flask field drop Bill gross lines net total_grams --yes" in project.problems
    project.drop("Bill", "gross", "lines")
    assert "flask field drop Payer billed --yes" in project.problems
    project.replace(PAYERS, "bills.gross", "bills.rank")
    project.drop("Bill", "gross", "lines")
    assert project.problems == ""
    assert "BillLine" not in project[MODELS] + project[VIEWS]
    assert "class BillForm(Form):\n    pass\n" in project[VIEWS]
    assert project.planned.options[1::2] == ["bill_lines", "bills.currency"]


def test_a_field_takes_its_parents_total_along_unless_that_is_used(project):
    project.drop("BillLine", "price")
    assert "gross is worked out from net" in project.problems
    project.replace(MODELS, "Bill.net * 2", "Bill.rank * 2")
    project.drop("BillLine", "price")
    assert project.problems == ""
    assert "net" not in project[MODELS] + project[VIEWS]


def test_a_reference_that_a_total_follows_is_not_dropped(project):
    project.drop("Bill", "payer")
    assert "billed finds its rows by payer" in project.problems


def test_items_are_added_and_removed_in_lists_of_any_layout():
    chance = random.Random(1)
    for _ in range(300):
        names = list("abcde"[: chance.randint(1, 5)])
        opening, closing = chance.choice(["[]", "()"])
        separators = [", ", ",", ",\n  ", ",  # x\n  "]
        listed = "".join(f'"{name}"{chance.choice(separators)}' for name in names)
        if listed.endswith(",") and len(names) > 1:
            listed = listed[:-1]
        text = opening + chance.choice(["", "\n  "]) + listed + closing
        tree = syntax.parse(text)
        node = tree.module.body[0].body[0].value
        kind = type(ast.literal_eval(text))

        index = chance.randint(0, len(names))
        longer = edits.applied(text, edits.insert_item(tree, node, index, '"z"'))
        assert ast.literal_eval(longer) == kind([*names[:index], "z", *names[index:]]), text
        gone = [each for each in node.elements if chance.random() < 0.5]
        shorter = edits.applied(text, edits.remove_items(tree, node, gone))
        kept = [each.value.raw_value for each in node.elements if each not in gone]
        assert ast.literal_eval(shorter) == kind(kept), text
