"""A row's history shows old and new values, and what has happened to its children."""

import io
import json
import random
from datetime import UTC, date, datetime
from decimal import Decimal

import pytest
from sqlalchemy import update

from app.domain import audit, deleting, outbox, stored_files
from app.domain.changes import passages
from app.domain.operations import assign, transaction
from app.i18n import catalogues
from app.models import AuditEvent, Organization, User, db
from app.tenancy import organization_scope
from tests.fields.history import ventures
from tests.fields.history.ventures import Memo, Sponsor, Venture, latest_changes, sentences, url_of
from tests.support.api import ACME_API
from tests.support.cast import ACME, account, signed_in
from tests.support.databases import change, rows, statements

LOG = f"{ACME}/audit"


@pytest.fixture
def venture(work):
    return work.create(Venture(title="Moon"))


def test_each_kind_of_value_is_shown_under_its_label_as_its_reader_writes_it(
    work, site, reader, venture
):
    changed = work.edit(
        venture,
        title="<b>Mars</b>",
        hours=Decimal(1500),
        seats=0,
        budget=Decimal("1234.5"),
        urgent=True,
        due=date(2030, 3, 5),
        starts_at=datetime(2030, 3, 5, 23, 30, tzinfo=UTC),
        stage="going",
    )
    assert changed == "title, hours, seats, budget, urgent, due, starts_at, stage"
    change(Organization, currency="JPY")
    assert latest_changes(reader.get(url_of(venture))) == {
        "Working title": "Moon → <b>Mars</b>",
        "Hours": "— → 1,500.00",
        "Seats": "— → 0",
        "Budget": "— → $1,234.50",
        "Urgent": "No → Yes",
        "Due": "— → 5 Mar 2030",
        "Start": "— → 5 Mar 2030, 23:30 UTC",
        "Stage": "On hold → Going",
    }
    site.config["LANGUAGES"] = ["en", "de"]
    change(User, chosen_language="de", time_zone="Europe/Berlin")
    in_german = latest_changes(reader.get(url_of(venture)))
    assert in_german["Hours"] == "— → 1.500,00"
    assert in_german["Budget"] == "— → 1.234,50 $"
    assert in_german["Urgent"] == "Nein → Ja"
    assert in_german["Start"] == "— → 6. März 2030, 00:30 CET"


def test_rows_and_files_keep_the_names_that_they_had(work, reader, venture, acme):
    ann, bob, cy = (work.create(Sponsor(name=name)) for name in ("Ann", "Bob", "Cy"))
    work.edit(venture, sponsor_id=ann.id, backer_ids=[ann.id, bob.id])
    with organization_scope(acme.id):
        plan = stored_files.store("plan.pdf", io.BytesIO(b"x"))
    work.edit(venture, sponsor_id=bob.id, backer_ids=[cy.id, bob.id], plan=plan)
    work.edit(ann, name="Anna")
    assert latest_changes(reader.get(url_of(venture))) == {
        "Sponsor": "Ann → Bob",
        "Backers": "Added: Cy Removed: Ann",
        "Plan": "— → plan.pdf",
    }
    assert work.edit(venture, backer_ids=sorted([cy.id, bob.id], reverse=True)) == ""


def test_the_old_value_is_the_stored_one_and_not_an_earlier_reading(work, venture, acme):
    with organization_scope(acme.id), transaction():
        row = db.session.get_one(Venture, venture.id)
        db.session.connection().execute(update(Venture).values(title="Venus", seats=3))
        assert row.title == "Moon"
        changed = assign(row, {"title": "Mars", "seats": 3})
    assert changed == "title"
    assert changed.by_name["title"].old == "Venus"


def test_a_long_text_shows_each_passage_that_differs(work, reader, venture):
    brief = "".join(f"Sentence {number} is here. " for number in range(400))
    work.edit(venture, brief=brief)
    work.edit(venture, brief=brief.replace(" 7 is", " 7 was").replace("390 is here", "390 is"))
    page = reader.get(url_of(venture))
    assert page.texts("li:first-child del") == ["is", "here"]
    assert page.texts("li:first-child ins") == ["was"]
    assert "Sentence 390 is" in page
    assert max(len(json.dumps(event.changes)) for event in rows(AuditEvent)) < 1000


def test_the_passages_of_any_two_texts_are_bounded_and_show_a_difference():
    chance = random.Random(1)
    pieces = ["a", "b ", "word ", ". ", "\n", " ", "日本", "。", "x" * 300]
    for _round in range(300):
        old = chance.choices(pieces, k=chance.choice([0, 5, 200, 2000]))
        new = list(old)
        for _edit in range(chance.randint(1, 9)):
            place = chance.randint(0, len(new))
            new[place : place + chance.randint(0, 3)] = chance.choices(pieces)
        found, _left_out = passages.between("".join(old), "".join(new))
        assert bool(found) == ("".join(old) != "".join(new))
        assert len(found) <= passages.MAX_PASSAGES
        for passage in found:
            assert passage.old != passage.new or " … " in passage.old
            assert len(passage.before + passage.old + passage.new + passage.after) < 1300
            assert passage.old.partition(" … ")[0] in "".join(old)
            assert passage.new.partition(" … ")[0] in "".join(new)


def test_lines_are_shown_as_added_changed_removed_and_reordered(work, reader, venture, acme):
    work.edit(venture, milestones=[{"name": name} for name in ("Plan", "Build", "Fly")])
    ids = {line.name: line.id for line in rows(ventures.Milestone)}
    listed = [{"id": ids["Fly"]}, {"id": ids["Plan"], "days": 4}, {"name": "Land", "days": 2}]
    assert work.edit(venture, milestones=listed) == "milestones"
    assert latest_changes(reader.get(url_of(venture))) == {
        "Milestones": (
            "Changed: Plan Days 1 → 4 Added: Land Days 2 Removed: Build Days 1 "
            "The order has changed."
        )
    }


def test_the_audit_log_shows_only_the_first_of_many_lines(work, reader, venture):
    work.edit(venture, milestones=[{"name": f"Stage {number}"} for number in range(1, 8)])
    log = reader.get(LOG)
    assert "Stage 5" in log
    assert "Stage 6" not in log
    assert "and 2 more" in log
    assert "Stage 7" in reader.get(url_of(venture))


def test_some_fields_only_say_that_they_have_changed(work, reader, venture):
    work.edit(venture, salary="Hush1", api_token="Hush2", plain="Hush3", seats=1)
    assert "Hush" not in repr([vars(event) for event in rows(AuditEvent)])
    assert latest_changes(reader.get(url_of(venture))) == {
        "Salary": "Changed",
        "Token": "Changed",
        "Plain": "Changed",
        "Seats": "— → 1",
    }


def test_values_reach_only_the_pages_of_those_who_read_the_audit_log(work, site, reader, venture):
    work.edit(venture, brief="Whisper")
    assert "Whisper" in reader.get(LOG)
    member = signed_in(site, account("member"))
    assert "Whisper" not in member.get(url_of(venture))
    for client in (member, reader):
        dashboard = client.get(f"{ACME}/dashboard")
        assert "Brief" in dashboard
        assert "Whisper" not in dashboard
    assert b"Whisper" not in reader.get(f"{LOG}/export.csv").data


def test_the_api_names_the_fields_without_their_values(work, venture, api, admin):
    work.edit(venture, brief="Whisper")
    events = json.dumps(api(admin).get(f"{ACME_API}/audit").json)
    assert '"changed": "brief"' in events
    assert "Whisper" not in events


def test_the_values_of_a_row_that_may_be_hidden_are_only_on_its_own_page(work, reader, venture):
    for name in ("venture.edited", "memo.edited"):
        audit.ACTIONS[name] = audit.ACTIONS[name]._replace(for_everyone=False)
    work.edit(work.create(Memo(venture_id=venture.id, title="Mumble")), title="Aloud")
    work.edit(venture, brief="Whisper")
    assert "Whisper" not in reader.get(LOG)
    assert reader.get(url_of(venture)).texts(".changes dd") == ["— → Whisper"]


def test_a_parent_tells_of_its_children_even_when_they_are_gone(work, reader, venture):
    other = work.create(Venture(title="Other"))
    work.create(Memo(venture_id=other.id, title="Elsewhere"))
    memo = work.create(Memo(venture_id=venture.id, title="Fuel"))
    work.edit(memo, title="Oxygen")
    work.delete(memo)
    work.edit(venture, seats=2)
    page = reader.get(url_of(venture))
    assert sentences(page) == [
        "edited this",
        "deleted the memo Oxygen",
        "edited the memo Oxygen",
        "created the memo Fuel",
        "created this",
    ]
    assert "Fuel → Oxygen" in page
    work.edit(venture, title="Mars")
    assert sentences(reader.get(url_of(venture)))[-1] == "created the venture Moon"


def test_a_history_takes_one_query_however_long_it_is(work, site, reader, venture):
    reader.get(url_of(venture))
    with statements() as for_one:
        reader.get(url_of(venture))
    for number in range(6):
        work.edit(work.create(Memo(venture_id=venture.id, title="Memo")), title=f"Memo {number}")
    with statements() as for_many:
        first = reader.get(url_of(venture))
    assert len(for_many) == len(for_one)
    assert len([each for each in for_many if "audit_events" in each]) == 1
    assert len(sentences(first)) == 10
    assert sentences(first.click("Older"))[1:] == ["created the memo Memo", "created this"]


@pytest.mark.only_on("sqlite")
def test_that_query_reads_two_indexes(site, reader, venture, acme):
    with statements() as seen:
        reader.get(url_of(venture))
    (query,) = [each for each in seen if "audit_events" in each]
    with organization_scope(acme.id):
        arguments = (1,) * query.count("?")
        plan = db.session.connection().exec_driver_sql(f"EXPLAIN QUERY PLAN {query}", arguments)
        steps = "\n".join(step.detail for step in plan)
    assert "target_id=?" in steps
    assert "parent_id=?" in steps


@pytest.mark.parametrize("rows_in_a_piece", [200, 0], ids=["at once", "by a task"])
def test_a_reference_that_a_delete_clears_shows_what_it_was(
    work, reader, venture, monkeypatch, rows_in_a_piece
):
    monkeypatch.setattr(deleting.erasing, "ROWS_IN_A_PIECE", rows_in_a_piece)
    ann = work.create(Sponsor(name="Ann"))
    lines = [{"name": "Plan", "payer_id": ann.id}]
    work.edit(venture, sponsor_id=ann.id, backer_ids=[ann.id], milestones=lines)
    work.delete(ann)
    outbox.run_due()
    assert set(reader.get(url_of(venture)).texts(".changes dd")[:3]) == {
        "Ann → —",
        "Removed: Ann",
        "Changed: Plan Payer Ann → —",
    }


def stored(field, kind, **values):
    return [{"table": "trial_ventures", "field": field, "kind": kind, **values}]


def test_an_event_reads_after_its_field_has_been_dropped_retyped_or_hidden(work, reader, venture):
    change(
        AuditEvent,
        changes=[
            *stored("launch", "date", label="Launch day", new="2030-03-05"),
            *stored("seats", "choice", old="a_few", new="many"),
            *stored("salary", "string", old="Hush"),
        ],
    )
    assert latest_changes(reader.get(url_of(venture))) == {
        "Launch day": "— → 5 Mar 2030",
        "Seats": "A few → Many",
        "Salary": "Changed",
    }


def test_an_event_of_an_earlier_release_names_its_fields_by_their_labels(reader, venture):
    change(AuditEvent, details={"changed": "title, backer_ids, gone_id"})
    assert reader.get(url_of(venture)).texts("li small") == ["Working title, Backers, Gone"]


def test_nothing_that_can_be_stored_breaks_a_page(reader, venture):
    odd_values = ["x", "", "NaN", "1e999999", "0001-01-01T00:00+14:00", "\x00%(old)s", 7, True]
    odd_values += [{"amount": "x", "currency": "?"}, {"amount": "1", "currency": "ZZZ"}]
    kinds = ["date", "datetime", "decimal", "money", "choice", "refs", "lines", "unheard_of"]
    each_odd_value = [stored("due", kind, old=odd)[0] for kind in kinds for odd in odd_values]
    change(User, time_zone="America/New_York")
    for odd in (each_odd_value, "text", {"a": 1}, [None], stored("due", "date", old="\ud800")):
        change(AuditEvent, changes=odd)
        assert reader.get(url_of(venture)).status == 200
        assert reader.get(LOG).status == 200


def test_the_events_of_a_removed_resource_still_read(owner):
    for action, expected in {
        "time_entry.created": "Owner created the time entry Acme",
        "acme.marked_on_hold": "Owner marked Acme as “On hold”",
    }.items():
        change(AuditEvent, action=action)
        assert expected in owner.get(LOG)


def test_only_a_name_that_is_made_of_a_number_is_translated(work, site, reader, monkeypatch):
    site.config["LANGUAGES"] = ["en", "de"]
    change(User, chosen_language="de")
    german = {"Sponsor %(number)s": "Förderer %(number)s"}
    monkeypatch.setattr(catalogues.of("de"), "gettext", lambda text: german.get(text, text))
    venture = work.create(Venture(title="Sponsor 8"))
    work.edit(venture, sponsor_id=work.create(Sponsor(name="Sponsor 7")).id)
    log = reader.get(LOG)
    assert "created the sponsor Förderer 7" in log
    assert "edited the venture Sponsor 8 Sponsor — → Förderer 7" in log
