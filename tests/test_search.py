"""Search and sorting give the same on both databases."""

import random

import pytest
from flask import get_template_attribute
from sqlalchemy import literal, select, union_all
from werkzeug.datastructures import MultiDict
from wtforms import Form

from app.domain.operations import transaction
from app.domain.paging import matching
from app.i18n import _, using_language
from app.models import DataExport, Membership, db, now
from app.models.containing import contains, has_word
from app.models.folding import fold, folded, sort_key
from app.tenancy import organization_scope
from app.web import pickers

FOUND = [
    ("山田\u3000太郎", "山田\u3000太郎"),
    ("山田\u3000太郎", "山田太郎"),
    ("Mu\u0308ller", "MÜLLER"),
    ("José", "jose"),
    ("Nina Martin", "martin, nina"),
    ("İlker", "ilker"),
    ("ΟΔΟΣ", "οδος"),
    ("O’Brien–Straße", "o'brien-strasse"),
    ("Søren Łukasz", "soren\u00a0lukasz"),
    ("Ёлка", "елка"),
    ("Straße", "stras"),
    ("ACME™", "acme™"),
    ("ガス", "ｶﾞｽ"),
    ("100% a_b", "0% a_b"),
]
NOT_FOUND = [("Nina Martin", "nina lee"), ("Ivan Nagel", "anna"), ("abc", "a%c"), ("abc", "a_c")]


def test_text_is_found_whatever_its_spelling(app):
    def is_found(text, search):
        return bool(db.session.scalar(select(matching(search, literal(None), literal(text)))))

    assert [pair for pair in FOUND + NOT_FOUND if is_found(*pair)] == FOUND


def test_a_row_with_only_a_number_is_found_as_it_is_shown(app):
    def is_found(search):
        return bool(db.session.scalar(select(matching(search, literal(7), literal("Invoice")))))

    searches = ["Invoice 7", "invoice #7", "#7", "7", "Invoice 8", "Order 7"]
    assert [each for each in searches if is_found(each)] == searches[:4]


def test_a_marked_text_is_found_in_english_and_in_the_readers_language(app):
    def is_found(search):
        return db.session.scalar(select(matching(search, literal(7), _("Settings"))))

    with using_language("de"):
        assert is_found("Einstellungen 7")
        assert is_found("settings 7")
        assert not is_found("Einstellungen 8")


def test_a_picker_finds_such_a_row_by_its_kind_and_number(acme, monkeypatch):
    monkeypatch.setattr(pickers, "MAX_LISTED", 1)

    class Choosing(Form):
        export = pickers.ReferenceField("Export", DataExport)

    with transaction(), organization_scope(acme.id):
        seven, eight = (DataExport(byte_size=size, expires_at=now()) for size in (7, 8))
        db.session.add_all([seven, eight])
        db.session.flush()
        offered = Choosing(MultiDict({"export-search": "Data export 7"})).export.iter_choices()
        assert [choice.value for choice in offered] == ["", str(seven.id)]


@pytest.mark.parametrize(("most", "ending"), [(2, ", and there may be more."), (3, ".")])
def test_a_picker_says_when_it_has_stopped_short(app, acme, monkeypatch, most, ending):
    monkeypatch.setattr(pickers, "MAX_LISTED", 1)
    monkeypatch.setattr(pickers, "MAX_FOUND", most)

    class Choosing(Form):
        member = pickers.ReferenceField("Member", Membership)

    with app.test_request_context(), organization_scope(acme.id):
        form = Choosing(MultiDict({"member-search": "w"}))  # the owner and the viewer
        html = get_template_attribute("components/forms.html", "field")(form.member)
    assert f"2 found for “w”{ending}" in html


def test_the_database_folds_as_python_does(app):
    letters = [
        *range(32, 0x180),
        *range(0x391, 0x3CF),
        *range(0x400, 0x460),
        *range(0x2010, 0x2034),
    ]
    text = " ".join(map(chr, letters)) + "한글 ｶﾞ שָׁלוֹם 007 0 " + "9" * 25
    assert db.session.scalar(select(folded(literal(text)))) == sort_key(text)


def test_names_are_sorted_as_people_expect(app):
    names = ["a b", "Ab", "Ärzte", "Bus", "Éclair", "zebra", "Zeta"]
    rows = union_all(*(select(literal(name).label("name")) for name in reversed(names))).subquery()
    assert db.session.scalars(select(rows.c.name).order_by(folded(rows.c.name))).all() == names


@pytest.mark.parametrize("seed", range(3))
def test_any_part_of_a_text_finds_it_in_any_spelling(app, seed):
    chance = random.Random(seed)
    spellings = [
        *(["e", "É", "e\u0301", "ｅ"], ["ss", "ß", "SS"], ["ae", "Æ"], ["fi", "ﬁ"], ["o", "Ø"]),
        *(
            ["'", "’"],
            ["-", "–"],
            ["한", "\u1112\u1161\u11ab"],
            ["ガ", "カ\u3099"],
            ["σ", "ς", "Σ"],
        ),
        *([sign] for sign in "%_\\^$.|?*+()[]{}&~7"),
    ]
    for _attempt in range(40):
        letters = chance.choices(spellings, k=8)
        text = "x".join(chance.choice(each) for each in letters)
        start = chance.randrange(7)
        typed = "x".join(chance.choice(each) for each in letters[start : start + 3])
        assert db.session.scalar(select(matching(typed, literal(text)))), (text, typed)
        assert not db.session.scalar(select(matching(f"{typed}q", literal(text)))), (text, typed)


@pytest.mark.parametrize("seed", range(3))
def test_the_shortcuts_with_like_find_what_the_pattern_finds(app, seed):
    chance = random.Random(seed)
    plain = [*"aAeisSojlL%_!\\", "ss", "ae", "ij"]
    accented = [*"öÖßæÐłĳſﬁ™я\u0301\u00ad"]
    pairs = [("ĳ", "ĳ"), ("maße", "masse"), ("aß", "as"), ("ß", "ss"), ("masse", "maße")]
    pairs += [("Læb", "laeb"), ("Łö", "lo"), ("bßsb", "bsssb")]
    for _attempt in range(200):
        letters = chance.choices(plain, k=5) + chance.choices(accented, k=chance.randrange(3))
        chance.shuffle(letters)
        start = chance.randrange(4)
        part = "".join(letters[start : start + chance.randrange(3, 6)])
        typed = chance.choice([part, fold(part), fold(part)[1:] + "s", fold(part)[::-1]])
        pairs.append(("".join(letters), typed))
    found = db.session.execute(select(*(contains(literal(text), word) for text, word in pairs)))
    for (text, word), is_found in zip(pairs, found.one(), strict=True):
        assert is_found == has_word(text, word), (text, word)


def test_an_empty_column_does_not_hold_the_word(app):
    assert db.session.scalar(select(~matching("ann", literal(None), literal("Bob"))))


def test_a_search_of_nothing_but_accents_finds_everything(app):
    assert db.session.scalar(select(matching("\u0301 \u200b", literal("Ann"))))
