import pytest
from jinja2 import FileSystemLoader

pytestmark = pytest.mark.only_on("sqlite")


def test_every_macro_is_shown_with_its_source(app, visitor):
    page = visitor.get("/dev/components")
    files = app.jinja_env.list_templates(filter_func=lambda name: name.startswith("components/"))
    macros = {
        name for f in files for name in dir(app.jinja_env.get_template(f).module) if name[0] != "_"
    }
    assert len(macros) > 20
    for name in macros:
        assert f"macro {name}(" in page.texts(f"#macro-{name} > details")[0]
    assert "Page 2 of 4" in page.texts("#macro-pager .example")[0]


def test_a_folders_macros_are_shown_with_their_examples(app, visitor, tmp_path, monkeypatch):
    files = {
        "components/shop.html": "{% macro price(n) %}Costs {{ n }}{% endmacro %}",
        "dev/examples/shop.html": "{% block price %}\n{{ price(7) }}\n{% endblock %}",
    }
    for name, source in files.items():
        (tmp_path / name).parent.mkdir(parents=True)
        (tmp_path / name).write_text(source)
    places = [*app.jinja_loader.searchpath, tmp_path]
    monkeypatch.setattr(app, "jinja_loader", FileSystemLoader(places))
    assert visitor.get("/dev/components").texts("#macro-price .example") == ["Costs 7"]
