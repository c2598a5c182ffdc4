import json
import re
import shlex
import shutil
from textwrap import dedent

import pytest

from tests.kit.conftest import on_every_database
from tests.support.clone import ROOT, Clone

# The longest names that are allowed: of a model, a table, a field and a state.
LONG_MODEL = "InternationalShippingNoticeSet"
LONG_TABLE = "international_shipping_notice_sets_of_a_depot"
LONG_STATE = "waiting_for_the_customs_office"
LONG_FIELDS = (
    "'a_rather_long_name_for_a_field:ref(File):unique' 'a_long_name_for_a_percent_rate:"
    "decimal(0..100)=7.5' 'a_rather_long_name_for_a_files:file?' a_long_name_for_who_created_it:"
    f"author 'a_rather_long_name_for_a_state:state(new>{LONG_STATE}>new)' number:sequence"
)
# Each resource costs minutes of tests, so there are few, and each is awkward in many ways. The core
# has modules, templates or tables whose names are close to Account and File.
RESOURCES = {
    "equipment": "Equipment done:bool 'picture:ref(Image)?' 'depot:ref(Depot)?' --plural Equipment",
    "accounts": "Account first_name:string last_name:string 'size:choice(1-10,51+)=51+' "
    "'first:ref(Equipment)' 'second_id:ref(Equipment)?' 'account:int(..5):unique' total:decimal "
    "'email:email?:unique' 'website:url=example.com' 'budget:money(0..)?' --icon bank",
    "files": "File file:file 'date:date(2020-01-01..)=today' 'datetime:datetime(now..)' text:text? "
    "'ended:datetime?=2030-01-31T09:30' 'days:computed(date-date+1)' 'count:int?' 'keys:string?' "
    "'type:choice(billable,in house)' 'mood:choice(1,2)?' 'who:ref(Membership)?' "
    "checked:bool?=true 'account:ref(Account)' 'code:string(4)?:unique' 'size:int(..-3)' "
    "'floor:int(100..105):unique' 'rate:decimal(0.1..0.5)' --api",
    "requests": "request 'title:string(40):unique' items:text query:string=all author "
    "'stage:state(open>closed>open)' 'payment:state(due>on_hold>paid,due>paid)' --lock paid",
    "faq_entries": "FAQEntry 'account:ref(Account)' 'votes:int?' urgent:bool --lines-of Request",
    "folders": "Folder scan:file 'parent:ref(Folder)?' 'folders:refs(Folder)' page:bool "
    "'people:refs(Membership)' n:sequence hours:decimal=1 'fee:money?' --parent Request --api",
    LONG_TABLE: f"{LONG_MODEL} {LONG_FIELDS} --lock {LONG_STATE} --plural {LONG_TABLE} --api",
    "shipping_items": "InternationalShippingNoticeRow description:string "
    "'a_rather_long_name_for_a_count:int(1..)=1' a_rather_long_name_for_a_price:money "
    f"--plural shipping_items --lines-of {LONG_MODEL}",
}

TESTS_THAT_READ_THE_PRODUCT = [
    "app/features/api/tests/test_schema.py",
    "tests/test_security.py::test_every_post_needs_a_csrf_token",
    "tests/test_security.py::test_no_page_template_has_inline_script_or_style",
    "tests/upkeep/test_migrations.py::test_the_models_and_the_migrations_agree",
    "tests/upkeep/test_migrations.py::test_every_migration_can_be_undone",
]

LOOSE_MODEL = """\
from sqlalchemy.orm import Mapped

from app.models.tenant import TenantModel


class Depot(TenantModel):
    __tablename__ = "depots"

    name: Mapped[str]
"""


LOOSE_PAGE = """\
from app.tenancy import any_member, organization_blueprint

bp = organization_blueprint("depots", __name__, "/depots")


@bp.get("/<uuid:depot_id>")
@any_member
def show(depot_id):
    return ""
"""
MODEL_WITHOUT_A_CLASS = """\
from app.models.tenant import TenantModel

Depot = type("Depot", (TenantModel,), {"__tablename__": "depots", "__module__": __name__})
"""
READ_THE_TOTALS = """
from app.models import depots, fields
assert fields.get(depots.Depot, "total_weight").total_of == "crates.weight"
assert fields.get(depots.Depot, "total_boxes").total_of == "pallets.boxes"
"""


def generate(clone, arguments, status=0):
    return clone.run("flask", "generate", "resource", *shlex.split(arguments), status=status)


def test_awkward_names_and_every_type_pass_lint_and_tests_untouched(clone):
    clone.write("app/models/depots.py", LOOSE_MODEL)
    clone.shell("flask db upgrade; flask db migrate -m 'Add depots'")
    for arguments in RESOURCES.values():
        generate(clone, arguments)
    clone.lint()
    shutil.copy(ROOT / "tests/kit/planted/references.py", clone.root / "tests/test_references.py")
    tests = ["app/product", "tests/test_references.py", *TESTS_THAT_READ_THE_PRODUCT]
    # test_agency.py runs generated tests on PostgreSQL. What is left to try there is long names.
    tests += ["-k", f"not postgresql or {LONG_TABLE} or test_migrations.py or test_references.py"]
    clone.run("python3", "bin/test", *tests, **on_every_database())
    only = (f"--only={name}" for name in ["files.new", "folders.edit"])
    clone.run("flask", "tenancy", "check", "--jobs=1", *only)  # other tests have the other cores


@pytest.fixture(scope="module")
def untouched(tmp_path_factory):
    clone = Clone(tmp_path_factory.mktemp("generate") / "clone")
    clone.write("app/templates/clinics/index.html", "The owner's own page")
    generate(clone, "Bill currency:string total:int items_version:int --api")
    generate(clone, "BillRow amount:int --lines-of Bill")
    return clone


def test_a_dry_run_shows_the_changes_and_makes_none(untouched):
    before = untouched.files()
    output = generate(untouched, "Project name:string --dry-run")
    assert "+class Project(TenantModel):" in output
    assert '+permission("projects:edit", _("Edit projects"), MEMBER)' in output
    assert untouched.files() == before


MISTAKES = [
    ("Image name:string", "already has a model named Image"),
    ("Member name:string", "already has a blueprint named members"),
    ("Session name:string", "already has a table named sessions"),
    ("Key name:string", "already has a page at /keys"),
    ("Token name:string --api", "The API already has tokens"),
    ("Webhook name:string", "already has a template named webhooks/"),  # even while it is off
    ("Clinic name:string", "a template named clinics/index.html"),
    ("Test name:string", "A folder named tests"),
    ("Form name:string", "has a use for “Form”"),
    ("Project 'a:ref(User)'", "ref(Membership)?"),
    ("Project 'a:ref(SsoProvider)'", "these tenant models: Bill, BillRow, Image, Membership."),
    ("Project a:text --parent Membership", "has no page of its own"),
    ("Project model_dump:int --api", "An API schema has a use for “model_dump”"),
    ("Project a:text --icon reciept", "such as receipt"),
    ("Project a:text --icon bank --parent Bill", "Leave out --icon"),
    ("Project a:text --parent Bill --lines-of Bill", "but not both"),
    ("Project a:text --lines-of Bill --lock sent", "Leave out --lock"),
    ("Project 'a:ref(BillRow)'", "Write Bill in its place"),
    ("Project a:text --parent BillRow", "Write Bill in its place"),
    ("Project a:text --lines-of BillRow", "Write Bill in its place"),
    ("Project a:text --lines-of Image", "Image"),
    ("Project price:money --lines-of Bill", "flask field rename Bill currency bill_currency"),
    ("Project model_dump:int --lines-of Bill", "An API schema has a use for “model_dump”"),
    ("Project position:int --lines-of Bill", "Every line has a use for “position”"),
    ("Project a:file --lines-of Bill", "Give a to the bill"),
    ("Project a:int:unique --lines-of Bill", "Take :unique off a"),
    ("Item a:int --lines-of Bill", "two fields named items_version"),
    ("Line a:int --lines-of Bill", "has a use for “Line”"),
    ("BillRow a:int --lines-of Bill", "already has a model named BillRow"),
]
# One process for them all, since starting it takes far longer than a refusal.
TRY_EACH = """
import json, shlex, sys
from wsgi import app
run = app.test_cli_runner().invoke
results = {each: run(args=["generate", "resource", *shlex.split(each)]) for each in sys.argv[1:]}
print(json.dumps({each: [result.exit_code, result.output] for each, result in results.items()}))
"""


@pytest.fixture(scope="module")
def refusals(untouched):
    before = untouched.files()
    output = untouched.run("python", "-c", TRY_EACH, *dict(MISTAKES))
    assert untouched.files() == before
    return json.loads(output)


def test_a_mistake_gets_a_clear_error_and_changes_no_file(refusals):
    for arguments, words in MISTAKES:
        status, output = refusals[arguments]
        assert status == 1, output
        assert words in output, arguments
        assert "Traceback" not in output


def test_a_write_that_fails_takes_back_the_others(clone):
    clone.run("flask", "routes")
    clone.write("app/product/projects/tests", "A file where the generator needs a directory")
    before = clone.files()
    assert "could not be written" in generate(clone, "Project name:string", status=1)
    assert clone.files() == before
    assert not (clone.root / "app/product/projects/templates").exists()


def test_it_adds_one_folder_and_one_migration_and_changes_no_file(clone):
    clone.run("flask", "routes")
    before = clone.files()
    generate(clone, "Project name:string 'cover:ref(Image)?' --api")
    after = clone.files()
    assert before.items() < after.items()

    folder = clone.root / "app/product/projects"
    (migration,) = [path for path in after.keys() - before.keys() if folder not in path.parents]
    assert migration.match("migrations/versions/*_add_projects.py")
    assert 'NEEDS = ["gallery"]' in (folder / "__init__.py").read_text()
    assert "api_projects.index" in clone.run("flask", "routes")


def test_a_parent_that_is_written_by_hand_gets_its_total_or_else_the_lines_to_add(clone):
    clone.write("app/models/depots.py", MODEL_WITHOUT_A_CLASS)
    clone.write("app/blueprints/depots.py", LOOSE_PAGE)
    said = generate(clone, "Crate weight:decimal --parent Depot")
    assert (clone.root / "app/models/depots.py").read_text() == MODEL_WITHOUT_A_CLASS

    imports, line = re.search(r"depots.py:\n\n(.+?)\n\n(.+?)\n", said, re.DOTALL).groups()
    clone.write("app/models/depots.py", f"{dedent(imports)}\n{LOOSE_MODEL}{line}\n")
    assert "Depot now also has: total_boxes" in generate(clone, "Pallet boxes:int --parent Depot")
    clone.run("python", "-c", READ_THE_TOTALS)


def test_without_the_api_it_refuses_new_endpoints_and_skips_the_tests_of_old_ones(clone):
    generate(clone, "Project name:string --api")
    shutil.rmtree(clone.root / "app/features/api")
    assert "leave out --api" in generate(clone, "Task name:string --api", status=1)
    output = clone.run("python3", "bin/test", "app/product")
    assert re.search(r"\d+ passed, \d+ skipped", output)
