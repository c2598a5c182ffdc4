import random
from uuid import uuid4

import pytest
from selectolax.lexbor import LexborHTMLParser

from app.features.comments.services import markdown, mentions
from app.features.comments.services.mentions import Person

ANN = Person(uuid4(), "Ann Lee", "ann@example.com")
OTHER_ANN = Person(uuid4(), "Ann O'Neil", "oneil@example.com")
JOSE = Person(uuid4(), "José", "pepe@example.com")
PEOPLE = [ANN, OTHER_ANN, JOSE]
SAFE_TAGS = {"html", "head", "body", "p", "br", "hr", "a", "em", "strong", "s", "code", "pre"}
SAFE_TAGS |= {"ul", "ol", "li", "blockquote", "span"}
PIECES = [
    *("<script>", "</p>", "<img src=x onerror=alert(1)>", '"', "'", "&", "&#106;", "\\", " ", "\n"),
    *("[x](", "![x](", ")", "javascript:alert(1)", "data:text/html,x", "https://example.com", "<"),
    *(">", "*", "`", "```", "# ", "- ", "1. ", "~~", "@", "@Ann Lee", "@José", "@Ann O'Neil", "//"),
]


@pytest.mark.parametrize(
    ("text", "found"),
    [
        ("@Ann Lee, look", {"@Ann Lee": ANN.id}),
        ("(@ann lee's idea)", {"@ann lee": ANN.id}),
        ("@Ann O'Neil and @jose.", {"@Ann O'Neil": OTHER_ANN.id, "@jose": JOSE.id}),
        ("@ann@example.com.", {"@ann@example.com": ANN.id}),
        ("@pepe @oneil", {"@pepe": JOSE.id, "@oneil": OTHER_ANN.id}),
        ("write to pepe@jose.com, or `@José`", {}),
        ("@Ann is two people", {}),
    ],
)
def test_mentions_are_found(text, found):
    assert mentions.find(text, PEOPLE) == found


def test_a_name_of_two_people_or_of_none_is_reported():
    assert mentions.unmatched("@Ann, @Bob and @José", PEOPLE) == ["@Ann", "@Bob"]


def test_markdown_is_rendered():
    html = markdown.to_html("- *one*\n- [two](https://example.com)\n\na\nb")
    assert "<li><em>one</em></li>" in html
    assert '<a href="https://example.com" rel="nofollow noopener noreferrer ugc">two</a>' in html
    assert "a<br />" in html


def test_no_text_makes_unsafe_html():
    chance = random.Random(31)
    for _turn in range(500):
        text = "".join(chance.choices(PIECES, k=12))
        found = mentions.find(text, PEOPLE)
        assert set(found.values()) <= {person.id for person in PEOPLE}
        for element in LexborHTMLParser(markdown.to_html(text, found)).css("*"):
            assert element.tag in SAFE_TAGS, text
            assert set(element.attributes) <= {"href", "rel", "class", "title", "start"}, text
            address = element.attributes.get("href") or "https://"  # an empty one leads nowhere
            assert address.startswith(("http", "mailto:")), text
