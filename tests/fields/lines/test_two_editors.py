"""Two people who edit one row's lines lose nothing, and are warned where they disagree."""

import random
from functools import partial

import pytest

from app.web.line_edits import merge_order
from tests.fields.lines.conftest import (
    add_line,
    cells,
    error_on,
    meanwhile,
    names_on,
    open_form,
    stored_lines,
    stored_names,
)
from tests.support.databases import at_once


@pytest.fixture(params=["before it is sent", "just before it writes"])
def bob_first(request, bob):
    """Have Bob save first: either well before Ann does, or in the middle of her request."""

    def save(page, **values):
        act = partial(page.submit, "Save", **values)
        if request.param == "before it is sent":
            act()
        else:
            meanwhile(bob, act)

    return save


@pytest.fixture
def hers(ann, quote):
    return open_form(ann, quote)


@pytest.fixture
def his(bob, quote):
    return open_form(bob, quote)


def test_the_lines_that_both_add_stay(hers, his, quote, bob_first):
    his, values = add_line(his, "His")
    hers, her_values = add_line(hers, "Hers")
    bob_first(his, **values)
    assert "Saved" in hers.submit("Save", **her_values)
    assert stored_names(quote) == ["A", "B", "C", "His", "Hers"]


def test_changes_to_different_cells_both_hold(hers, his, quote, bob_first):
    bob_first(his, **cells(his, 1, price="7"), **cells(his, 2, name="B2"))
    assert "Saved" in hers.submit("Save", **cells(hers, 1, name="A2"))
    assert stored_names(quote) == ["A2", "B2", "C"]
    assert stored_lines(quote)[0].price == 7


def test_the_second_to_change_a_cell_is_warned_and_can_save_again(hers, his, quote, bob_first):
    his, values = add_line(his, "His")
    bob_first(his, **values, **cells(his, 2, name="His B"))
    warned = hers.submit("Save", **cells(hers, 2, name="Her B"))
    assert "“His B”" in error_on(warned, 2, "name")
    assert stored_names(quote) == ["A", "His B", "C", "His"]
    warned.submit("Save")
    assert stored_names(quote) == ["A", "Her B", "C", "His"]


def test_a_removed_line_that_the_other_has_changed_comes_back(hers, his, quote, bob_first):
    hers = hers.submit("Remove line 2").submit("Remove line 2")
    bob_first(his, **cells(his, 2, name="B2"))
    warned = hers.submit("Save")
    assert names_on(warned) == ["A", "B2"]
    assert "someone has changed it" in error_on(warned, 2)
    assert stored_names(quote) == ["A", "B2", "C"]
    warned.submit("Remove line 2").submit("Save")
    assert stored_names(quote) == ["A"]


def test_a_changed_line_that_the_other_has_removed_is_offered_again(hers, his, quote, bob_first):
    bob_first(his.submit("Remove line 2").submit("Remove line 2"))
    warned = hers.submit("Save", **cells(hers, 2, name="B2"))
    assert names_on(warned) == ["A", "B2"]
    assert "Someone has removed this line" in error_on(warned, 2)
    warned.submit("Save")
    assert stored_names(quote) == ["A", "B2"]


def test_a_new_order_merges_with_the_others_changes(hers, his, quote, bob_first):
    hers, values = add_line(hers, "Hers")
    bob_first(his.submit("Move line 3 up").submit("Move line 2 up"))
    hers.submit("Save", **values, **cells(hers, 3, name="C2"))
    assert stored_names(quote) == ["C2", "A", "B", "Hers"]


def test_a_button_does_not_forget_what_the_form_was_opened_with(hers, his, quote):
    his.submit("Save", **cells(his, 1, name="A2"))
    hers.submit("Move line 2 down").submit("Save")
    assert stored_names(quote) == ["A2", "C", "B"]


@pytest.mark.slow
def test_of_those_who_save_at_one_instant_all_lines_stay_and_one_cell_wins(ann, bob, quote):
    for turn in range(3):
        sending = []
        for name, client in (("Ann", ann), ("Bob", bob)):
            page, values = add_line(open_form(client, quote), f"{name} {turn}")
            values |= cells(page, 1, name=f"{name}'s {turn}")
            sending.append(partial(page.submit, "Save", **values))
        answers = at_once(*sending)
        (warned,) = [page for page in answers if "Saved" not in page]
        assert "Someone has changed this" in error_on(warned, 1, "name")
        warned.submit("Save")
        assert sorted(stored_names(quote)[-2:]) == [f"Ann {turn}", f"Bob {turn}"]


def test_a_double_click_adds_a_line_once(hers, quote):
    page, values = add_line(hers, "D")
    answers = at_once(*[partial(page.submit, "Save", **values)] * 2)
    assert [answer.status for answer in answers] == [200, 200]
    assert stored_names(quote) == ["A", "B", "C", "D"]


@pytest.mark.parametrize(
    ("ours", "theirs", "merged"),
    [
        ("BACDE", "ABCED", "BACED"),
        ("AxBCDE", "EABCD", "EAxBCD"),
        ("EABCD", "ABxCDE", "EABxCD"),
        ("xABCDE", "yABCDE", "xyABCDE"),
    ],
)
def test_both_peoples_moves_hold(ours, theirs, merged):
    assert "".join(merge_order("ABCDE", ours, theirs)) == merged


def test_a_merged_order_has_each_line_once_and_follows_the_only_one_who_changed_it():
    chance = random.Random(1)
    base = list("ABCDEFG")
    for _turn in range(300):
        ours = chance.sample([*base, "x", "y"], k=9)
        theirs = chance.sample([*base, "p", "q"], k=9)
        assert sorted(merge_order(base, ours, theirs)) == sorted({*ours, *theirs})
        assert merge_order(base, ours, base) == ours
        assert merge_order(base, base, theirs) == theirs
