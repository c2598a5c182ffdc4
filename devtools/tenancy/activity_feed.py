"""Looks for a row that the pages hide from a viewer, but that the activity feed names to them."""

from collections.abc import Iterator
from dataclasses import replace

from markupsafe import escape
from werkzeug.routing import Rule

from app.domain import audit
from app.domain.samples import Values
from app.models import references
from app.models.erasures import PendingErasure
from app.tenancy.access import SLUG_ARGUMENT
from app.tenancy.permissions import VIEWER
from app.tenancy.visibility import is_private
from devtools.tenancy import pages, placeholders, variations
from devtools.tenancy.callers import Caller
from devtools.tenancy.calls import Call
from devtools.tenancy.outcomes import Outcome, observe
from devtools.tenancy.route_client import Request, RouteClient
from devtools.tenancy.scenario import Scenario
from devtools.tenancy.store import State
from devtools.tenancy.urls import blueprint_of

MAX_CHOICES = 4  # Of one field.
BLUEPRINTS_WITH_EVENTS = ("dashboard", "audit")  # Their pages show the events themselves.


def find_hidden_row(client: RouteClient, control: Request, outcome: Outcome) -> str:
    """Return the problem if the request records an event for everyone about such a row, or ""."""
    scenario = client.scenario
    if not _new_events_for_everyone(scenario, outcome.state):
        return ""
    for request in _variants_of(client, control):
        after = client.send(request).state
        for event in _new_events_for_everyone(scenario, after):
            if _is_exposed(client, event, after):
                return (
                    f"The audit action {event['action']} is for_everyone, so the activity feed "
                    "names a row to a member from whom the pages hide it. Take for_everyone=True "
                    "away, or record another action for such a row."
                )
    return ""


def _is_exposed(client: RouteClient, event: Values, after: State) -> bool:
    """Ask first what is likelier to be false. To find that a row is hidden takes every page."""
    table = references.table_named(event["target_table"] or "")
    if table is not None and is_private(table) and not _is_in_feed(client.scenario, event, after):
        return False
    return _is_hidden_from_viewer(client, event, after) and _is_in_feed(
        client.scenario, event, after
    )


def _variants_of(client: RouteClient, control: Request) -> Iterator[Request]:
    """Yield the request for both sample rows and with each choice: any may mean "private"."""
    yield control
    other_rows = placeholders.pointing_to_spare_rows(client.scenario, control.arguments)
    if other_rows:
        yield replace(control, arguments=control.arguments | other_rows)
    for field in client.form.values():
        is_reference = placeholders.placeholder_in(control.fields.get(field.name))
        if len(field.offered) > 1 and not is_reference:
            for choice in field.offered[:MAX_CHOICES]:
                yield control.with_fields({field.name: choice})


def _new_events_for_everyone(scenario: Scenario, after: State) -> list[Values]:
    """Return the new events about a tenant row that every member is shown."""
    events = []
    for table, row in scenario.store.new_rows(after):
        if table.name != "audit_events":
            continue
        action = audit.ACTIONS.get(row["action"])
        if action and action.for_everyone and _state_with_target(scenario, row, after):
            events.append(row)
    return events


def _state_with_target(scenario: Scenario, event: Values, after: State) -> State | None:
    """Return a state that has the event's row, or None if that is a member or no tenant row.

    If the request has deleted the row, what counts is who could see it before.
    """
    added_to = {table for table, _row in scenario.store.new_rows(after)}
    has_deleted = PendingErasure.__table__ in added_to  # The row may then be in the trash.
    before = scenario.store.baseline
    for state in (before, after) if has_deleted else (after, before):
        for table, rows in state.rows.items():
            has_target = any(row.get("id") == event["target_id"] for row in rows)
            if has_target and "organization_id" in table.c:
                return None if table.name == "memberships" else state
    return None


def _is_hidden_from_viewer(client: RouteClient, event: Values, after: State) -> bool:
    """Say whether some page names the event's row to our owner, and none does to a viewer."""
    scenario = client.scenario
    state = _state_with_target(scenario, event, after) or after
    with scenario.store.with_baseline(variations.with_outsider_as(scenario, state, VIEWER)):
        if _is_on_some_page(client, scenario.outsider, event):
            return False
        return _is_on_some_page(client, scenario.ours.owner, event)


def _is_on_some_page(client: RouteClient, caller: Caller, event: Values) -> bool:
    scenario = client.scenario
    own_blueprint = blueprint_of(client.rule).removeprefix("api_")
    for rule in pages.organization_pages(scenario, own_blueprint):
        url = _url_for_target(scenario, rule, event)
        if not url or blueprint_of(rule) in BLUEPRINTS_WITH_EVENTS:
            continue
        outcome = observe(scenario, Call.to_read_page(caller, url))
        is_page = outcome.status == 200 and "disposition: attachment" not in outcome.text
        if is_page and _names_target(outcome, event):
            return True
    return False


def _url_for_target(scenario: Scenario, rule: Rule, event: Values) -> str:
    """Return the URL of a list, or of one row's page for the event's row. Otherwise return ""."""
    names = rule.arguments - {SLUG_ARGUMENT}
    if len(names) > 1 or not all(name.endswith(("id", "key")) for name in names):
        return ""
    try:
        return pages.our_url(scenario, rule, dict.fromkeys(names, event["target_id"]))
    except (TypeError, ValueError):  # Its converter takes no UUID.
        return ""


def _is_in_feed(scenario: Scenario, event: Values, after: State) -> bool:
    dashboard = next(scenario.app.url_map.iter_rules("dashboard.index"))
    call = Call.to_read_page(scenario.outsider, pages.our_url(scenario, dashboard, {}))
    with scenario.store.with_baseline(variations.with_outsider_as(scenario, after, VIEWER)):
        return _names_target(observe(scenario, call), event)


def _names_target(outcome: Outcome, event: Values) -> bool:
    name = event["target_name"].lower()
    return name in outcome.text or str(escape(name)) in outcome.text
