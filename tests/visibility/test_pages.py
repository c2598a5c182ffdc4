"""What every resource's pages show of a row that is hidden from a member: nothing."""

from uuid import uuid4

import pytest

from app.models import AuditEvent
from app.models.erasures import PendingErasure
from tests.resources.bulk_support import choose
from tests.resources.fixtures import finish_tasks, make
from tests.support.cast import ACME
from tests.support.databases import change, count, rows
from tests.support.sight import name_in
from tests.visibility import firm as product
from tests.visibility.firm import FirmBill, FirmMemo, FirmProject, FirmTask, url_of
from tests.visibility.fixtures import id_of, with_role

PROJECTS = f"{ACME}/firm_projects"


def test_no_page_names_it(ann, deputy, boss, initech, secret, ours):
    pages = [
        PROJECTS,
        f"{PROJECTS}?q=s",
        f"{PROJECTS}/export.csv",
        f"{ACME}/search?q=s",
        f"{ACME}/dashboard",
        f"{ACME}/audit",
        f"{ACME}/audit/export.csv",
        f"{ACME}/firm_bills/new",
        url_of(initech),
    ]
    for path in pages:
        assert "Skunkworks" in boss.get(path), path
        for person in (ann, deputy):
            page = person.get(path)
            assert "Skunkworks" not in page, path
            assert "Stealth" not in page, path


def test_counts_and_totals_are_of_what_is_seen(ann, initech, secret, ours):
    assert ann.get(PROJECTS).texts("tfoot .number") == ["5.00"]
    assert ann.get(url_of(initech)).fact("Budgets") == "5.00"
    assert "Projects 1" in ann.get(f"{ACME}/dashboard")


def test_it_is_answered_as_a_row_that_does_not_exist(deputy, secret):
    task = rows(FirmTask)[0]
    for row in (secret, task):
        for end in ("", "/edit", "/delete", "/files/plan"):
            page = deputy.get(url_of(row) + end)
            missing = deputy.get(url_of(row).replace(str(row.id), str(uuid4())) + end)
            assert page.status == 404
            assert page.text == missing.text
    assert deputy.get(f"{url_of(secret)}/firm_tasks").status == 404
    assert deputy.post(f"{url_of(secret)}/mark-done").status == 404
    assert deputy.post(f"{url_of(secret)}/guests", {"email": "spy@example.com"}).status == 404


def test_its_id_is_refused_as_any_unknown_one(ann, initech, secret):
    for field in ("project_id", "other_ids"):
        values = {"name": "May", "client_id": str(initech.id), field: str(secret.id)}
        assert (
            ann.post(f"{ACME}/firm_bills/new", values).error(field) == "Choose one from the list."
        )
    assert count(FirmBill) == 0


def test_an_edit_keeps_the_references_that_are_hidden(acme, ann, initech, secret, ours):
    values = {"project_id": secret.id, "other_ids": [secret.id, ours.id]}
    bill = make(acme, product.bills, name="May", client_id=initech.id, **values)
    assert ann.get(url_of(bill)).fact("Project") == "(hidden)"
    form = ann.get(f"{url_of(bill)}/edit")
    assert "Skunkworks" not in form
    assert "has been saved" in form.submit("Save", name="June", other_ids=[])
    (stored,) = rows(FirmBill)
    assert stored.name == "June"
    assert stored.project_id == secret.id
    assert [each.name for each in stored.others] == ["Skunkworks"]


def test_a_history_does_not_name_it(acme, boss, deputy, initech, secret):
    bill = make(acme, product.bills, name="May", client_id=initech.id)
    boss.get(f"{url_of(bill)}/edit").submit("Save", project_id=secret.id, other_ids=[secret.id])
    for path in (url_of(bill), f"{ACME}/audit"):
        assert "Skunkworks" in boss.get(path)
        assert "(hidden)" in deputy.get(path)
        assert "Skunkworks" not in deputy.get(path)


def test_a_history_keeps_the_name_that_its_editor_could_not_see(acme, ann, boss, initech, secret):
    bill = make(acme, product.bills, name="May", client_id=initech.id, project_id=secret.id)
    assert "Skunkworks" not in ann.get(f"{url_of(bill)}/edit").submit("Save", project_id="")
    assert "Skunkworks" in boss.get(f"{ACME}/audit").texts("tbody tr")[0]


def test_its_events_stay_hidden_in_the_trash_and_once_it_is_erased(ann, boss, deputy, secret, ours):
    for project in (secret, ours):
        boss.post(f"{url_of(project)}/delete")
    assert "deleted Website" in ann.get(f"{ACME}/dashboard")
    assert "Skunkworks" not in deputy.get(f"{PROJECTS}/trash")
    for verb in ("restore", "erase"):
        assert deputy.post(f"{PROJECTS}/trash/{secret.id}/{verb}").status == 404
    boss.post(f"{PROJECTS}/trash/{secret.id}/erase")
    finish_tasks()
    assert count(PendingErasure, id=secret.id) == 0
    assert "Skunkworks" in boss.get(f"{ACME}/audit")
    assert "Skunkworks" not in deputy.get(f"{ACME}/audit")
    assert "Stealth" not in deputy.get(f"{ACME}/audit")


def test_a_unique_value_stays_unique_and_the_refusal_says_no_more(ann, secret):
    page = ann.get(f"{PROJECTS}/new").submit("Save", name="skunkworks")
    assert page.error("name") == "This is already in use. Choose another."


def test_a_hidden_row_loses_its_reference_and_gets_it_back(acme, deputy, initech, secret):
    page = deputy.get(f"{url_of(initech)}/delete")
    assert "Firm projects" not in page
    page = page.submit("Delete")
    assert rows(FirmProject)[0].client_id is None
    assert count(AuditEvent, action="firm_project.edited") == 1
    deputy.post(f"{ACME}/firm_clients/trash/{initech.id}/restore")
    assert rows(FirmProject)[0].client_id == initech.id


@pytest.fixture
def without_tasks(firm, acme):
    return with_role(firm, acme, "clerk", ["firm_projects:view", "shop:delete"])


def test_a_delete_takes_no_hidden_row_along(acme, without_tasks, ours):
    change(FirmProject, is_open=True)
    reason = "Something that you cannot see depends on it."
    assert reason in without_tasks.get(f"{url_of(ours)}/delete")
    page = without_tasks.post(f"{url_of(ours)}/delete")
    assert reason in page
    assert "Firm tasks" not in page
    assert count(FirmTask) == 1


def test_someone_who_hands_a_row_away_lands_on_the_list(acme, ann, boss):
    memo = make(acme, product.memos, name="Call back", assignee_id=id_of(acme, ann))
    page = ann.get(f"{url_of(memo)}/edit").submit("Save", assignee_id=id_of(acme, boss))
    assert page.path == f"{ACME}/firm_memos"
    assert "you no longer see it" in page
    assert "Call back" not in page
    assert rows(FirmMemo)[0].assignee_id == id_of(acme, boss)


def test_a_bulk_action_reaches_only_what_is_seen(acme, deputy, secret, ours):
    name_in(ours, deputy)
    for ticked in ([secret, ours], None):
        page = choose(deputy.get(PROJECTS), "Mark as done", ticked)
        assert "Skunkworks" not in page
        page.submit(page.texts("main form button")[0])
    assert [project.status for project in rows(FirmProject)] == ["active", "done"]


def test_the_export_of_everything_is_for_those_who_see_everything(deputy):
    page = deputy.post(f"{ACME}/exports")
    assert page.status == 403
    assert "view_all" in page


def test_its_page_says_who_can_see_it(acme, ann, initech, ours):
    (card,) = ann.get(url_of(ours)).texts("#sharing")
    assert "Admin, Member, Owner" in card
    assert "Viewer" not in card
    assert "Invite guest" not in card
    change(FirmProject, is_open=True)
    assert "Every member of Acme." in ann.get(url_of(ours))
