"""The catalogues, in copies of the project."""

from app.i18n import catalogues


def messages(path):
    return {each.id: each.string for each in catalogues.read(path) if each.id}


def test_the_kits_catalogues_are_up_to_date_and_german_is_complete(clone):
    before = {path: path.read_bytes() for path in clone.root.glob("app/translations/**/*.po*")}
    assert "de: 0 messages to translate" in clone.run("flask", "translations", "update", "--kit")
    assert len(before) == 2
    assert [path for path in before if path.read_bytes() != before[path]] == []


def test_a_products_messages_stay_apart_from_the_kits(clone):
    folder = clone.root / "app/translations"
    kits = (folder / "de/kit.po").read_bytes()
    clone.shell("flask generate resource Parcel weight:int 'stage:choice(packed,on_its_way)'")
    clone.shell("flask translations add pt-BR; flask translations update")
    own = messages(folder / "de/own.po")
    assert {"New parcel", "Weight", "On its way", "Parcel %(number)s"} <= own.keys()
    assert "Sign in" not in own
    assert (folder / "de/kit.po").read_bytes() == kits
    assert messages(folder / "pt_BR/own.po") == own
    assert messages(folder / "pt_BR/kit.po")["Sign in"] == ""

    path = folder / "de/own.po"
    text = path.read_text().replace('"Weight"\nmsgstr ""', '"Weight"\nmsgstr "Gewicht"')
    path.write_text(text + '\nmsgid "Sign in"\nmsgstr "Herein"\n')
    clone.shell("flask translations update")
    assert messages(path) == own | {"Weight": "Gewicht", "Sign in": "Herein"}
    for code in ("de", "nonsense"):
        assert code in clone.run("flask", "translations", "add", code, status=1)
