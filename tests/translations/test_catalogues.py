"""What a translation can and cannot do."""

import pytest
from flask import render_template_string

from app.commands import translations
from app.i18n import _, catalogues, ngettext, speaking, templates, translate

pytestmark = pytest.mark.only_on("sqlite")

HEADER = 'msgid ""\nmsgstr "Content-Type: text/plain; charset=utf-8\\nLanguage: pl\\n"\n\n'
PLURALS = "Plural-Forms: nplurals=3; plural=(n==1 ? 0 : n%10>=2 && n%10<=4 ? 1 : 2);"


@pytest.fixture
def polish(app, tmp_path, monkeypatch):
    """Writes a catalogue from its messages, and speaks it."""

    def write(messages, name="kit.po", more=""):
        entries = (f'msgid "{key}"\nmsgstr "{value}"\n\n' for key, value in messages.items())
        header = HEADER.replace("Language: pl", f"{PLURALS}\\nLanguage: pl")
        (tmp_path / "pl" / name).write_text(header + "".join(entries) + more)

    (tmp_path / "pl").mkdir()
    for module in (catalogues, translations):
        monkeypatch.setattr(module, "FOLDER", tmp_path)
    with speaking("pl"):
        yield write
    catalogues.of.cache_clear()
    templates._without_values.cache_clear()


def test_yours_comes_first_then_the_kits_then_english(polish):
    polish({"One": "Jeden", "Two": "Dwa", "Three": ""}, more='#, fuzzy\nmsgid "Four"\nmsgstr "?"\n')
    polish({"One": "Raz", "Two": ""}, "own.po")
    said = [translate(_(each)) for each in ("One", "Two", "Three", "Four", "Five")]
    assert said == ["Raz", "Dwa", "Three", "Four", "Five"]


def test_marked_text_is_english_until_it_is_shown(polish):
    forms = 'msgstr[0] "jeden plik"\nmsgstr[1] "%(num)s pliki"\nmsgstr[2] "%(num)s plików"\n'
    polish({}, more=f'msgid "%(num)s file"\nmsgid_plural "%(num)s files"\n{forms}')
    texts = [ngettext("%(num)s file", "%(num)s files", count) for count in (1, 3, 25_000)]
    assert texts == ["1 file", "3 files", "25,000 files"]
    shown = render_template_string("{{ texts|join('; ') }}", texts=texts)
    assert shown == "jeden plik; 3 pliki; 25\xa0000 plików"


def test_a_translation_adds_no_markup(polish):
    polish(
        {"A": '\\" onclick=\\"x', "B": "<script>", "<b>%(c)s</b>": "<b>%(c)s</b> & <i", "D": "<"}
    )
    source = (
        """<p title="{{ _('A') }}">{{ _("B") }} {% trans %}<b>{{ c }}</b>{% endtrans %}{{ d }}"""
    )
    shown = render_template_string(source, c="<u>", d=_("D"))
    assert shown == '<p title="&#34; onclick=&#34;x">B <b>&lt;u&gt;</b> &amp; &lt;i&lt;'


@pytest.mark.parametrize(
    ("english", "wrong"),
    [
        ("Hi %(name)s", "Cześć %(imie)s"),
        ("Hi %(name)s", "Cześć"),
        ("Hi %(name)s", "100% %(name)s"),
        ("Hi %(name)s", "%(name)d"),
        ("added {target}", "{target.__class__}"),
        ("added {target}", "{target} {"),
        ("<b>Hi</b>", "<b onclick=x>Cześć</b>"),
        ("<b>Hi</b>", "<b>Cześć"),
    ],
)
def test_a_wrong_placeholder_or_tag_fails_lint_and_not_a_page(app, polish, english, wrong):
    polish({english: wrong})
    result = app.test_cli_runner().invoke(args=["translations", "check"])
    assert (result.exit_code, "pl/kit.po:4:" in result.output) == (1, True)
    assert catalogues.of("pl").gettext(english) == english


def test_with_english_compiled_in_every_message_comes_out_the_same(app):
    source = """{{ _("A & <b>b</b> 5%%") }} {{ _("It's").upper() }} """
    source += """{{ _("%(n)s", n="<") }} {{ x._("y") }}"""
    compiled = app.jinja_env.overlay(extensions=[templates.EnglishOnly])
    shown = [
        each.from_string(source).render(x={"_": str.upper}) for each in (app.jinja_env, compiled)
    ]
    assert shown[0] == shown[1] == "A &amp; <b>b</b> 5% IT&#39;S &lt; Y"
    assert "A &amp; <b>b</b> 5% " in compiled.compile(source, raw=True)
