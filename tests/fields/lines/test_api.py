"""The API takes a row's lines nested in it, and gives them back in their order."""

from uuid import uuid4

import pytest

from app.models.fields.line_items import MAX_LINES
from tests.fields.lines.conftest import (
    QUOTES_API,
    make_articles,
    make_quote,
    meanwhile,
    stored_lines,
    stored_names,
)
from tests.fields.lines.quotes import TrialQuote
from tests.support.api import Program, organization_key
from tests.support.databases import count, statements


@pytest.fixture
def robot(quotes_app, acme):
    return organization_key(quotes_app, acme, "member")


@pytest.fixture
def url(quote):
    return f"{QUOTES_API}/{quote.id}"


def new(name, **values):
    return {"name": name, "price": "5", **values}


def kept(line, **values):
    return {"id": str(line.id), **values}


def test_a_row_is_made_with_its_lines(robot):
    reply = robot.post(QUOTES_API, {"title": "Shed", "lines": [new("Z"), new("A", quantity="2")]})
    assert reply.status == 201
    assert [line["name"] for line in reply.json["lines"]] == ["Z", "A"]
    assert [line["quantity"] for line in reply.json["lines"]] == ["1.00", "2.00"]
    assert robot.post(QUOTES_API, {"title": "Bare"}).json["lines"] == []


def test_a_list_replaces_the_lines_and_an_id_keeps_one(robot, quote, url):
    first, _second, third = stored_lines(quote)
    reply = robot.patch(url, {"lines": [kept(third, price="7"), new("N"), kept(first)]})
    assert [line["name"] for line in reply.json["lines"]] == ["C", "N", "A"]
    assert [line["price"] for line in reply.json["lines"]] == ["7.00", "5.00", "10.00"]
    assert reply.json["lines"][0]["amount"] == "7.00"
    assert reply.json["total"] == "22.00"
    assert stored_lines(quote)[0].id == third.id
    assert [line.position for line in stored_lines(quote)] == [0, 1, 2]


def test_lines_that_are_left_out_stay_and_an_empty_list_removes_them(robot, quote, url):
    assert len(robot.patch(url, {"title": "Other"}).json["lines"]) == 3
    assert robot.patch(url, {"lines": None}).status == 422
    assert robot.patch(url, {"lines": []}).json["lines"] == []
    assert stored_names(quote) == []


def test_an_error_names_its_line_and_field(robot, quote, url):
    first = stored_lines(quote)[0]
    lines = [kept(first, name=None), {"name": "N"}, new("M", price="x", position=1), 7]
    reply = robot.patch(url, {"lines": lines})
    assert set(reply.errors) == {
        "lines.0.name",
        "lines.1.price",
        "lines.2.price",
        "lines.2.position",
        "lines.3",
    }


def test_a_refusal_about_one_line_saves_nothing(robot):
    reply = robot.post(QUOTES_API, {"title": "Shed", "lines": [new("A"), new("B", price="13")]})
    assert reply.errors == {"lines.1.price": "Choose a luckier price."}
    assert count(TrialQuote) == 0


def test_only_the_rows_own_lines_can_be_listed_and_only_once(robot, quote, url, acme, globex):
    own = stored_lines(quote)[0]
    neighbours = make_quote(acme, "Ours").lines[0]
    strangers = make_quote(globex, "Theirs").lines[0]
    unknown = robot.patch(url, {"lines": [{"id": str(uuid4())}]}).errors
    assert list(unknown) == ["lines.0.id"]
    assert robot.patch(url, {"lines": [kept(neighbours)]}).errors == unknown
    assert robot.patch(url, {"lines": [kept(strangers)]}).errors == unknown
    assert list(robot.patch(url, {"lines": [kept(own), kept(own)]}).errors) == ["lines.1.id"]
    taking = {"title": "Shed", "lines": [new("A", id=str(own.id))]}
    assert list(robot.post(QUOTES_API, taking).errors) == ["lines.0.id"]
    assert stored_names(quote) == ["A", "B", "C"]


def test_a_line_cannot_refer_to_another_organizations_row(robot, url, globex):
    (theirs,) = make_articles(globex, 1)
    reply = robot.patch(url, {"lines": [new("A"), new("B", article_id=str(theirs.id))]})
    assert reply.errors == {"lines.1.article_id": "There is nothing with this id."}


def test_the_version_keeps_a_line_that_someone_has_just_added(quotes_app, robot, quote, url):
    everything = [kept(line) for line in stored_lines(quote)]
    version = robot.get(QUOTES_API).json["items"][0]["lines_version"]
    other = Program(quotes_app, robot.key)
    meanwhile(other.client, lambda: other.patch(url, {"lines": [*everything, new("Theirs")]}))
    reply = robot.patch(url, {"title": "Mine", "lines": everything, "lines_version": version})
    assert reply.status == 409
    assert stored_names(quote) == ["A", "B", "C", "Theirs"]
    assert count(TrialQuote, title="Mine") == 0


def test_the_version_in_an_answer_serves_for_the_next_change(robot, url):
    version = robot.patch(url, {"lines": [new("A")]}).json["lines_version"]
    assert robot.patch(url, {"title": "Other"}).json["lines_version"] == version
    assert robot.patch(url, {"lines": [], "lines_version": version}).status == 200


def test_a_list_over_the_limit_is_refused(robot, url):
    reply = robot.patch(url, {"lines": [new("A")] * (MAX_LINES + 1)})
    assert list(reply.errors) == ["lines"]


def test_queries_do_not_grow_with_the_lines_or_the_rows(quotes_app, robot, acme):
    ids = [str(article.id) for article in make_articles(acme, 12)]

    def queries(article_ids):
        lines = [new("A", article_id=article_id) for article_id in article_ids]
        with statements() as seen:
            made = robot.post(QUOTES_API, {"title": "Shed", "lines": lines}).json
            changes = [{"id": line["id"], "price": "6"} for line in made["lines"]]
            assert robot.patch(f"{QUOTES_API}/{made['id']}", {"lines": changes}).status == 200
            assert robot.get(QUOTES_API).status == 200
        return len(seen)

    queries(ids[:1])  # a key's first use is noted
    assert queries(ids[:2]) == queries(ids)


def test_the_reference_tells_a_new_line_from_a_kept_one(robot):
    schemas = robot.get("/api/v1/openapi.json").json["components"]["schemas"]
    changes = schemas["QuoteChanges"]["properties"]
    assert changes["lines"]["maxItems"] == MAX_LINES
    assert [each["$ref"].rpartition("/")[2] for each in changes["lines"]["items"]["oneOf"]] == [
        "QuoteLineIn",
        "QuoteLineChanges",
    ]
    assert "lines_version" in changes
    assert "lines_version" not in schemas["QuoteIn"]["properties"]
    assert schemas["QuoteLineIn"]["required"] == ["name", "price"]
    assert schemas["QuoteLineChanges"]["required"] == ["id"]
