import pytest

from app.features.imports import reading
from app.features.imports.tests.reading.support import create, plan_for, read, rows_of
from tests.resources.shop import customers, labels, orders

pytestmark = pytest.mark.usefixtures("in_acme")


def test_a_title_and_empty_rows_and_columns_change_nothing():
    sheet = ";Name;;\n;As of 2030;;\n\n;NAME *;;e-mail:\n;Acme;;a@example.com\n;;;\n"

    result = read(customers, sheet)

    assert result.plan.heading_row == 4
    assert [entry.values for entry in result.entries] == [
        {"name": "Acme", "email": "a@example.com"}
    ]


def test_a_heading_is_matched_to_a_field_of_the_form():
    targets = {
        " post code ": "postcode",
        "is_active": "is_active",
        "group_id": "group",
        "Credit (EUR)": "credit",
        "Credit in €": "credit",
        "Währung": "currency",
        "Credit (thousands)": "",
        "Secret": "",
        "organization_id": "",
        "Name": "",
    }

    assert {each: plan_for(customers, [["Name", each]]).targets[1] for each in targets} == targets


def test_a_sheet_without_headings_keeps_its_first_row():
    plan = plan_for(customers, "Acme;Active;12\nGlobex;Idle;14")

    assert plan.heading_row == 0
    assert plan.targets == ["", "", ""]
    assert plan.title_of(2) == "Column C"


def test_one_column_can_have_a_title_too():
    assert plan_for(labels, "Our labels\nName\nUrgent").heading_row == 2


def test_a_value_that_is_also_a_label_is_no_heading():
    assert plan_for(customers, "Acme;Idle\nGlobex;Active\nInitech;Idle").heading_row == 0


def test_a_label_that_is_spelt_just_so_goes_before_one_that_is_like_it():
    assert plan_for(customers, "Name;Staff %;Staff").targets == ["name", "", "staff"]


def test_a_title_that_is_also_a_label_is_no_heading():
    assert plan_for(orders, "Customer\nCustomer;Ref;Area\nAcme;A1;North").heading_row == 2


def test_unknown_headings_are_still_taken_for_headings():
    assert plan_for(customers, "Our clients\nFirm;Heads\nAcme;12\nGlobex;14").heading_row == 2


def test_the_person_can_name_the_heading_row():
    plan = reading.propose(customers, rows_of("Name;Email\nFirm;Staff\nAcme;3"), heading_row=2)

    assert plan.targets == ["", "staff"]


def test_headings_that_a_report_repeats_are_no_row():
    result = read(customers, "Name;Postcode\nAcme;1\nName;Postcode\nGlobex;2")

    assert result.values("name") == ["Acme", "Globex"]


def test_a_column_that_cannot_be_imported_says_why():
    plan = plan_for(customers, "Name;Logo;Ordered;Created (UTC);Secret")

    assert [reading.note_on(customers, plan, column) for column in range(5)] == [
        "",
        "Files cannot be imported.",
        "This is left out, since it is filled in automatically.",
        "This is left out, since it is filled in automatically.",
        "",
    ]


def test_a_time_says_in_which_zone_it_is_read():
    plan = plan_for(orders, "Customer;shipped (america/new_york)")

    assert reading.note_on(orders, plan, 1) == "In America/New York."


def test_ids_are_proposed_as_the_key_only_if_they_are_this_lists():
    acme = create(customers, name="Acme")
    label = create(labels, name="Urgent")

    assert plan_for(customers, f"Name;ID\nAcme;{acme.id}").key == "id"
    assert plan_for(customers, f"Name;ID\nAcme;{label.id}").key == ""
    assert plan_for(customers, "Name;ID\nAcme;17").targets == ["name", ""]


def test_a_plan_that_cannot_work_says_so():
    def problems(*targets, key=""):
        return reading.problems_of(customers, reading.Plan(1, ["A", "B"], list(targets), key))

    changed = ["The list's fields have changed. Match the columns again."]
    assert problems("name", "email") == []
    assert problems("email", "staff", key="email") == []
    assert problems("name", "name") == ["Choose only one column for Name."]
    assert problems("email", "") == ["Every new row needs Name. Choose a column for it."]
    assert problems("name", "", key="email") == ["To find rows by Email, choose a column for it."]
    assert problems("id", "", key="id") == ["Choose a field for at least one column."]
    assert problems("name", "secret") == changed
    assert problems("name", "staff", key="staff") == changed


def test_a_row_that_a_stray_separator_has_shifted_is_refused():
    ((number, _column, message),) = read(customers, "Name,Postcode\nA,1\nB, Inc.,2\nC,3").errors

    assert number == 3
    assert "past the last heading" in message
