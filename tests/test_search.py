"""Search and sorting give the same on both databases."""

from sqlalchemy import literal, select, union_all

from app.domain.paging import matching
from app.models import db
from app.models.folding import fold, folded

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
    ("100% a_b", "0% a_b"),
]
NOT_FOUND = [("Nina Martin", "nina lee"), ("Ivan Nagel", "anna"), ("abc", "a%c"), ("abc", "a_c")]


def test_text_is_found_whatever_its_spelling(app):
    def is_found(text, search):
        return bool(db.session.scalar(select(matching(search, literal(None), literal(text)))))

    assert [pair for pair in FOUND + NOT_FOUND if is_found(*pair)] == FOUND


def test_the_database_folds_as_python_does(app):
    letters = [
        *range(32, 0x180),
        *range(0x391, 0x3CF),
        *range(0x400, 0x460),
        *range(0x2010, 0x2034),
    ]
    text = " ".join(map(chr, letters)) + "한글 ｶﾞ שָׁלוֹם"
    assert db.session.scalar(select(folded(literal(text)))) == fold(text)


def test_names_are_sorted_as_people_expect(app):
    names = ["a b", "Ab", "Ärzte", "Bus", "Éclair", "zebra", "Zeta"]
    rows = union_all(*(select(literal(name).label("name")) for name in reversed(names))).subquery()
    assert db.session.scalars(select(rows.c.name).order_by(folded(rows.c.name))).all() == names
