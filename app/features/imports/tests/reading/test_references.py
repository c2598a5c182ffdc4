import pytest
from sqlalchemy import event, select

from app.domain.organizations import members
from app.features.imports import reading
from app.features.imports.tests.reading.support import acting, create, read, rows_of, stored
from app.models import db
from tests.resources.fixtures import make
from tests.resources.shop import ShopCustomer, customers, labels, orders, visits
from tests.support.cast import account


def test_a_reference_is_found_by_name_by_a_unique_value_or_by_id(in_acme):
    acme = create(customers, name="Müller AG", email="m@example.com", secret="hush")

    result = read(orders, f"Customer\nMüller AG\n muller  ag\nm@example.com\n{acme.id}\nhush")

    assert result.values("customer_id") == [acme.id] * 4 + [None]
    assert result.errors == [
        (6, "Customer", "There is none called “hush”. Check the spelling, or add it first.")
    ]
    assert result.reader.shown(result.entries[3]) == {0: "Müller AG"}


def test_a_name_that_two_rows_have_is_refused_unless_one_is_spelt_just_so(in_acme):
    create(customers, name="Café")
    plain = create(customers, name="Cafe")

    result = read(orders, "Customer\nCafe\nCAFE")

    assert result.values("customer_id") == [plain.id, None]
    assert result.errors[0][2] == "Several are called “CAFE”. Give the ID instead."


def test_a_numbered_row_is_found_by_its_title_or_its_number(in_acme):
    acme = create(customers, name="Acme")
    order = create(orders, customer_id=acme.id)

    result = read(
        visits, [["Purpose", "Order"], ["A", "Shop order 1"], ["B", 1]], parent_id=acme.id
    )

    assert result.values("order_id") == [order.id, order.id]
    assert result.values("customer_id") == [acme.id, acme.id]


def test_nothing_of_another_organization_is_found(shop, acme, globex):
    theirs = make(globex, customers, name="Theirs")

    with acting(acme):
        by_reference = read(orders, f"Customer\nTheirs\n{theirs.id}")
        by_id = read(customers, f"Name;ID\nMine;{theirs.id}", key="id")
        by_address = read(customers, "Name;Manager\nMine;outsider@example.com")

    assert len(by_reference.errors) == 2
    assert len(by_id.errors) == 1
    assert len(by_address.errors) == 1


def test_a_row_that_its_list_does_not_show_is_not_found(in_acme, monkeypatch):
    hidden = create(customers, name="Hidden", is_active=False)
    only_active = select(ShopCustomer).where(ShopCustomer.is_active)
    monkeypatch.setattr(customers.services, "search", lambda text: only_active)

    assert len(read(orders, f"Customer\nHidden\n{hidden.id}").errors) == 2
    assert len(read(customers, f"Name;ID\nShown;{hidden.id}", key="id").errors) == 1
    assert read(customers, "Name;Staff\nHidden;1", key="name").entries[0].existing is None


def test_a_list_that_the_person_may_not_open_tells_them_nothing(shop, acme):
    urgent = make(acme, labels, name="Urgent")
    make(acme, customers, name="Acme", label_ids=[urgent.id])

    with acting(acme, "viewer"):
        result = read(customers, "Name;Labels\nA;Urgent\nB;Unknown\nAcme;Urgent", key="name")

    refusal = "You may not open the list that this refers to."
    assert result.errors == [(2, "Labels", refusal), (3, "Labels", refusal)]


def test_a_member_is_found_by_address_or_name(in_acme):
    member = members.get(account("member").id)

    result = read(customers, "Name;Manager\nA;MEMBER@example.com\nB;Member")

    assert result.values("manager_id") == [member.id, member.id]


def test_several_names_are_split_where_that_gives_known_names(in_acme):
    ids = {name: create(labels, name=name).id for name in ["Lee, Ann", "x", "y", "x, y", "Z"]}
    cells = ["z; lee, ann\nx;", "Z, z", "Z, Lee", "Z, x, y", ",".join("Z" * 500)]

    result = read(customers, [["Name", "Labels"], *(["A", cell] for cell in cells)])

    assert result.values("label_ids")[0] == sorted([ids["Z"], ids["Lee, Ann"], ids["x"]])
    assert result.values("label_ids")[1] == [ids["Z"]]
    assert [message for _number, _column, message in result.errors] == [
        "There is none called “Lee”. Check the spelling, or add it first.",
        "These names can be split in two ways. Give their IDs instead.",
        "Choose at most 100.",
    ]


def test_reading_new_rows_makes_no_query(in_acme):
    create(labels, name="Urgent")
    create(customers, name="Acme")
    result = read(customers, "Name;Group;Labels;Manager;Credit\nA;Acme;Urgent;Member;5")
    statements = []

    def count(_connection, _cursor, statement, *_more):
        statements.append(statement)

    event.listen(db.engine, "before_cursor_execute", count)
    entry = result.reader.read(result.entries[0].row)
    event.remove(db.engine, "before_cursor_execute", count)

    assert entry.errors == []
    assert statements == []


def test_a_row_can_refer_to_any_other_of_its_sheet(in_acme):
    sheet = "Name;Group\nShop;Branch\nBranch;head office\nHead office;\nEgg;Hen\nHen;Egg"

    result = read(customers, sheet, save=True)

    groups = {row.name: row.group and row.group.name for row in stored(customers)}
    assert groups == {"Head office": None, "Branch": "Head office", "Shop": "Branch"}
    assert sorted(number for number, _column, _message in result.errors) == [5, 6]


@pytest.mark.parametrize("rehearsal", [False, True])
def test_a_new_reader_goes_on_where_another_has_stopped(in_acme, rehearsal):
    first = read(customers, "Name;Group\nHead office;")
    head_id = None if rehearsal else first.reader.save(first.entries[0]).id
    earlier = [(first.entries[0].row, head_id)]

    reader = reading.Reader(customers, first.plan, in_acme, rehearsal=rehearsal, earlier=earlier)
    entry = reader.read(rows_of([[], [], ["Branch", "Head office"]])[2])

    assert entry.errors == []
    assert entry.values["group_id"] == head_id
    assert reader.shown(entry)[1] == "Head office"


def test_a_row_that_is_rolled_back_and_saved_again_has_one_name(in_acme):
    result = read(customers, "Name;Group\nHead office;\nBranch;Head office")
    head, branch = (entry.row for entry in result.entries)
    result.reader.remember(head, in_acme.id)

    saved = result.reader.save(result.reader.read(head))

    assert result.reader.read(branch).values["group_id"] == saved.id
