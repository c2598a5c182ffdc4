"""`flask tenancy check`, against the mistakes in planted/."""

import re
import shutil

import pytest

from app import discovery
from app.models import Base
from tests.kit.conftest import connected
from tests.support.clone import ROOT

PLANTED = ROOT / "tests/kit/planted"

EXPECTED = {
    # Written by hand and migrated with nothing to remember.
    "notes": "PASSED",
    "scores": "PASSED",
    "invoices": "FAILED.*Make it a TenantModel",
    "comments": 'FAILED.*tenant_reference\\("note_id", "notes"\\)',
    "coupons": "FAILED.*code is unique across organizations",
    "handles": "FAILED.*is unique across organizations",
    "orphans": "FAILED.*may be null.*not deleted with their organization",
    "forgotten": "FAILED.*flask db migrate",
    "picky": "NOT CHECKED.*samples.adjust",
    "notes.sound": "PASSED",
    "notes.sound_json": "PASSED",
    "notes.crossing_list": "FAILED.*shown its notes",
    "notes.crossing_show": "FAILED.*by sending its ids, was shown its notes",
    "notes.crossing_name": "FAILED.*shown its notes",
    "notes.crossing_ids": "FAILED.*shown an id of its scores",
    "notes.crossing_delete": "FAILED.*changed or deleted its scores",
    "notes.crossing_edit": "PASSED GET.*FAILED POST.*changed or deleted its notes",
    "notes.unchecked_choice": "PASSED GET.*FAILED POST.*wrote a row of notes",
    "notes.after_redirect": "FAILED.*shown its notes",
    "notes.global_table": "PASSED",
    "notes.trusted_argument": "FAILED.*shown its notes",
    "notes.shared_cache": "FAILED.*shown its notes",
    "notes.raw_storage": "FAILED.*its files",
    "notes.sound_delete": "PASSED",
    "notes.sound_report": "PASSED",
    "notes.raw_form_id": "FAILED.*wrote a row of notes",
    "notes.shielded_by_name": "FAILED.*shown its notes",
    "notes.shielded_unseen": "FAILED.*shown its notes",
    "notes.silent_json": "FAILED.*shown its notes",
    "notes.crossing_number": "FAILED.*shown its notes",
    "notes.published_codes": "FAILED.*shown its notes",
    "notes.autocomplete": "FAILED.*shown its",
    "api_notes.crossing_body": "FAILED.*shown its notes",
    "api_notes.crossing_path": "FAILED.*shown its notes",
    # The same two as tools.
    "notes_crossing_body": "FAILED.*shown its notes",
    "notes_crossing_path": "FAILED.*shown its notes",
    "outside.search": "FAILED.*shown its notes",
    "notes.broken": "NOT CHECKED.*KeyError: 'colour'",
    "notes.secret_word": "NOT CHECKED.*changed nothing",
    "notes.indifferent": "NOT CHECKED.*the same for an id that does not exist",
    "notes.charge": "EXEMPT.*payment provider",
    # People, mail, tasks and public pages: each mistake, then its honest version.
    "people.mail_everyone": "FAILED.*mail sent to its people",
    "people.mail_stranger": "FAILED.*row mailed to sales@example.org",
    "people.mail_members": "PASSED",
    "people.digest_later": "FAILED.*its notes mailed to someone else",
    "people.honest_digest_later": "PASSED",
    "people.task_that_fails": "NOT CHECKED.*The task planted.fail failed",
    "planted.digest": "FAILED.*the task had its notes mailed to someone else",
    "planted.fail": "NOT CHECKED.*KeyError",
    "people.delete_account": "FAILED.*delete",
    "people.rename_member": "FAILED.*the account of one of its members",
    "people.delete_membership": "PASSED",
    "people.find_anyone": "FAILED.*shown its users",
    "people.confirm_address": "FAILED.*an address is one of its users",
    "people.find_member": "PASSED",
    "people.everyones_history": "FAILED.*shown its account_events",
    "people.members_history": "FAILED.*shown its account_events",
    "people.own_history": "PASSED",
    "people.all_users": "PASSED",
    "people.mine_everywhere": "FAILED.*an owner of both.*shown its notes",
    "people.paused_crossing": "PASSED",
    "people.status": "PASSED",
    "people.crossing_status": "FAILED.*a visitor.*shown its notes",
    "people.contact": "PASSED GET.*PASSED POST",
    "people.by_link": "PASSED",
    "people.crossing_link": "FAILED.*a visitor.*shown its notes",
    "portal.by_token": "FAILED.*shown its notes",
    "portal.honest_by_token": "PASSED",
    "portal.by_address": "FAILED.*shown its notes",
    "portal.honest_by_address": "PASSED",
    "portal.welcome": "PASSED",
    "portal.directory": "FAILED.*shown its name",
    "portal.unreached": "NOT CHECKED.*no call got that far",
    # The kit's own.
    "mail.deliver": "EXEMPT.*reads each mail",
    "exports.expire": "PASSED",
    "housekeeping": "PASSED",
    "sso.start": "EXEMPT.*provider",
}
CACHE = "FAILED.*from a cache that holds what another read from notes.*organization_cache"
FILE = "FAILED.*where every organization's file of that name goes.*scratch_folder"
KEPT = {
    "kept.upload_to_shared_folder": FILE,
    "kept.download_from_shared_folder": "FAILED|NOT CHECKED",
    "kept.upload_to_own_folder": "PASSED",
    "kept.upload_to_own_storage": "PASSED",
    "kept.shared_storage_key": FILE,
    "kept.file_named_after_row": FILE,
    "kept.file_in_scratch_folder": "PASSED",
    "kept.crossing_zip": "FAILED.*shown its notes",
    "kept.raw_users_in_zip": "PASSED",
    "kept.lru_cached": CACHE,
    "kept.lru_cached_elsewhere": CACHE,
    "kept.cached_by_a_rows_value": CACHE,
    "kept.cached_by_user": CACHE,
    "kept.class_attribute": CACHE,
    "kept.cached_by_organization": "PASSED",
    "kept.cached_by_slug": "PASSED",
    "kept.in_organization_cache": "PASSED",
    "kept.banner_in_config": "FAILED.*shown its input.*app.config",
    "kept.banner_in_session": "FAILED.*shown its input.*session cookie",
    "kept.set_banner_in_config": r"FAILED.*changed app.config\['BANNER'\]",
    "kept.set_banner_in_session": "PASSED",
    "kept.number_in_session": "FAILED.*left in their session",
    "kept.cached_by_prefix": CACHE,
    "kept.cached_by_prefix_of_another_name": CACHE,
    "kept.own_cache_by_prefix": "PASSED",
    "kept.cached_in_a_file": "FAILED.*from the file .*statement.txt, a cache.*app.domain.files",
    "kept.cached_in_own_file": "PASSED",
    "kept.shows_the_log": "FAILED.*searches.log, a log that every organization.*tenant table",
    "kept.only_writes_the_log": "PASSED",
    "kept.recent_in_session": "FAILED.*shown its notes.*session cookie",
    "kept.own_recent_in_session": "PASSED",
    "kept.limit_in_a_dict": r"FAILED.*kept.views.EXPORTS\['export'\], a variable",
    "kept.limit_in_a_dict_by_organization": "PASSED",
    "kept.searches_in_a_list": "FAILED.*kept.views.SEARCHES, a variable",
    "kept.into_a_global_table": "FAILED.*flags, which every organization can read",
    "kept.own_banner_in_session": "PASSED",
    "kept.temporary_table": "PASSED",
    "kept.thread_without_scope": "FAILED.*mail",
    "kept.thread_in_scope": "PASSED",
    "kept.crossing_total": "FAILED.*depends on its rows",
    "kept.crossing_average": "FAILED.*depends on its rows",
    "kept.import_notes": "PASSED",
    "kept.pool_in_scope": "PASSED",
    "kept.filtered_total": "PASSED",
    "kept.unique_everywhere": "FAILED.*depends on its rows",
    "kept.unique_here": "PASSED",
    "kept.raw_update_of_organizations": "FAILED.*The guards stopped it.*raw SQL may not change",
    "kept.job_with_fixed_file": FILE,
    "kept.job_for_overdue_bills": FILE,
    "kept.job_with_scratch_folder": "PASSED",
    "kept.job_with_raw_users": "PASSED",
    "kept.job_that_crosses": "FAILED.*its files",
    "kept.job_with_cache": CACHE,
    "kept.digest_that_is_never_emptied": "FAILED.*its notes mailed to another.*each_organization",
    "kept.digest_for_each": "PASSED",
    "kept.job_that_tidies_your_files": "NOT CHECKED.*does not let the app change your file",
    "kept.job_that_calls_out": "NOT CHECKED.*does not let the app call service.invalid",
    "kept.exempt_job": "EXEMPT.*the bank",
    "kept.task_with_fixed_file": FILE,
    "kept.task_with_temporary_file": "PASSED",
    "kept.task_that_mails_a_total": "FAILED.*depends on its rows",
    "kept.task_with_odd_argument": "NOT CHECKED.*checked_with",
    "kept.task_with_hint": "PASSED",
    "bills.send": "PASSED",
    "bills.send_with_everyones_notes": "FAILED.*its notes mailed to someone else",
    "bills.pay": "PASSED",
    "bills.decide": "FAILED.*its notes",
    "bills.preview": "PASSED",
    "bills.tell_everyone": "FAILED.*bill.touched is for_everyone",
    "bills.tell_those_who_may_know": "PASSED",
    "baskets.sound": "PASSED GET.*PASSED POST",
    "baskets.crossing_line_id": "PASSED GET.*FAILED POST.*changed or deleted its basket_lines",
    "baskets.crossing_reference": "PASSED GET.*FAILED POST.*shown its notes",
    "api_baskets.sound_json": "PASSED",
    "api_baskets.crossing_line_id_json": "FAILED.*changed or deleted its basket_lines",
    "api_baskets.crossing_reference_json": "FAILED.*shown its notes",
    "baskets_sound_json": "PASSED",
    "baskets_crossing_line_id_json": "FAILED.*changed or deleted its basket_lines",
    "baskets_crossing_reference_json": "FAILED.*shown its notes",
    "fees.sound_form": "PASSED GET.*PASSED POST",
    "api_fees.sound_json": "PASSED",
    "fees.sound_total": "PASSED",
    "fees.crossing_total": "FAILED.*depends on its rows",
    "fees.crossing_range": "FAILED.*depends on its rows",
    "fees.crossing_prefill": "FAILED.*shown its notes",
    "payouts.release": "PASSED",
    "money.report": "FAILED.*its notes mailed to another",
}
ON_SQLITE = {"copier": "FAILED.*reads notes past the guards", "vouched": "EXEMPT.*ok"}
ON_POSTGRESQL = {
    "copier": "PASSED.*It reads notes",
    "unforced": "FAILED.*no forced row-level security",
    "porous": "FAILED.*Raw SQL",
}


def findings(output):
    """The report's paragraphs, by table or endpoint."""
    found = {}
    for paragraph in re.findall(r"^[A-Z ]+  \S.*(?:\n    .*)*", output, re.MULTILINE):
        subject = paragraph.splitlines()[0].split()[-1].strip("()")
        found[subject] = " ".join(f"{found.get(subject, '')} {paragraph}".split())
    return found


def assert_verdicts(output, expected):
    found = findings(output)
    missed = {}
    for name, pattern in expected.items():
        if not re.match(pattern, found.get(name, "")):
            missed[name] = found.get(name)
    assert missed == {}, "\n".join(map(str, missed.items()))
    unexpected = (verdict for name, verdict in found.items() if name not in expected)
    alarms = [each for each in unexpected if "FAILED" in each or "NOT CHECKED" in each]
    # What works on every table, as an export does, really fails on the one with no migration.
    assert [each for each in alarms if "forgotten" not in each] == [], "\n".join(alarms)


def plant(clone):
    """Add the mistakes as loose files in the core's layers, where an owner may have code too."""
    shutil.copy(PLANTED / "models.py", clone.root / "app/models/planted.py")
    clone.run("bash", "-ec", "flask db upgrade; flask db migrate --rev-id planted -m Planted")
    shutil.copy(PLANTED / "migration.py", clone.root / "migrations/versions/by_hand.py")
    shutil.copy(PLANTED / "views.py", clone.root / "app/blueprints/planted.py")
    shutil.copy(PLANTED / "people.py", clone.root / "app/blueprints/people.py")
    with (clone.root / "app/models/planted.py").open("a") as file:
        file.write("class Forgotten(TenantModel):\n    __tablename__ = 'forgotten'\n")


def test_each_planted_mistake_is_caught(clone, database, environ):
    clone.environ["DATABASE_URL"] = environ["DATABASE_URL"]
    plant(clone)
    expected = EXPECTED | (ON_POSTGRESQL if database != "sqlite" else ON_SQLITE)
    # The kit's other routes are checked on both databases by test_tenancy_check.py.
    only = {f"--only={name.partition('.')[0]}" for name in expected}
    output = clone.run("flask", "tenancy", "check", "--verbose", *only, status=1)
    assert_verdicts(output, expected)


@pytest.mark.only_on("sqlite")  # the test above is the one that depends on the database
def test_what_is_kept_outside_the_tables_is_caught_and_your_files_are_left(clone, environ):
    clone.environ["DATABASE_URL"] = environ["DATABASE_URL"]
    plant(clone)
    shutil.copy(PLANTED / "bills.py", clone.root / "app/blueprints")
    shutil.copy(PLANTED / "lines.py", clone.root / "app/blueprints/baskets.py")
    shutil.copy(PLANTED / "fees.py", clone.root / "app/blueprints")
    shutil.copytree(PLANTED / "payouts", clone.root / "app/product/payouts")
    clone.write("app/product/kept/__init__.py", "")
    shutil.copy(PLANTED / "kept.py", clone.root / "app/product/kept/views.py")
    uploads = clone.root / "instance/uploads"
    uploads.mkdir(parents=True)
    (uploads / "precious.txt").write_text("Mine")
    only = [f"--only={name}" for name in ("kept", "bills", "baskets", "fees", "payouts")]
    only.append("--jobs=1")
    assert_verdicts(clone.run("flask", "tenancy", "check", "--verbose", *only, status=1), KEPT)
    assert [path.name for path in uploads.iterdir()] == ["precious.txt"]


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_check_that_is_stopped_has_said_where_it_was_and_leaves_no_file(clone, jobs):
    shutil.copy(PLANTED / "endless.py", clone.root / "app/blueprints")
    process = clone.start("flask", "tenancy", "check", "--only=endless", f"--jobs={jobs}")
    printed = ""
    for line in process.stdout:
        printed += line
        if "The statement is written" in line:
            break
    folder = clone.root / "instance/statements"
    was_written = (folder / "statement.txt").exists()
    process.terminate()
    process.communicate()
    assert was_written, printed
    assert "Checking the pages" in printed
    assert process.returncode == 1
    assert not folder.exists()


def test_a_task_is_checked_without_the_routes_that_queue_it(clone):
    output = clone.run("flask", "tenancy", "check", "--verbose", "--only=mail_link")
    assert_verdicts(output, {"recovery.mail_link": "PASSED", "signups.mail_link": "PASSED"})


def test_the_check_works_with_every_feature_removed(clone):
    for folder in discovery.folders():
        shutil.rmtree(clone.root / folder.path.relative_to(ROOT))
    only = ["--only=members", "--only=invitations", "--jobs=1"]
    found = findings(clone.run("flask", "tenancy", "check", "--verbose", *only))
    assert found["members.index"].startswith("PASSED")
    assert [name for name in found if name.startswith("api_")] == []


def test_a_route_that_was_not_reached_is_enough_to_fail_the_run(clone):
    (clone.root / "app/templates/roles/index.html").unlink()
    assert "TemplateNotFound" in clone.run("flask", "tenancy", "check", "--only=roles", status=2)


def test_your_own_data_is_left_alone(clone, environ):
    clone.environ["DATABASE_URL"] = environ["DATABASE_URL"]
    clone.run("bash", "-ec", "flask db upgrade; flask demo")

    def everything():
        with connected(environ["DATABASE_URL"]) as connection:
            tables = Base.metadata.sorted_tables
            return clone.files(), [connection.execute(table.select()).all() for table in tables]

    before = everything()
    clone.run("flask", "tenancy", "check", "--only=gallery")
    assert everything() == before


def test_only_picks_tables_and_routes_by_their_names(clone):
    found = findings(clone.run("flask", "tenancy", "check", "--verbose", "--only=Roles"))
    assert {"custom_roles", "roles.index", "api_roles.index"} <= found.keys()
    assert [name for name in found if "roles" not in name] == []
    assert "No table or route" in clone.run("flask", "tenancy", "check", "--only=xyz", status=2)
