"""What the tests' client reads from a page."""

from flask import Flask

from tests.support.client import Page

FORM = """<form><textarea name="notes">\r\n\nOne\r\nTwo</textarea><input name="empty" value>
<select name="size"><option value="">None<option value="2">Two</select>
<p>Tom &amp; <b>Jerry</b></p></form>"""


def page_of(html):
    (site := Flask(__name__)).add_url_rule("/", view_func=lambda: html)
    return Page(None, site.test_client().get("/"))


def test_a_value_is_as_the_page_has_it():
    page = page_of(FORM)
    assert [page.value(name) for name in ("notes", "empty", "size")] == ["\nOne\r\nTwo", "", ""]


def test_a_selector_may_be_one_that_only_beautifulsoup_knows():
    page = page_of(FORM)
    assert page.texts("form p") == page.texts("p:-soup-contains(Tom)") == ["Tom & Jerry"]
