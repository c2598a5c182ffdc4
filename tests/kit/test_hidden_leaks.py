"""A generated product with private rows: its own tests, and the check against planted/hidden.py."""

import re

import pytest

from tests.support.clone import ROOT

SHOWN = "FAILED.*A hidden row is exposed: a member was shown its"
COUNTED = "FAILED.*a member got an answer that depends on such rows"
MAILED = "FAILED.*a member was mailed its deals"
EXPECTED = {
    "leaky.forgets_a_filter": "PASSED",
    "leaky.raw_list": f"{SHOWN} deals",
    "leaky.raw_children": f"{SHOWN} calls",
    "leaky.raw_count": COUNTED,
    "leaky.honest_count": "PASSED",
    "leaky.raw_lookup": f"{SHOWN} deals",
    "leaky.tells_that_it_exists": "FAILED.*another answer for its id",
    "leaky.sees_everything": f"{SHOWN} deals",
    "leaky.cached_by_organization": f"{SHOWN} deals.*organization_cache",
    "leaky.counted_in_a_dict": COUNTED,
    "leaky.in_organization_cache": "PASSED",
    "leaky.raw_people_for_guests": "FAILED.*a guest was shown its users",
    "leaky.raw_update": "FAILED.*a member changed or deleted its deals",
    "leaky.honest_update": "PASSED",
    "leaky.mails_every_member": MAILED,
    "leaky.attaches_raw_rows": MAILED,
    "leaky.raw_task": MAILED,
    "leaky.honest_task": "PASSED",
    "leaky_digest": MAILED,
    "leaky_honest_digest": "PASSED",
    "the tool leaky_raw_operation": f"{SHOWN} deals",
    "the tool leaky_honest_operation": "PASSED",
    # What the generator and the features have given the deals.
    "deals.show": "PASSED",
    "deals.share": "PASSED",
    "deals.comment": "PASSED",
    "row_comments.download_file": "PASSED",
}
GENERATE = """
flask generate resource Deal name:string author 'team:refs(Membership)' \
  --visible-to author,team --comments --api
flask generate resource Call note:string --parent Deal
"""


def test_the_check_finds_each_way_round(clone):
    clone.shell(GENERATE)
    clone.write("app/product/leaky/__init__.py", "")
    clone.write("app/product/leaky/views.py", (ROOT / "tests/kit/planted/hidden.py").read_text())
    clone.write("app/product/leaky/templates/mail/leaky.txt", '{% set subject = "Hi" %}{{ words }}')
    only = ["leaky", "deals.show", "deals.share", "deals.comment", "row_comments"]
    options = [f"--only={name}" for name in only]
    report = clone.run("flask", "tenancy", "check", "-v", "--jobs=1", *options, status=1)

    verdicts = [" ".join(each.split()) for each in re.split(r"\n(?=[A-Z])", report)]
    wrong = {}
    for name, expected in EXPECTED.items():
        own = [each for each in verdicts if re.match(rf"[A-Z ]+(\S+ \()?{name}\b", each)]
        if not (own and all(re.match(expected, each) for each in own)):
            wrong[name] = own
    assert wrong == {}
    assert "NOT CHECKED" not in report


def test_what_is_generated_passes_its_tests_and_can_change(clone):
    clone.shell(GENERATE + "flask field rename Deal team crew; flask field add Deal 'scan:file?'")
    deals = clone.root / "app/product/deals"
    assert 'VisibleTo("author", "crew", see_all=' in (deals / "models.py").read_text()
    assert "@for_guests\n@serves_file\ndef download_scan" in (deals / "views.py").read_text()
    assert "models.py" in clone.run("flask", "field", "drop", "Deal", "crew", "--yes", status=1)
    clone.run("ruff", "check", "app/product")
    clone.run("python3", "bin/test", "app/product")
    planned = clone.run("flask", "generate", "resource", "Offer", "deal:ref(Deal)", "--dry-run")
    assert 'return _("Offer %(number)s"' in planned  # and not the name of its private deal


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        (["author", "--visible-to", "name"], "Choose from: author."),
        (["--comments", "--lines-of", "Image"], "Lines are seen and discussed with their parent."),
    ],
)
@pytest.mark.only_on("sqlite")
def test_a_wrong_option_is_refused(app, arguments, advice):
    command = ["generate", "resource", "Deal", "name:string", "--dry-run", *arguments]
    assert advice in app.test_cli_runner().invoke(args=command).output
