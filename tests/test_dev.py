import pytest

pytestmark = pytest.mark.only_on("sqlite")


def test_every_macro_is_shown_with_its_source(app, visitor):
    page = visitor.get("/dev/components")
    files = app.jinja_env.list_templates(filter_func=lambda name: name.startswith("components/"))
    macros = {
        name for f in files for name in dir(app.jinja_env.get_template(f).module) if name[0] != "_"
    }
    assert len(macros) > 20
    for name in macros:
        assert f"macro {name}(" in page.texts(f"#macro-{name} details")[0]
    assert "Page 2 of 4" in page.texts("#macro-pager .example")[0]
